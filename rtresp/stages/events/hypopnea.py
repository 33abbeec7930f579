"""Hypopnea: ten seconds without a full breath, ended by one, and with no apnea in them."""

import math

from rtresp.arrays import Floats
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.inspiration import Inspiration
from rtresp.dsp.jit import Record, inline
from rtresp.profile import Events
from rtresp.stages.events.cause import Closure, is_narrowed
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
# Shares of the small breaths that were narrowed:
_OBSTRUCTIVE_FROM = 0.5
_CENTRAL_UP_TO = 1 / 3


class Hypopnea(Record):
    ratio: float
    min_s: float
    max_s: float
    min_fl_index: float
    te: Mean
    swing: Mean  # from the trough of an expiration to the next peak
    started: bool
    onset: float  # when the breath after the last full one was due
    usual_peak: float
    holds_apnea: bool
    # Sums over the small breaths since then:
    breaths: int
    limited: int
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
def end_hypopnea(
    state: Hypopnea, closure: Closure, end: float, marks: Floats, cursor: Cursor
) -> None:
    if state.started and _LEAST_WANING_S <= end - state.onset <= state.max_s:
        # A leak that has just shrunk lowers the peaks for a while, but not the whole swing.
        limit = (state.ratio + _SWING_MARGIN) * state.swing.value * max(state.breaths - 1, 0)
        if state.swings <= limit:
            cause = _cause(state, closure)
            shallow = state.breaths >= _LEAST_BREATHS and state.limited > 0
            if end - state.onset >= state.min_s and shallow and not state.holds_apnea:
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
    usual_peak = state.usual_peak if state.started else breath.usual_peak_flow
    swing = breath.peak_flow + breath.expiratory_peak
    if state.started and breath.peak_flow < state.ratio * usual_peak:
        if state.breaths == 0:  # its expiration was still that of the full breath
            state.onset = min(state.onset, breath.t)
        else:
            state.swings += swing
        state.breaths += 1
        state.limited += breath.fl_index >= state.min_fl_index
        state.leaky += leaky
        if not math.isnan(breath.ratio):
            state.measured += 1
            state.narrowed += is_narrowed(closure, breath)
        return

    follows_full_breath = state.breaths == 0 and not state.holds_apnea
    end_hypopnea(state, closure, breath.t, marks, cursor)
    if follows_full_breath and breath.te > 0:
        include(state.te, min(breath.te, _MAX_TE_S))
        include(state.swing, swing)
    state.usual_peak = breath.usual_peak_flow
    state.started = breath.peak_flow >= state.ratio * state.usual_peak
    state.onset = breath.t + breath.ti + state.te.value
    state.holds_apnea = False
    state.breaths = state.limited = state.leaky = state.measured = state.narrowed = 0
    state.swings = 0.0
