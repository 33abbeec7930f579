"""Prints a night's record for people."""

import logging

from rtresp.control.therapy import Targets
from rtresp.night import Comparison, NightRecord
from rtresp.night.words import event_rows, figures
from rtresp.recordings.references import Reference
from rtresp.source import Source
from rtresp.source.abilities import abilities_of


def conclude(
    night: NightRecord, name: str, source: Source, targets: Targets | None, *, jsonl: bool
) -> None:
    """End a run's output. JSON Lines already hold the summary, so they get only its warning."""
    if not jsonl:
        truth = abilities_of(source).truth
        _print(night, name, truth and night.compared(Reference("truth", truth())), targets)
    elif night.doubt:
        logging.getLogger("rtresp").warning("%s", night.doubt)


def _print(
    night: NightRecord, title: str, truth: Comparison | None, targets: Targets | None
) -> None:
    """Print the figures and the table of events, beside the true counts if they are known."""
    from rich.console import Console
    from rich.table import Table

    grid = Table.grid(padding=(0, 3))
    grid.add_column(style="bold")
    for row in figures(night, truth, targets):
        grid.add_row(*row)

    events = Table("Event", box=None, pad_edge=False, padding=(0, 2))
    for heading in ["Found", *(["True"] if truth is not None else []), "Time"]:
        events.add_column(heading, justify="right")
    for label, found, true, time in event_rows(night, truth.events if truth else ()):
        style = "" if found or true else "dim"
        count = "not known" if found is None else str(found)
        events.add_row(label, count, *([str(true)] if truth is not None else []), time, style=style)

    console = Console(markup=False, highlight=False, emoji=False)
    with console.capture() as captured:
        console.print(title, style="bold", soft_wrap=True)
        if text := night.doubt:
            console.print(text, style="bold red", soft_wrap=True)
        console.print("", grid, "", sep="")
        if events.row_count:
            console.print(events)
    # Rich would answer a closed pipe with an exit status of its own.
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
