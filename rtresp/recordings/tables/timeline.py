"""From the time stamps of rows to a sample rate, and to each row's place on an even time line.

A row's lateness is its stamp, in samples, less its row number. Jitter, rounding and stamps shared
by a batch of rows make lateness wobble. Lost rows raise it for good, and repeated rows lower it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rtresp.arrays import Floats, Ints
from rtresp.errors import InputError

_WINDOW = 16  # rows on each side that must agree on a step
_STALL_S = 1.0
_RATE_TOLERANCE = 0.02
_SLOWER_ROWS = 64  # a gap before each of so many rows is a lower rate
_DRIFT_S = 1.0
_MILD_JITTER = 0.4  # of a period: a step still shows how many periods it spans


@dataclass(frozen=True)
class Clock:
    rate: float
    window: int
    wobble: float
    """Peak to peak, in samples."""

    @classmethod
    def fit(cls, times: Floats, rate: float | None = None) -> "Clock":
        """Learn from the first stamps of a recording, in seconds."""
        window = _WINDOW * max(round(len(times) / len(np.unique(times)) / 4), 1)
        first_guess = rate or rough_rate(times)
        if not _is_exact(np.diff(times)):  # rounded, or stamped by a host that may stall
            window = max(window, min(round(_STALL_S * first_guess), len(times) // 8))
        clock = cls._at(first_guess, times, window)
        for _ in range(0 if rate else 3):
            clock = cls._at(clock._refined_rate(times), times, window)
        return clock

    @classmethod
    def _at(cls, rate: float, times: Floats, window: int) -> "Clock":
        late = _lateness(times, rate)
        rows = late[: len(late) // window * window].reshape(-1, window)
        falls = (np.maximum.accumulate(rows, axis=1) - rows).max(axis=1)  # blind to gaps
        return cls(rate, window, float(np.median(falls)) if len(falls) else 0.0)

    def steps(self, times: Floats) -> Ints:
        """Samples from each row's predecessor to it: 1, more after a gap, 0 or less going back."""
        late = _lateness(times, self.rate)
        steps = np.ones(len(times), np.int64)
        rows = np.flatnonzero(np.abs(np.diff(late)) > 0.5) + 1
        if not len(rows):
            return steps
        padded = np.pad(late, self.window, "edge")
        lowest, highest = (_running(pick, padded, self.window) for pick in (np.minimum, np.maximum))
        rise = lowest[rows + self.window] - highest[rows]
        fall = lowest[rows] - highest[rows + self.window]
        # Near either end there are too few rows to tell a small step from wobble.
        at_end = (rows < self.window) | (rows > len(times) - self.window)
        least = 0.25 + 2 * self.wobble * at_end
        gap = np.where(rise > least, np.rint(rise + self.wobble), 0)
        back = np.where((fall > least) & (times[rows] <= times[rows - 1]), np.ceil(fall - 0.25), 0)
        steps[rows] += (gap - back).clip(-1e15, 1e15).astype(np.int64)
        return steps

    def _refined_rate(self, times: Floats) -> float:
        """The slope of the stretches between gaps, or a round rate that fits them as well."""
        stretch = np.cumsum(self.steps(times) != 1)
        sizes = np.bincount(stretch)

        def centred(values: Floats) -> Floats:
            means = np.bincount(stretch, values) / np.maximum(sizes, 1)
            return np.asarray(values - means[stretch], np.float64)

        x, y = centred(np.arange(len(times), dtype=np.float64)), centred(times - times[0])
        if x @ y <= 0:
            return self.rate
        period = float(x @ y / (x @ x))
        doubt = max(float(np.ptp(y - period * x)) / (period * int(sizes.max())), 1e-7)
        rate = 1 / period
        for nominal in (round(rate), 1 / max(round(period, 3), 1e-3), round(rate, 2)):
            if abs(nominal / rate - 1) <= min(doubt, _RATE_TOLERANCE):
                return float(nominal)
        return rate


