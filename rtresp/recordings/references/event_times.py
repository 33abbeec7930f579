"""The times in a list of events, as seconds from a recording's first sample."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from rtresp.errors import InputError
from rtresp.recordings.channels import unit_factor
from rtresp.recordings.files import Input
from rtresp.recordings.tables import text
from rtresp.recordings.tables.stamps import Stamps, duration_s, is_stamp

DAY_S = 86400.0

_DOTTED = re.compile(r"(?<![\d.])(\d\d?)\.(\d\d)\.(\d\d(?:[.,]\d+)?(?: ?[AP]M)?)$", re.IGNORECASE)
_LOCAL_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+(?=[ ,T])")


@dataclass
class EventTimes:
    """Its methods raise ValueError with the cause, to which `at_line` adds the place."""

    origin: Input
    start: datetime | None
    decimal: str | None = None
    _dates: set[str] = field(default_factory=set)

    def length(self, cell: str, name: str, unit: str = "") -> float:
        """A duration or a time elapsed; NaN for an empty cell."""
        if is_stamp(cell := _with_colons(cell)):
            return Stamps().seconds(cell)
        if (factor := unit_factor("time", unit or "s")) is None:
            raise ValueError(f"the {name} is in {unit!r}, which is no unit of time")
        decimal = self.decimal or ("." if text.is_number(cell, ".") else ",")
        try:
            return text.number(cell, decimal) * factor
        except ValueError:
            raise ValueError(f"the {name} {cell[:40]!r} is not a number or a time") from None

    def moment(self, cell: str, name: str, unit: str = "") -> float:
        """In a table that does not say, h:m:s is the time of day if the recording has a start."""
        cell = _with_colons(cell)
        if not is_stamp(cell) or cell.count(":") < 2 or duration_s(cell) is not None:
            has_date = is_stamp(cell) and (cell[4:5] == "-" or _LOCAL_DATE.match(cell))
            return self.of_day(cell) if has_date else self.length(cell, name, unit)
        if cell[4:5] == "-" or " " in cell:
            return self.of_day(cell)
        if unit == "elapsed":
            return Stamps().seconds(cell)
        if self.start is None:
            self.origin.warn("h:m:s is taken as time elapsed, as the recording has no start time")
            return Stamps().seconds(cell)
        self.origin.warn(
            "h:m:s is taken as the time of day; head the column 'onset (elapsed)' if it is not"
        )
        return self.of_day(cell)

    def of_day(self, cell: str) -> float:
        """A clock, perhaps with a date. One that is not ISO could be either way round."""
        if not is_stamp(cell := _with_colons(cell)):
            raise ValueError(f"{cell[:40]!r} is not a time of day")
        if self.start is None:
            raise ValueError(
                f"{cell!r} is a time of day, but the recording has no start time; "
                "give one that has, such as EDF or a table with ISO stamps"
            )
        if re.match(r"\d{4}-\d\d-\d\d", cell):
            return Stamps(self.start).seconds(cell)
        if date := _LOCAL_DATE.match(cell):
            self._dates.add(date[0])
            if len(self._dates) > 2:
                raise ValueError("the dates span several nights; write them as 2024-02-01 23:00:00")
            cell = cell[date.end() :].lstrip(" ,T")
        if cell.count(":") == 1:
            raise ValueError(f"the time {cell!r} has no seconds")
        midnight = self.start.replace(hour=0, minute=0, second=0, microsecond=0)
        return (Stamps().seconds(cell) - (self.start - midnight).total_seconds()) % DAY_S


def span(onset: float, duration: float) -> tuple[float, float]:
    """Checked, and with 0 for a duration that is not given."""
    if not math.isfinite(onset):
        raise ValueError("the event has no onset")
    if duration < 0 or math.isinf(duration):
        raise ValueError(f"the event lasts {duration:g} s")
    return onset, 0.0 if math.isnan(duration) else duration


@contextmanager
def at_line(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"line {number}: {error}") from None


def _with_colons(cell: str) -> str:
    return _DOTTED.sub(r"\1:\2:\3", cell)
