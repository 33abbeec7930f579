"""`--report` and `--reference`, for the commands that run a stream."""

import logging
import sys
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rtresp.analysis.options import Options
from rtresp.errors import InputError
from rtresp.messages import Message
from rtresp.support.kept_warnings import kept_warnings

if TYPE_CHECKING:
    from rtresp.setup import Setup
    from rtresp.source import Source


def _writable(path: Path | None) -> Path | None:
    if path:
        from rtresp.view.page import check_destination

        check_destination(path)
    return path


ReportPath = Annotated[
    Path | None,
    Option("--report", metavar="FILE.html", help="Write the night as a page.", callback=_writable),
]
OverviewPath = Annotated[
    Path | None,
    Option(
        "--report",
        metavar="FILE.html",
        help="Write an overview, with a page for each night in a folder beside it.",
        callback=_writable,
    ),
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


def warnings_for(report: Path | None) -> AbstractContextManager[Sequence[str]]:
    """Enter it before the source is opened. It keeps the warnings that a report repeats."""
    return kept_warnings() if report else nullcontext(())


class ReportFile:
    """A `Reporter` for the path that `--report` gave. Without a path it does nothing."""

    def __init__(
        self,
        path: Path | None,
        source: "Source",
        setup: "Setup",
        reference: Path | None = None,
        given: Options | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        self._path, self._reporter, self.source = path, None, source
        if path:
            from rtresp.analysis.reporting import Reporter

            self._reporter = Reporter(source, setup, reference, given, warnings)
            self.source = self._reporter.source

    def add(self, messages: Iterable[Message]) -> None:
        if self._reporter:
            self._reporter.add(messages)

    def write(
        self, title: str, *, stopped: bool = False, failed: bool = False, notes: Sequence[str] = ()
    ) -> None:
        if self._path and self._reporter:
            self._reporter.write(self._path, title, stopped=stopped, failed=failed, notes=notes)
            sys.stdout.flush()  # so that this line is the last
            logging.getLogger("rtresp").info("the report is in %s", self._path)
