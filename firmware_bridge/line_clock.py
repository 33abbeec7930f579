"""Turns the clock or counter that a text board prints into the numbers of its samples."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from firmware_bridge.timeline import PAUSE_S, STALL_PATIENCE_S, Row
from rtresp.source import MAX_RATE_HZ, MIN_RATE_HZ

_MODULI = sorted([*(2**bits for bits in range(7, 65)), *(10**digits for digits in range(2, 19))])
_LATE = 0.75  # of a sample; less is jitter
_FORGETTING = 0.95  # a sample, so that an error in the step does not add up to a loss
_SAME_RATE = 0.01
_OTHER_UNIT = 4.0  # a guessed unit that is so many times off the stated rate is a wrong guess


def rate_by_clock(step: float, unit_s: float | None, stated: float | None) -> float | None:
    """The sample rate: the clock's own if it tells one, and otherwise the `stated`."""
    if unit_s:
        rate = 1 / (step * unit_s)
    else:
        rates = [per_s / step for per_s in (1, 1e3, 1e6) if step != 1]  # ones are a counter's
        rate = next((each for each in rates if MIN_RATE_HZ <= each <= MAX_RATE_HZ), 0)
        if not rate or (stated and not 1 / _OTHER_UNIT < rate / stated < _OTHER_UNIT):
            return stated
    return stated if stated and abs(rate / stated - 1) <= _SAME_RATE else float(f"{rate:.4g}")


class Numbered(NamedTuple):
    number: int | None
    """Of the sample; None where the clock has begun again, at sample 0."""
    row: Row
    at: float


class _Ticked(NamedTuple):
    tick: float
    row: Row
    at: float


class LineClock:
    """Text has no checksum, so a tick that is out of step is believed only if the next agrees."""

    def __init__(self, step: float, rate: float) -> None:
        self._step, self._rate = step, rate
        self._late = max(_LATE, 1 / step - 0.25) if 1 > step > 0.1 else _LATE  # coarse ticks
        self._last: _Ticked | None = None
        self._suspect: _Ticked | None = None
        self._number, self._behind = 0, 0.0
        self._lowest = self._highest = 0.0
        self._period_s = math.inf  # between rollovers, once one has been seen

    def add(self, tick: float, row: Row, now: float) -> Iterator[Numbered]:
        """A row without a tick is left out, and the next tick counts it as lost."""
        if math.isnan(tick):
            return
        new = _Ticked(tick, row, now)
        suspect, self._suspect = self._suspect, None
        if suspect and self._last and self._gain(suspect, new) < self._gain(self._last, new):
            yield self._accept(suspect)
        if self._last and (
            self._lateness(self._last, new) > self._late or self._has_restarted(self._last, new)
        ):
            self._suspect = new
        else:
            yield self._accept(new)

    def flush(self) -> Iterator[Numbered]:
        """No line will come to vouch for the last one's tick, so it takes the next place."""
        suspect, self._suspect = self._suspect, None
        if suspect:
            self._number += 1
            yield Numbered(self._number, suspect.row, suspect.at)

    def _accept(self, new: _Ticked) -> Numbered:
        last, self._last = self._last, new
        if last is None or self._has_restarted(last, new):
            self._number, self._behind = 0, 0.0
            self._lowest, self._highest = min(new.tick, 0), new.tick
            return Numbered(None if last else 0, new.row, new.at)
        if new.tick < last.tick:
            self._period_s = self._modulus(last, new) / self._step / self._rate
        lateness = self._lateness(last, new)
        lost = round(lateness) if lateness > self._late else 0
        self._behind = max(lateness - lost, -1) * _FORGETTING
        self._lowest, self._highest = min(self._lowest, new.tick), max(self._highest, new.tick)
        self._number += lost + 1
        return Numbered(self._number, new.row, new.at)

    def _lateness(self, last: _Ticked, new: _Ticked) -> float:
        """In samples."""
        return self._behind + self._gain(last, new) / self._step - 1

    def _has_restarted(self, last: _Ticked, new: _Ticked) -> bool:
        """A rollover goes back without a pause, and by nearly all of a round number."""
        pause_s = new.at - last.at
        if new.tick >= last.tick:
            return pause_s > max(self._period_s, STALL_PATIENCE_S)  # it may have gone round unseen
        return pause_s > PAUSE_S or self._gain(last, new) > self._step * self._rate

    def _gain(self, last: _Ticked, new: _Ticked) -> float:
        gain = new.tick - last.tick
        return gain if gain >= 0 else gain + self._modulus(last, new)

    def _modulus(self, last: _Ticked, new: _Ticked) -> float:
        span = max(self._highest, last.tick) - min(self._lowest, new.tick)
        return next((modulus for modulus in _MODULI if modulus > span), math.inf)
