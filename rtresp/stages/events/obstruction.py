"""Events on a rig without flow: a lasting or intermittent rise in the modulus (Farré's rule)."""

import math

from rtresp.arrays import Floats
from rtresp.dsp.jit import Record, inline
from rtresp.profile import Events
from rtresp.stages.events.airway import Airway
from rtresp.stages.events.marks import APNEA, CLOSE, HYPOPNEA, OBSTRUCTIVE, OPEN, Cursor, mark

_BREATH_S = 5.0  # rises that are closer than this belong to one event
_SHUNTED_SHARE = 0.6  # the tubing stands beside the airway and takes part of any rise
_FLICKER_S = 0.5
_LEAST_RAISED_SHARE = 0.2


class Obstruction(Record):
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
    return Obstruction.new(min_s=settings.min_duration_s, max_s=settings.max_apnea_s)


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
    state: Obstruction, airway: Airway, t: float, modulus: float, marks: Floats, cursor: Cursor
) -> None:
    state.ticks += 1
    ratio = 1 + _SHUNTED_SHARE * (airway.obstruction_ratio - 1)
    if not airway.open_modulus or not modulus > ratio * airway.open_modulus:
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
    if t - state.onset > state.max_s:  # nobody holds out this long: the rig has changed
        end_obstruction(state, marks, cursor)
        airway.open_modulus = 0.0
