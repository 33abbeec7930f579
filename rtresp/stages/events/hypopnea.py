"""Hypopnea: ten seconds without a full breath, ended by one, and with no apnea in them."""

import math

from rtresp.arrays import Floats
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.inspiration import Inspiration
from rtresp.dsp.jit import Record, inline
from rtresp.messages import ERRATIC
from rtresp.profile import Events
from rtresp.stages.events.baseline import Baseline, baseline, height, usual_height
from rtresp.stages.events.cause import Closure, is_narrowed, least_ratio
from rtresp.stages.events.marks import (
    CENTRAL,
    CLOSE,
    HYPOPNEA,
    NO_CAUSE,
    OBSTRUCTIVE,
    UNKNOWN,
    WANE,
    Cursor,
    mark,
)

_MEMORY = 20  # breaths
_MAX_TE_S = 5.0
_LEAST_BREATHS = 2  # one small breath between two slow ones is no event
_LEAST_WANING_S = 6.0
_SWING_MARGIN = 0.15
# A laboratory would ask for a desaturation, which the shortest and shallowest dips do not bring.
_LEAST_LOSS = 1.75  # times the air that such a dip loses
_EVEN_CYCLES, _LONGEST_CYCLE_S = 0.25, 90.0  # as a share, for dips that come in a train
# Shares of the small breaths that were narrowed:
_OBSTRUCTIVE_FROM = 0.5
_CENTRAL_UP_TO = 1 / 3


class Hypopnea(Record):
    ratio: float
    min_s: float
    max_s: float
    min_fl_index: float
    limited_fl_index: float
    baseline: Baseline
    te: Mean
    swing: Mean  # from the trough of an expiration to the next peak
    started: bool
    onset: float  # when the breath after the last full one was due
    usual_height: float
    holds_apnea: bool
    is_erratic: bool
    last_waned: float  # when the last dip ended, even one with an apnea or too short to score
    last_cycle_s: float
    # Sums over the small breaths since then:
    breaths: int
    heights: float
    fl_index: float  # the highest
    leaky: int
    swings: float
    measured: int
    narrowed: int


def hypopnea(settings: Events) -> Hypopnea:
    return Hypopnea.new(
        ratio=settings.hypopnea_ratio,
        min_s=settings.min_duration_s,
        max_s=settings.max_apnea_s,
        min_fl_index=settings.hypopnea_fl_index,
        limited_fl_index=settings.flow_limitation,
        baseline=baseline(),
        last_waned=-math.inf,
        te=running_mean(_MEMORY),
        swing=running_mean(_MEMORY),
    )


@inline
def _cause(state: Hypopnea, closure: Closure) -> int:
    """The small inspirations vote, so that one against a shut airway cannot outweigh the rest."""
    if 2 * state.measured <= state.breaths or 2 * state.leaky > state.breaths:
        return UNKNOWN
    share = state.narrowed / state.measured
    if share >= _OBSTRUCTIVE_FROM:
        return OBSTRUCTIVE
    return CENTRAL if share <= _CENTRAL_UP_TO and closure.sees_open else UNKNOWN


@inline
def _recurs(state: Hypopnea, end: float) -> bool:
    """Take a dip, and say whether it is at least the third at even intervals."""
    cycle_s, before_s = end - state.last_waned, state.last_cycle_s
    state.last_waned, state.last_cycle_s = end, cycle_s
    return cycle_s < _LONGEST_CYCLE_S and abs(cycle_s - before_s) < _EVEN_CYCLES * cycle_s


@inline
def _matters(state: Hypopnea, seconds: float, cause: int) -> bool:
    """With no sign of obstruction, small breaths may be somebody awake, or a harmless dip."""
    if cause == OBSTRUCTIVE or (cause == UNKNOWN and state.fl_index >= state.limited_fl_index):
        return True
    lost_s = seconds * (1 - state.heights / (state.breaths * state.usual_height))
    return lost_s >= _LEAST_LOSS * state.min_s * (1 - state.ratio) and not state.is_erratic


@inline
def end_hypopnea(
    state: Hypopnea, closure: Closure, end: float, marks: Floats, cursor: Cursor
) -> None:
    if state.started and _LEAST_WANING_S <= end - state.onset <= state.max_s:
        # A leak that has just shrunk lowers the peaks for a while, but not the whole swing.
        limit = (state.ratio + _SWING_MARGIN) * state.swing.value * max(state.breaths - 1, 0)
        if state.swings <= limit:
            cause, seconds = _cause(state, closure), end - state.onset
            shallow = state.breaths >= _LEAST_BREATHS and state.fl_index >= state.min_fl_index
            lasted = seconds >= state.min_s and not state.holds_apnea
            recurs = _recurs(state, end)
            if shallow and lasted and (recurs or _matters(state, seconds, cause)):
                mark(marks, cursor, CLOSE, HYPOPNEA, state.onset, end, cause)
            mark(marks, cursor, WANE, HYPOPNEA, state.onset, end, NO_CAUSE)
    state.started = False


@inline
def take_breath(
    state: Hypopnea,
    closure: Closure,
    breath: Inspiration,
    leaky: bool,
    marks: Floats,
    cursor: Cursor,
) -> None:
    if breath.t - state.onset > state.max_s:  # not an event but a new level of breathing
        state.started = False
    state.is_erratic = breath.irregularity >= ERRATIC
    swing = breath.peak_flow + breath.expiratory_peak
    if state.started and height(breath) < state.ratio * state.usual_height:
        if state.breaths == 0:  # its expiration was still that of the full breath
            state.onset = min(state.onset, breath.t)
        else:
            state.swings += swing
        state.breaths += 1
        state.heights += height(breath)
        state.fl_index = max(state.fl_index, breath.fl_index)
        state.leaky += leaky
        is_narrow = is_narrowed(closure, least_ratio(breath))
        if breath.ratio > 0 and is_narrow == is_narrowed(closure, breath.ratio):  # noise or not
            state.measured += 1
            state.narrowed += is_narrow
        return

    is_full = state.started  # a breath that has passed the bar is not tried again at the next one
    follows_full_breath = state.breaths == 0 and not state.holds_apnea
    end_hypopnea(state, closure, breath.t, marks, cursor)
    if follows_full_breath and breath.te > 0:
        include(state.te, min(breath.te, _MAX_TE_S))
        include(state.swing, swing)
    state.usual_height = usual_height(state.baseline, breath)
    is_full |= height(breath) >= state.ratio * state.usual_height
    state.started = is_full and state.usual_height > 0
    state.onset = breath.t + breath.ti + state.te.value
    state.holds_apnea = False
    state.breaths = state.leaky = state.measured = state.narrowed = 0
    state.swings = state.heights = state.fl_index = 0.0
