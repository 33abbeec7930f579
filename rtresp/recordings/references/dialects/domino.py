r"""SOMNOmedics Domino's text export of one trace.

Signal ID: FlowD\flow
Start Time: 01/02/2024 23:00:00

23:01:00,000-23:01:20,000; 20;Obstructive Apnea     an event, perhaps with a date and a stage
23:01:30,000; N2                                    a state, as in the sleep profile
"""

import re
from collections.abc import Sequence

from rtresp.recordings.labels import Annotation
from rtresp.recordings.references.event_times import DAY_S, EventTimes, at_line, span
from rtresp.recordings.tables import text

_TIME = r"(?:\d+[-./]\d+[-./]\d+ )?\d\d?:\d\d:\d\d(?:[.,]\d+)?(?: [AP]M)?"
_TIMES = re.compile(rf"({_TIME})(?: ?- ?({_TIME}))?")
_SETTING = re.compile(r'"?[^\W\d][\w ]*:')
_LINES_TRIED = 10


def events_in(lines: Sequence[str], times: EventTimes) -> list[Annotation] | None:
    if not any(line.lstrip('" ').startswith("Signal ID:") for line in lines[:_LINES_TRIED]):
        return None
    first = next(
        (at for at, line in enumerate(lines) if _TIMES.match(line.lstrip('" '))), len(lines)
    )
    if first == len(lines) and not all(_SETTING.match(line) for line in lines if line.strip()):
        return None
    separator = ";" if ";" in "".join(lines[first : first + 1]) else "\t"
    events = []
    for number, cells in text.rows_under(lines, first - 1, separator):
        with at_line(number):
            if not (found := _TIMES.fullmatch(cells[0])) or len(cells) < (3 if found[2] else 2):
                raise ValueError("an event is written as START-END; DURATION;LABEL")
            onset = times.of_day(found[1])
            if found[2]:
                duration = (times.of_day(found[2]) - onset) % DAY_S
                events.append(Annotation.from_text(*span(onset, duration), cells[2]))
            else:  # its "A" is an artefact, and no apnea
                events.append(Annotation(onset, 0.0, None, None, cells[1]))
    return events
