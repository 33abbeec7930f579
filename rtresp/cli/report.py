"""`--report` and `--reference`, for the commands that run a stream."""

import logging
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rtresp.cli.options import SourceOptions
from rtresp.errors import InputError
from rtresp.messages import Message

if TYPE_CHECKING:
    from rtresp.setup import Setup
    from rtresp.source import Source
    from rtresp.view.report import Reference

log = logging.getLogger("rtresp")

_IN_THE_FILE = "the file's annotations"


def _writable(path: Path | None) -> Path | None:
    if path:
        from rtresp.view.report_page import check_destination

        check_destination(path)
    return path


ReportPath = Annotated[
    Path | None,
    Option("--report", metavar="FILE.html", help="Write the night as a page.", callback=_writable),
]
ReferencePath = Annotated[
    Path | None,
    Option("--reference", metavar="PATH", help="Events for the report; by default the input's."),
]


def check_options(report: Path | None, reference: Path | None, record: Path | None) -> None:
    if reference and not report:
        raise InputError("--reference is shown in a report: give --report FILE.html too")
    if report and record and report.resolve() == record.resolve():
        raise InputError("--report and --record need a file each")


class Reporter:
    """Follows a run whose runner reads `source`. Without a `path` it does nothing."""

    def __init__(
        self,
        path: Path | None,
        source: "Source",
        setup: "Setup",
        reference: Path | None = None,
        given: SourceOptions | None = None,
    ) -> None:
        self.source = self._original = source
        self._path, self._report, self._reference = path, None, None
        if path:
            from rtresp.view.report import Report

            self._reference = _reference(source, reference, given or SourceOptions())
            self._report = Report(source, setup)
            self.source = self._report.source

    def add(self, messages: Iterable[Message]) -> None:
        if self._report:
            self._report.add(messages)

    def write(
        self, title: str, *, stopped: bool = False, failed: bool = False, notes: Sequence[str] = ()
    ) -> None:
        if not (self._path and self._report and (summary := self._report.summary)):
            return
        from rtresp.cli.output import clock
        from rtresp.cli.summary import caveat
        from rtresp.view.report import Reference

        reference = self._reference
        if truth := getattr(self._original, "truth", None):
            reference = reference or Reference("the simulator's truth", truth())
            notes = ["Simulated data.", *notes]
        warnings = [
            caveat(summary),
            stopped and f"The run was stopped at {clock(summary.t)}; this covers no more.",
            failed and "The pressure controller failed during this run.",
        ]
        said = [text for text in warnings if text]
        self._report.write(self._path, title, reference=reference, warnings=said, notes=notes)
        sys.stdout.flush()  # so that this line is the last
        log.info("the report is in %s", self._path)


def _reference(source: "Source", path: Path | None, given: SourceOptions) -> "Reference | None":
    """The events at `path`, or else the recording's own if it has any."""
    from rtresp.recordings import ReadOptions, read_annotations
    from rtresp.view.report import Reference

    start = getattr(source, "start", None)
    options = ReadOptions(encoding=given.encoding, decimal=given.decimal)
    if path:
        return Reference(path.name or str(path), read_annotations(path, start, options))
    try:
        if own := _own_annotations(source):
            name, place = own
            events = read_annotations(place, start, options)
            # Every EDF+ file has room for annotations, scored or not.
            return Reference(name, events) if events or name != _IN_THE_FILE else None
    except InputError as error:
        log.warning("the report has no reference: %s", error)
    return None


def _own_annotations(source: "Source") -> tuple[str, Path] | None:
    """What to call a recording's own events, and where they are."""
    from rtresp.recordings import Recording
    from rtresp.recordings.edf_file import EdfFile, is_edf
    from rtresp.recordings.log_file import is_log
    from rtresp.recordings.resmed import file_kind
    from rtresp.recordings.writing import events_beside

    if not isinstance(source, Recording) or (origin := source.origin).is_pipe:
        return None
    if origin.path.is_dir() or file_kind(origin.path) == "BRP":
        return "the machine's events", origin.path
    if is_log(origin.head):
        return "the recorded run", origin.path
    if is_edf(origin.head) and any(each.is_annotations for each in EdfFile(origin).signals):
        return _IN_THE_FILE, origin.path
    beside = events_beside(origin.path)
    return (beside.name, beside) if beside.is_file() else None
