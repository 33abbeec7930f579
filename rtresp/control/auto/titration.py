"""The pressure itself: a remembered need, with a boost on top that fades."""

from collections import deque

from rtresp.control.policy import Proposal
from rtresp.profile import Control

_SMALLEST_RISE, _SMALLEST_FALL = 0.005, 0.05  # cmH2O; finer steps would only be chatter on the bus
_SLOWEST_FALL = 2.0  # the way down is never slower than from so far above, or it would not end
_MOST_GUESSES = 100
_QUIET_S, _QUIET_PACE = 900.0, 2.0  # after so long with nothing to keep, it falls faster


class Titration:
    def __init__(self, limits: Control) -> None:
        self._limits = limits
        self._now = self._kept_at = 0.0
        self._need = self.target = self.shown = self._proposed = limits.floor_at(0.0)
        self._reason = ""
        self._guesses: deque[tuple[float, float]] = deque(maxlen=_MOST_GUESSES)

    @property
    def boost(self) -> float:
        return self.target - self._need

    def resume_from(self, target: float) -> float:
        """The harness may have moved the target, as along a ramp. Returns the last proposal."""
        if target != (proposed := self._proposed):
            self._need = self.target = self.shown = self._proposed = target
            self._guesses.clear()
        return proposed

    def move(self, step: float, remembered: float, reason: str, is_guess: bool = False) -> None:
        floor = self._limits.floor_at(self._now)
        if is_guess:
            self._guesses.append((self._now, step))
        if step > 0 or (step and -_SMALLEST_FALL < self.target - self._proposed < _SMALLEST_RISE):
            self._reason = reason  # a move that is yet to be proposed keeps its own
        if remembered > _SMALLEST_FALL:
            self._kept_at = self._now
        self.target = max(self.target + step, floor)
        self.shown = min(self.shown, self.target)
        self._need = min(max(self._need + remembered, floor), self.target)

    def take_back(self, since: float, reason: str) -> None:
        while self._guesses and self._guesses[-1][0] >= since:
            _, step = self._guesses.pop()
            self.move(-step, -step, reason)

    def tick(self, now: float, may_ease: bool, may_hurry: bool) -> None:
        elapsed, self._now = min(now - self._now, 1.0), now
        if may_ease:
            above = max(self._need - self._limits.floor_at(now), _SLOWEST_FALL)
            forgotten = above * elapsed / self._limits.auto.memory_s
            forgotten *= _QUIET_PACE if may_hurry and now - self._kept_at > _QUIET_S else 1
            faded = self.boost * elapsed / self._limits.auto.ease_s
            self.move(-faded - forgotten, -forgotten, "quiet breathing")

    def proposal(self) -> Proposal | None:
        target, floor = round(self.target, 2), self._limits.floor_at(self._now)
        is_due = target > self._proposed or target <= max(self._proposed - _SMALLEST_FALL, floor)
        if is_due and (target := min(max(target, floor), self._limits.max_cmh2o)) != self._proposed:
            self._proposed = target
            return Proposal(target, self._reason)
        return None
