"""Labelled hypopneas to train on, described by the code that describes them in the engine."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rtresp.arrays import Floats
from rtresp.block import Block
from rtresp.classify.hypopnea_features import FLOW_FEATURES, PES_FEATURES
from rtresp.classify.hypopnea_history import BreathHistory, ended_hypopneas
from rtresp.classify.model import load_model
from rtresp.classify.tasks import TASKS
from rtresp.errors import InputError
from rtresp.framing import Framer
from rtresp.messages import Event
from rtresp.setup import Setup
from rtresp.source import Source

if TYPE_CHECKING:
    from rtresp.recordings import Annotation

__all__ = ["FLOW_FEATURES", "PES_FEATURES", "examples"]

_FEATURES = {"hypopnea_pes": PES_FEATURES, "hypopnea_flow": FLOW_FEATURES}
_CAUSES = ("central", "obstructive")


def examples(
    source: Source, setup: Setup, annotations: Iterable["Annotation"], task: str
) -> tuple[Floats, Floats]:
    """The features of each annotated hypopnea that the engine finds, and 1 where obstructive.

    A hypopnea that cannot be described has a row of NaN. `annotations` is read after `source`.
    """
    # Imported here because loading a model reads this module's names, and a stage loads models.
    from rtresp.scoring import closed_events, match
    from rtresp.stages.airflow import airflow_delay_s

    if task not in _FEATURES:
        raise InputError(f"task must be {' or '.join(_FEATURES)}, not {task!r}")
    for channel in TASKS[task].channels:
        if channel not in setup.channels:
            raise InputError(f"{task} needs a {channel} channel")
    history = BreathHistory(setup, airflow_delay_s(setup))
    describe: Callable[[Event], list[float] | None] = history.pes_features
    if task == "hypopnea_flow":
        ifl = load_model(setup.profile.classifiers.ifl, "ifl")
        describe = partial(history.flow_features, ifl=ifl)

    found: dict[Event, list[float] | None] = {}
    for block in _blocks_with_events(source, setup):
        history.add(block)
        found |= {event: describe(event) for event in ended_hypopneas(block)}
    features = dict(zip(closed_events(found), found.values(), strict=True))
    labelled = [each for each in annotations if each.kind == "hypopnea" and each.cause in _CAUSES]
    pairs = match(labelled, list(features))
    width = len(_FEATURES[task])
    rows = [features[ours] or [np.nan] * width for _, ours in pairs]
    labels = [theirs.cause == "obstructive" for theirs, _ in pairs]
    return np.array(rows, float).reshape(-1, width), np.array(labels, float)


def _blocks_with_events(source: Source, setup: Setup) -> Iterator[Block]:
    """The chain up to the events, so that no hypopnea model is needed to train one."""
    from rtresp.engine import REPLAY_BLOCK
    from rtresp.stages import STAGES

    names = list(STAGES)
    stages = [STAGES[name](setup) for name in names[: names.index("events") + 1]]
    framer = Framer(setup)

    def staged(block: Block) -> Block:
        for stage in stages:
            stage.process(block)
        return block

    for chunk in source.chunks(REPLAY_BLOCK):
        if chunk and (block := framer.add(chunk)) is not None:
            yield staged(block)
    yield staged(framer.finish())
