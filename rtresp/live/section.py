"""A run of neighbouring stages, and the loop that serves it between two links."""

from collections.abc import Iterator
from contextlib import contextmanager

import zmq

from rtresp.block import Block
from rtresp.bus import sockets
from rtresp.errors import RtrespError
from rtresp.live import link
from rtresp.setup import Setup
from rtresp.stages import STAGES


class Section:
    """Part number `part` of the chain, when that is cut into `parts`."""

    def __init__(self, setup: Setup, part: int = 0, parts: int = 1) -> None:
        names = list(STAGES)
        self._topics = setup.topics
        self._is_last = part == parts - 1
        self._stages = {}
        for name in names[len(names) * part // parts : len(names) * (part + 1) // parts]:
            with blamed_on(f"the {name} stage"):
                self._stages[name] = STAGES[name](setup)

    def process(self, block: Block) -> None:
        for name, stage in self._stages.items():
            try:
                stage.process(block)
            except Exception as error:
                raise failure(f"the {name} stage", error) from error

    def outcome(self, block: Block) -> link.Outcome:
        return link.Outcome([m for m in block.messages() if m.topic in self._topics], block.final)

    def serve(self, context: sockets.Context, inlet: str, outlet: str) -> None:
        """Pass blocks on until the context ends."""
        with (
            sockets.bound(context, zmq.PULL, inlet) as upstream,
            sockets.connected(context, zmq.PUSH, outlet) as downstream,
        ):
            while True:
                item = link.unpack(upstream.recv())
                if isinstance(item, Block):
                    self.process(item)
                    item = self.outcome(item) if self._is_last else item
                downstream.send(link.pack(item))


def failure(culprit: str, error: BaseException) -> RtrespError:
    return RtrespError(f"{culprit} failed: {type(error).__name__}: {error}")


@contextmanager
def blamed_on(culprit: str) -> Iterator[None]:
    """Turn an error that nobody foresaw into one that says where it arose."""
    try:
        yield
    except RtrespError:
        raise
    except Exception as error:
        raise failure(culprit, error) from error
