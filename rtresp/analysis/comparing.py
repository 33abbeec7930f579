"""Pairs a recording, or the saved events of one, with its reference for scoring."""

import logging
from pathlib import Path

from rtresp.analysis.opening import open_source
from rtresp.analysis.options import Options
from rtresp.errors import InputError
from rtresp.recordings import Annotation, Recording, read_annotations
from rtresp.recordings.annotations import is_json_lines, read_detections
from rtresp.recordings.files import Input
from rtresp.recordings.references import OF_THE_RUN, find_reference
from rtresp.recordings.writing import events_beside
from rtresp.scoring import Score, score_events
from rtresp.setup import Setup
from rtresp.source import Source
from rtresp.source.abilities import abilities_of


def with_reference(
    path: Path, reference: Path | None, given: Options
) -> tuple[Source, Setup, list[Annotation]]:
    """The opened recording, with the events at `reference` or else its own."""
    source, setup = open_source(path, given)
    if reference:
        start = abilities_of(source).start
        return source, setup, read_annotations(reference, start, given.reading_events())
    if not (
        found := isinstance(source, Recording) and find_reference(source, given.reading_events())
    ):
        raise _without_reference(path)
    if found.name == OF_THE_RUN:
        logging.getLogger("rtresp").info("the reference is what the recorded run detected")
    return source, setup, found.events


def score_saved_events(path: Path, reference: Path | None, given: Options) -> Score | None:
    """The score of the output of `replay --jsonl`; None if `path` holds anything else."""
    # A look at the start of a pipe would take it away, so a pipe always holds a recording.
    if not (path.is_file() and is_json_lines(origin := Input(path))):
        return None
    if not (reference or events_beside(path).is_file()):
        raise _without_reference(path)
    detected, hours, length_s = read_detections(origin)
    return score_events(
        read_annotations(reference or events_beside(path), None, given.reading_events()),
        detected,
        None if length_s is None else [(0.0, length_s)],
        hours,
        recorded_hours=hours,
    )


def _without_reference(path: Path) -> InputError:
    return InputError(f"{path} has no annotations of its own; give a REFERENCE file")
