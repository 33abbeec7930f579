"""Which files of a ResMed card make which night, however the card has been kept.

A machine since the S9 gives each night a folder such as DATALOG/20240201. An S9, and a backup made
by OSCAR, keep many nights in one folder. Each of those has a path too, though it is not on disk:
the folder's, followed by the night's date.
"""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path

from rtresp.errors import InputError
from rtresp.recordings import archives, foreign
from rtresp.recordings.edf.container import has_records, is_edf, labels_in, start_in
from rtresp.recordings.files import Input

LAST = "last"

_STAMP = re.compile(r"\d{8}_\d{6}")
_KINDS = "BRP|PLD|EVE|CSL"
# Copying puts "Copy of " before a name, or " (1)" after it.
_NAME = re.compile(
    rf"(?!\.)(?:.*_({_KINDS})|.*{_STAMP.pattern}_({_KINDS}).+)\.edf(?:.*\.gz)?", re.IGNORECASE
)
_OTHER_NAME = re.compile(
    r"((Copy of )?STR(-\d{8}.*|[ (].*)?|.*\d_(BRP|PLD|EVE|CSL|SAD|SA2|AEV)(\W.*)?)"
    r"\.(edf(\.gz)?|crc)",
    re.IGNORECASE,
)
_DEPTH = 6  # OSCAR_Data/Profiles/NAME/ResMed_SERIAL/Backup/DATALOG/YEAR
_SAME_SESSION = timedelta(minutes=1)  # its files are begun a few seconds apart


@dataclass(frozen=True)
class CardNight:
    path: Path
    day: date | None
    """The date of its evening; None if no file tells it."""
    files: Mapping[Path, str]
    """With the kind of each: BRP, PLD, EVE or CSL."""

    def of_kind(self, kind: str) -> list[Path]:
        return [path for path, its_kind in self.files.items() if its_kind == kind]


def file_kind(path: Path) -> str | None:
    """BRP, PLD, EVE or CSL, by the name of the file."""
    found = _NAME.fullmatch(path.name)
    return (found[1] or found[2]).upper() if found else None


def is_card_file(path: Path) -> bool:
    """Whether a machine gave it its name, be it a file that we read or not."""
    return bool(file_kind(path) or _OTHER_NAME.fullmatch(path.name))


def is_card(path: Path) -> bool:
    """Whether `path` is to be read as a card or a night of one, and not as a file."""
    if archives.is_folder(path):
        return True
    return bool(_day_in(path.name)) and not os.path.lexists(path) and bool(_named_night(path))


def is_absent_night(path: Path) -> bool:
    """Whether it has the form of a night's path, where there is no such night."""
    return bool(_day_in(path.name)) and not os.path.lexists(path) and not is_card(path)


def day_of(moment: datetime) -> date:
    """Nights part at noon, as they do on the machine."""
    return (moment - timedelta(hours=12)).date()


def find_nights(card: str | Path) -> list[Path]:
    """The paths of the nights in or under `card`, oldest first. It may be a zip or a backup."""
    return [night.path for night in _all_nights(Path(card)) if night.of_kind("BRP")]


def nights_on(
    card: Path, wanted: date | str | None = None, *, every: bool = False
) -> list[CardNight]:
    """The nights of `card`, or those of one date. There is at least one.

    Nights without waveforms are among them only with `every`, by date, or if there is no other.
    """
    if not is_card(card):
        raise InputError(f"{card} is no ResMed card, so it has no nights for --night to pick from")
    if not (nights := _all_nights(card)):
        if what := foreign.folder_is(card):
            raise InputError(f"{card}: this is {what}")
        advice = "give a card or a file" if card.is_dir() else "unpack it, and give a file"
        raise InputError(f"{card}: no ResMed waveforms (*_BRP.edf) here; {advice}")
    if wanted == LAST or not (wanted or every):
        nights = [night for night in nights if night.of_kind("BRP")] or nights
    if wanted is None:
        return nights
    day = nights[-1].day if wanted == LAST else parse_day(wanted)
    if picked := [night for night in nights if night.day == day]:
        return picked
    days = [night.day for night in nights if night.day]
    nearest = day and min(days, key=lambda each: abs(each - day), default=None)
    advice = f"; a night has the date of its evening, and the nearest is {nearest}"
    raise InputError(f"{card}: there is no night of {day}{advice if nearest else ''}")


def one_night(card: Path, wanted: date | str | None = None) -> CardNight:
    first, *others = nights_on(card, wanted)
    if not others:
        return first
    last, count = others[-1], len(others) + 1
    if last.day is None or last.day == [first, *others][-2].day:  # of several machines
        raise InputError(f"{card}: give one night's path ({count} here), such as {last.path}")
    raise InputError(
        f"{card}: it holds {count} nights, from {first.day} on; "
        f"pick one, such as --night {last.day}, or analyse them all with `rtresp batch`"
    )


def night_around(file: Path) -> CardNight:
    """The files that lie beside `file` and belong to its night."""
    nights = _group(file.parent, _kinds(archives.entries(file.parent).files))
    return next((night for night in nights if file in night.files), CardNight(file, None, {}))


def nights_among(folder: Path, files: Sequence[Path]) -> list[CardNight]:
    """The nights that the files of one folder make up, if any is named as a machine names it."""
    nights = _group(folder, _kinds(files)) if any(map(file_kind, files)) else []
    return [night for night in nights if night.of_kind("BRP") or _has_run(night)]


