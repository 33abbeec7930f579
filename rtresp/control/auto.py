"""The built-in auto-PAP policy."""

import math
from dataclasses import dataclass

from rtresp.control.policy import Policy, Proposal
from rtresp.messages import Breath, ChangePoint, Event, Message, Status

_HOLDING = frozenset({"leak", "mask_off", "signal_loss"})
_MODELS = ("pes", "flow")  # the evidence that a trained model has weighed
_LARGE_LEAK = 0.5  # L/s; holds even for a controller that has missed the event
_HOLD_AFTER_S = 30.0  # the leak estimate and the breaths' levels need this long to settle

# Steps in cmH2O at the usual minimum of 4. They shrink as the pressure rises, to a third at 20.
_APNEA_STEP = 2.0
_HYPOPNEA_STEP = 1.1
_BREATH_STEP = 0.06
_EARLY_STEP = 0.2
_EARLY_BUDGET = 0.6  # the most that change points may add before an event bears them out
_SLACKENING_RATIO = 1.1

_CENTRAL_VETO_S = 180.0
_EVIDENCE_S = 120.0
_GUESS_BUDGET = 2.5  # the most that events of unknown cause may add; a central sign takes it back
_MISSHAPEN_RUN = 3  # breaths; those that only wane can start an episode, but stay round

_QUIET_S = 240.0
_EASE_S = 2400.0  # time constant of the way down
_EASE_STEP = 0.1

# Raising has not helped if the same sign is still there after a climb of this size.
_FUTILE_CLIMB = {"apnea": 8.0, "hypopnea": 6.0, "flow limitation": 2.5, "snore": 3.0}
_RETRY_REACH = 1.5  # some sleepers do need more than the first climb gives
_CLIMB_ENDS_S = 600.0
_BARRED_S = 900.0


@dataclass
class _Climb:
    """The answers so far to one sign of obstruction."""

    added: float = 0.0
    is_retry: bool = False
    last_seen: float = -math.inf
    barred_until: float = -math.inf


