"""What the engine needs from anything that yields samples: a file, a simulator or a port."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Protocol, TypeAlias, runtime_checkable

if TYPE_CHECKING:  # settings import this module, and a controller needs no numpy
    from rtresp.arrays import Floats

CHANNELS = {
    "pressure": "cmH2O",
    "flow": "L/s",  # inspiration positive
    "trigger": "",  # the oscillation pump's drive or trigger, in any unit
    "pes": "cmH2O",  # oesophageal pressure, negative in inspiration
    "leak": "L/s",  # a device's own estimate, for flow from which it has removed the leak
}
"""Every channel that the engine reads, with its unit."""

MIN_RATE_HZ = 20.0
MAX_RATE_HZ = 2000.0

Chunk: TypeAlias = Mapping[str, "Floats"]
"""Consecutive samples: one array a channel, all of one length. A missing sample is NaN."""


@runtime_checkable
class Source(Protocol):
    """An evenly sampled stream. Time is the sample count, so a gap is a run of NaN."""

    @property
    def rate(self) -> float:
        """Samples a second."""

    @property
    def channels(self) -> tuple[str, ...]:
        """The keys of every chunk; see `CHANNELS`."""

    def chunks(self, size: int) -> Iterator[Chunk]:
        """Yield the stream in chunks of at most `size` samples.

        A live source yields an empty chunk rather than wait for long, so that a run can stop.
        """


class TimedEvent(Protocol):
    """An `Annotation`, a closed `Event` or a simulator's true event."""

    @property
    def t(self) -> float: ...
    @property
    def duration(self) -> float | None: ...
    @property
    def kind(self) -> str | None: ...
    @property
    def cause(self) -> str | None: ...
