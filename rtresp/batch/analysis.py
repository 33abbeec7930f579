"""One night's row. This is what a worker runs, here or on a cluster."""

import fcntl
import logging
import threading
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np

from rtresp.batch.rows import Night, Row
from rtresp.errors import InputError, RtrespError
from rtresp.messages import CAUSES, KINDS, Message, Status, Summary
from rtresp.recordings import Annotation, ReadOptions, Recording, read_annotations, resmed
from rtresp.recordings.edf_file import EdfFile, is_edf
from rtresp.recordings.writing import events_beside
from rtresp.setup import Setup
from rtresp.source import Source

Opener: TypeAlias = Callable[[Path], tuple[Source, Setup]]

_MOST_WARNINGS = 20

log = logging.getLogger("rtresp")


def analyse(night: Night, *, open_source: Opener, text_options: ReadOptions) -> Row:
    """Whatever goes wrong becomes an error row. `text_options` are for a table of events."""
    with _warnings_kept() as warnings:
        try:
            recording, setup = open_source(night.path)
            assert isinstance(recording, Recording)
            cells = _measure(recording, setup, _reference(recording, text_options))
        except Exception as error:
            text = str(error) if isinstance(error, RtrespError) else repr(error)
            return night.failed(text.removeprefix(f"{night.path}: "), warnings)
    said = [text.removeprefix(f"{night.path}: ") for text in warnings[:_MOST_WARNINGS]]
    if len(warnings) > len(said):
        said.append(f"and {len(warnings) - len(said)} more")
    return night.row("ok" if cells["ahi"] else "unusable", warnings=" | ".join(said), **cells)


def _measure(recording: Recording, setup: Setup, reference: list[Annotation] | None) -> Row:
    # Imported here, as only the workers need scipy and numba.
    from rtresp.engine import REPLAY_BLOCK, Engine, warm_up
    from rtresp.scoring import Coverage, score_events

    with _one_compiler():
        warm_up(setup)
    topics = {Status.topic, Summary.topic}
    engine = Engine(setup.profile, rate=setup.rate, channels=setup.channels, topics=topics)
    coverage, pressures, leaks = Coverage(), array("d"), array("d")

    def messages() -> Iterator[Message]:
        for chunk in recording.chunks(REPLAY_BLOCK):
            coverage.add(chunk[setup.main_channel])
            yield from engine.push(**chunk)
        yield from engine.finish()

    cells = {"start": recording.start.isoformat(timespec="seconds") if recording.start else ""}
    for message in messages():
        if isinstance(message, Summary):
            cells |= _summary_cells(message)
        elif isinstance(message, Status) and message.usable:
            if message.pressure is not None:
                pressures.append(message.pressure)
            if message.leak is not None:
                leaks.append(message.leak)
    for name, values, decimals in ("pressure_{}_cmh2o", pressures, 2), ("leak_{}_l_s", leaks, 3):
        for figure, percent in (("median", 50), ("p95", 95)) if values else ():
            cells[name.format(figure)] = _number(float(np.percentile(values, percent)), decimals)
    if reference is not None:
        score = score_events(reference, [], coverage.spans(setup.rate))
        cells["reference_ahi"] = _number(score.reference_ahi, 2)
    return cells


def _summary_cells(summary: Summary) -> Row:
    counts: dict[str, int] = {kind: summary.counts.get(kind, 0) for kind in KINDS}
    for kind in ("apnea", "hypopnea"):
        counts |= {f"{kind}_{each}": summary.causes.get(kind, {}).get(each, 0) for each in CAUSES}
    counts["breaths"] = summary.breaths
    # Without a usable signal, zeros would read as good news.
    return {name: str(n) for name, n in counts.items() if n or summary.ahi is not None} | {
        "hours": _number(summary.hours, 4),
        "unusable_hours": _number(summary.unusable_hours, 4),
        "ahi": _number(summary.ahi, 2),
        "breath_rate_per_min": _number(summary.breath_rate, 1),
    }


def _number(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:z.{decimals}f}"


def _reference(recording: Recording, options: ReadOptions) -> list[Annotation] | None:
    """The events beside a recording, or else its own. A log's are detections, and do not count."""
    origin, path = recording.origin, recording.origin.path
    try:
        if (beside := events_beside(path)).is_file():
            return read_annotations(beside, recording.start, options)
        if path.is_dir() or resmed.file_kind(path):
            return read_annotations(path, recording.start)
        if is_edf(origin.head) and any(each.is_annotations for each in EdfFile(origin).signals):
            own = read_annotations(path, recording.start)
            # Sleep stages alone do not say that there was no apnea.
            return own if any(each.kind for each in own) else None
    except InputError as error:
        log.warning("no reference: %s", error)
    return None


@contextmanager
def _one_compiler() -> Iterator[None]:
    """The first process to come compiles; the others wait for it, and then load side by side."""
    with Path(__file__).open("rb") as lock:  # any file that all share; a death releases it
        with suppress(OSError):  # a file system without locks costs only time
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                fcntl.flock(lock, fcntl.LOCK_SH)
                fcntl.flock(lock, fcntl.LOCK_UN)
        yield


@contextmanager
def _warnings_kept() -> Iterator[list[str]]:
    """Those of this thread: a cluster's worker may have several nights in hand."""
    warnings: list[str] = []
    thread = threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if is_kept := record.thread == thread and record.levelno >= logging.WARNING:
            warnings.append(record.getMessage())
        return not is_kept

    log.addFilter(keep)
    try:
        yield warnings
    finally:
        log.removeFilter(keep)
