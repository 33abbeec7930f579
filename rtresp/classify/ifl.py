"""Inspiratory flow limitation from flow alone (Morgenstern's chapter VIII)."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from rtresp.arrays import Floats
from rtresp.block import AIRFLOW_HZ, POINTS_PER_TICK, Block
from rtresp.classify.ifl_features import USUAL_PEAK_S, Features, describe
from rtresp.classify.model import Model
from rtresp.dsp.ring import ring_size
from rtresp.errors import InputError

FEATURES = tuple(Features.__annotations__)
HISTORY_S = 600
"""`FlowHistory` reaches at least this far back from the start of its newest block."""

_DTYPE = Features.dtype()


class FlowHistory:
    """The recent airflow, from which breaths are described when somebody asks.

    `delay_s` is the stream's `airflow_delay_s`. Only flow up to the end of a breath counts, so
    the answer is the same whenever it is asked for. Nothing is compiled until then.
    """

    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._ring = np.zeros(ring_size((HISTORY_S + USUAL_PEAK_S) * AIRFLOW_HZ))
        self._newest: Floats = np.empty(0)
        self._first = 0

    def add(self, block: Block) -> None:
        """Take every block, in order. The newest is held whole, however long it is."""
        self._first = block.first_tick * POINTS_PER_TICK
        size = len(self._ring)
        kept = self._newest[-size:]
        start = (self._first - len(kept)) % size
        room = size - start
        if len(kept) <= room:
            self._ring[start : start + len(kept)] = kept
        else:
            self._ring[start:], self._ring[: len(kept) - room] = kept[:room], kept[room:]
        self._newest = block.airflow.ravel()

    def features(self, t: ArrayLike, ti: ArrayLike) -> Floats:
        """A row of `FEATURES` for each inspiration; NaN for one whose flow is not held."""
        onsets, durations = np.array(t, float, ndmin=1), np.array(ti, float, ndmin=1)
        if onsets.ndim > 1 or onsets.shape != durations.shape:
            raise InputError("t and ti must be lists of one length")
        onsets[onsets <= 0] = np.nan  # it began before the stream did
        starts = self._position(onsets)
        lengths = self._position(onsets + durations) - starts
        table = np.full((len(starts), len(FEATURES)), np.nan)
        rows = cast(list[Features], table.view(_DTYPE)[:, 0])
        describe(self._ring, self._newest, self._first, starts, lengths, rows)
        return table

    def probabilities(self, model: Model, t: ArrayLike, ti: ArrayLike) -> Floats:
        """That each inspiration is flow limited; NaN for one whose flow is not held."""
        return model.probability(self.features(t, ti), FEATURES)

    def warm_up(self) -> None:
        """Compile or load the kernel now. A stage that asks only now and then must call this."""
        self.features([], [])

    def _position(self, t: Floats) -> Floats:
        """In points. Rounded, or a floating-point hair would decide whether an edge's is in."""
        return np.rint((t + self._delay_s) * (AIRFLOW_HZ * 1024)) / 1024
