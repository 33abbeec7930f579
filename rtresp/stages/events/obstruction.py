"""Events where no breathing shows: a lasting or intermittent rise in the modulus (Farré's rule)."""

import math

from rtresp.arrays import Floats
from rtresp.dsp.jit import Record, inline
from rtresp.profile import Events
from rtresp.stages.events.marks import APNEA, CLOSE, HYPOPNEA, OBSTRUCTIVE, OPEN, Cursor, mark

_BREATH_S = 5.0  # rises that are closer than this belong to one event
_FLICKER_S = 0.5
_LEAST_RAISED_SHARE = 0.2


class Obstruction(Record):
    least_ratio: float
    min_s: float
    max_s: float
    active: bool
    is_apnea: bool
    onset: float
    unbroken_since: float
    last_raised: float
    ticks: int
    raised_ticks: int


def obstruction(settings: Events) -> Obstruction:
    return Obstruction.new(
        least_ratio=settings.obstruction_ratio,
        min_s=settings.min_duration_s,
        max_s=settings.max_apnea_s,
    )


@inline
def end_obstruction(state: Obstruction, marks: Floats, cursor: Cursor) -> None:
    """A lasting rise is an apnea, and an intermittent one a hypopnea."""
    if state.is_apnea:
        mark(marks, cursor, CLOSE, APNEA, state.onset, state.last_raised, OBSTRUCTIVE)
    elif (
        state.active
        and state.min_s <= state.last_raised - state.onset <= state.max_s
        and state.raised_ticks > _LEAST_RAISED_SHARE * state.ticks
    ):
        mark(marks, cursor, CLOSE, HYPOPNEA, state.onset, state.last_raised, OBSTRUCTIVE)
    state.active = state.is_apnea = False


@inline
def follow_modulus(
    state: Obstruction, t: float, ratio: float, marks: Floats, cursor: Cursor
) -> None:
    state.ticks += 1
    if not ratio > state.least_ratio:
        if t - state.last_raised > _BREATH_S:
            end_obstruction(state, marks, cursor)
        return
    if not state.active:
        state.active, state.onset, state.last_raised = True, t, -math.inf
        state.ticks = state.raised_ticks = 0
    if t - state.last_raised > _FLICKER_S:
        state.unbroken_since = t
    state.last_raised = t
    state.raised_ticks += 1
    if not state.is_apnea and t - state.unbroken_since >= state.min_s:
        state.is_apnea = True
        mark(marks, cursor, OPEN, APNEA, state.onset, t, OBSTRUCTIVE)
