"""OSCAR's CSV export of details, in which an event is stamped when it ends.

DateTime,Session,Event,Data/Duration
2024-02-01T23:01:20,1706828400,ClearAirway,14.00
2024-02-01T23:00:10,1706828400,Pressure,8.00
"""

from collections.abc import Sequence

from rtresp.errors import InputError
from rtresp.messages import Cause, Kind
from rtresp.recordings.channels import plain
from rtresp.recordings.labels import Annotation
from rtresp.recordings.references.event_times import EventTimes, at_line, span
from rtresp.recordings.tables import text

_HEADINGS = ("datetime", "session", "event", "dataduration")
_EVENTS: dict[str, tuple[Kind, Cause | None]] = {
    "obstructive": ("apnea", "obstructive"),
    "clearairway": ("apnea", "central"),
    "mixed": ("apnea", "mixed"),
    "apnea": ("apnea", "unknown"),
    "allapnea": ("apnea", "unknown"),
    "hypopnea": ("hypopnea", "unknown"),
    "obstructivehypopnea": ("hypopnea", "obstructive"),
    "centralhypopnea": ("hypopnea", "central"),
    "flowlimit": ("flow_limitation", None),
    "vsnore": ("snore", None),
    "largeleak": ("leak", None),
    "leakspan": ("leak", None),
    "csr": ("periodic_breathing", None),
    "pb": ("periodic_breathing", None),
}
"""Other rows, such as Leak and Snore, are readings: their number is no duration."""


def events_in(lines: Sequence[str], times: EventTimes) -> list[Annotation] | None:
    if plain(lines[0][:200]).startswith(("datesessioncountstart", "datesessionstartend")):
        raise InputError("this export from OSCAR has only counts; export Details instead")
    if not (found := text.find_header(lines, _HEADINGS)):
        return None
    at, separator, places = found
    events = []
    for number, cells in text.rows_under(lines, at, separator):
        with at_line(number):
            end, _, label, value = (text.cell_at(cells, places[name]) for name in _HEADINGS)
            kind, cause = _EVENTS.get(plain(label), (None, None))
            length = times.length(value, "duration") if kind else 0.0
            t, duration = span(times.of_day(end), length)
            events.append(Annotation(t - duration, duration, kind, cause, label))
    return events
