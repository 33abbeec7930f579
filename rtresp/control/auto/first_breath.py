"""A second opinion on an apnea of unknown cause, from the breath that ends it.

An obstruction ends in a gasp. Breathing that had stopped for want of drive comes back gently.
"""

from dataclasses import replace

from rtresp.messages import Breath, Event, Message

_GASP, _GENTLE = 1.2, 0.7  # of the usual peak flow
_MEMORY = 50  # breaths
_WITHIN_S = 5.0


class FirstBreath:
    def __init__(self) -> None:
        self._apnea: Event | None = None
        self._usual = 0.0
        self._breaths = 0

    def verdict(self, message: Message) -> Event | None:
        """The apnea as a new event with a cause, if this message is a breath that gives one."""
        match message:
            case Event(kind="apnea", cause="unknown", state="closed"):
                self._apnea = message
            case Breath(peak_flow=peak):
                apnea, self._apnea, usual = self._apnea, None, self._usual
                self._breaths = min(self._breaths + 1, _MEMORY)
                self._usual += (peak - usual) / self._breaths
                is_next = apnea and message.t < apnea.t + (apnea.duration or 0) + _WITHIN_S
                if apnea and is_next and usual and not _GENTLE < peak / usual < _GASP:
                    again = replace(apnea, id=-apnea.id, state="open", evidence="flow")
                    return replace(again, cause="obstructive" if peak > usual else "central")
        return None
