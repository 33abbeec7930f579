"""Every breath of a recording with its features, for training and for studies."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtresp.arrays import Floats
from rtresp.block import Block
from rtresp.classify.ifl import FlowHistory
from rtresp.framing import Framer
from rtresp.inspiration import COLUMNS
from rtresp.setup import Setup
from rtresp.source import Source
from rtresp.stages import STAGES
from rtresp.stages.airflow import airflow_delay_s

_CHUNK = 65_536


def described_breaths(source: Source, setup: Setup) -> tuple[Floats, Floats]:
    """The features of each breath whose shape is evidence, and its row of `Block.breaths`."""
    # No model is loaded, as there may be none yet.
    setup = replace(setup, profile=setup.profile.updated({"classifiers.every_breath": False}))
    names = list(STAGES)
    stages = [STAGES[name](setup) for name in names[: names.index("flow_limitation") + 1]]
    history = FlowHistory(airflow_delay_s(setup))
    tables, rows = [], []
    for block in _blocks(source, setup):
        for stage in stages:
            stage.process(block)
        history.add(block)
        breaths = block.breaths[block.breaths[:, COLUMNS["clipped"]] == 0]
        tables.append(history.features(breaths[:, COLUMNS["t"]], breaths[:, COLUMNS["ti"]]))
        rows.append(breaths)
    table = np.concatenate(tables)
    measured = ~np.isnan(table[:, 0])
    return table[measured], np.concatenate(rows)[measured]


def _blocks(source: Source, setup: Setup) -> Iterator[Block]:
    framer = Framer(setup)
    for chunk in source.chunks(_CHUNK):
        if (block := framer.add(chunk)) is not None:
            yield block
    yield framer.finish()
