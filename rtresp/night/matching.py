"""Pairs a reference's events with ours, one to one by overlap."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtresp.recordings import Annotation
from rtresp.support.spans import Span

POINT_TOLERANCE_S = 10.0
"""How far from an event a mark without duration may lie: a breath or two."""

Pair: TypeAlias = tuple[Annotation, Annotation]


def match(reference: Sequence[Annotation], detected: Sequence[Annotation]) -> list[Pair]:
    """As many overlapping pairs as there can be, and among such choices the most overlap."""
    pairs = []
    for theirs, ours in _clusters(reference, detected):
        a, b = np.array([_reach(each) for each in theirs]), np.array([_reach(e) for e in ours])
        overlap = np.minimum.outer(a[:, 1], b[:, 1]) - np.maximum.outer(a[:, 0], b[:, 0])
        worth = np.where(overlap > 0, overlap + overlap.clip(0).sum(), 0)
        rows, columns = linear_sum_assignment(worth, maximize=True)
        pairs += [(theirs[i], ours[j]) for i, j in zip(rows, columns, strict=True) if worth[i, j]]
    return pairs


def _clusters(
    reference: Sequence[Annotation], detected: Sequence[Annotation]
) -> Iterator[tuple[list[Annotation], list[Annotation]]]:
    """Chains of overlapping events from both sides, which can be matched apart from the rest."""
    events = [(0, each) for each in reference] + [(1, each) for each in detected]
    clusters: list[tuple[list[Annotation], list[Annotation]]] = []
    reached = -math.inf
    for side, event in sorted(events, key=lambda each: _reach(each[1])):
        start, end = _reach(event)
        if start >= reached:
            clusters.append(([], []))
        clusters[-1][side].append(event)
        reached = max(reached, end)
    return filter(all, clusters)


def _reach(event: Annotation) -> Span:
    slack = 0.0 if event.duration else POINT_TOLERANCE_S
    return event.t - slack, event.end + slack
