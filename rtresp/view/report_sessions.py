"""Tells the time for which a machine was switched off from a loss of signal.

The engine sees a gap either way. A reader should be warned only of the second.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from rtresp.messages import Event, Summary

UNUSABLE = ("mask_off", "signal_loss")
_SLIVER_S = 1.0  # an event's edge may miss a session's by a few ticks

Span = tuple[float, float]


def between(sessions: Sequence[Span], end_s: float) -> list[Span]:
    """The spans from one session to the next, as far as `end_s`."""
    gaps = ((before[1], min(after[0], end_s)) for before, after in pairwise(sessions))
    return [(first, last) for first, last in gaps if first < last]


def events_while_on(events: Iterable[Event], off: Sequence[Span]) -> list[Event]:
    """The events, with the spans `off` cut out of those that tell of an unusable signal."""
    return [part for event in events for part in _parts(event, off)]


def summary_while_on(
    summary: Summary, events: Iterable[Event], off: Sequence[Span], rate: float
) -> Summary:
    """The summary, with the spans `off` counted neither as unusable nor as lost."""
    if not off:
        return summary
    kept = events_while_on(events, off)
    spans = {kind: [each.duration or 0 for each in kept if each.kind == kind] for kind in UNUSABLE}
    off_samples = sum(round((last - first) * rate) for first, last in off)
    return replace(
        summary,
        unusable_hours=sum(map(sum, spans.values())) / 3600,
        counts=summary.counts | {kind: len(each) for kind, each in spans.items()},
        seconds=summary.seconds | {kind: sum(each) for kind, each in spans.items()},
        lost_samples=max(summary.lost_samples - off_samples, 0),
    )


def _parts(event: Event, off: Sequence[Span]) -> Iterator[Event]:
    start, end = event.t, event.t + (event.duration or 0)
    inside = [span for span in off if span[0] < end and start < span[1]]
    if event.kind not in UNUSABLE or not inside:
        yield event
        return
    edges = [start, *(edge for span in inside for edge in span), end]
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        if last - first >= _SLIVER_S:
            yield replace(event, t=first, duration=last - first)
