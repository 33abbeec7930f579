"""Embla RemLogic's event export, whose headings are in the language of the program.

Sleep Stage  Time [hh:mm:ss]  Event              Duration[s]  Location
S2           23.01.00         APNEA-OBSTRUCTIVE  20           Flow
"""

import re
from collections.abc import Sequence

from rtresp.recordings.labels import Annotation
from rtresp.recordings.references.event_times import EventTimes, at_line, span
from rtresp.recordings.tables import text

_HEADINGS = re.compile(r"\w+ \[hh[:.]mm[:.]ss[^]]*\] *([\t;,])[^\t;,]+\1 *\w+ ?\[s\]")


def events_in(lines: Sequence[str], times: EventTimes) -> list[Annotation] | None:
    for at, line in enumerate(lines[: text.MAX_TITLE_LINES]):
        if "[hh" in line and (found := _HEADINGS.search(line[:1000].replace('"', ""))):
            return _events(lines, at, found[1], line.split("[hh")[0].count(found[1]), times)
    return None


def _events(
    lines: Sequence[str], at: int, separator: str, place: int, times: EventTimes
) -> list[Annotation]:
    events = []
    for number, cells in text.rows_under(lines, at, separator):
        with at_line(number):
            onset, label, length = (text.cell_at(cells, place + i) for i in range(3))
            timing = span(times.of_day(onset), times.length(length, "duration"))
            events.append(Annotation.from_text(*timing, label))
    return events
