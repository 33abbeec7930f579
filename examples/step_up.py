"""A policy of your own. It takes parameters, and listens to the stage in the file beside it.

rtresp replay sim:severe --stage examples/ventilation.py:Ventilation \\
    --policy examples/step_up.py:StepUp,step=0.5
"""

from ventilation import Ventilated

from rtresp import Policy, Proposal
from rtresp.messages import Event, Message


class StepUp(Policy):
    """Adds `step` cmH2O for each obstructive event, unless the sleeper is breathing hard."""

    topics = frozenset({"event", "ventilation"})

    def __init__(self, step: float = 1.0, hard_l_per_min: float = 15.0) -> None:
        self._step, self._hard_l_per_min = step, hard_l_per_min
        self._is_breathing_hard = False

    def update(self, message: Message) -> Proposal | None:
        match message:
            case Ventilated(litres_per_min=ventilation):
                self._is_breathing_hard = ventilation > self._hard_l_per_min
            case Event(state="open", cause="obstructive") if not self._is_breathing_hard:
                return Proposal(self.target + self._step, f"obstructive {message.kind}")
        return None
