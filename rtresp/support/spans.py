"""Sets of time, each a list of spans in order that do not overlap."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import TypeAlias

Span: TypeAlias = tuple[float, float]
"""A start and an end, in seconds."""


def joined(spans: Iterable[Span], across_s: float = 0.0) -> list[Span]:
    """Any spans as a set, with breaks of up to `across_s` closed."""
    found: list[Span] = []
    for start, end in sorted(spans):
        if found and start - found[-1][1] <= across_s:
            found[-1] = found[-1][0], max(end, found[-1][1])
        elif start < end:
            found.append((start, end))
    return found


def without(spans: Iterable[Span], holes: Sequence[Span]) -> list[Span]:
    left = []
    for start, end in spans:
        for first, last in holes[bisect_right(holes, start, key=itemgetter(1)) :]:
            if first >= end:
                break
            if start < first:
                left.append((start, first))
            start = last
        if start < end:
            left.append((start, end))
    return left


def within(spans: Sequence[Span], bounds: Sequence[Span]) -> list[Span]:
    return without(spans, without(spans, bounds))


def touches(spans: Sequence[Span], start: float, end: float) -> bool:
    at = bisect_left(spans, start, key=itemgetter(1))
    return at < len(spans) and spans[at][0] <= end


def length_s(spans: Iterable[Span]) -> float:
    return sum((end - start for start, end in spans), 0.0)
