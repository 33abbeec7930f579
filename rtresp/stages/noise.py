"""Finds flow that is only noise, as from a sensor that has come off.

One wave of noise can look like a breath, and one breath can look like anything. So the last three
minutes are judged as a whole, by signs that noise cannot show. Any one sign proves breathing.
Flow is called noise only when it has shown no trace of any sign for minutes on end.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from rtresp.arrays import Floats, Ints
from rtresp.block import TICK_HZ, UNUSABLE, Block
from rtresp.dsp.jit import lean_kernel
from rtresp.setup import Setup

_POINT_HZ = 5  # airflow holds nothing above half of this
_TICKS_PER_POINT = TICK_HZ // _POINT_HZ
_WINDOW = 180 * _POINT_HZ  # points
_STRIDE = 20 * _POINT_HZ  # points from one verdict to the next, while breathing is unproven
_PIECE = 5 * _POINT_HZ  # points; a pause holds several, and each piece of a burst holds a breath
# Values are clipped at so many times their mean size, so that one sigh or jolt swamps no window.
_MOST_SLOPE = 4.0
_MOST_FLOW = 1.0

# Each sign is a share of one of these, which eight hours of white, smoothed or drifting noise
# did not reach.
_LOPSIDED = 0.75  # skewness of the slope
_BURSTS = 6.0  # the loudest tenth of the pieces over the quietest quarter
_PEAK = 6.0  # spectral density over that on either side
_RETURNS = 3.5  # spectral density over that of drift

_TRACE = 0.5  # of a sign; noise mostly shows less
_BLANK_VERDICTS = 10  # in a row, with no trace, before flow that once was breathing is noise
_SURELY_BREATHING_S = 40.0  # of a window with a sign; noise may have filled the rest
_TURNS = (2, 8)  # of the flow in a piece of breathing; a step has fewer, and hiss has more
_FASTEST_HZ = 0.95
_RATES_HZ = 0.1 * 2 ** (np.arange(14) / 4)  # 6 to 57 breaths a minute
_DRIFT_HZ = (0.015, 0.085)
_LEAST_BREATH_LITRES = 0.15
_LEAST_STEPS = 10  # of the sensor, that bursts of breaths must span


_FLOW, _READING, _TICK = range(3)  # of a point. The raw reading shows a coarse sensor's steps.


class NoiseTest:
    def __init__(self, setup: Setup) -> None:
        self._channel = setup.main_channel
        self._signs: list[Callable[[Floats], Floats]] = [_lopsidedness, _peak, _bursts]
        self._least_flow = 0.0  # what is fainter passes for no breath, and needs no verdict
        if setup.profile.conditioning.calibrated:
            self._least_flow = setup.profile.breaths.min_peak_flow
            if setup.has_flow:
                self._signs.insert(1, _breath_sized)
        self._points: Floats = np.empty((3, _WINDOW))  # the usable ones, and room for more
        self._first = 0  # the number of the first of them
        self._count = 0
        self._noise_since = math.nan
        self._is_proven = False  # by the last verdict
        self._proven_until = 0.0  # s
        self._blanks = 0
        self._blanks_needed = 1

    def process(self, block: Block) -> None:
        block.noise_since = np.empty(ticks := len(block.faults))
        held = self._count - self._first
        if held + ticks > self._points.shape[1]:
            self._make_room(held, ticks)
        next_end = (self._count // _STRIDE + 1) * _STRIDE
        self._count = self._first + _take_points(
            self._points,
            self._count - self._first,
            block.first_tick,
            block.faults,
            block.airflow,
            block.channels[self._channel],
            block.tick_ends,
            self._noise_since,
            block.noise_since,
        )
        if next_end <= self._count:
            self._judge_windows(block, range(next_end, self._count + 1, _STRIDE))

    def _make_room(self, held: int, more: int) -> None:
        """Only the last window is still needed."""
        kept = self._points[:, max(held - _WINDOW, 0) : held]
        self._points = np.empty((3, 2 * _WINDOW + more))
        self._points[:, : kept.shape[1]] = kept
        self._first = self._count - kept.shape[1]

    def _judge_windows(self, block: Block, ends: range) -> None:
        """Windows that do not overlap are always judged, and the others only while in doubt."""
        proofs = self._proofs([end for end in ends if end % _WINDOW == 0])
        for place, end in enumerate(ends):
            is_optional = end % _WINDOW > 0
            if is_optional and self._is_proven:
                continue
            window, was_noise = self._window(_FLOW, end), self._is_noise
            if is_optional and not (was_noise or self._may_be_noise(window)):
                continue
            if end not in proofs:  # the next few will be wanted too, and cost less together
                ahead = ends[place : place + _WINDOW // _STRIDE] if end > _WINDOW else [end]
                proofs |= self._proofs(ahead)
            ticks = self._window(_TICK, end)
            self._judge(window, ticks.item(0) / TICK_HZ, proofs[end])
            if self._is_noise != was_noise:
                block.noise_since[int(ticks[-1]) - block.first_tick :] = self._noise_since

    def _proofs(self, ends: Sequence[int]) -> dict[int, float]:
        """The strongest sign in each window, by its end. The first sign or two mostly settle it."""
        if not ends:
            return {}
        proofs, needed = dict.fromkeys(ends, 0.0), _needed(min(ends[0], _WINDOW))
        for sign in self._signs:
            doubted = [end for end in ends if proofs[end] < needed]
            if sign is _bursts:  # a last digit that flickers makes bursts too
                doubted = [end for end in doubted if _is_finely_read(self._window(_READING, end))]
            if doubted:
                with np.errstate(divide="ignore", invalid="ignore"):  # flat flow shows no sign
                    shares = sign(np.array([self._window(_FLOW, end) for end in doubted]))
                for end, share in zip(doubted, shares.tolist(), strict=True):
                    proofs[end] = max(proofs[end], share)  # which passes over a NaN
        return proofs

    def _window(self, part: int, end: int) -> Floats:
        return self._points[part, max(end - _WINDOW, 0) - self._first : end - self._first]

    @property
    def _is_noise(self) -> bool:
        return not math.isnan(self._noise_since)

    def _may_be_noise(self, window: Floats) -> bool:
        """A short window gives away only noise that is faster than anybody breathes."""
        return window.max() > self._least_flow and (len(window) == _WINDOW or _is_too_fast(window))

    def _judge(self, window: Floats, start: float, proof: float) -> None:
        self._is_proven = proof >= _needed(len(window))
        if self._is_proven:
            # Noise that has just been cleared may have shown its sign by chance.
            self._blanks_needed = 1 if self._is_noise else _BLANK_VERDICTS
            self._noise_since, self._proven_until = math.nan, start + _SURELY_BREATHING_S
        if proof >= _TRACE:
            self._blanks = 0
        elif self._may_be_noise(window):
            self._blanks += 1
            if self._blanks >= self._blanks_needed or _is_too_fast(window):
                self._noise_since = self._proven_until


def _lopsidedness(windows: Floats) -> Floats:
    """Noise looks the same backwards. Breaths rise and fall at different speeds."""
    slopes = _clipped(np.diff(windows), _MOST_SLOPE)
    cubes, squares = np.vecdot(slopes * slopes, slopes), np.vecdot(slopes, slopes)
    skewness: Floats = math.sqrt(slopes.shape[1]) * cubes / squares**1.5
    return np.abs(skewness) / _LOPSIDED


def _bursts(windows: Floats) -> Floats:
    """Noise goes on at one loudness. Severe apnea is bursts of breaths between pauses."""
    slopes = np.diff(_pieces(windows))
    loudness = np.diff(slopes).std(axis=2)  # of the bends, which leaves out slow drift
    turns = np.diff(slopes > 0).sum(axis=2)
    swings = (turns >= _TURNS[0]) & (turns <= _TURNS[1])
    loud = np.quantile(loudness * swings, 0.9, axis=1)
    contrast: Floats = loud / np.quantile(loudness, 0.25, axis=1)
    return contrast / _BURSTS


def _peak(windows: Floats) -> Floats:
    """Steady breathing keeps to one rate. The band above it stops short of the second harmonic."""
    power = _spectra(windows)
    below, above = _density(power, 1 / 3, 2 / 3), _density(power, 1.35, 1.75)
    prominence: Floats = (_density(power, 1 / 1.2, 1.2) / np.maximum(below, above)).max(axis=1)
    return prominence / _PEAK


def _breath_sized(windows: Floats) -> Floats:
    """Calibrated flow that moves a breath's worth of air in and out again, at any rhythm.

    Noise can be as large, but then its volume drifts without bound, as that of lungs cannot.
    """
    power = _spectra(windows)
    drift = power @ _bands(power.shape[1], (_DRIFT_HZ,))
    returns = (_density(power, 1 / 1.4, 1.4)[:, 2 * _DRIFT_HZ[1] < _RATES_HZ] / drift).max(axis=1)
    hz = _mean_hz(windows)
    litres = np.abs(windows).mean(axis=1) / (2 * hz)  # in each wave
    return np.where((litres > _LEAST_BREATH_LITRES) & (hz < _FASTEST_HZ), returns / _RETURNS, 0.0)


def _needed(points: int) -> float:
    """Chance does more in a short window, so there a sign must be stronger."""
    return _WINDOW / points


def _mean_hz(windows: Floats) -> Floats:
    """That of a sine whose steps are as large for its size."""
    steps: Floats = np.diff(windows).std(axis=-1) / windows.std(axis=-1)
    return np.arcsin(np.minimum(steps / 2, 1.0)) * (_POINT_HZ / math.pi)


def _is_too_fast(window: Floats) -> bool:
    return bool(_mean_hz(window) > _FASTEST_HZ)


def _is_finely_read(readings: Floats) -> bool:
    return bool(np.count_nonzero(np.diff(np.sort(readings)) > 0) > _LEAST_STEPS)


def _pieces(windows: Floats) -> Floats:
    return windows.reshape(len(windows), -1, _PIECE)


def _clipped(windows: Floats, most: float) -> Floats:
    limit: Floats = most / windows.shape[1] * np.abs(windows).sum(axis=1, keepdims=True)
    return np.maximum(np.minimum(windows, limit), -limit)


def _spectra(windows: Floats) -> Floats:
    return np.abs(np.fft.rfft(_clipped(windows, _MOST_FLOW), _WINDOW)) ** 2


def _density(power: Floats, low: float, high: float) -> Floats:
    """For each rate of breathing, the mean power from `low` to `high` times that rate."""
    return power @ _bands(power.shape[1], tuple((low * hz, high * hz) for hz in _RATES_HZ))


@cache
def _bands(bins: int, edges_hz: tuple[tuple[float, float], ...]) -> Floats:
    hz = np.linspace(0, _POINT_HZ / 2, bins)[:, None]
    low, high = np.transpose(edges_hz)
    inside = (low <= hz) & (hz < high)
    weights: Floats = inside / inside.sum(axis=0)
    return weights


@lean_kernel
def _take_points(
    points: Floats,
    count: int,
    first_tick: int,
    faults: Ints,
    airflow: Floats,
    readings: Floats,
    tick_ends: Ints,
    verdict: float,
    noise_since: Floats,
) -> int:
    """Add the usable points after the first `count`, and give each tick the last `verdict`."""
    for row in range(len(faults)):
        noise_since[row] = verdict
        if not ((first_tick + row) % _TICKS_PER_POINT or faults[row] & UNUSABLE):
            points[_FLOW, count], points[_TICK, count] = airflow[row, 0], first_tick + row
            points[_READING, count] = readings[tick_ends[row] - 1]
            count += 1
    return count