class AutoPap(Policy):
    """Raises for obstruction, never for a central event, and eases down when all is quiet."""

    def __init__(self) -> None:
        self._now = 0.0
        self._open: dict[int, Event] = {}
        self._answers: dict[int, float] = {}  # the rise for each open event that has had one
        self._held_until = self._last_central = self._last_narrowed = -math.inf
        self._last_disturbed = self._last_eased = 0.0
        self._early = self._guessed = 0.0
        self._misshapen = 0
        self._climbs = {sign: _Climb() for sign in _FUTILE_CLIMB}

    def update(self, message: Message) -> Proposal | None:
        match message:
            case Event():
                return self._on_event(message)
            case Breath():
                return self._on_breath(message)
            case ChangePoint():
                return self._on_change_point(message)
            case Status():
                return self._on_status(message)
        return None

    def _on_event(self, event: Event) -> Proposal | None:
        self._open.pop(event.id, None)
        if event.state == "open":
            self._open[event.id] = event
        if event.kind in _HOLDING:
            self._held_until = self._now + _HOLD_AFTER_S
        if event.cause == "central" or event.kind == "periodic_breathing":
            self._last_central = self._now
            if self._guessed:
                back, self._guessed = self._guessed, 0.0
                self._answers.clear()
                return self._propose(self.target - back, "the events look central after all")
        if (answer := self._answers.pop(event.id, None)) is not None:
            mistaken = event.cause == "central" or event.kind in _HOLDING
            return (
                self._propose(self.target - answer, "no obstruction after all")
                if mistaken
                else None
            )
        if event.kind not in ("apnea", "hypopnea") or not self._is_obstruction(event):
            return None
        self._early = 0.0
        step = _APNEA_STEP if event.kind == "apnea" else _HYPOPNEA_STEP
        if self._is_unconfirmed(event):
            step /= 2
        if event.cause == "unknown":
            step = min(step, max(_GUESS_BUDGET - self._guessed, 0.0))
        proposal = self._raise(event.kind, step, f"{event.cause} {event.kind}")
        if proposal and event.cause == "unknown":
            self._guessed += max(proposal.target - self.target, 0.0)
        if proposal and event.state == "open":
            self._answers[event.id] = max(proposal.target - self.target, 0.0)
        return proposal

    def _is_obstruction(self, event: Event) -> bool:
        if event.cause == "unknown":
            return self._now - self._last_narrowed < _EVIDENCE_S and not self._is_central()
        if event.evidence in _MODELS and self._is_central():
            return False
        return event.cause in ("obstructive", "mixed")

    def _is_unconfirmed(self, event: Event) -> bool:
        """A model errs now and then, so its verdict counts in full only in a run of them."""
        is_first = self._now - self._climbs["hypopnea"].last_seen > _CLIMB_ENDS_S
        return event.evidence in _MODELS and is_first

    def _on_breath(self, breath: Breath) -> Proposal | None:
        self._misshapen = self._misshapen + 1 if breath.ifl == 2 else 0
        if self._is_open("snore") and breath.snore:
            self._last_narrowed = self._now
            return self._raise("snore", _BREATH_STEP, "snore")
        # Breaths that wane for want of drive are low and odd too.
        if self._is_open("flow_limitation") and not self._is_central():
            if self._misshapen >= _MISSHAPEN_RUN:
                self._last_narrowed = self._now
            return self._raise("flow limitation", _BREATH_STEP * breath.fl_index, "flow limitation")
        return None

    def _on_change_point(self, point: ChangePoint) -> Proposal | None:
        # A leak moves the phase too, but it lowers the modulus; so does the end of an event.
        slackening = point.modulus_ratio >= _SLACKENING_RATIO
        if not (self.limits.change_points and slackening) or self._is_held() or self._is_central():
            return None
        if self._early + _EARLY_STEP > _EARLY_BUDGET + 1e-9 or self._is_open("apnea"):
            return None
        self._early += _EARLY_STEP
        return self._propose(self.target + _EARLY_STEP, "change point: the airway is slackening")

    def _on_status(self, status: Status) -> Proposal | None:
        self._now = status.t
        in_doubt = not status.usable or (status.leak or 0.0) > _LARGE_LEAK
        if in_doubt or any(event.kind in _HOLDING for event in self._open.values()):
            self._held_until = self._now + _HOLD_AFTER_S
        if self._is_held() or self._now - self._last_disturbed < _QUIET_S:
            self._last_eased = self._now
            return None
        # At least as fast as from 2 cmH2O above the floor, so that the floor is reached.
        excess = self.target - self.limits.floor_at(self._now)
        if excess <= 0 or max(excess, 2.0) * (self._now - self._last_eased) < _EASE_STEP * _EASE_S:
            return None
        self._last_eased = self._now
        self._early = max(self._early - _EASE_STEP, 0.0)
        self._guessed = max(self._guessed - _EASE_STEP, 0.0)
        for climb in self._climbs.values():
            climb.added = max(climb.added - _EASE_STEP, 0.0)
        return self._propose(self.target - _EASE_STEP, "quiet breathing")

    def _raise(self, sign: str, step: float, reason: str) -> Proposal | None:
        climb = self._climbs[sign]
        if self._is_held():
            return None
        if self._now - climb.last_seen > _CLIMB_ENDS_S:
            climb.added, climb.is_retry = 0.0, False
        climb.last_seen = self._last_disturbed = self._now
        if self._now < climb.barred_until:
            return None
        if climb.added >= _FUTILE_CLIMB[sign] * (_RETRY_REACH if climb.is_retry else 1):
            climb.added /= 2  # what stays counts towards the next try: tries must not add up
            climb.barred_until, climb.is_retry = self._now + _BARRED_S, True
            return self._propose(self.target - climb.added, f"raising did not help: {reason}")
        step *= min(max(1 - (self.target - 4) / 24, 1 / 3), 1.0)
        proposal = self._propose(self.target + step, reason)
        climb.added += proposal.target - self.target  # a step cut off by the maximum was no try
        return proposal

    def _propose(self, target: float, reason: str) -> Proposal:
        bounded = min(max(round(target, 2), self.limits.floor_at(self._now)), self.limits.max_cmh2o)
        return Proposal(bounded, reason)

    def _is_open(self, kind: str) -> bool:
        return any(event.kind == kind for event in self._open.values())

    def _is_held(self) -> bool:
        return self._now < self._held_until

    def _is_central(self) -> bool:
        recently = self._now - self._last_central < _CENTRAL_VETO_S
        return recently or self._is_open("periodic_breathing")
