"""A run of neighbouring stages, served between two links."""

import zmq

from rtresp.block import Block
from rtresp.bus import sockets
from rtresp.live import link
from rtresp.setup import Setup
from rtresp.stages.chain import Chain, stages_of


class Section:
    """Part number `part` of the chain, when that is cut into `parts`."""

    def __init__(self, setup: Setup, part: int, parts: int) -> None:
        names = list(stages_of(setup))
        first, end = (len(names) * each // parts for each in (part, part + 1))
        self._chain = Chain(setup, names[first:end])
        self._topics = setup.topics
        self._is_last = part == parts - 1

    def serve(self, context: sockets.Context, inlet: str, outlet: str) -> None:
        """Pass blocks on until the context ends."""
        with (
            sockets.bound(context, zmq.PULL, inlet) as upstream,
            sockets.connected(context, zmq.PUSH, outlet) as downstream,
        ):
            while True:
                item = link.unpack(upstream.recv())
                if isinstance(item, Block):
                    self._chain.process(item)
                    item = self._outcome(item) if self._is_last else item
                downstream.send(link.pack(item))

    def _outcome(self, block: Block) -> link.Outcome:
        return link.Outcome([m for m in block.messages() if m.topic in self._topics], block.final)