def rough_rate(times: Floats) -> float:
    """Rows to one unit of time, whatever the gaps, jitter and repeats."""
    steps = np.diff(times)
    changes = np.flatnonzero(steps) + 1
    if not len(changes):
        raise InputError("time does not advance; to ignore it give --channel time=none and --rate")
    period = float(np.median(steps))
    if _is_on_grid(steps, _MILD_JITTER) and not _is_exact(steps):
        # Count periods and not rows, or rows lost here and there would pass for a lower rate.
        short = steps[np.abs(steps) < _WINDOW * period]
        period = float(short.sum() / np.rint(short / period).sum())
    elif not _is_exact(steps):
        changes = changes if len(changes) > 1 else np.array([0, *changes])
        lag = min(max(len(changes) // 4, 1), 4 * _WINDOW)
        first, last = changes[:-lag], changes[lag:]
        period = float(np.median((times[last] - times[first]) / (last - first)))
    if period <= 0:
        raise InputError("time runs backwards; sort the rows by time")
    return 1 / period


def _is_exact(steps: Floats) -> bool:
    return _is_on_grid(steps, 0.01)


def _is_on_grid(steps: Floats, tolerance: float) -> bool:
    """Whether the usual step is the period, to within a share of it, and longer ones lost rows."""
    period = float(np.median(steps))
    if period <= 0 or np.mean(steps < (1 - tolerance) * period) > 0.02:
        return False
    periods = steps / period
    if np.mean(np.abs(periods - np.rint(periods)) > tolerance) > 0.02:
        return False
    # Rounding gives double steps too (800 Hz in whole ms), but evenly spaced ones.
    spacing = np.diff(np.flatnonzero(np.rint(periods) == 2))
    return len(spacing) < 8 or bool(np.ptp(np.percentile(spacing, [10, 90])) > 2)


def place(
    blocks: Iterator[Floats], clock: Clock, warn: Callable[[str, str], None]
) -> Iterator[tuple[int, Floats]]:
    """Lay out blocks of rows, whose first column is time. Yields a first sample and rows."""
    last = -1
    origin = None
    for rows, steps in _stepped(blocks, clock):
        origin = rows[0, 0] if origin is None else origin
        times = rows[:, 0] - origin
        least, most = steps.min(), steps.max()
        if least < 0:
            raise InputError(
                f"time runs backwards, to {times[np.argmax(steps < 0)]:g} s from the start; "
                "sort the rows or split the file"
            )
        if least == 0:
            at = times[steps.argmin()]
            warn(f"rows that repeat a time are left out, the first at {at:g} s", "repeat")
        if most > 1:
            slow = _running(np.minimum, steps.astype(np.float64), _SLOWER_ROWS) > 1
            if slow.any():
                raise InputError(
                    f"from {times[slow.argmax()]:g} s rows come slower than {clock.rate:g} Hz; "
                    "the rate must not change within a file"
                )
            at = times[np.argmax(steps > 1)]
            warn(f"time has gaps, kept as missing samples; the first ends at {at:g} s", "gap")
        is_even = least == most == 1
        samples = np.arange(last + 1, last + 1 + len(rows)) if is_even else last + np.cumsum(steps)
        last = int(samples[-1])
        _check_drift(times, samples, clock, warn)
        if is_even:
            yield int(samples[0]), rows
        else:
            yield from _runs(samples[steps > 0], rows[steps > 0])


def _stepped(blocks: Iterator[Floats], clock: Clock) -> Iterator[tuple[Floats, Ints]]:
    """Rows with their steps, each judged with a full window on both sides where there is one."""
    rows, done = None, 0
    for block in blocks:
        rows = block if rows is None else np.concatenate([rows, block])
        if (ready := len(rows) - clock.window) >= done + clock.window:
            yield rows[done:ready], clock.steps(rows[:, 0])[done:ready]
            rows, done = rows[ready - clock.window :], clock.window
    if rows is not None and len(rows) > done:
        yield rows[done:], clock.steps(rows[:, 0])[done:]


def _check_drift(
    times: Floats, samples: Ints, clock: Clock, warn: Callable[[str, str], None]
) -> None:
    tail = slice(-clock.window, None)
    drift = float(np.abs(times[tail] - samples[tail] / clock.rate).min())
    allowed = _DRIFT_S + clock.wobble / clock.rate
    text = f"by {times[-1]:g} s the time stamps are {drift:.3g} s off a steady {clock.rate:g} Hz"
    if drift > allowed + _RATE_TOLERANCE * times[-1]:
        raise InputError(f"{text}; the rate must not change within a file")
    if drift > allowed:
        warn(f"{text}; reported times count samples", "drift")


def _runs(samples: Ints, rows: Floats) -> Iterator[tuple[int, Floats]]:
    """Short gaps are filled here, so that a lossy link does not make a piece of every few rows."""
    cuts = np.flatnonzero(np.diff(samples) > _WINDOW) + 1
    for places, run in zip(np.split(samples, cuts), np.split(rows, cuts), strict=True):
        if not len(run):
            continue
        if (size := places[-1] - places[0] + 1) > len(run):
            filled = np.full((size, run.shape[1]), np.nan)
            filled[places - places[0]] = run
            run = filled
        yield int(places[0]), run


def _running(pick: np.ufunc, values: Floats, window: int) -> Floats:
    """The minimum or maximum of each `window` consecutive values, by doubling."""
    covered = 1
    while covered < window:
        shift = min(covered, window - covered)
        values = pick(values[:-shift], values[shift:])
        covered += shift
    return values


def _lateness(times: Floats, rate: float) -> Floats:
    late: Floats = times - times[0]
    late *= rate
    late -= np.arange(len(times), dtype=np.float64)
    return late
