"""Closes the loop: from the stages' messages, through a therapy, back to the source."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, count
from typing import NamedTuple

from rtresp.block import TICK_HZ
from rtresp.control import Therapy
from rtresp.control.remote import RemoteTherapy
from rtresp.messages import Message, Status
from rtresp.source import Chunk, Source

_ROUNDING = 1e-6  # of a sample, as in the framer


class Targets(NamedTuple):
    """The pressure target over the seconds of a stream, cmH2O."""

    mean: float
    p95: float
    highest: float


class Loop:
    """A source with `set_pressure(cmh2o)` is steered.

    One with `live = True` is told the target at every step of the limiter, changed or not: that is
    how it knows that the limiter is still working. It is never held up, unless it is `buffered`:
    then a remote controller may answer each status, or a backlog would pass for its silence.
    """

    def __init__(self, source: Source, therapy: Therapy) -> None:
        self._source, self._therapy = source, therapy
        self._set_pressure: Callable[[float], None] | None = getattr(source, "set_pressure", None)
        self._can_wait = not getattr(source, "live", False)
        self.is_lockstep = self._can_wait and self._set_pressure is not None
        self._seconds_at = Counter[float]()

    def chunks(self, size: int) -> Iterator[Chunk]:
        """In lockstep no chunk crosses a whole second, where the pressure may change."""
        if not self.is_lockstep:
            return self._source.chunks(size)
        read = getattr(self._source, "read", None)
        return _by_seconds(read, self._source.rate, size) if read else self._source.chunks(1)

    def around(
        self, outcomes: Iterable[list[Message]], give_up: Callable[[], bool]
    ) -> Iterator[list[Message]]:
        """The outcomes with the therapy's messages. Each is dealt with before the next is taken."""
        therapy = self._therapy
        can_pause = self._can_wait or getattr(self._source, "buffered", False)
        remote = therapy if isinstance(therapy, RemoteTherapy) and can_pause else None
        self._apply(therapy.target)
        if remote and self._can_wait:
            remote.wait_for_controller(give_up)
        for messages in outcomes:
            passed: list[Message] = []
            for message in messages:
                passed.append(therapy.pass_on(message))
                if not isinstance(message, Status):
                    continue
                self._seconds_at[round(therapy.target, 2)] += 1
                if remote:
                    yield passed  # to be published, or there could be no answer
                    passed = []
                    remote.wait_for_answer()
                if change := therapy.step():
                    passed.append(therapy.pass_on(change))
                if change or not self._can_wait:
                    self._apply(therapy.target)
            if passed or not messages:
                yield passed

    def targets(self) -> Targets | None:
        if not (total := self._seconds_at.total()):
            return None
        levels = sorted(self._seconds_at)
        so_far = accumulate(self._seconds_at[level] for level in levels)
        p95 = next(level for level, s in zip(levels, so_far, strict=True) if s >= 0.95 * total)
        mean = sum(level * seconds for level, seconds in self._seconds_at.items()) / total
        return Targets(mean, p95, levels[-1])

    def _apply(self, cmh2o: float) -> None:
        if self._set_pressure:
            self._set_pressure(cmh2o)


def _by_seconds(read: Callable[[int], Chunk], rate: float, size: int) -> Iterator[Chunk]:
    position = 0
    for second in count(1):
        end = math.ceil(second * TICK_HZ * (rate / TICK_HZ) - _ROUNDING)
        while position < end:
            chunk = read(min(size, end - position))
            if not (length := len(next(iter(chunk.values()), ()))):
                return
            position += length
            yield chunk
