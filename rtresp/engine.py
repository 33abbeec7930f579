"""The engine: push samples in, get messages out."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtresp.block import Block
from rtresp.control import Policy, Therapy
from rtresp.control.loading import warn_if_unheard
from rtresp.errors import InputError, RtrespError
from rtresp.framing import Framer
from rtresp.messages import EVERY_STAGE, REPLAY_TOPICS, Message, check_topics
from rtresp.plugins import StageName, load_stages
from rtresp.profile import Profile, load_profile
from rtresp.setup import Setup
from rtresp.source import Source
from rtresp.source.abilities import abilities_of, check_rate
from rtresp.stages.chain import Chain
from rtresp.support.spans import Span

REPLAY_BLOCK = 65_536
"""Samples a block when nothing waits for the result."""

_SETTINGS_NAMED = 4

log = logging.getLogger("rtresp")


class Engine:
    """The whole chain of stages, called in turn.

    `profile` may be a built-in one's name, or a file's.
    `rate` is in Hz and defaults to the profile's. A listed channel that is left out of a push
    counts as missing, so the default channels also serve for flow alone.
    With a `policy`, `pressure` messages say what the blower should do, within the profile's limits.
    `stages` are your own. Their topics are among the default ones.
    """

    def __init__(
        self,
        profile: Profile | str | Path | None = None,
        *,
        rate: float | None = None,
        channels: Iterable[str] = ("pressure", "flow"),
        topics: Iterable[str] = REPLAY_TOPICS | {EVERY_STAGE},
        policy: Policy | None = None,
        stages: Iterable[StageName] = (),
    ) -> None:
        self._has_profile, self._policy = profile is not None, policy
        profile = load_profile(profile) if isinstance(profile, str | Path) else profile or Profile()
        if not isinstance(profile, Profile):
            raise InputError(f"a profile is a Profile, a name or a path, not {profile!r:.60}")
        if policy is not None:
            warn_if_unheard(policy)
        rate = profile.rate_hz if rate is None else rate
        if rate is None:
            raise InputError("the sample rate is not known: give rate, or rate_hz in the profile")
        plugins = load_stages(stages)
        self._build(Setup(profile, float(rate), tuple(channels), check_topics(topics), plugins))
        self._has_begun = self._finished = False

    @classmethod
    def from_setup(cls, setup: Setup) -> "Engine":
        engine = cls(
            setup.profile,
            rate=setup.rate,
            channels=setup.channels,
            topics=setup.topics,
            stages=setup.stages,
        )
        if setup != engine.setup:  # it holds more than the arguments can say
            engine._build(setup)
        return engine

    def push(self, **channels: ArrayLike) -> list[Message]:
        """Take one sample or a block of each channel, and return what has become known."""
        self._check_running()
        self._has_begun = True
        block = self._framer.add(channels)
        return [] if block is None else self._process(block)

    def finish(self) -> list[Message]:
        """End the stream: close the open events and return them with the summary."""
        self._check_running()
        self._finished = True
        return self._process(self._framer.finish())

    def run(self, source: Source, block: int = REPLAY_BLOCK) -> Iterator[Message]:
        """Analyse `source` to its end. It must have this engine's rate.

        An engine that was given no profile takes the source's own settings, such as those of a
        ResMed night. One that was given a profile keeps it, and warns of what that leaves out.
        """
        check_rate(source, self.setup.rate)
        abilities = abilities_of(source)
        self._heed(abilities.own_profile(self.setup.profile))
        self._expect(abilities.machine_off)
        if self.therapy and abilities.set_pressure:
            log.warning("Engine.run does not steer its source; rtresp.analyse closes the loop")
        if self.therapy and not abilities.is_live:  # its pressure is not of our making
            self.therapy.over_pressure.limit_cmh2o = math.inf
        return self.stream(source, block)

    def stream(self, source: Source, block: int = REPLAY_BLOCK) -> Iterator[Message]:
        """Push all of `source` and finish, for a setup that is already resolved against it."""
        for chunk in filter(None, source.chunks(block)):
            yield from self.push(**chunk)
        yield from self.finish()

    def _build(self, setup: Setup) -> None:
        self.setup, self._framer = setup, Framer(setup)
        policy = self._policy
        self.therapy = None if policy is None else Therapy(setup.profile.control, policy)
        self._chain = Chain(setup.wanting(self.therapy.topics) if self.therapy else setup)

    def _expect(self, machine_off: tuple[Span, ...]) -> None:
        if machine_off != self.setup.machine_off and not self._has_begun:
            self._build(replace(self.setup, machine_off=machine_off))

    def _heed(self, implied: Profile) -> None:
        """`implied` is our profile with a source's own settings on top."""
        ours, defaults = self.setup.profile.to_table(), type(implied)().to_table()
        left_out = {
            key: value
            for key, value in implied.to_table().items()
            if value != ours[key] == defaults[key] and key != "rate_hz"
        }
        if left_out.get("oscillometry.carriers_hz") == self.setup.carriers_hz:
            del left_out["oscillometry.carriers_hz"]
        if left_out and not (self._has_profile or self._has_begun):
            self._build(replace(self.setup, profile=implied))
        elif left_out:
            named = [f"{key} = {value}" for key, value in left_out.items()]
            log.warning(
                "this engine's profile leaves out the source's own settings (%s); "
                "rtresp.analyse applies them",
                ", ".join(named[:_SETTINGS_NAMED] + ["..."] * (len(named) > _SETTINGS_NAMED)),
            )

    def _process(self, block: Block) -> list[Message]:
        messages = self._chain.process(block).messages()
        if self.therapy:
            messages = self.therapy.process(messages)
        topics = self.setup.topics
        return [message for message in messages if message.topic in topics]

    def _check_running(self) -> None:
        if self._finished:
            raise RtrespError("this engine has finished; make a new one for a new stream")


def warm_up(setup: Setup) -> None:
    """Compile or load every kernel that `setup` uses, so that no live sample has to wait."""
    engine = Engine.from_setup(setup)
    seconds = np.arange(round(12 * setup.rate)) / setup.rate
    engine.push(**dict.fromkeys(setup.channels, np.sin(2 * seconds)))
    engine.finish()
