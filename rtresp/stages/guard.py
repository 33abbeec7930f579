"""Runs a user's stage, and checks what it adds before anything else can trip over it."""

import inspect
from numbers import Integral
from typing import Any

import msgpack

from rtresp.block import Block
from rtresp.messages import TOPICS, Message, Status, Summary, from_fields, native, to_fields
from rtresp.plugins import Plugin
from rtresp.setup import Setup
from rtresp.support.user_code import Mistake


class Guarded:
    def __init__(self, plugin: Plugin, setup: Setup) -> None:
        try:
            inspect.signature(plugin.build).bind(setup)
        except TypeError:
            raise Mistake("it needs a method __init__(self, setup)", plugin.build) from None
        self._plugin, self._stage = plugin, plugin.build(setup)
        self._allowed = (*TOPICS.values(), *plugin.sends)

    def process(self, block: Block) -> None:
        earlier = {id(each): each for each in block.found}
        if (returned := self._stage.process(block)) is not None:
            raise self._mistake(
                f"process returned {returned!r:.60}, which nobody would see; to send a message, "
                "append (row, message) to block.found"
            )
        block.found = [
            each if id(each) in earlier else self._checked(each, block) for each in block.found
        ]
        # A status ends its second and the summary ends the stream, wherever this stage stands.
        block.found.sort(key=lambda pair: isinstance(pair[1], Status | Summary))

    def _checked(self, found: Any, block: Block) -> tuple[int, Message]:
        if not (isinstance(found, tuple) and len(found) == 2 and isinstance(found[0], Integral)):
            raise self._mistake(f"block.found takes pairs of (row, message), not {found!r:.60}")
        row, message = int(found[0]), found[1]
        if not 0 <= row <= block.ticks:
            raise self._mistake(f"a block of {block.ticks} ticks has no row {row}")
        if not isinstance(message, self._allowed):
            raise self._mistake(f"it sent {message!r:.60}; list a message's class in its `sends`")
        try:  # as a link would leave it, so that every transport gives the same
            packed = msgpack.packb(to_fields(message), default=native)
            return row, from_fields(message.topic, msgpack.unpackb(packed))
        except (TypeError, ValueError) as error:
            raise self._mistake(f"a message holds numbers, text and lists: {error}") from None

    def _mistake(self, text: str) -> Mistake:
        return Mistake(text, self._plugin.build.process)
