"""Parses the next stretch of a long table on a second thread, while this one is analysed."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple

from rtresp.arrays import Floats
from rtresp.recordings.files import Input

_STRETCH = 16  # blocks: more than the engine takes at once, or the threads would only take turns


class _Warning(NamedTuple):
    text: str
    topic: str


_Found = Floats | _Warning | Exception


class _Deferring(Input):
    """The same bytes, but warnings wait in line with the rows."""

    def __init__(self, origin: Input) -> None:
        vars(self).update(vars(origin))
        self.found: list[_Found] = []

    def warn(self, text: str, topic: str = "") -> None:
        self.found.append(_Warning(text, topic))


def read_ahead(origin: Input, read: Callable[[Input], Iterator[Floats]]) -> Iterator[Floats]:
    """As `read(origin)`: each warning and error comes in its turn, on the caller's thread.

    The first stretch is read on demand, so a short table or a look at its head needs no thread.
    """
    deferring = _Deferring(origin)
    blocks = read(deferring)

    def take(count: int) -> list[_Found]:
        try:
            for rows in islice(blocks, count):
                deferring.found.append(rows)
        except Exception as error:
            deferring.found.append(error)
        found, deferring.found = deferring.found, []
        return found

    def hand_out(found: list[_Found]) -> Iterator[Floats]:
        for each in found:
            if isinstance(each, Exception):
                raise each
            if isinstance(each, _Warning):
                origin.warn(*each)
            else:
                yield each

    for _ in range(_STRETCH):
        if not (found := take(1)):
            return
        yield from hand_out(found)
    worker = ThreadPoolExecutor(1, "rtresp-table")
    try:
        coming = worker.submit(take, _STRETCH)
        while found := coming.result():
            coming = worker.submit(take, _STRETCH)
            yield from hand_out(found)
    finally:
        worker.shutdown(wait=False)  # neither Ctrl-C nor a reader that has had enough waits for it
