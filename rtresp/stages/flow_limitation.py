"""Grades each breath for flow limitation, and reports it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import repeat
from typing import Annotated

import numpy as np

from rtresp.arrays import Floats, Ints
from rtresp.block import Block
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.inspiration import COLUMNS, Inspiration, inspirations
from rtresp.dsp.jit import Record, inline, kernel
from rtresp.messages import Breath
from rtresp.profile import ShapeIndex
from rtresp.setup import Setup
from rtresp.stages.effort import effort_fields

CUT_OFFS: dict[ShapeIndex, tuple[float, float]] = {
    "weighted_cubic": (0.87, 2.7),
    "cubic": (0.34, 1.02),
    "quadratic": (1.17, 1.96),
    "linear": (6.19, 4.54),
    "flatness": (0.175, 0.095),
}
"""Huang's Table 2: where levels 1 and 2 begin. The last two indices fall with limitation."""

_NAMES = "row t ti volume peak_flow ifl_score fl_index clipped te usual_peak_flow"
_MEASURED = len(_NAMES.split())  # and the rest are passed on as they are, or as None
_NAMES += " vibration ifl_probability ratio expiratory_ratio irregularity ratio_noise"
_PES_FIELDS = 8
_REPORTED = np.array([COLUMNS[name] for name in _NAMES.split()])
_BREATHS = 5
_PEAK_MEMORY = 100  # breaths
_SCORE_MEMORY = 300
# Suspect breaths never count towards what is usual, or an episode would become the norm. One that
# is low but of an ordinary shape does count: that is a new depth of breathing, or a new rig.
_SUSPECT = 0.3
_ORDINARY_EVIDENCE = 6.0
# Medians of real CPAP breaths, and the evidence that about one in twenty exceeds.
_TYPICAL_SCORE = 3.5
_TYPICAL_FLATNESS = 0.33
_HALF_EVIDENCE = 17.0


class _State(Record):
    evidence: Annotated[Floats, _BREATHS]
    has_shape: bool  # a swing of pressure has none to go by
    count: int
    fl_index: float
    peak: Mean
    score: Mean


class FlowLimitation:
    def __init__(self, setup: Setup) -> None:
        self._rate = setup.rate
        self._has_pes = "pes" in setup.channels
        self._curve_model = setup.profile.effort.model
        self._cut_offs = CUT_OFFS[setup.profile.breaths.index]
        self._state = _State.new(
            has_shape=setup.has_flow,
            peak=running_mean(_PEAK_MEMORY),
            score=Mean.new(span=_SCORE_MEMORY, count=_BREATHS, value=_TYPICAL_SCORE),
        )

    def process(self, block: Block) -> None:
        if not len(block.breaths):
            return
        _grade(self._state, inspirations(block.breaths))
        # By columns, since a step of Python for each of thousands of breaths would cost the most.
        table = block.breaths.take(_REPORTED, axis=1).round(6).T
        at, t, ti, volume, peak, score, fl_index, clipped, te, usual_peak = table[:_MEASURED]
        rows, rate = at.astype(np.int64), 60 / (ti + te)
        detected_at = (block.first_sample - 1 + block.tick_ends[rows]) / self._rate
        known = np.array([t, detected_at, ti, volume, peak, score, fl_index]).tolist()
        relative = peak / np.where(usual_peak > 0, usual_peak, np.nan)
        maybe = np.array([te, rate, volume * rate, relative, *table[_MEASURED:]])
        *timing, relative_peak, snore, chance, ratio, expiratory, irregular, noise = _or_none(maybe)
        breaths = map(
            Breath,
            *(*known[:-1], level(score, self._cut_offs).tolist(), known[-1]),
            *(snore, (clipped != 0).tolist(), chance, *[repeat(None)] * _PES_FIELDS),
            *(*timing, ratio, expiratory, relative_peak, irregular, noise),
        )
        if self._has_pes:
            breaths = map(self._with_effort, breaths, block.breaths)
        block.found += zip(rows.tolist(), breaths, strict=True)

    def _with_effort(self, breath: Breath, measures: Floats) -> Breath:
        return replace(breath, **effort_fields(measures, self._curve_model))


def _or_none(table: Floats) -> Iterator[Iterable[float | None]]:
    """Each row, with None for NaN. Most are known wholly or not at all."""
    is_unknown = np.isnan(table)
    for row, gaps, unknown in zip(table, is_unknown, is_unknown.sum(axis=1).tolist(), strict=True):
        if unknown == len(row):
            yield repeat(None)
        else:
            values = row.tolist()
            for place in gaps.nonzero()[0].tolist() if unknown else ():
                values[place] = None
            yield values


def level(scores: Floats, cut_offs: tuple[float, float]) -> Ints:
    mild, severe = cut_offs
    if mild < severe:
        return np.add(scores > mild, scores > severe, dtype=np.int64)
    return np.add(scores <= mild, scores <= severe, dtype=np.int64)


@inline
def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inline
def _habit(state: _State) -> float:
    return _clamp(math.sqrt(state.score.value / _TYPICAL_SCORE), 0.6, 1.5)


@inline
def _evidence(state: _State, breath: Inspiration) -> float:
    """A limited breath is oddly shaped for this sleeper, flat on top, and low."""
    if breath.clipped or not state.has_shape:
        return 0.0
    roundness = _clamp(breath.flatness / _TYPICAL_FLATNESS, 0.3, 1.5)
    if state.fl_index < _SUSPECT or not state.peak.count:
        include(state.score, breath.cubic_score)
        include(state.peak, breath.peak_flow)
    elif breath.cubic_score / _habit(state) / roundness**2 < _ORDINARY_EVIDENCE:
        include(state.peak, breath.peak_flow)
    height = _clamp(breath.peak_flow / state.peak.value, 0.5, 2.0)
    return breath.cubic_score / _habit(state) / (height * roundness) ** 2


@kernel
def _grade(state: _State, breaths: list[Inspiration]) -> None:
    for breath in breaths:
        state.evidence[state.count % _BREATHS] = _evidence(state, breath)
        state.count += 1
        mean = 0.0
        for evidence in state.evidence:
            mean += evidence / _BREATHS
        breath.fl_index = state.fl_index = mean**2 / (mean**2 + _HALF_EVIDENCE**2)
