"""A recording as it is exported: in standard units, with its pressure target and its events."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from rtresp.arrays import Floats
from rtresp.messages import Event, Message, Pressure, Status
from rtresp.plugins import profile_for
from rtresp.profile import Channel, Control, Profile
from rtresp.recordings.plausibility import scaled
from rtresp.recordings.recording import Recording
from rtresp.recordings.writing import UNITS
from rtresp.source import CHANNELS, Chunk


class Analyser(Protocol):
    """An `Engine`, which this package may not import."""

    def push(self, **channels: Floats) -> list[Message]: ...
    def finish(self) -> list[Message]: ...


class Calibrated:
    """A `Source` that is read once. It is scaled, but not filtered, and no gap is bridged."""

    def __init__(self, recording: Recording, profile: Profile, engine: Analyser) -> None:
        self.recording, self.raw_profile, self._engine = recording.under(profile), profile, engine
        self._targets = _by_second(recording.messages({Status.topic, Pressure.topic}))
        self.rate = recording.rate
        self.channels = recording.channels + ("target",) * bool(len(self._targets))
        self.units = UNITS if profile.conditioning.calibrated else UNITS | {"flow": "a.u."}
        channels: dict[str, Any] = {
            name: _after_scaling(profile.channel(name)) for name in CHANNELS
        }
        self.profile = replace(
            profile_for((), profile), rate_hz=None, control=Control(), **channels
        )
        """The settings under which these samples are analysed as the raw ones were."""
        self.events: list[Event] = []
        """Those closed so far."""
        self.size = 0

    def chunks(self, size: int) -> Iterator[Chunk]:
        for chunk, found in self.analysed(size):
            self.events += [m for m in found if isinstance(m, Event) and m.state == "closed"]
            if chunk:
                yield chunk
        self.events.sort(key=lambda event: event.t)

    def analysed(self, size: int) -> Iterator[tuple[Chunk, list[Message]]]:
        """Each chunk with what the engine found in it. The last is empty, and ends the stream."""
        for raw in self.recording.chunks(size):
            chunk = {name: scaled(raw[name], self.raw_profile.channel(name)) for name in raw}
            first, self.size = self.size, self.size + len(raw[self.channels[0]])
            if len(self._targets):
                seconds = (np.arange(first, self.size) / self.rate).astype(np.int64)
                chunk["target"] = self._targets.take(seconds, mode="clip")
            yield chunk, self._engine.push(**raw)
        yield {}, self._engine.finish()


def _after_scaling(channel: Channel) -> Channel:
    limits = [
        None if raw is None else float(scaled(np.array([raw]), channel)[0])
        for raw in (channel.clip_low, channel.clip_high)
    ]
    low, high = limits if channel.sign * channel.scale > 0 else limits[::-1]
    return Channel(skew_s=channel.skew_s, clip_low=low, clip_high=high)


def _by_second(messages: Iterable[Message]) -> Floats:
    """The target in each second: NaN where the log has lost it, and last of all. Empty if none."""
    targets = array("d")
    for message in messages:
        if isinstance(message, Status | Pressure) and message.target is not None:
            second = round(message.t)
            targets.extend([np.nan] * (second + 2 - len(targets)))
            if isinstance(message, Status):  # it tells of the second that has just ended
                targets[second - 1] = message.target
            targets[second] = message.target
    return np.array(targets)
