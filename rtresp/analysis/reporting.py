"""Follows a run, and then writes its report with the right reference, warnings and notes."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

from rtresp.analysis.options import Options
from rtresp.analysis.summary import caveat
from rtresp.errors import InputError
from rtresp.messages import Message
from rtresp.recordings import Recording, read_annotations
from rtresp.recordings.references import IN_THE_FILE, Reference, find_reference
from rtresp.setup import Setup
from rtresp.source import Source
from rtresp.source.abilities import abilities_of
from rtresp.support.durations import clock
from rtresp.view.report import Report


class Reporter:
    """Run `source` in place of the one given, and `add` the default topics."""

    def __init__(
        self,
        source: Source,
        setup: Setup,
        reference: Path | None = None,
        given: Options | None = None,
    ) -> None:
        self._truth = abilities_of(source).truth
        self._reference = _reference(source, reference, given or Options())
        self._report = Report(source, setup)
        self.source = self._report.source

    @property
    def reference(self) -> Reference | None:
        if self._truth and not self._reference:
            return Reference("the simulator's truth", self._truth())
        return self._reference

    def add(self, messages: Iterable[Message]) -> None:
        self._report.add(messages)

    def write(
        self,
        path: Path,
        title: str,
        *,
        stopped: bool = False,
        failed: bool = False,
        notes: Sequence[str] = (),
    ) -> None:
        summary = self._report.summary
        warnings = summary and [
            caveat(summary),
            stopped and f"The run was stopped at {clock(summary.t)}; this covers no more.",
            failed and "The pressure controller failed during this run.",
        ]
        said = [text for text in warnings or () if text]
        notes = ["Simulated data.", *notes] if self._truth else notes
        self._report.write(path, title, reference=self.reference, warnings=said, notes=notes)


def _reference(source: Source, path: Path | None, given: Options) -> Reference | None:
    """The events at `path`, or else the recording's own if it has any."""
    if path:
        events = read_annotations(path, abilities_of(source).start, given.reading_events())
        return Reference(path.name or str(path), events)
    try:
        found = isinstance(source, Recording) and find_reference(source, given.reading_events())
    except InputError as error:
        logging.getLogger("rtresp").warning("the report has no reference: %s", error)
        return None
    return Reference(*found) if found and (found.events or found.name != IN_THE_FILE) else None