def copies_among(nights: Sequence[CardNight]) -> list[CardNight]:
    """Those whose every session is in another folder of the same card as well."""
    alike: dict[tuple[Path, date | None], list[CardNight]] = defaultdict(list)
    for night in nights:
        logs = [each for each in night.path.parents if "DATALOG" in each.name.upper()]
        alike[logs[0].parent if logs else night.path, night.day].append(night)
    copies = []
    for group in (group for group in alike.values() if len(group) > 1):
        kept: list[set[datetime | None]] = []
        for night in sorted(group, key=lambda each: -_size(each)):
            sessions = set(map(_begun, night.of_kind("BRP")))
            if any(sessions <= other for other in kept):
                copies.append(night)
            kept.append(sessions)
    return copies


def parse_day(given: date | str) -> date:
    if isinstance(given, date):
        return day_of(given) if isinstance(given, datetime) else given
    if day := _day_in(re.sub(r"^(\d{4})[-/.](\d\d)[-/.]", r"\1\2", str(given).strip())):
        return day
    raise InputError(f"--night takes a date such as 2024-02-01, or {LAST}, not {given!r}")


def _all_nights(card: Path) -> list[CardNight]:
    if not archives.is_folder(card):
        return _named_night(card)
    nights = list(_walk(card, _DEPTH, set()))
    if not nights:  # the card may still be packed, or every file may have lost its name
        files = archives.entries(card).files
        nights = [night for night in _group(card, _kinds(files)) if night.of_kind("BRP")]
        for file in files:
            if file.suffix.lower() == ".zip" and archives.is_folder(file):
                nights += _walk(file, _DEPTH, set())
    for copy in copies_among(nights):
        logging.getLogger("rtresp").warning("%s: a copy of another night; left out", copy.path)
        nights.remove(copy)
    return sorted(nights, key=lambda night: (night.day or date.min, night.path))


def _named_night(path: Path) -> list[CardNight]:
    if not (day := _day_in(path.name)) or not archives.is_folder(path.parent):
        return []
    # Only the files of about that date are looked at, as a year has thousands.
    evening, morning = (f"{day + timedelta(days):%Y%m%d}_" for days in (0, 1))
    files = archives.entries(
        path.parent, lambda name: evening in name or morning in name or not _STAMP.search(name)
    ).files
    nights = nights_among(path.parent, files)
    return [replace(night, path=path) for night in nights if night.day == day]


def _walk(folder: Path, depth: int, seen: set[str]) -> Iterator[CardNight]:
    if (real := os.path.realpath(folder)) in seen:
        return
    seen.add(real)
    try:
        folders, files = archives.entries(folder)
    except OSError as error:
        logging.getLogger("rtresp").warning("%s: %s; left out", folder, error.strerror)
        return
    yield from nights_among(folder, files)
    for inner in folders if depth else ():
        if not inner.name.startswith("."):
            yield from _walk(inner, depth - 1, seen)


def _kinds(files: Sequence[Path]) -> dict[Path, str]:
    kinds = ((path, file_kind(path) or _kind_by_content(path)) for path in files)
    return {path: kind for path, kind in kinds if kind}


def _kind_by_content(path: Path) -> str | None:
    if path.name.startswith(".") or is_card_file(path) or not is_edf(head := _head(path)):
        return None
    labels = labels_in(head)
    if "Flow.40ms" in labels or labels[:2] == ["Flow", "Mask Pres"]:
        return "BRP"
    if {"Leak.2s", "Therapy Pres", "FFL Index"} & set(labels):
        return "PLD"
    if sorted(labels) == ["Crc16", "EDF Annotations"]:
        return "CSL" if b"CSR " in head else "EVE"
    return None


def _has_run(night: CardNight) -> bool:
    """A machine begins its files when it is only touched, so they must hold trends or an event."""
    heads = [(kind, _head(path)) for path, kind in night.files.items() if night.day]
    return any(
        b"pnea" in head if kind == "EVE" else kind == "PLD" and has_records(head)
        for kind, head in heads
    )


def _group(folder: Path, kinds: dict[Path, str]) -> list[CardNight]:
    if day := _day_in(folder.name):
        return [CardNight(folder, day, kinds)]
    begun = {path: _begun(path) for path in kinds}
    sessions = [at for path, at in begun.items() if at and kinds[path] == "BRP"]
    near_noon = [at for at in sessions if day_of(at - _SAME_SESSION) != day_of(at + _SAME_SESSION)]
    by_day: dict[date | None, dict[Path, str]] = defaultdict(dict)
    for path, at in begun.items():
        if at and kinds[path] != "BRP":
            at = next((each for each in near_noon if abs(each - at) < _SAME_SESSION), at)
        by_day[at and day_of(at)][path] = kinds[path]
    undated = by_day.pop(None, {})  # unreadable; each night warns of them
    days = set(map(day_of, sessions))
    return [
        CardNight(folder if days == {day} else folder / f"{day:%Y%m%d}", day, files | undated)
        for day, files in sorted(by_day.items(), key=lambda each: str(each[0]))
    ] or [CardNight(folder, None, undated)]


def _begun(path: Path) -> datetime | None:
    """By its name if that tells, which spares opening a year's files."""
    if stamp := _STAMP.search(path.name):
        with suppress(ValueError):
            return datetime.fromisoformat(stamp[0])
    return start_in(_head(path))


def _head(path: Path) -> bytes:
    with suppress(InputError):
        if path.is_file() or archives.is_member(path):
            return Input(path).head
    return b""


def _size(night: CardNight) -> int:
    with suppress(OSError):
        return sum(archives.size_and_version(path)[0] for path in night.files)
    return 0


def _day_in(name: str) -> date | None:
    with suppress(ValueError):
        if re.fullmatch(r"(19|20)\d{6}", name):
            return date.fromisoformat(name)
    return None
