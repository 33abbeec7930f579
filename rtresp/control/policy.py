"""What a pressure policy is, and the harness that turns one into commands."""

import math
import traceback
from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar, NamedTuple

from rtresp.control.limiter import Command
from rtresp.messages import Message, Status
from rtresp.profile import Control

_HERE = Path(__file__).parent


class Proposal(NamedTuple):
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
        self.topics = policy.topics | {Status.topic}
        self._policy, self._limits = policy, limits
        policy.limits = limits
        policy.target = limits.floor_at(0.0) if target is None else min(target, limits.max_cmh2o)
        self._proposal = Proposal(policy.target, "start")

    def feed(self, message: Message) -> Command | None:
        policy = self._policy
        if message.topic in policy.topics and (proposal := policy.update(message)) is not None:
            self._proposal = Proposal(*proposal)
            if not math.isfinite(self._proposal.target):
                raise ValueError(f"the policy proposed {self._proposal.target} cmH2O")
            # The limiter sees the proposal as it is; the policy must not wind up past the limits.
            bounded = max(self._proposal.target, self._limits.floor_at(message.t))
            policy.target = min(bounded, self._limits.max_cmh2o)
        if not isinstance(message, Status):
            return None
        if policy.target < (floor := self._limits.floor_at(message.t)):
            policy.target, self._proposal = floor, Proposal(floor, "ramp")
        return Command(message.t, *self._proposal)


def describe_failure(error: BaseException) -> str:
    """One line for a policy's author, with the place in their code."""
    theirs = [
        f
        for f in traceback.extract_tb(error.__traceback__)
        if _HERE not in Path(f.filename).parents
    ]
    return f"{error!r} at {theirs[-1].filename}:{theirs[-1].lineno}" if theirs else repr(error)
