"""Detected events against reference annotations, matched one to one by overlap."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtresp.engine import Engine
from rtresp.messages import KINDS, Event, Message, Summary
from rtresp.recordings import Annotation
from rtresp.setup import Setup
from rtresp.source import Chunk, Source
from rtresp.source.abilities import Tapped, check_rate

SCORE_VERSION = 1
POOLED = "apnea+hypopnea"
POINT_TOLERANCE_S = 10.0
"""How far from an event a mark without duration may lie: a breath or two."""

_AHI_KINDS = ("apnea", "hypopnea")

Span: TypeAlias = tuple[float, float]
Pair: TypeAlias = tuple[Annotation, Annotation]


@dataclass(frozen=True)
class Tally:
    """Counts for one kind of event. A ratio is None where it would divide by zero."""

    reference: int = 0
    detected: int = 0
    matched: int = 0
    onset_errors: tuple[float, ...] = ()
    """Detected less reference onset in seconds, for references that have a duration."""

    @property
    def precision(self) -> float | None:
        return _ratio(self.matched, self.detected)

    @property
    def recall(self) -> float | None:
        return _ratio(self.matched, self.reference)

    @property
    def f1(self) -> float | None:
        return _ratio(2 * self.matched, self.reference + self.detected)

    @property
    def onset_bias(self) -> float | None:
        """Median error; positive is late."""
        return median(self.onset_errors) if self.onset_errors else None

    @property
    def onset_error(self) -> float | None:
        """Median absolute error."""
        return median(map(abs, self.onset_errors)) if self.onset_errors else None

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.reference + other.reference,
            self.detected + other.detected,
            self.matched + other.matched,
            self.onset_errors + other.onset_errors,
        )

    def to_table(self) -> dict[str, Any]:
        names = "reference", "detected", "matched", "precision", "recall", "f1"
        return {name: getattr(self, name) for name in (*names, "onset_bias", "onset_error")}


@dataclass(frozen=True)
class Score:
    """One night's result. Nights add up: `sum(scores, Score())`."""

    kinds: Mapping[str, Tally] = field(default_factory=dict)
    """By kind, and under `POOLED` for apneas and hypopneas matched regardless of kind."""
    causes: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    """Matched events by kind, reference cause and detected cause."""
    recorded_hours: float = 0.0
    usable_hours: float = 0.0
    without_waveform: int = 0
    """Reference events set aside because nothing was recorded then."""
    unknown_labels: int = 0

    def tally(self, kind: str) -> Tally:
        return self.kinds.get(kind, Tally())

    @property
    def reference_ahi(self) -> float | None:
        return _ratio(self.tally(POOLED).reference, self.recorded_hours)

    @property
    def detected_ahi(self) -> float | None:
        """As in the engine's summary: over the time with a usable signal."""
        return _ratio(self.tally(POOLED).detected, self.usable_hours)

    def cause_recall(self, cause: str, kind: str = "apnea") -> float | None:
        """Of the events found whose reference has this cause, the share given the same."""
        found = sum(n for key, n in self.causes.items() if key[:2] == (kind, cause))
        return _ratio(self.causes[kind, cause, cause], found)

    def __add__(self, other: "Score") -> "Score":
        return Score(
            {kind: self.tally(kind) + other.tally(kind) for kind in {**self.kinds, **other.kinds}},
            self.causes + other.causes,
            self.recorded_hours + other.recorded_hours,
            self.usable_hours + other.usable_hours,
            self.without_waveform + other.without_waveform,
            self.unknown_labels + other.unknown_labels,
        )

    def to_table(self) -> dict[str, Any]:
        """Plain values, for JSON."""
        causes: dict[str, dict[str, dict[str, int]]] = {}
        for (kind, reference, detected), count in sorted(self.causes.items()):
            causes.setdefault(kind, {}).setdefault(reference, {})[detected] = count
        return {
            "version": SCORE_VERSION,
            "kinds": {kind: tally.to_table() for kind, tally in self.kinds.items()},
            "causes": causes,
            "ahi": {"reference": self.reference_ahi, "detected": self.detected_ahi},
            "recorded_hours": self.recorded_hours,
            "usable_hours": self.usable_hours,
            "without_waveform": self.without_waveform,
            "unknown_labels": self.unknown_labels,
        }


def score_source(source: Source, setup: Setup, reference: Iterable[Annotation]) -> Score:
    """Run the engine over `source` and score what it finds."""
    topics = frozenset({Event.topic, Summary.topic})
    coverage = Coverage(setup.main_channel)
    engine = Engine.from_setup(replace(setup, topics=topics))
    check_rate(source, setup.rate)
    messages = list(engine.stream(Tapped(source, coverage.add)))
    hours = next(each.hours for each in messages if isinstance(each, Summary))
    return score_events(reference, closed_events(messages), coverage.spans(setup.rate), hours)


def closed_events(messages: Iterable[Message]) -> list[Annotation]:
    return [
        Annotation(each.t, each.duration or 0.0, each.kind, each.cause, each.kind)
        for each in messages
        if isinstance(each, Event) and each.state == "closed"
    ]


def score_events(
    reference: Iterable[Annotation],
    detected: Sequence[Annotation],
    recorded: Sequence[Span] | None = None,
    usable_hours: float | None = None,
    *,
    recorded_hours: float | None = None,
) -> Score:
    """`recorded` is where there is a waveform, in seconds. Both hours default to its length."""
    reference = list(reference)
    known = [each for each in reference if each.kind]
    starts, ends = np.reshape([(-math.inf, math.inf)] if recorded is None else recorded, (-1, 2)).T
    kept = [each for each in known if np.any((starts <= each.end) & (each.t <= ends))]
    tallies: dict[str, Tally] = {}
    causes: Counter[tuple[str, str, str]] = Counter()
    groups: dict[str, Sequence[str]] = {POOLED: _AHI_KINDS, **{kind: (kind,) for kind in KINDS}}
    for name, kinds in groups.items():
        wanted = [each for each in kept if each.kind in kinds]
        found = [each for each in detected if each.kind in kinds]
        pairs = match(wanted, found)
        errors = tuple(ours.t - theirs.t for theirs, ours in pairs if theirs.duration)
        if wanted or found or name in (POOLED, *_AHI_KINDS):
            tallies[name] = Tally(len(wanted), len(found), len(pairs), errors)
        if name in _AHI_KINDS:
            causes.update((name, a.cause or "unknown", b.cause or "unknown") for a, b in pairs)
    hours = sum(end - start for start, end in recorded or ()) / 3600
    hours = hours if recorded_hours is None else recorded_hours
    usable_hours = hours if usable_hours is None else usable_hours
    set_aside, unknown = len(known) - len(kept), len(reference) - len(known)
    return Score(tallies, causes, hours, usable_hours, set_aside, unknown)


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


class Coverage:
    """Where a channel has samples."""

    def __init__(self, channel: str) -> None:
        self._channel = channel
        self._edges: list[int] = []
        self._size = 0

    def add(self, chunk: Chunk) -> None:
        values = chunk.get(self._channel, np.empty(0))
        changes = np.diff(np.isfinite(values), prepend=len(self._edges) % 2 == 1)
        self._edges += (np.flatnonzero(changes) + self._size).tolist()
        self._size += len(values)

    def spans(self, rate: float) -> list[Span]:
        edges = [edge / rate for edge in (*self._edges, self._size)]
        return list(zip(edges[::2], edges[1::2], strict=False))


def _ratio(top: float, bottom: float) -> float | None:
    return top / bottom if bottom else None
