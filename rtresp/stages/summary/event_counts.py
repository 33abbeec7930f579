"""The one running count of events and usable time, from which every live AHI comes.

It takes back the events in time that proves unusable afterwards.
"""

from collections import Counter, deque
from dataclasses import replace

from rtresp.messages import KINDS, UNUSABLE_KINDS, Event

_REVOCABLE = 1024  # events: many hours of them, while an endless stream keeps its memory flat
_SLIVER_S = 1.0  # the edges of an event and a fault may overlap by a few ticks


class EventCounts:
    def __init__(self, least_s: float) -> None:
        """An event that a fault cuts into still counts if `least_s` of it are left."""
        self.counts = Counter[str]()
        self.causes = Counter[tuple[str, str | None]]()
        self.seconds: dict[str, float] = dict.fromkeys(KINDS, 0.0)
        self._least_s = least_s
        self._scored = 0  # the apneas and hypopneas, which are asked for each second
        self._recent = deque[Event](maxlen=_REVOCABLE)
        self._faults = deque[Event](maxlen=_REVOCABLE)
        self._unusable_since: dict[int, float] = {}  # of the faults that are still open
        self._closed_s = 0.0  # the time of those that have ended

    def usable_s(self, now: float) -> float:
        usable_s = now - self._closed_s
        for since in self._unusable_since.values():
            usable_s -= now - since
        return now if usable_s == now else max(round(usable_s, 3), 0.0)  # `round` is slow

    def ahi(self, usable_s: float) -> float | None:
        return self._scored / (usable_s / 3600) if usable_s else None

    def add(self, event: Event) -> None:
        if event.duration is None:
            if event.kind in UNUSABLE_KINDS:
                self._unusable_since[event.id] = event.t
            return
        self._unusable_since.pop(event.id, None)
        if event.kind not in UNUSABLE_KINDS:
            self._admit(event)
            return
        self._count(event, 1)
        self._closed_s += event.duration
        self._faults.append(event)
        doubted = []
        while self._recent and self._recent[-1].detected_at > event.t:
            doubted.append(self._recent.pop())
        for each in reversed(doubted):
            self._count(each, -1)
            self._admit(each)

    def doubt_all(self) -> None:
        while self._recent:
            self._count(self._recent.pop(), -1)

    def _admit(self, event: Event) -> None:
        """Count its longest stretch between the faults."""
        end, stretches = _end(event), []
        for fault in reversed(self._faults):
            if fault.detected_at <= event.t:
                break
            stretches.append((max(_end(fault), event.t), end))
            end = min(end, fault.t)
        start, end = max([*stretches, (event.t, end)], key=lambda span: span[1] - span[0])
        if end > start and end - start >= min(_end(event) - event.t - _SLIVER_S, self._least_s):
            if stretches:
                event = replace(event, t=start, duration=end - start)
            self._recent.append(event)
            self._count(event, 1)

    def _count(self, event: Event, times: int) -> None:
        self.counts[event.kind] += times
        self._scored = self.counts["apnea"] + self.counts["hypopnea"]
        self.causes[event.kind, event.cause] += times
        self.seconds[event.kind] += times * (event.duration or 0.0)


def _end(event: Event) -> float:
    return event.t + (event.duration or 0.0)
