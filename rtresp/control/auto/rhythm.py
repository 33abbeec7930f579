"""How far the breathing looks like sleep. Somebody awake swallows, holds his breath and talks."""

import math
from collections import deque

from rtresp.messages import Breath, Event, Message

# The mean change of the period's logarithm from one breath to the next.
_EVEN, _ERRATIC = 0.12, 0.18
_MOST_CHANGE = 0.5
_BREATHS = 20
_PAUSE_S = 8.0  # one this long is an event, and says nothing of the rhythm
# A snore, or obstruction that keeps coming, is believed however uneven the breaths between.
_SEVERAL, _WITHIN_S, _LONG_S = 3, 600.0, 9.0


class Rhythm:
    def __init__(self) -> None:
        self._now = self._change = 0.0
        self._breaths = 0
        self._snored_at = -math.inf
        self._period: float | None = None
        self._obstructions = deque([-math.inf] * _SEVERAL, maxlen=_SEVERAL)

    @property
    def sleepiness(self) -> float:
        """1 for the even breaths of sleep, down to 0 for erratic ones."""
        if self._now - max(self._obstructions[0], self._snored_at) < _WITHIN_S:
            return 1.0
        return min(max((_ERRATIC - self._change) / (_ERRATIC - _EVEN), 0.0), 1.0)

    def note(self, message: Message) -> None:
        self._now = max(self._now, message.t)
        match message:
            case Breath(te=te, ti=ti):
                period = te + ti if te is not None and te < _PAUSE_S else None
                if period and self._period:
                    change = min(abs(math.log(period / self._period)), _MOST_CHANGE)
                    self._breaths = min(self._breaths + 1, _BREATHS)
                    self._change += (change - self._change) / self._breaths
                self._period = period
            case Event(kind="snore"):
                self._snored_at = message.detected_at
            case Event(kind="apnea" | "narrowing", duration=float(s)) if s > _LONG_S:
                if message.t > self._obstructions[-1]:  # an apnea and its narrowing count once
                    self._obstructions.append(message.t + s)
