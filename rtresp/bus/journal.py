"""The recent past of a stream, from which each reader is served at its own pace."""

import heapq
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import NamedTuple

from rtresp.bus import wire
from rtresp.errors import RtrespError
from rtresp.messages import STAGE_TOPICS, TOPICS, Event, Message

# An unread reply must leave room for the farewell: Linux calls a Unix socket full at about 50 KiB.
_BATCH_BYTES = 16 * 1024


class Entry(NamedTuple):
    order: int
    """Among the messages of all topics."""
    topic: str
    seq: int
    payload: bytes


class Journal:
    """Keeps `keep_bytes` of each topic apart, so that samples never crowd out events.

    The newest message of a topic and the events still open are kept whatever their size or age.
    """

    def __init__(self, stream: str, keep_bytes: int) -> None:
        self.published = dict.fromkeys([*TOPICS, *STAGE_TOPICS], 0)
        self._stream = stream
        self._keep_bytes = keep_bytes
        self._kept: dict[str, deque[Entry]] = {topic: deque() for topic in self.published}
        self._bytes = dict.fromkeys(self.published, 0)
        self._open: dict[int, Entry] = {}
        self._total = 0

    def add(self, message: Message) -> Entry:
        topic = message.topic
        if (seq := self.published.get(topic)) is None:
            raise RtrespError(f"load the stage that sends {topic!r} before making the Publisher")
        entry = Entry(self._total, topic, seq, wire.encode(message, self._stream, seq))
        self.published[topic] += 1
        self._total += 1
        kept = self._kept[topic]
        kept.append(entry)
        self._bytes[topic] += len(entry.payload)
        while self._bytes[topic] > self._keep_bytes and len(kept) > 1:
            self._bytes[topic] -= len(kept.popleft().payload)
        if isinstance(message, Event):
            self._open.pop(message.id, None)
            if message.state == "open":
                self._open[message.id] = entry
        return entry

    def open_events(self) -> list[Entry]:
        return list(self._open.values())

    def newest(self, topic: str) -> bytes | None:
        return self._kept[topic][-1].payload if self._kept[topic] else None

    def has_more(self, position: Mapping[str, int]) -> bool:
        return any(seq < self.published[topic] for topic, seq in position.items())

    def batch(self, position: Mapping[str, int]) -> list[Entry]:
        """The next of what is still kept from `position` on, in the order of publication."""
        entries, size = [], 0
        for entry in heapq.merge(*(self._from(topic, seq) for topic, seq in position.items())):
            entries.append(entry)
            size += len(entry.payload)
            if size >= _BATCH_BYTES:
                break
        return entries

    def _from(self, topic: str, seq: int) -> Iterator[Entry]:
        kept = self._kept[topic]
        oldest = self.published[topic] - len(kept)
        spared = [e for e in self._open.values() if e.topic == topic and seq <= e.seq < oldest]
        return chain(spared, (kept[i] for i in range(max(seq - oldest, 0), len(kept))))
