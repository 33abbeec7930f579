"""The pressure itself: a remembered need, with a boost on top that fades.

Part of each rise is remembered, so a sleeper who keeps narrowing ends at a pressure that prevents
it, while a single false alarm costs a few minutes.
"""

import math
from collections import deque
from typing import Literal, NamedTuple, TypeAlias

from rtresp.control.policy import Proposal
from rtresp.profile import Control

Sign: TypeAlias = Literal["narrowing", "doubt", "event", "guess", "snore", "shape"]

_SMALLEST_FALL = 0.05  # cmH2O; finer steps would only be chatter on the bus
_SLOWEST_FALL = 1.0  # the way down is never slower than from so far above, or it would not end
_REGRET_S = 300.0  # how far back a rise can be taken back


class Rise(NamedTuple):
    cmh2o: float
    reason: str
    sign: Sign
    kept: float
    """The share of it that is remembered."""
    ceiling: float = math.inf

    def believed(self, share: float) -> "Rise":
        """A guess shrinks with doubt. What was seen is still answered, but soon forgotten."""
        is_guess = self.sign in ("guess", "shape")
        return (
            self._replace(cmh2o=self.cmh2o * share)
            if is_guess
            else self._replace(kept=self.kept * share)
        )


class Regret(NamedTuple):
    """The rises for these `signs`, from the time `since` on, were mistaken."""

    signs: tuple[Sign, ...]
    since: float
    reason: str


def tapered(step: float, target: float) -> float:
    """A step for uncertain evidence: whole at 4 cmH2O, and a fifth at 17 and above."""
    return step * min(max(1 - (target - 4) / 16, 0.2), 1.0)


class Titration:
    def __init__(self, limits: Control) -> None:
        self._limits = limits
        self._now = 0.0
        self._need = self._target = self._proposed = limits.floor_at(0.0)
        self._reason = ""
        self._recent: deque[tuple[float, Rise]] = deque()

    def resume_from(self, target: float) -> None:
        """The harness may have moved the target: along a ramp, or on taking over a therapy."""
        if target != self._proposed:
            self._need = self._target = self._proposed = target

    def raise_by(self, rise: Rise) -> None:
        step = min(rise.cmh2o, min(rise.ceiling, self._limits.max_cmh2o) - self._target)
        if step > 0:
            self._move(step, rise.kept * step, rise.reason)
            self._recent.append((self._now, rise._replace(cmh2o=step)))

    def take_back(self, regret: Regret) -> None:
        signs, since, reason = regret
        regretted = [each for each in self._recent if each[0] >= since and each[1].sign in signs]
        for each in regretted:
            self._recent.remove(each)
            self._move(-each[1].cmh2o, -each[1].kept * each[1].cmh2o, reason)

    def tick(self, now: float, may_ease: bool) -> None:
        elapsed, self._now = min(now - self._now, 1.0), now
        while self._recent and self._recent[0][0] < now - _REGRET_S:
            self._recent.popleft()
        if may_ease:
            limits = self._limits
            above = max(self._need - limits.floor_at(now), _SLOWEST_FALL)
            forgotten = above * elapsed / limits.auto.memory_s
            faded = (self._target - self._need) * elapsed / limits.auto.ease_s
            self._move(-faded - forgotten, -forgotten, "quiet breathing")

    def proposal(self) -> Proposal | None:
        target, floor = round(self._target, 2), self._limits.floor_at(self._now)
        if target > self._proposed or target <= max(self._proposed - _SMALLEST_FALL, floor):
            target = min(max(target, floor), self._limits.max_cmh2o)
            if target != self._proposed:
                self._proposed = target
                return Proposal(target, self._reason)
        return None

    def _move(self, step: float, remembered: float, reason: str) -> None:
        floor = self._limits.floor_at(self._now)
        if step > 0 or self._target <= self._proposed + _SMALLEST_FALL / 10:
            self._reason = reason  # a rise that is yet to be proposed keeps its own
        self._target = max(self._target + step, floor)
        self._need = min(max(self._need + remembered, floor), self._target)
