"""A summary in words, for the terminal, a notebook and the report."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rtresp.control.therapy import Targets
from rtresp.messages import CAUSES, KINDS, Event, Summary
from rtresp.recordings import Recording
from rtresp.source import Source, TimedEvent
from rtresp.source.abilities import untapped
from rtresp.support.durations import clock
from rtresp.view.report_sessions import between, summary_while_on

_MUCH_UNUSABLE = 0.2
_SHORT_HOURS = 0.25


class EventRow(NamedTuple):
    label: str
    found: int
    true: int
    time: str


def for_people(summary: Summary, source: Source, closed: Iterable[Event]) -> Summary:
    """The summary in which time with a machine switched off is neither unusable nor lost."""
    recording = untapped(source)
    sessions = recording.sessions if isinstance(recording, Recording) else ()
    return summary_while_on(summary, closed, between(sessions, summary.t), source.rate)


def caveat(summary: Summary) -> str | None:
    """Why the figures must not be taken for those of a whole night, if there is a reason."""
    if summary.ahi is None:
        return "No usable signal: nothing could be scored. This is not a clean night."
    share = summary.unusable_hours / (summary.hours + summary.unusable_hours or 1)
    doubts = list(summary.caveats)
    if share >= _MUCH_UNUSABLE:
        doubts.append(
            f"{min(share, 0.99):.0%} of the time had no usable signal. "
            f"The AHI speaks only for the other {clock(summary.hours * 3600)}."
        )
    return " ".join(doubts) or None


def figures(
    summary: Summary, truth: Sequence[TimedEvent] | None = None, targets: Targets | None = None
) -> list[tuple[str, str]]:
    ahi = "not known"
    if summary.ahi is not None:
        ahi = f"{summary.ahi:.1f} per hour"
        if truth is not None and summary.hours:
            count = sum(event.kind in ("apnea", "hypopnea") for event in truth)
            ahi += f" (true: {count / summary.hours:.1f})"
        if summary.hours < _SHORT_HOURS:
            ahi += ", from too short a time to mean much"
    breaths = f"{summary.breaths:,}"
    if summary.breath_rate is not None:
        breaths += f", median {summary.breath_rate:.1f} per minute"
    rows = [
        ("AHI", ahi),
        (
            "Analysed",
            f"{summary.hours:.2f} h ({clock(summary.hours * 3600)} of {clock(summary.t)})",
        ),
        ("Breaths", breaths),
    ]
    if_any = [
        ("Unusable", clock(summary.unusable_hours * 3600), summary.unusable_hours),
        ("Change points", f"{summary.change_points:,}", summary.change_points),
        ("Lost samples", f"{summary.lost_samples:,}", summary.lost_samples),
        ("Sensor clipped", f"{summary.clipped_seconds:.1f} s", summary.clipped_seconds),
    ]
    rows += [(label, text) for label, text, amount in if_any if amount]
    if targets:
        form = "mean {:.1f}, 95th percentile {:.1f}, highest {:.1f} cmH2O"
        rows.append(("Target", form.format(*targets)))
    return rows


def event_rows(summary: Summary, truth: Sequence[TimedEvent] = ()) -> list[EventRow]:
    true_kinds = Counter(event.kind for event in truth)
    true_causes = Counter((event.kind, event.cause) for event in truth)
    rows = []
    for kind in KINDS:
        found = summary.counts.get(kind, 0)
        if summary.ahi is None and not found:
            continue  # a column of zeros would read as good news
        time = clock(summary.seconds.get(kind, 0)) if found else ""
        rows.append(EventRow(kind.replace("_", " "), found, true_kinds[kind], time))
        for cause in CAUSES:
            found, true = summary.causes.get(kind, {}).get(cause, 0), true_causes[kind, cause]
            if found or true:
                rows.append(EventRow(f"  {cause}", found, true, ""))
    return rows
