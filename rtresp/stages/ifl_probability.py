"""Gives each breath the classifier's probability of flow limitation, if the profile asks."""

import numpy as np

from rtresp.block import Block
from rtresp.classify.ifl import FlowHistory
from rtresp.classify.model import load_model
from rtresp.dsp.inspiration import COLUMNS
from rtresp.setup import Setup
from rtresp.stages.airflow import airflow_delay_s

_T, _TI, _CLIPPED, _PROBABILITY = (
    COLUMNS[name] for name in ("t", "ti", "clipped", "ifl_probability")
)


class IflClassifier:
    def __init__(self, setup: Setup) -> None:
        settings = setup.profile.classifiers
        self._model = load_model(settings.ifl, "ifl") if settings.every_breath else None
        self._history = FlowHistory(airflow_delay_s(setup))
        if self._model is not None:
            self._history.warm_up()

    def process(self, block: Block) -> None:
        if self._model is None:
            return
        self._history.add(block)
        breaths = block.breaths
        if len(breaths):
            found = self._history.probabilities(self._model, breaths[:, _T], breaths[:, _TI])
            # The sensor's limit looks just like the airway's.
            breaths[:, _PROBABILITY] = np.where(breaths[:, _CLIPPED], np.nan, found)
