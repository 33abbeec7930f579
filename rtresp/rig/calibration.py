"""The constants of tubing and exhaust port, from Farré's two bench tests."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, find_objects, label
from scipy.optimize import least_squares

from rtresp.arrays import Floats
from rtresp.errors import InputError

_AIR_KG_M3 = 1.2
_PA_PER_CMH2O = 98.0665

_BIN_S = 0.1
_REST_BINS = 5  # averaged for the level on each side of a stroke
_MIN_STROKE_CMH2O = 0.5
_MIN_LEAK_DOWN_S = 3.0
_MAX_SPREAD = 0.1

_MIN_PRESSURE_CMH2O = 2.0
_MAX_SLEW_CMH2O_S = 1.0
_MAX_PORT_FLOW = 2.0  # L/s
_MIN_PRESSURE_RATIO = 1.5
_MIN_SECONDS_A_LEVEL = 3
_MAX_MISFIT = 0.04


@dataclass(frozen=True)
class SyringeFit:
    compliance: float
    """L/cmH2O."""
    strokes: int
    spread: float
    """Largest relative departure of a stroke from their mean."""
    leak_down_s: float
    """Time constant with which the pressure escaped; infinite if it held."""


@dataclass(frozen=True)
class PortFit:
    k1: float
    """cmH2O·s/L."""
    k2: float
    """cmH2O·s²/L²."""
    misfit: float
    """RMS of the flow that the curve leaves unexplained, over the mean flow."""
    pressures: tuple[float, float]
    """The range that the test covered, cmH2O."""
    used_s: int
    skipped_s: int
    """In gaps, in steps or with the blower off."""


def tube_inertance(length_cm: float, diameter_cm: float) -> float:
    """Of the column of air in a tube, cmH2O·s²/L."""
    area_m2 = math.pi * (diameter_cm / 200) ** 2
    return _AIR_KG_M3 * (length_cm / 100) / area_m2 / _PA_PER_CMH2O / 1000


def tube_resistance(length_cm: float, diameter_cm: float) -> float:
    """Farré's 0.5 cmH2O·s/L for 175 by 2 cm, scaled by Poiseuille's law."""
    return 0.5 * (length_cm / 175) * (2 / diameter_cm) ** 4


def fit_syringe(pressure: Floats, rate: float, volume: float) -> SyringeFit:
    """Compliance from the rise in pressure as `volume` litres are pushed into the closed tubing.

    The test starts at rest at room pressure. Falls, from venting or drawing back, are passed over.
    """
    width = max(round(_BIN_S * rate), 1)
    bin_s = width / rate
    level = _means(pressure, np.ones(width), min_present=0.25)
    if len(level) < 4 * _REST_BINS:
        raise InputError("the syringe test is too short: rest for 2 s before and after a stroke")
    if np.isnan(level).any():
        raise InputError(f"the syringe test has a gap at {np.isnan(level).argmax() * bin_s:.1f} s")
    level -= np.median(level[:_REST_BINS])
    no_stroke = InputError(
        "the syringe test shows no clear rise in pressure with 2 s of rest on each side"
    )
    if np.ptp(level) < _MIN_STROKE_CMH2O:
        raise no_stroke

    # Putting back what has leaked away leaves a staircase, whose steps are the strokes.
    decay = _decay(level)
    if decay > bin_s / _MIN_LEAK_DOWN_S:
        raise InputError(
            f"the pressure of the syringe test escapes in {bin_s / decay:.1f} s: "
            "seal both ends of the tubing and the exhaust port"
        )
    rises = _rises(level + decay * (np.cumsum(level) - level / 2))
    if not len(rises):
        raise no_stroke
    spread = float(np.abs(rises / rises.mean() - 1).max())
    if spread > _MAX_SPREAD:
        raise InputError(
            f"the syringe's strokes disagree, from {rises.min():.1f} to {rises.max():.1f} cmH2O: "
            "push the whole volume each time, in one movement"
        )
    leak_down_s = bin_s / decay if decay else math.inf
    return SyringeFit(volume / float(rises.mean()), len(rises), spread, leak_down_s)


def _decay(level: Floats) -> float:
    """The share of the pressure that escapes in one bin."""
    middle, change = (level[3:] + level[:-3]) / 2, (level[3:] - level[:-3]) / 3
    held = np.abs(middle) > 0.25 * np.abs(level).max()
    if not held.any():
        return 0.0
    rates = -change[held] / middle[held]
    # The median finds the holds among the strokes; the mean of those is then free of their bias.
    departure = np.abs(rates - np.median(rates))
    return max(float(rates[departure <= 4 * np.median(departure)].mean()), 0.0)


def _rises(stairs: Floats) -> Floats:
    """The height of each upward step that has rest on both sides."""
    slope = np.pad(stairs[4:] - stairs[:-4], 2)
    noise = float(np.median(np.abs(np.diff(stairs, 2)))) / 0.6745 / math.sqrt(3)  # of `slope`
    threshold = max(5 * noise, 0.03 * slope.max())
    moving = binary_dilation(np.abs(slope) > threshold, iterations=2)
    heights = []
    for (move,) in find_objects(label(moving)[0]):
        if move.start >= _REST_BINS and move.stop + _REST_BINS <= len(stairs):
            before = stairs[move.start - _REST_BINS : move.start]
            after = stairs[move.stop : move.stop + _REST_BINS]
            heights.append(after.mean() - before.mean())
    least = max(_MIN_STROKE_CMH2O, 20 * noise, 0.1 * max(heights, default=0))
    return np.array([height for height in heights if height > least])


def fit_port(tests: Iterable[tuple[Floats, Floats, float]], resistance: float) -> PortFit:
    """The port's curve from (pressure, flow, rate) at the device, with the mask occluded.

    `resistance` is the tubing's, whose drop is taken off the pressure.
    """
    parts = [_SteadySeconds(*test, resistance) for test in tests]
    levels = np.sort(np.concatenate([part.pressure for part in parts]))
    flows = np.concatenate([part.flow for part in parts])
    low, high = _pressure_range(levels)
    _check_flow(float(flows.mean()))

    def residuals(k: Floats) -> Floats:
        return np.concatenate([part.port_flow(*k) for part in parts]) - flows

    guess = [0.2 * levels.mean() / flows.mean(), 0.8 * levels.mean() / flows.mean() ** 2]
    fit = least_squares(residuals, guess, bounds=(1e-6, np.inf), x_scale=guess)
    misfit = float(np.sqrt(np.mean(fit.fun**2)) / flows.mean())
    if misfit > _MAX_MISFIT:
        raise InputError(
            f"flow in the occluded test is {misfit:.0%} off the best port curve: "
            "the mask must be sealed, with nobody breathing through it"
        )
    k1, k2 = map(float, fit.x)
    return PortFit(k1, k2, misfit, (low, high), len(levels), sum(part.skipped for part in parts))


class _SteadySeconds:
    """Means over each usable second of one recording."""

    def __init__(self, pressure: Floats, flow: Floats, rate: float, resistance: float) -> None:
        self._window = np.hanning(round(rate))  # averages out any carrier
        self._at_port = pressure - resistance * flow
        level = _means(np.where(np.isfinite(flow), pressure, np.nan), self._window)
        slew = np.abs(np.diff(level, prepend=level[:1], append=level[-1:]))
        stepping = np.fmax(slew[1:], slew[:-1]) > _MAX_SLEW_CMH2O_S
        self._usable = ~stepping & (level > _MIN_PRESSURE_CMH2O)
        self.pressure = level[self._usable]
        self.flow = _means(flow, self._window)[self._usable]
        self.skipped = len(level) - len(self.pressure)

    def port_flow(self, k1: float, k2: float) -> Floats:
        # The curve comes before the mean, since a carrier across a curve shifts the mean.
        flow = 2 * self._at_port / (k1 + np.sqrt(k1 * k1 + 4 * k2 * np.abs(self._at_port)))
        return _means(flow, self._window)[self._usable]


def _pressure_range(levels: Floats) -> tuple[float, float]:
    """The lowest and highest of the sorted `levels` that were held for long enough."""
    if len(levels) < 2 * _MIN_SECONDS_A_LEVEL:
        raise InputError(
            f"the occluded test has only {len(levels)} s of steady pressure above "
            f"{_MIN_PRESSURE_CMH2O:g} cmH2O: hold each pressure for 10 s"
        )
    low, high = float(levels[_MIN_SECONDS_A_LEVEL - 1]), float(levels[-_MIN_SECONDS_A_LEVEL])
    if high < _MIN_PRESSURE_RATIO * low:
        raise InputError(
            f"the occluded test covers only {low:.1f} to {high:.1f} cmH2O: "
            "it needs pressures far apart, such as 5 and 15"
        )
    return low, high


def _check_flow(mean: float) -> None:
    if not 0.01 < mean < _MAX_PORT_FLOW:
        raise InputError(
            f"mean flow in the occluded test is {mean:.2f} L/s, which is no exhaust port's: "
            "check its unit and sign, and that it is measured at the device"
        )


def _means(values: Floats, window: Floats, min_present: float = 0.8) -> Floats:
    """Weighted means of successive windows; NaN where too much of one is missing."""
    rows = values[: len(values) // len(window) * len(window)].reshape(-1, len(window))
    present = np.isfinite(rows)
    weight = present @ window
    means: Floats = np.where(present, rows, 0) @ window
    return means / np.where(weight >= min_present * window.sum(), weight, np.nan)
