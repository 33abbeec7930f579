"""What an overview shows of one night, and the same figures over several."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rtresp.night import Comparison, NightRecord
from rtresp.recordings import Recording
from rtresp.recordings.labels import AHI_KINDS
from rtresp.source import TimedEvent
from rtresp.support.spans import joined, length_s

ENOUGH_HOURS = 4.0
"""The usual threshold for a night to count as one of use."""
_SHORTEST_BREAK_S = 60  # a shorter one would not show in a night drawn 100 pixels high


@dataclass(frozen=True)
class Glance:
    """Amounts and not rates, so that nights can be added up."""

    start: str | None
    """ISO 8601, on the recording's own clock."""
    is_from_a_card: bool
    sessions: Sequence[Sequence[float]]
    """Start and end of each span of use, in seconds."""
    used_hours: float
    scored_hours: float
    events: Mapping[str, int]
    """Apneas and hypopneas, by keys such as "apnea central"."""
    reference: Mapping[str, int] | None
    limited_hours: float | None
    """In flow limitation; None if that could not be measured."""
    levels: Mapping[str, Sequence[float]]
    """The median and the 95th percentile of each pressure, and of `leak` (L/min)."""
    warnings: Sequence[str]
    reference_hours: float | None = None
    """Those for which the reference speaks, if not all that were used."""
    wake_hours: float | None = None
    events_in_wake: int | None = None
    """Of `events`. Both are of likely wake, and None if that is not known."""


def glance_at(
    night: NightRecord, recording: Recording, theirs: Comparison | None, warnings: Sequence[str]
) -> Glance:
    start, summary = recording.start, night.summary
    used = joined([*night.recorded, *night.spans["missing_file"]])
    is_graded = night.count("flow_limitation") is not None
    return Glance(
        start=start.replace(tzinfo=None).isoformat("T", "seconds") if start else None,
        is_from_a_card=bool(recording.sessions),
        sessions=[list(map(round, span)) for span in joined(used, _SHORTEST_BREAK_S)],
        used_hours=length_s(used) / 3600,
        scored_hours=summary.hours,
        events=_by_kind_and_cause(night.events),
        reference=_by_kind_and_cause(theirs.events) if theirs and theirs.ahi is not None else None,
        limited_hours=summary.seconds["flow_limitation"] / 3600 if is_graded else None,
        levels=page_levels(night),
        warnings=warnings,
        reference_hours=theirs and theirs.hours,
        wake_hours=night.wake_s and night.wake_s / 3600,
        events_in_wake=night.events_in_wake,
    )


def page_levels(night: NightRecord) -> dict[str, list[float]]:
    """The pages give leak in L/min, as machines do."""
    return {
        name: [round(60 * value, 2) for value in pair] if name == "leak" else list(pair)
        for name, pair in night.levels.items()
    }


def _by_kind_and_cause(events: Iterable[TimedEvent]) -> dict[str, int]:
    counted = (event for event in events if event.kind in AHI_KINDS)
    return dict(Counter(f"{event.kind} {event.cause or 'unknown'}" for event in counted))


def pooled(nights: Sequence[Glance]) -> dict[str, Any]:
    """The figures of these nights together. One that is not known is left out, and never zero.

    An index is all events over all hours, so a short night weighs little. So too with the levels,
    which are the nights' own, averaged by their hours.
    """
    scored = [night for night in nights if night.scored_hours]
    in_wake = [night.events_in_wake for night in scored if night.events_in_wake is not None]
    figures: dict[str, Any] = {
        **_indices("ahi", [(night.events, night.scored_hours) for night in scored]),
        **_indices(
            "reference",
            [
                (n.reference, n.reference_hours or n.used_hours)
                for n in nights
                if n.reference is not None
            ],
        ),
        "limited_percent": _weighted(
            (100 * night.limited_hours / night.scored_hours, night.scored_hours)
            for night in scored
            if night.limited_hours is not None
        ),
        "wake_percent": _weighted(
            (100 * night.wake_hours / night.scored_hours, night.scored_hours)
            for night in scored
            if night.wake_hours is not None
        ),
        "events_in_wake": sum(in_wake) if in_wake else None,
    }
    for name in ("pressure", "inspiratory", "expiratory", "set", "leak"):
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
