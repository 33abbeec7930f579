"""The messages that describe each breath, and the airway that it passed through."""

from dataclasses import dataclass
from typing import ClassVar


# Never changed, but not frozen: freezing this many fields costs a sixth of a night's analysis.
@dataclass(slots=True, unsafe_hash=True)
class Breath:
    """One inspiration, sent when it ends."""

    topic: ClassVar[str] = "breath"
    t: float
    detected_at: float
    ti: float
    """Seconds of inspiration."""
    volume: float
    """Litres."""
    peak_flow: float
    """L/s."""
    ifl_score: float
    """The profile's shape index; by default the residual of Huang's weighted cubic."""
    ifl: int
    """0, 1 or 2 by Huang's cut-offs, which flag most real CPAP breaths: act on `fl_index`."""
    fl_index: float
    """Evidence of flow limitation over the last few breaths, from 0 to 1. It means nothing on a
    thermistor, or without a flow sensor."""
    snore: float | None = None
    """RMS of the pharynx's flutter at the mask, cmH2O; None if the rig could not show it."""
    clipped: bool = False
    """The sensor was at its limit, so the shape is no evidence."""
    ifl_probability: float | None = None
    """The probability of flow limitation; None unless `classifiers.every_breath` is set."""
    pes_swing: float | None = None
    """Fall of oesophageal pressure, cmH2O. From here to `fit_ifl`, None without a clean `pes`."""
    ifl_pes: bool | None = None
    """The driving pressure rose by 1 cmH2O and brought no more flow."""
    clark: int | None = None
    """Clark's level of flow limitation, from 1 to 4."""
    resistance: float | None = None
    """Of airway and lungs at peak pressure, cmH2O·s/L."""
    fit_model: str | None = None
    """The model that was fitted to the pressure-flow curve."""
    fit_coefficients: list[float] | None = None
    """Those of `fit_model`."""
    fit_error: float | None = None
    """The fit's RMS error, L/s."""
    fit_ifl: bool | None = None
    """The criterion of `ifl_pes`, applied to the fitted curve."""
    te: float | None = None
    """Seconds from the end of the inspiration before to the start of this one; None after a gap."""
    rate: float | None = None
    """Breaths a minute, from `te` and `ti`."""
    minute_ventilation: float | None = None
    """`volume` times `rate`, L/min."""
    airway_ratio: float | None = None
    """The airway's load over its open load, in mid-inspiration; None without a carrier."""
    expiratory_ratio: float | None = None
    """The same over the expiration before it."""
    relative_peak: float | None = None
    """`peak_flow` over what has been usual for some minutes; None for the first few breaths."""
    irregularity: float | None = None
    """The mean relative change of the period from one breath to the next, over about 20 breaths.
    Sleep gives under 0.12, and over 0.18 the wearer is likely awake. None at first."""
    ratio_noise: float | None = None
    """An allowance for noise, which is 0 on a quiet rig. The true ratio is likely no less than
    1 / (1 / `airway_ratio` + this)."""


EVEN, ERRATIC = 0.12, 0.18
"""The two levels of `Breath.irregularity`."""


@dataclass(slots=True, unsafe_hash=True)
class Mechanics:
    """Resistance and reactance within a breath, at one carrier and free of the leak.

    It comes just before the `Breath` with the same `t`, on a rig with a flow sensor. All four are
    means in cmH2O·s/L, or None for a phase that was too short or whose leak was in doubt.
    """

    topic: ClassVar[str] = "mechanics"
    t: float
    hz: float
    """The carrier's frequency."""
    r_insp: float | None
    """Resistance in inspiration."""
    x_insp: float | None
    """Reactance in inspiration."""
    r_exp: float | None
    """Resistance in the expiration before it."""
    x_exp: float | None
    """Reactance in that expiration."""
    efl: bool | None = None
    """Expiratory flow limitation: `x_insp` is 2.8 or more above `x_exp`. Given only at 5 Hz, and
    None if the air left by the mouth, in speech or behind a narrowed palate."""
    error: float | None = None
    """The standard error of `r_insp`, cmH2O·s/L. It covers noise, and not a wrong calibration."""


@dataclass(slots=True, unsafe_hash=True)
class Airway:
    """How near the pharynx is to closing. It comes each second, just before the `Status`.

    All but `t` are None while nothing is known, as before the first breath or with the mask off.
    """

    topic: ClassVar[str] = "airway"
    t: float
    need: float | None = None
    """The mask pressure that would just keep this breath free, cmH2O; None without a sensor."""
    need_low: float | None = None
    """The lower end of an 80% interval around it."""
    need_high: float | None = None
    """The upper end."""
    risk: float | None = None
    """The probability that an obstructive apnea or hypopnea begins within 10 s."""
    breath_t: float | None = None
    """When the latest breath or pause was, which the estimate is of."""
    shortfall: float | None = None
    """The need was at least so far above the pressure at `breath_t`, with a probability of 70%."""
    past_t: float | None = None
    """The moment of the highest need about half a minute ago, as that looks with hindsight."""
    past_shortfall: float | None = None
    """The same at `past_t`. Both are in cmH2O, and are known without a pressure sensor too."""
    open_resistance: float | None = None
    """Of all that pressure does not change, cmH2O·s/L; None without a carrier and a flow sensor."""
    unanswered: float | None = None
    """The probability that the present signs of obstruction do not respond to pressure."""


@dataclass(frozen=True, slots=True)
class Shape:
    """An inspiration as it was graded. It comes just before the `Breath` with the same `t`."""

    topic: ClassVar[str] = "shape"
    t: float
    flow: list[float]
    """Leak-free airflow at 100 even steps through the inspiration, as a share of its peak."""
    fit: list[float]
    """Huang's weighted cubic at the same steps, whatever the profile's index."""
