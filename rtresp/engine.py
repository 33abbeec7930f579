"""The engine: push samples in, get messages out."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rtresp.block import Block
from rtresp.control import Policy, Therapy
from rtresp.errors import InputError, RtrespError
from rtresp.framing import Framer
from rtresp.messages import DEFAULT_TOPICS, Message, check_topics
from rtresp.profile import Profile
from rtresp.setup import Setup
from rtresp.source import Source
from rtresp.stages import STAGES

REPLAY_BLOCK = 65_536
"""Samples a block when nothing waits for the result."""


class Engine:
    """The whole chain of stages, called in turn.

    `rate` is in Hz and defaults to the profile's. A listed channel that is left out of a push
    counts as missing, so the default channels also serve for flow alone.
    With a `policy`, `pressure` messages say what the blower should do, within the profile's limits.
    """

    def __init__(
        self,
        profile: Profile | None = None,
        *,
        rate: float | None = None,
        channels: Iterable[str] = ("pressure", "flow"),
        topics: Iterable[str] = DEFAULT_TOPICS - {"status"},
        policy: Policy | None = None,
    ) -> None:
        profile = profile or Profile()
        rate = profile.rate_hz if rate is None else rate
        if rate is None:
            raise InputError("the sample rate is not known: give rate, or rate_hz in the profile")
        self.setup = Setup(profile, float(rate), tuple(channels), check_topics(topics))
        self._framer = Framer(self.setup)
        self.therapy = None if policy is None else Therapy(profile.control, policy)
        staged = self.setup
        if self.therapy:
            staged = replace(staged, topics=staged.topics | self.therapy.topics)
        self._stages = [build(staged) for build in STAGES.values()]
        self._finished = False

    @classmethod
    def from_setup(cls, setup: Setup) -> "Engine":
        return cls(setup.profile, rate=setup.rate, channels=setup.channels, topics=setup.topics)

    def push(self, **channels: ArrayLike) -> list[Message]:
        """Take one sample or a block of each channel, and return what has become known."""
        self._check_running()
        block = self._framer.add(channels)
        return [] if block is None else self._process(block)

    def finish(self) -> list[Message]:
        """End the stream: close the open events and return them with the summary."""
        self._check_running()
        self._finished = True
        return self._process(self._framer.finish())

    def run(self, source: Source, block: int = REPLAY_BLOCK) -> Iterator[Message]:
        """Analyse `source` to its end."""
        for chunk in source.chunks(block):
            yield from self.push(**chunk)
        yield from self.finish()

    def _process(self, block: Block) -> list[Message]:
        for stage in self._stages:
            stage.process(block)
        messages = self.therapy.process(block.messages()) if self.therapy else block.messages()
        return [message for message in messages if message.topic in self.setup.topics]

    def _check_running(self) -> None:
        if self._finished:
            raise RtrespError("this engine has finished; make a new one for a new stream")


def warm_up(setup: Setup) -> None:
    """Compile or load every kernel that `setup` uses, so that no live sample has to wait."""
    engine = Engine.from_setup(setup)
    seconds = np.arange(round(12 * setup.rate)) / setup.rate
    engine.push(**dict.fromkeys(setup.channels, np.sin(2 * seconds)))
    engine.finish()
