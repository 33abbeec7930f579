"""The last message of a stream."""

from dataclasses import dataclass, field
from typing import ClassVar, TypedDict

NOT_WORKED_OUT = "It was not worked out: `analyse` and `rtresp replay` do that."


class CarrierFigures(TypedDict):
    """A night's means at one carrier. They and `cv` are None if too few breaths were accepted."""

    hz: float
    r_insp: float | None
    x_insp: float | None
    r_exp: float | None
    x_exp: float | None
    cv: float | None
    accepted: int
    rejected: float


@dataclass(frozen=True, slots=True)
class Summary:
    """The stream has ended."""

    topic: ClassVar[str] = "summary"
    t: float
    """Length of the stream, gaps included."""
    hours: float
    """Time with a usable signal."""
    unusable_hours: float
    """Time without one, while the machine was on."""
    breaths: int
    """How many were found."""
    breath_rate: float | None
    """Median, per minute."""
    ahi: float | None
    """Apneas and hypopneas per usable hour; None if there was no usable signal."""
    counts: dict[str, int]
    """Events by kind."""
    causes: dict[str, dict[str, int]]
    """Apneas and hypopneas by cause."""
    seconds: dict[str, float]
    """Time spent in each kind of event."""
    change_points: int = 0
    """How many were found. They need a carrier, so they are not known if `narrowing` is not."""
    lost_samples: int = 0
    """How many were missing."""
    clipped_seconds: float = 0.0
    """Time for which a sensor was at its limit."""
    caveats: list[str] = field(default_factory=list)
    """Sentences on what this rig could not see, which faults lasted, and what was untreated."""
    levels: dict[str, list[float]] = field(default_factory=dict)
    """The median and the 95th percentile, where known, of `leak` (L/s) and of `pressure` over whole
    breaths (cmH2O); with relief or bilevel, of its `inspiratory` and `expiratory` levels too."""
    unmeasured: list[str] = field(default_factory=list)
    """Kinds of event that these signals cannot show. Their zeros in `counts` mean "not known"."""
    oscillometry: list[CarrierFigures] = field(default_factory=list)
    """For each carrier, its `hz` and the means of `r_insp`, `x_insp`, `r_exp` and `x_exp` over the
    open, well measured breaths, in cmH2O·s/L. `accepted` counts those, `rejected` is the share of
    all others, and `cv` is the coefficient of variation of `r_insp` between runs of eight."""
    r5_minus_r20: float | None = None
    """The resistance at 5 Hz less that at 20 Hz, each the mean of both phases; cmH2O·s/L."""
    delta_x5: float | None = None
    """The reactance at 5 Hz in inspiration less that in expiration, cmH2O·s/L."""
    recommended_cmh2o: float | None = field(default=None, compare=False)
    """The lowest fixed pressure that the night supports; None where it does not show one. It is a
    research figure, not a prescription."""
    recommended_low_cmh2o: float | None = field(default=None, compare=False)
    """The lower end of an interval around it."""
    recommended_high_cmh2o: float | None = field(default=None, compare=False)
    """The upper end."""
    recommended_reason: str = field(default=NOT_WORKED_OUT, compare=False)
    """Why it is that pressure, or why there is none. The night's record fills in these four. An
    `Engine` keeps none, so its summary and a log's only say that, and `==` passes over the four."""
