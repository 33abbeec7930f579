"""The summary of a stream, for people."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rtresp.cli.output import clock
from rtresp.messages import CAUSES, KINDS, Summary

if TYPE_CHECKING:
    from rtresp.live import Targets
    from simulators import TrueEvent

_MUCH_UNUSABLE = 0.2
_SHORT_HOURS = 0.25


def caveat(summary: Summary) -> str | None:
    """Why the figures must not be taken for those of a whole night, if there is a reason."""
    if summary.ahi is None:
        return "No usable signal: nothing could be scored. This is not a clean night."
    share = summary.unusable_hours / (summary.hours + summary.unusable_hours or 1)
    if share >= _MUCH_UNUSABLE:
        return (
            f"{min(share, 0.99):.0%} of the time had no usable signal. "
            f"The AHI speaks only for the other {clock(summary.hours * 3600)}."
        )
    return None


def conclude(summary: Summary, name: str, targets: "Targets | None", *, jsonl: bool) -> None:
    """End a run's output. JSON Lines already hold the summary, so they get only its warning."""
    if jsonl:
        warn_if_unusable(summary)
    else:
        print_summary(summary, name, targets=targets)


def warn_if_unusable(summary: Summary) -> None:
    if text := caveat(summary):
        logging.getLogger("rtresp").warning("%s", text)


def print_summary(
    summary: Summary,
    title: str,
    truth: "Sequence[TrueEvent] | None" = None,
    targets: "Targets | None" = None,
) -> None:
    """Print the figures and the table of events, beside the true counts if they are known."""
    from rich.console import Console
    from rich.table import Table

    figures = Table.grid(padding=(0, 3))
    figures.add_column(style="bold")
    for row in _figures(summary, truth):
        figures.add_row(*row)
    if targets:
        form = "mean {:.1f}, 95th percentile {:.1f}, highest {:.1f} cmH2O"
        figures.add_row("Target", form.format(*targets))

    events = Table("Event", box=None, pad_edge=False, padding=(0, 2))
    for heading in ["Found", *(["True"] if truth is not None else []), "Time"]:
        events.add_column(heading, justify="right")
    for label, found, true, time in _event_rows(summary, truth or ()):
        style = "" if found or true else "dim"
        events.add_row(
            label, str(found), *([str(true)] if truth is not None else []), time, style=style
        )

    console = Console(markup=False, highlight=False, emoji=False)
    with console.capture() as captured:
        console.print(title, style="bold", soft_wrap=True)
        if text := caveat(summary):
            console.print(text, style="bold red", soft_wrap=True)
        console.print("", figures, "", sep="")
        if events.row_count:
            console.print(events)
    # Rich would answer a closed pipe with an exit status of its own.
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _figures(summary: Summary, truth: "Sequence[TrueEvent] | None") -> list[tuple[str, str]]:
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
    return rows + [(label, text) for label, text, amount in if_any if amount]


def _event_rows(summary: Summary, truth: "Sequence[TrueEvent]") -> list[tuple[str, int, int, str]]:
    true_kinds = Counter(event.kind for event in truth)
    true_causes = Counter((event.kind, event.cause) for event in truth)
    rows = []
    for kind in KINDS:
        found = summary.counts.get(kind, 0)
        if summary.ahi is None and not found:
            continue  # a column of zeros would read as good news
        time = clock(summary.seconds.get(kind, 0)) if found else ""
        rows.append((kind.replace("_", " "), found, true_kinds[kind], time))
        for cause in CAUSES:
            found, true = summary.causes.get(kind, {}).get(cause, 0), true_causes[kind, cause]
            if found or true:
                rows.append((f"  {cause}", found, true, ""))
    return rows
