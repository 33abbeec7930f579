"""Times written as a clock or a date."""

import re
from datetime import datetime, timedelta

_DAY_S = 86400.0
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
_CLOCK = re.compile(
    r"(?:(?P<date>.*\d)[T ,]+)?(?:(?P<h>\d+):)?(?P<m>\d\d?):"
    r"(?P<s>\d\d(?:[.,]\d+|:\d{3})?)\s*(?P<half>[AP]M)?",
    re.IGNORECASE,
)


def is_stamp(cell: str) -> bool:
    return len(cell) < 64 and bool(_ISO.match(cell) or _CLOCK.fullmatch(cell))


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
        cell = cell.strip()
        if _ISO.match(cell):
            moment = datetime.fromisoformat(cell)
            start = self.start = self.start or moment
            if (moment.tzinfo is None) != (start.tzinfo is None):
                moment = moment.replace(tzinfo=start.tzinfo)
            return (moment - start) / timedelta(seconds=1)
        found = _CLOCK.fullmatch(cell)
        if not found:
            raise ValueError(cell)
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
