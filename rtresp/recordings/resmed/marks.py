"""What a ResMed machine marked: events in EVE files, and Cheyne-Stokes respiration in CSL files."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from pathlib import Path

from rtresp.errors import InputError
from rtresp.recordings.edf.container import EdfFile
from rtresp.recordings.files import Input
from rtresp.recordings.labels import Annotation
from rtresp.recordings.resmed import cards
from rtresp.recordings.resmed.cards import CardNight
from rtresp.recordings.resmed.files import after, night_at, sound_files, start_of, waveforms
from rtresp.support.durations import clock
from rtresp.support.kept_warnings import kept_warnings
from rtresp.support.spans import Span, length_s

OTHER_LABELS = ("Arousal",)
"""What the machines mark besides the events that we score."""
MARKING = ("EVE", "CSL")
_LEAD_S = 60.0  # an EVE file is begun some seconds before its session's waveforms
_SERIES_10 = b"MID=36"  # in the header; these machines keep one EVE file for many sessions


def events(path: Path, start: datetime | None, day: date | str | None = None) -> list[Annotation]:
    """The machine's events, from `start` or else from the first sample of the waveforms."""
    origin, night = _night_of(path, start, day)
    with origin.named_errors():
        is_one = cards.file_kind(path) in MARKING
        if not (files := _marking(origin, night)):
            raise InputError("there is no EVE file with the machine's events")
        if start is None:
            first = (sound_files(night, "BRP") or files) if is_one else waveforms(origin, night)
            start = start_of(first[0])
        spells = [] if is_one else sound_files(night, "CSL")
        return [mark for file in (*files, *spells) for mark in marks_in(file, start)]


def unmarked(
    path: Path, start: datetime, sessions: Sequence[Span], day: date | str | None = None
) -> list[Span]:
    """Those of the `sessions` for which no EVE file speaks. A warning says how long they are."""
    with kept_warnings(quiet=True):  # `events` says what is wrong with these files
        origin, night = _night_of(path, start, day)
        reaches = [_reach(file, start) for file in _marking(origin, night)]
    found = [
        (first, end)
        for first, end in sessions
        if not any(begun < end and first <= last for begun, last in reaches)
    ]
    if found:
        origin.warn(
            f"{clock(length_s(found))} of the waveforms have no EVE file with the machine's "
            "events; that time is left out of the comparison"
        )
    return found


def marks_in(file: EdfFile, start: datetime) -> Iterator[Annotation]:
    offset, spell = after(start, file), None
    for end, duration, text in file.annotations():
        if text == "CSR Start" and spell is None:
            spell = end
        elif text == "CSR End" and spell is not None:
            yield Annotation.from_text(offset + spell, max(end - spell, 0.0), "CSR")
            spell = None
        elif text != "Recording starts":  # the machine stamps an event when it ends
            yield Annotation.from_text(offset + end - duration, duration, text)
    if spell is not None:
        file.origin.warn("its last Cheyne-Stokes spell has no end, so only its start is marked")
        yield Annotation.from_text(offset + spell, 0.0, "CSR")


def _night_of(
    path: Path, start: datetime | None, day: date | str | None
) -> tuple[Input, CardNight]:
    if start and not day and cards.is_card(path) and len(cards.nights_on(path)) > 1:
        day = cards.day_of(start)
    return night_at(path, day)


def _marking(origin: Input, night: CardNight) -> list[EdfFile]:
    is_one = cards.file_kind(origin.path) in MARKING
    return [EdfFile(origin)] if is_one else sound_files(night, "EVE")


def _reach(file: EdfFile, start: datetime) -> Span:
    """When the file was begun, and until when it is known to have been kept."""
    begun = after(start, file)
    if _SERIES_10 in file.origin.head[:256]:
        return begun, float("inf")
    return begun, max([begun + _LEAD_S, *(mark.end for mark in marks_in(file, start))])
