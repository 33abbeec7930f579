"""When not to raise, and when to take a rise back."""

import math
from collections import deque

from rtresp.control.auto.titration import Regret, Sign
from rtresp.messages import Event, Message, Status

_HOLDING = frozenset({"mask_off", "signal_loss", "mouth_expiration"})
_AFTER_HOLDING_S = 10.0
_CENTRAL_S = 180.0  # for so long after central signs, odd breaths are taken to be waning ones
_SNORED_S = 900.0
_LEAK_STEP_S = 6.0  # the end of a leak looks like a narrowing until its estimate is doubted
_SWALLOW_S, _SHUT_RATIO = 3.0, 2.0
# A pharynx opens within this time, by the pressure or by an arousal. What does not is the rig.
_OPEN_RATIO, _BEYOND_BREATH_S = 1.4, 100.0
_HEARTBEAT = 0.6
_BY_AIRWAY: tuple[Sign, ...] = ("narrowing", "doubt")


class Restraint:
    def __init__(self) -> None:
        self._now = self._opened_at = 0.0
        self._states: set[str] = set()  # the kinds of lasting event that are open
        self._held_until = self._snored_at = self._shut_at = -math.inf
        self._central_signs = deque([-math.inf] * 2, maxlen=2)
        self._was_settled = self._is_settled = True

    @property
    def is_held(self) -> bool:
        return self._now < self._held_until

    @property
    def is_central(self) -> bool:
        """One sign may be chance, and a snore proves that the pharynx is narrow all the same."""
        is_repeated = self._now - self._central_signs[0] < _CENTRAL_S
        is_periodic = "periodic_breathing" in self._states
        return (is_periodic or is_repeated) and self._now - self._snored_at > _SNORED_S

    def note(self, message: Message) -> None:
        if isinstance(message, Status):
            self._note_status(message)
        elif isinstance(message, Event):
            (self._states.add if message.state == "open" else self._states.discard)(message.kind)
            if message.state == "open" and _looks_central(message):
                self._central_signs.append(self._now)
            if message.kind == "snore":
                self._snored_at = self._now
        if not _HOLDING.isdisjoint(self._states):
            self._held_until = self._now + _AFTER_HOLDING_S

    def regret(self, message: Message) -> Regret | None:
        """The rises that `message` shows to be mistaken."""
        now, t = self._now, message.t
        match message:
            case Status(usable=True) if self._was_settled and not self._is_settled:
                return Regret(_BY_AIRWAY, now - _LEAK_STEP_S, "the leak has changed")
            case Status() if now - self._opened_at > _BEYOND_BREATH_S:
                return Regret(_BY_AIRWAY, self._opened_at, "raising did not help")
            case Event(kind="signal_loss"):
                return Regret((*_BY_AIRWAY, "event", "guess"), t, "a sensor has failed")
            case Event(kind="mouth_expiration", state="open"):
                return Regret(_BY_AIRWAY, t - _SWALLOW_S, "breathing out by mouth")
            case Event(kind="narrowing", duration=float(s)) if s < _SWALLOW_S and self._shut_at > t:
                return Regret(_BY_AIRWAY, t - 1, "only a swallow")
            case Event(kind="narrowing", state="closed"):
                return Regret(("doubt",), t, "only a held breath")
            case Event(kind="apnea", cause="central", state="closed"):
                return Regret(("event", "guess"), t, "no obstruction after all")
            case Event() if _looks_central(message) and self.is_central:
                return Regret(("guess", "shape"), now - _CENTRAL_S, "the events look central")
        return None

    def _note_status(self, status: Status) -> None:
        self._now, ratio = status.t, status.airway_ratio or 0.0
        self._was_settled, self._is_settled = self._is_settled, status.leak_settled is not False
        if ratio < _OPEN_RATIO:
            self._opened_at = status.t
        if ratio > _SHUT_RATIO:
            self._shut_at = status.t
        # A leak that starts or ends often wakes the sleeper, who may then hold his breath.
        if not (status.usable and self._is_settled):
            self._held_until = status.t + _AFTER_HOLDING_S


def shows_heartbeat(event: Event) -> bool:
    """It reaches the mask only through an open airway."""
    return event.cause == "unknown" and (event.heartbeat or 0) > _HEARTBEAT


def _looks_central(event: Event) -> bool:
    # The models that judge a hypopnea by flow or Pes are too often wrong to hold up therapy.
    is_guessed = event.kind == "hypopnea" and event.evidence in ("flow", "pes")
    is_central = event.cause == "central" and not is_guessed
    return is_central or shows_heartbeat(event) or event.kind == "periodic_breathing"
