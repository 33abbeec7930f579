"""The built-in auto-PAP policy. docs/control.md gives its rules, and the profile its settings.

airway, events, breaths ─▶ rises ─▶ restraint ─▶ titration ─▶ target
"""

from functools import cached_property
from typing import NamedTuple

from rtresp.control.auto.airway import AirwayServo
from rtresp.control.auto.breaths import BreathSigns
from rtresp.control.auto.events import EventSigns
from rtresp.control.auto.first_breath import FirstBreath
from rtresp.control.auto.restraint import Restraint
from rtresp.control.auto.rhythm import Rhythm
from rtresp.control.auto.titration import Rise, Titration
from rtresp.control.policy import Policy, Proposal
from rtresp.messages import Breath, ChangePoint, Event, Message, Status


class _Parts(NamedTuple):
    airway: AirwayServo
    events: EventSigns
    breaths: BreathSigns
    first_breath: FirstBreath
    rhythm: Rhythm
    restraint: Restraint
    titration: Titration


class AutoPap(Policy):
    """Answers a narrowing within the breath, remembers what was needed, and eases back down."""

    def update(self, message: Message) -> Proposal | None:
        airway, _, _, first_breath, rhythm, restraint, titration = self._parts
        rhythm.note(message)
        titration.resume_from(self.target)
        for each in filter(None, [message, first_breath.verdict(message)]):
            restraint.note(each)
            if regret := restraint.regret(each):
                titration.take_back(regret)
            if (rise := self._rise_for(each)) and not restraint.is_held:
                titration.raise_by(rise.believed(rhythm.sleepiness))
        if isinstance(message, Status):
            titration.tick(message.t, may_ease=not (restraint.is_held or airway.is_narrowed))
        return titration.proposal()

    def _rise_for(self, message: Message) -> Rise | None:
        airway, events, breaths, _, _, restraint, _ = self._parts
        is_central = restraint.is_central
        match message:
            case Status() | ChangePoint() | Event(kind="narrowing"):
                # The deep breaths between central events raise the impedance as a narrowing does.
                rise = airway.on_message(message)
                return None if is_central else rise
            case Event():
                is_answered = airway.has_answered(message) and not is_central
                rise = events.on_event(message, is_answered, is_central)
                breaths.on_event(message, is_obstruction=rise is not None)
                return rise
            case Breath() if not airway.is_narrowed:
                # A breath's shape errs in the awake and the central, so the oscillation beats it.
                trusts_shape = not (airway.is_measured or is_central)
                return breaths.on_breath(message, self.target, trusts_shape)
        return None

    @cached_property
    def _parts(self) -> _Parts:
        """Made on first use, since the harness gives a policy its limits after making it."""
        limits = self.limits
        signs = AirwayServo(limits), EventSigns(limits.auto), BreathSigns(limits.auto)
        return _Parts(*signs, FirstBreath(), Rhythm(), Restraint(), Titration(limits))
