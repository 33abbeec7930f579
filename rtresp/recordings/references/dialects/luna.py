"""Luna's .annot file, in which a full stop stands for an empty cell.

    class               instance  channel  start  stop  meta
    apnea_obstructive   .         Flow     60.0   80.0  .

The header may be absent, and a row may have only class, perhaps instance, start and stop.
"""

import math
import re
from collections.abc import Sequence

from rtresp.recordings.labels import Annotation
from rtresp.recordings.references.event_times import EventTimes, at_line, span
from rtresp.recordings.tables import text

_HEADER = re.compile(r"#? ?class\s+instance\s+(channel\s+)?start\s+stop\b", re.IGNORECASE)
_DATE = re.compile(r"^(\d+[-/.]\w+[-/.]\d+|d\d+)[- ](?=\d\d?[:.]\d\d[:.])")
_EPOCH_S = 30.0
_UNTIL_THE_NEXT = "..."


def events_in(lines: Sequence[str], times: EventTimes) -> list[Annotation] | None:
    is_named = ".annot" in times.origin.path.suffixes
    if not (is_named or any(map(_HEADER.match, lines[: text.MAX_TITLE_LINES]))):
        return None
    rows = []
    for number, line in enumerate(lines, 1):
        if line.strip() and not text.is_comment(line) and not _HEADER.match(line):
            cells = text.split(line.strip(), "\t" if "\t" in line else " ")
            with at_line(number):
                if len(cells) < 3:
                    raise ValueError("a row needs a class, a start and a stop")
            start, stop = cells[3:5] if len(cells) > 4 else cells[-2:]
            if start != ".":  # a fact about the recording, such as start_hms
                rows.append((number, cells[0], cells[1] if len(cells) > 3 else ".", start, stop))
    events = []
    for at, (number, name, instance, start, stop) in enumerate(rows):
        with at_line(number):
            onset = _seconds(start, times)
            if stop == _UNTIL_THE_NEXT and at + 1 < len(rows):
                duration = _seconds(rows[at + 1][3], times) - onset
            elif stop.startswith("+"):
                duration = times.length(stop[1:], "duration")
            elif stop in (".", _UNTIL_THE_NEXT):
                duration = _seconds(start, times, is_stop=True) - onset
            else:
                duration = _seconds(stop, times, is_stop=True) - onset
            events.append(Annotation.from_texts(*span(onset, duration), [name, instance]))
    return events


def _seconds(cell: str, times: EventTimes, *, is_stop: bool = False) -> float:
    if cell.startswith("e:"):  # an epoch's number, then perhaps its length and their spacing
        number, length, step = (*map(float, cell.split(":")[1:]), _EPOCH_S, math.nan)[:3]
        step = step if cell.count(":") > 2 else length
        return (number - 1) * step + length * is_stop
    if cell.startswith("0+"):
        return times.length(cell[2:], "time")
    return times.length(cell, "time") if text.is_number(cell) else times.of_day(_DATE.sub("", cell))
