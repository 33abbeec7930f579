"""Times written as a clock, a date or a duration."""

import re
from datetime import datetime, timedelta
from functools import lru_cache

from rtresp.recordings.channels import unit_factor

_DAY_S = 86400.0
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
_CLOCK = re.compile(
    r"(?:(?P<date>.*\d)[T ,]+)?(?:(?P<h>\d+):)?(?P<m>\d\d?):"
    r"(?P<s>\d\d(?:[.,]\d+|:\d{3})?)\s*(?P<half>[AP]M)?(?: \d+/\d+/\d+)?",
    re.IGNORECASE,
)
_AMOUNT = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_PART = re.compile(rf"({_AMOUNT})\s?([^\W\d_]+),? ?")
# An atomic group, since Debian 12's Python 3.11.2 gets a group with `++` wrong.
_DURATION = re.compile(rf"(-?)((?>(?:{_AMOUNT}\s?[^\W\d_]+,? ?)+))(?:(\d+):(\d\d):({_AMOUNT}))?")
_ISO_DURATION = re.compile(r"P(\d+D)?T([\d.,HMS]+)")
_AROUND = " '[]"


def is_stamp(cell: str) -> bool:
    if len(cell := cell.strip(_AROUND)) >= 64:
        return False
    return bool(_ISO.match(cell) or _CLOCK.fullmatch(cell)) or duration_s(cell) is not None


def duration_s(cell: str) -> float | None:
    """Seconds in such as "0.04 sec", "1m 2s", "0 days 00:01:02.5" or "PT1M2S"; or else None."""
    if iso := _ISO_DURATION.fullmatch(cell):
        cell = "".join(iso.groups("")).lower()
    if not (found := _DURATION.fullmatch(cell)):
        return None
    sign, parts, hours, minutes, seconds = found.groups("0")
    total = 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))
    for amount, unit in _PART.findall(parts):
        if (factor := _seconds_in(unit)) is None:
            return None
        total += float(amount.replace(",", ".")) * factor
    return -total if sign else total


@lru_cache(maxsize=64)
def _seconds_in(unit: str) -> float | None:
    return unit_factor("time", {"m": "min", "d": "days"}.get(unit, unit))


class Stamps:
    """Turns stamps, met in order, into seconds.

    A date that is not ISO could be day or month first, so only its time of day is used.
    """

    def __init__(self, start: datetime | None = None) -> None:
        self.start = start
        """What ISO stamps count from; the first of them unless it is given."""
        self._previous = 0.0

    def seconds(self, cell: str) -> float:
        """Raises ValueError if `cell` is no stamp."""
        cell = cell.strip(_AROUND)
        if _ISO.match(cell):
            moment = datetime.fromisoformat(cell)
            start = self.start = self.start or moment
            if (moment.tzinfo is None) != (start.tzinfo is None):
                moment = moment.replace(tzinfo=start.tzinfo)
            return (moment - start) / timedelta(seconds=1)
        found = _CLOCK.fullmatch(cell)
        if not found:
            if (elapsed := duration_s(cell)) is None:
                raise ValueError(cell)
            return elapsed
        hour = int(found["h"] or 0)
        if found["half"]:
            hour = hour % 12 + (12 if found["half"].upper() == "PM" else 0)
        second = float(found["s"].replace(",", ".").replace(":", "."))
        seconds = hour * 3600 + int(found["m"]) * 60 + second
        turn = _DAY_S if found["h"] else 3600.0
        if self._previous - seconds > turn / 2:  # past midnight, or the hour
            seconds += turn * round((self._previous - seconds) / turn)
        self._previous = seconds
        return seconds
