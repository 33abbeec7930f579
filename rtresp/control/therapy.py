"""A limiter, and perhaps a policy, put into the stream of messages."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace

from rtresp.control.deadline import WithDeadline
from rtresp.control.limiter import Command, Limiter
from rtresp.control.policy import Controller, Policy, describe_failure
from rtresp.messages import Message, Pressure, Status
from rtresp.profile import Control

log = logging.getLogger("rtresp")


class Therapy:
    """Steps the limiter at each status, and hands each new target to `apply`.

    Without a policy, commands come from outside: call `pass_on`, `submit` and `step` in turn.
    A policy that takes longer than `deadline_s` of wall time over one message has failed.
    """

    def __init__(
        self,
        limits: Control,
        policy: Policy | None = None,
        apply: Callable[[float], None] = lambda cmh2o: None,
        deadline_s: float | None = None,
    ) -> None:
        self.limiter = Limiter(limits)
        self.failure: Exception | None = None
        """What the policy raised. From then on it is silent, and the safe pressure holds."""
        self.topics = frozenset({Status.topic})
        """What the stages must emit."""
        self._feed: Callable[[Message], Command | None] | None = None
        if policy is not None:
            controller = Controller(policy, limits)
            self.topics = controller.topics
            self._feed = (
                WithDeadline(controller.feed, deadline_s) if deadline_s else controller.feed
            )
        self.on_command: Callable[[float, float, str, str, str | None], None] = lambda *_: None
        """Is told each command's time, target, reason and sender, and any refusal."""
        self._apply = apply
        self._now = 0.0
        self._refusals: set[str] = set()

    @property
    def target(self) -> float:
        return self.limiter.target

    def process(self, messages: Iterable[Message]) -> list[Message]:
        """The messages, with a `pressure` after each status at which the target changes."""
        result = []
        for message in map(self.pass_on, messages):
            result.append(message)
            if isinstance(message, Status) and (change := self.step()):
                result.append(self.pass_on(change))
        return result

    def pass_on(self, message: Message) -> Message:
        """Show `message` to the policy. A status sets the clock, and gains the target."""
        if isinstance(message, Status):
            self._now = message.t
            message = replace(message, target=self.target)
        if self._feed and not self.failure and message.topic in self.topics:
            try:
                if command := self._feed(message):
                    self.submit(command)
            except Exception as error:
                self.failure = error
                log.error(
                    "the policy failed, so the safe pressure holds: %s", describe_failure(error)
                )
        return message

    def submit(self, command: Command, sender: str = "inside") -> str | None:
        """Offer `command` to the limiter; returns why it was refused, if it was."""
        refusal = self.limiter.submit(command, self._now)
        self.on_command(command.t, command.target, command.reason, sender, refusal)
        if refusal and refusal not in self._refusals:
            self._refusals.add(refusal)
            log.warning("refusing pressure commands that are %s", refusal)
        return refusal

    def step(self) -> Pressure | None:
        change = self.limiter.step(self._now)
        if change:
            self._apply(change.target)
        return change
