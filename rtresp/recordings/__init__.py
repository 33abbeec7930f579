"""Recordings and their annotations, read as streams: logs, EDF, ResMed cards, tables, arrays."""

from rtresp.recordings import resmed
from rtresp.recordings.formats import open_recording
from rtresp.recordings.labels import Annotation
from rtresp.recordings.logs.reader import Log, LoggedCommand
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.recording import Recording
from rtresp.recordings.references.reader import read_annotations
from rtresp.recordings.resmed.cards import find_nights

__all__ = [
    "Annotation",
    "Log",
    "LoggedCommand",
    "ReadOptions",
    "Recording",
    "find_nights",
    "open_recording",
    "read_annotations",
    "resmed",
]
