"""A ResMed machine's card: which files make a night, and the night that they hold."""

from rtresp.recordings.resmed.cards import file_kind, find_nights
from rtresp.recordings.resmed.files import machine_signal
from rtresp.recordings.resmed.marks import OTHER_LABELS, events
from rtresp.recordings.resmed.night import open_night, open_session

__all__ = [
    "OTHER_LABELS",
    "events",
    "file_kind",
    "find_nights",
    "machine_signal",
    "open_night",
    "open_session",
]
