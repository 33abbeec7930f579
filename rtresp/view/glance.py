"""What an overview shows of one night, and the same figures over several."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rtresp.source import TimedEvent

ENOUGH_HOURS = 4.0
"""The usual threshold for a night to count as one of use."""


@dataclass(frozen=True)
class Glance:
    """Amounts and not rates, so that nights can be added up."""

    start: str | None
    """ISO 8601, on the recording's own clock."""
    is_from_a_card: bool
    sessions: Sequence[Sequence[float]]
    """Start and end of each span with samples, in seconds."""
    used_hours: float
    scored_hours: float
    events: Mapping[str, int]
    """Apneas and hypopneas, by keys such as "apnea central"."""
    reference: Mapping[str, int] | None
    limited_hours: float | None
    """In flow limitation; None without flow."""
    levels: Mapping[str, Sequence[float]]
    """The median and the 95th percentile of `pressure`, `set` and `leak` (L/min)."""
    warnings: Sequence[str]


def by_kind_and_cause(events: Iterable[TimedEvent]) -> dict[str, int]:
    counted = (event for event in events if event.kind in ("apnea", "hypopnea"))
    return dict(Counter(f"{event.kind} {event.cause or 'unknown'}" for event in counted))


def pooled(nights: Sequence[Glance]) -> dict[str, Any]:
    """The figures of these nights together. One that is not known is left out, and never zero.

    An index is all events over all hours, so a short night weighs little. So too with the levels,
    which are the nights' own, averaged by their hours.
    """
    scored = [night for night in nights if night.scored_hours]
    figures: dict[str, Any] = {
        **_indices("ahi", [(night.events, night.scored_hours) for night in scored]),
        **_indices(
            "reference",
            [(n.reference, n.used_hours) for n in nights if n.reference is not None],
        ),
        "limited_percent": _weighted(
            (100 * night.limited_hours / night.scored_hours, night.scored_hours)
            for night in scored
            if night.limited_hours is not None
        ),
    }
    for name in ("pressure", "set", "leak"):
        for i, key in enumerate((name, f"{name}_p95")):
            having = (night for night in scored if name in night.levels)
            figures[key] = _weighted((n.levels[name][i], n.scored_hours) for n in having)
    return {key: value for key, value in figures.items() if value is not None}


def _indices(name: str, nights: Sequence[tuple[Mapping[str, int], float]]) -> dict[str, Any]:
    if not (hours := sum(each for _, each in nights)):
        return {}
    counts = sum((Counter(events) for events, _ in nights), Counter[str]())
    parts = {key: round(count / hours, 3) for key, count in counts.items()}
    return {name: round(counts.total() / hours, 3), f"{name}_parts": parts}


def _weighted(pairs: Iterable[tuple[float, float]]) -> float | None:
    total = weights = 0.0
    for value, weight in pairs:
        total, weights = total + value * weight, weights + weight
    return round(total / weights, 3) if weights else None
