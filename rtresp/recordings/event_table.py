"""A text table of events: an onset, a duration or an end, a label and perhaps a cause."""

import csv
import math
from collections.abc import Iterator
from datetime import datetime
from itertools import chain

from rtresp.errors import InputError
from rtresp.recordings import text
from rtresp.recordings.channels import plain, split_unit, unit_factor
from rtresp.recordings.files import Input
from rtresp.recordings.labels import Annotation
from rtresp.recordings.layout import is_value
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.stamps import Stamps, is_stamp

_HEADINGS = {
    "onset": ("onset", "t", "start", "starttime", "onsettime", "begin", "time", "timestamp"),
    "duration": ("duration", "dur", "length"),
    "end": ("end", "endtime", "stop", "stoptime"),
    "label": (
        *("kind", "label", "event", "eventtype", "text", "annotation", "trialtype", "type"),
        *("description", "name"),
    ),
    "cause": ("cause",),
    "state": ("state",),
}
_DAY_S = 86400.0


def read_event_table(
    origin: Input, start: datetime | None, options: ReadOptions
) -> list[Annotation]:
    lines = list(chain.from_iterable(text.line_blocks(origin, options.encoding)))
    at, separator, headings, places = _header(lines)
    units = {name: split_unit(headings[place])[1] for name, place in places.items()}
    timed = [name for name in ("onset", "duration", "end") if name in places]
    rows: list[tuple[int, dict[str, str]]] = []
    for number, cells in _rows(lines, at + 1, separator):
        if any(cells[len(headings) :]):
            raise InputError(f"line {number} has {len(cells)} cells and the header {len(headings)}")
        row = {name: cells[place] if place < len(cells) else "" for name, place in places.items()}
        if not rows and not any(is_value(row[name]) for name in timed):
            units |= {name: unit for name in timed if (unit := row[name].strip("()[]-"))}
            if Annotation.from_text(0, 0, row["label"]).kind:
                raise InputError(f"line {number}: the event has no onset")
        elif cells != headings and row.get("state", "").lower() != "open":
            rows.append((number, row))
    cells_timed = (row[name] for _, row in rows for name in timed)
    decimal = options.decimal or text.find_decimal(cells_timed, separator)
    times = _Times(origin, start, decimal, units)
    found = []
    for number, row in rows:
        try:
            onset, duration = times.span(row)
        except ValueError as error:
            raise InputError(f"line {number}: {error}") from None
        found.append(Annotation.from_text(onset, duration, row["label"], row.get("cause", "")))
    if not found:
        origin.warn("the table lists no events")
    return found


def _header(lines: list[str]) -> tuple[int, str, list[str], dict[str, int]]:
    for at, line in enumerate(lines[: text.MAX_TITLE_LINES]):
        for separator in text.SEPARATORS:
            headings = text.split(line.lstrip("#/% "), separator)[: text.MAX_COLUMNS]
            names = [plain(split_unit(heading)[0]) for heading in headings]
            places = {
                column: names.index(present[0])
                for column, aliases in _HEADINGS.items()
                if (present := [alias for alias in aliases if alias in names])
            }
            is_prose = separator == " " and len(places) <= len(names) / 2
            if {"onset", "label"} <= places.keys() and not is_prose:
                return at, separator, headings, places
    raise InputError("found no events: a table of them needs a header such as onset,duration,kind")


def _rows(lines: list[str], first: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Line number and cells of each row. A quoted cell may run over several lines."""
    kept = ["" if text.is_comment(line) else line for line in lines[first:]]
    if separator == " ":
        rows = [(n, text.split(line, " ")) for n, line in enumerate(kept, 1)]
    else:
        ended = (f"{line}\n" for line in kept)
        reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"line {first + reader.line_num}: {error}") from None
        if rows and rows[-1][1] and "\n" in rows[-1][1][-1] and "".join(kept).count('"') % 2:
            raise InputError("a quotation mark is never closed")
    return ((first + number, cells) for number, cells in rows if any(cells))


class _Times:
    def __init__(
        self, origin: Input, start: datetime | None, decimal: str, units: dict[str, str]
    ) -> None:
        self._origin, self._start, self._decimal, self._units = origin, start, decimal, units

    def span(self, row: dict[str, str]) -> tuple[float, float]:
        """Onset and duration in seconds. Raises ValueError with the cause."""
        onset = self._seconds(row, "onset")
        duration = self._seconds(row, "duration")
        if math.isnan(duration):
            duration = self._seconds(row, "end") - onset
        if not math.isfinite(onset):
            raise ValueError("the event has no onset")
        if duration < 0 or math.isinf(duration):
            raise ValueError(f"the event lasts {duration:g} s")
        return onset, 0.0 if math.isnan(duration) else duration

    def _seconds(self, row: dict[str, str], column: str) -> float:
        cell = row.get(column, "")
        if is_stamp(cell):
            return Stamps().seconds(cell) if column == "duration" else self._since_start(cell)
        unit = self._units.get(column) or "s"
        if (factor := unit_factor("time", unit)) is None:
            raise ValueError(f"the {column} is in {unit!r}, which is no unit of time")
        try:
            return text.number(cell, self._decimal) * factor
        except ValueError:
            raise ValueError(f"the {column} {cell[:40]!r} is not a number or a time") from None

    def _since_start(self, cell: str) -> float:
        """A clock is the time of day if the recording's start is known, and else time elapsed."""
        stamps = Stamps(self._start)
        seconds = stamps.seconds(cell)
        if self._start is None:
            if stamps.start or " " in cell:
                raise ValueError(f"{cell!r} is a date, but the recording has no start time")
            return seconds
        if cell[4:5] == "-" or cell.count(":") == 1 or self._units["onset"] == "elapsed":
            return seconds
        self._origin.warn(
            "h:m:s is taken as the time of day; head the column 'onset (elapsed)' if it is not"
        )
        midnight = self._start.replace(hour=0, minute=0, second=0, microsecond=0)
        return (seconds - (self._start - midnight).total_seconds()) % _DAY_S
