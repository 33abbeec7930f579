"""When the faults strike, and what noise does to bytes."""

import math
from collections import deque
from random import Random

from simulators.board.settings import BoardSettings, Noise, Outage


class Outages:
    """One kind of outage, unfolding in time."""

    def __init__(self, settings: Outage, random: Random) -> None:
        self.active = False
        self._settings, self._random = settings, random
        self._planned = deque(sorted(settings.at_s))
        self._by_chance = self._wait()
        self._until = 0.0

    def begins(self, t: float) -> bool:
        """Move on to time `t`, and say whether an outage has begun since the last call."""
        begun = _take_due(self._planned, t)
        if t >= self._by_chance:
            begun, self._by_chance = True, t + self._wait()
        if begun:
            self._until = t + self._settings.lasts_s
        self.active = t < self._until
        return begun

    def _wait(self) -> float:
        per_s = self._settings.per_h / 3600
        return self._random.expovariate(per_s) if per_s else math.inf


class NoisyWire:
    """One direction of the cable."""

    def __init__(self, settings: BoardSettings, random: Random, *, planned: bool) -> None:
        self._random = random
        self._flips, self._losses = (
            (noise, deque(sorted(noise.at_s) if planned else ()))
            for noise in (settings.bit_error, settings.lost_byte)
        )

    def carry(self, frame: bytes, t: float) -> bytes:
        """The frame, perhaps with a bit flipped or a byte lost."""
        flip, lose = self._strikes(*self._flips, t), self._strikes(*self._losses, t)
        if not (flip or lose):
            return frame
        damaged = bytearray(frame)
        # Frames have a zero at both ends and can spare either, so losing one would be no fault.
        if lose and (places := [i for i, byte in enumerate(damaged) if byte]):
            del damaged[self._random.choice(places)]
        if flip and damaged:
            damaged[self._random.randrange(len(damaged))] ^= 1 << self._random.randrange(8)
        return bytes(damaged)

    def _strikes(self, noise: Noise, planned: deque[float], t: float) -> bool:
        return _take_due(planned, t) or self._random.random() < noise.share


def _take_due(times: deque[float], t: float) -> bool:
    is_due = bool(times) and times[0] <= t
    while times and times[0] <= t:
        times.popleft()
    return is_due
