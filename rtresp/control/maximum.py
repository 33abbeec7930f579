"""Says so when obstruction goes on although the pressure can rise no further."""

from collections import deque
from dataclasses import replace

from rtresp.advice import advice_caveat
from rtresp.messages import Event, Message, Status, Summary
from rtresp.profile import Control

_NAME = "obstruction_at_maximum"
_NEAR_CMH2O = 0.5  # a policy that eases between events is still at its limit
_OBSTRUCTED = ("obstructive", "mixed")
_EVENTS, _WITHIN_S = 2, 600.0


class AtMaximum:
    """It takes two obstructive events there within ten minutes, or lasting narrow inspirations."""

    def __init__(self, limits: Control) -> None:
        self.from_cmh2o = limits.max_cmh2o - _NEAR_CMH2O
        self._ends = deque([-_WITHIN_S] * _EVENTS, _EVENTS)
        self._seconds = 0.0

    def note(self, message: Message) -> None:
        """Take each message while the target is `from_cmh2o` or more, and add to a status."""
        if isinstance(message, Status):
            if message.t - self._ends[0] < _WITHIN_S or "narrow_inspiration" in message.advice:
                message.advice = [_NAME, *message.advice]
                self._seconds += 1
        elif isinstance(message, Event) and message.duration and message.cause in _OBSTRUCTED:
            self._ends.append(message.t + message.duration)

    def concluded(self, summary: Summary) -> Summary:
        told = [advice_caveat(_NAME, self._seconds)] if self._seconds else []
        return replace(summary, caveats=[*summary.caveats, *told])
