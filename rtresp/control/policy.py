"""What a pressure policy is, and the harness that turns one into commands."""

import math
from abc import ABC, abstractmethod
from numbers import Real
from typing import ClassVar, NamedTuple

from rtresp.control.limiter import Command
from rtresp.messages import Message, Status, check_topics
from rtresp.profile import Control
from rtresp.support.user_code import Mistake


class Proposal(NamedTuple):
    """The pressure that a policy asks for, and why."""

    target: float
    """cmH2O."""
    reason: str


class Policy(ABC):
    """Decides what pressure to ask for. Its only clock is the messages' time."""

    topics: ClassVar[frozenset[str]] = frozenset({"breath", "event", "change_point", "status"})
    """What `update` is given."""

    limits: Control
    target: float
    """The last proposal within the limits, kept up to date by the harness; cmH2O."""

    @abstractmethod
    def update(self, message: Message) -> Proposal | None:
        """Return a new target with its reason, or None to stay."""


class Controller:
    """Runs a policy, in the engine's process or another, and answers each status with a command.

    `target` is where to take over from, for a controller that joins a running therapy.
    """

    def __init__(self, policy: Policy, limits: Control, target: float | None = None) -> None:
        self._wanted = check_topics(policy.topics)
        self.topics = self._wanted | {Status.topic}
        self._policy, self._limits = policy, limits
        policy.limits = limits
        self.take_over(limits.floor_at(0.0) if target is None else target, "start")

    def take_over(self, target: float, reason: str) -> None:
        """Go on from a pressure that is not of the policy's making."""
        self._policy.target = min(target, self._limits.max_cmh2o)
        self._proposal = Proposal(self._policy.target, reason)

    def feed(self, message: Message) -> Command | None:
        """Pass `message` to the policy, and return a command if it was a status."""
        policy = self._policy
        if message.topic in self._wanted and (proposal := policy.update(message)) is not None:
            self._proposal = self._checked(proposal)
            # The limiter sees the proposal as it is; the policy must not wind up past the limits.
            bounded = max(self._proposal.target, self._limits.floor_at(message.t))
            policy.target = min(bounded, self._limits.max_cmh2o)
        if not isinstance(message, Status):
            return None
        if policy.target < (floor := self._limits.floor_at(message.t)):
            policy.target, self._proposal = floor, Proposal(floor, "ramp")
        return Command(message.t, *self._proposal)

    def _checked(self, proposal: object) -> Proposal:
        match proposal:
            case [float() | Real() as target, reason] if math.isfinite(target):
                return Proposal(float(target), str(reason))
            case [target, _]:
                problem = f"it proposed {target!r:.60} cmH2O, which is not a finite number"
            case _:
                problem = f"update returned {proposal!r:.60}, not Proposal(target, reason) or None"
        raise Mistake(problem, self._policy.update)
