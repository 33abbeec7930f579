"""Prints a stream's summary for people."""

import logging
from collections.abc import Sequence

from rtresp.analysis.summary import caveat, event_rows, figures
from rtresp.control.therapy import Targets
from rtresp.messages import Summary
from rtresp.source import Source, TimedEvent
from rtresp.source.abilities import abilities_of


def conclude(
    summary: Summary, name: str, source: Source, targets: Targets | None, *, jsonl: bool
) -> None:
    """End a run's output. JSON Lines already hold the summary, so they get only its warning."""
    if jsonl:
        warn_if_unusable(summary)
    else:
        truth = abilities_of(source).truth
        print_summary(summary, name, truth and [e for e in truth() if e.t < summary.t], targets)


def warn_if_unusable(summary: Summary) -> None:
    if text := caveat(summary):
        logging.getLogger("rtresp").warning("%s", text)


def print_summary(
    summary: Summary,
    title: str,
    truth: Sequence[TimedEvent] | None = None,
    targets: Targets | None = None,
) -> None:
    """Print the figures and the table of events, beside the true counts if they are known."""
    from rich.console import Console
    from rich.table import Table

    grid = Table.grid(padding=(0, 3))
    grid.add_column(style="bold")
    for row in figures(summary, truth, targets):
        grid.add_row(*row)

    events = Table("Event", box=None, pad_edge=False, padding=(0, 2))
    for heading in ["Found", *(["True"] if truth is not None else []), "Time"]:
        events.add_column(heading, justify="right")
    for label, found, true, time in event_rows(summary, truth or ()):
        style = "" if found or true else "dim"
        events.add_row(
            label, str(found), *([str(true)] if truth is not None else []), time, style=style
        )

    console = Console(markup=False, highlight=False, emoji=False)
    with console.capture() as captured:
        console.print(title, style="bold", soft_wrap=True)
        if text := caveat(summary):
            console.print(text, style="bold red", soft_wrap=True)
        console.print("", grid, "", sep="")
        if events.row_count:
            console.print(events)
    # Rich would answer a closed pipe with an exit status of its own.
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
