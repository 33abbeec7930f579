"""One night's row. This is what a worker runs, here or on a cluster."""

import logging
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from rtresp.analysis.opening import open_source
from rtresp.analysis.options import Options
from rtresp.batch.rows import COUNTED, PAGE, NightFiles, Row
from rtresp.errors import InputError, RtrespError
from rtresp.messages import CAUSES, DEFAULT_TOPICS, Status, Summary
from rtresp.recordings import Recording
from rtresp.recordings.references import IN_THE_FILE, Found, find_reference
from rtresp.setup import Setup
from rtresp.source.abilities import Tapped
from rtresp.support.kept_warnings import kept_warnings
from rtresp.support.locks import try_lock, wait_until_free

_MOST_WARNINGS = 20


def row_for(night: NightFiles, given: Options, *, with_page: bool = False) -> Row:
    """Whatever goes wrong becomes an error row.

    `with_page` adds the cell `PAGE`. The page travels with the row, since a cluster's workers may
    not be able to write where the command runs.
    """
    with kept_warnings(quiet=True) as warnings:
        try:
            topics = DEFAULT_TOPICS if with_page else {Status.topic, Summary.topic}
            recording, setup = open_source(night.path, given, topics=topics)
            assert isinstance(recording, Recording)
            reference = _reference(recording, given)
            cells = _measure(recording, setup, reference, warnings if with_page else None)
        except Exception as error:
            text = str(error) if isinstance(error, RtrespError) else repr(error)
            return night.failed(text.removeprefix(f"{night.path}: "), warnings)
    said = [text.removeprefix(f"{night.path}: ") for text in warnings[:_MOST_WARNINGS]]
    if len(warnings) > len(said):
        said.append(f"and {len(warnings) - len(said)} more")
    return night.row("ok" if cells["ahi"] else "unusable", warnings=" | ".join(said), **cells)


def _measure(
    recording: Recording, setup: Setup, reference: Found | None, page_warnings: list[str] | None
) -> Row:
    # Imported here, as only the workers need scipy and numba.
    from rtresp.batch.night_page import NightPage
    from rtresp.engine import Engine, warm_up
    from rtresp.scoring import Coverage, score_events

    with _one_compiler():
        warm_up(setup)
        page = None if page_warnings is None else NightPage(recording, setup, page_warnings)
    coverage, pressures, leaks = Coverage(setup.main_channel), array("d"), array("d")
    cells = {"start": recording.start.isoformat(timespec="seconds") if recording.start else ""}
    source = Tapped(page.source if page else recording, coverage.add)
    for message in Engine.from_setup(setup).stream(source):
        if page:
            page.add(message)
        if isinstance(message, Summary):
            cells |= _summary_cells(message)
            for text in message.caveats:
                logging.getLogger("rtresp").warning("%s", text)
        elif isinstance(message, Status) and message.usable:
            if message.pressure is not None:
                pressures.append(message.pressure)
            if message.leak is not None:
                leaks.append(message.leak)
    for name, values, decimals in ("pressure_{}_cmh2o", pressures, 2), ("leak_{}_l_s", leaks, 3):
        for figure, percent in (("median", 50), ("p95", 95)) if values else ():
            cells[name.format(figure)] = _number(float(np.percentile(values, percent)), decimals)
    recorded = coverage.spans(setup.rate)
    if reference:
        score = score_events(reference.events, [], recorded)
        cells["reference_ahi"] = _number(score.reference_ahi, 2)
    if page:
        cells[PAGE] = page.as_json(reference, recorded)
    return cells


def _summary_cells(summary: Summary) -> Row:
    counts: dict[str, int] = {kind: summary.counts.get(kind, 0) for kind in COUNTED}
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


def _reference(recording: Recording, given: Options) -> Found | None:
    try:
        found = find_reference(recording, given.reading_events(), labels=True)
    except InputError as error:
        logging.getLogger("rtresp").warning("no reference: %s", error)
        return None
    # Sleep stages alone do not say that there was no apnea.
    is_scored = found and (found.name != IN_THE_FILE or any(each.kind for each in found.events))
    return found if is_scored else None


@contextmanager
def _one_compiler() -> Iterator[None]:
    """The first process to come compiles; the others wait for it, and then load side by side."""
    with Path(__file__).open("rb") as lock:  # any file that all share; a death releases it
        with suppress(OSError):  # a file system without locks costs only time
            if not try_lock(lock):
                wait_until_free(lock)
        yield
