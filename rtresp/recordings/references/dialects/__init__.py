"""Lists of events as particular programs write them.

A dialect is a function that takes the lines of a text, and gives their events if they are its own.
To add one, write it in a file here and list it below. What none claims is read as a plain table.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from rtresp.recordings.labels import Annotation
from rtresp.recordings.references.dialects import domino, luna, oscar, remlogic
from rtresp.recordings.references.event_times import EventTimes

Dialect: TypeAlias = Callable[[Sequence[str], EventTimes], list[Annotation] | None]

DIALECTS: tuple[Dialect, ...] = (
    oscar.events_in,
    domino.events_in,
    luna.events_in,
    remlogic.events_in,
)
