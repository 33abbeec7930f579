"""Narrowing: the airway has left its open state. It is the early warning of an obstruction."""

import math

from rtresp.arrays import Floats
from rtresp.block import TICK_HZ
from rtresp.dsp.airway_state import AirwayState
from rtresp.dsp.inspiration import Inspiration
from rtresp.dsp.jit import Record, inline
from rtresp.messages import ERRATIC, EVEN
from rtresp.profile import Events
from rtresp.stages.airway.leak import SMALL_LEAK
from rtresp.stages.events.conditions import Condition, close, hold, release
from rtresp.stages.events.marks import NARROWING, Cursor

_CONFIRM_TICKS = 5
_ERRATIC_CONFIRM_TICKS = 15  # a movement jolts the impedance for about a second
_NARROW_BREATHS = 3
_DOUBTFUL_WEIGHT = 0.16
_RECOVERED_S = 5.0  # a whole breath, since a narrowing may show in only part of each
_PLENTY = 1.1  # of the usual peak flow; an airway that passes this much holds nobody back

# A swallow or a held breath shuts the airway at a stroke, where the pharynx sags over seconds.
_STROKE_RATIO = 2.0
_STROKE_TICKS = 5
_IDLE = 0.15  # of the usual peak flow
_STOPPED = 0.3  # of the usual peak flow
_CALM_WAIT_TICKS = 8
_RESTLESS_WAIT_TICKS = 90
_SWALLOW_TICKS = 25
_AFTER_SWALLOW_S = 180.0
_AFTER_GASP_S = 8.0
_GASP = 1.3  # of the usual peak flow


class Narrowing(Record):
    least_ratio: float
    condition: Condition
    narrow_breaths: int
    ticks: int  # for which the ratio has been raised
    evidence: float  # the same, with doubtful ones counting for less
    carried: float  # the same, since it carried into an inspiration or kept one from coming
    is_stroke: bool
    usual_peak: float
    irregularity: float
    restless_until: float


def narrowing(settings: Events) -> Narrowing:
    condition = Condition.new(close_after_s=_RECOVERED_S)
    return Narrowing.new(
        least_ratio=settings.narrowing_ratio,
        condition=condition,
        usual_peak=math.inf,
    )


@inline
def note_breath(
    state: Narrowing, breath: Inspiration, is_settled: bool, t: float, marks: Floats, cursor: Cursor
) -> None:
    # A mild narrowing that is lost in the noise of a tick still shows over whole inspirations.
    is_narrow = breath.ratio > state.least_ratio and breath.peak_flow < _PLENTY * state.usual_peak
    state.narrow_breaths = state.narrow_breaths + 1 if is_narrow and is_settled else 0
    if state.narrow_breaths >= _NARROW_BREATHS:
        hold(state.condition, NARROWING, t, breath.t, t, marks, cursor)

    if breath.usual_peak_flow > 0:
        state.usual_peak = breath.usual_peak_flow
    if breath.peak_flow > _GASP * state.usual_peak:
        state.restless_until = max(state.restless_until, breath.t + breath.ti + _AFTER_GASP_S)
    state.irregularity = breath.irregularity


@inline
def follow_narrowing(
    state: Narrowing,
    airway: AirwayState,
    flow: float,
    leak: float,
    has_waned: bool,
    t: float,
    marks: Floats,
    cursor: Cursor,
) -> None:
    """An airway that shuts once open breaths have waned away is holding nobody back."""
    is_idle = has_waned and flow < _IDLE * state.usual_peak
    is_plenty = flow > _PLENTY * state.usual_peak
    is_narrow = airway.ratio > airway.limit
    is_raised = is_narrow or airway.instant_ratio > airway.limit  # perhaps only in expiration
    if is_raised and airway.leak_settled and not (is_plenty or is_idle):
        # The end of a leak looks the same for a second or two, unless the flow rules it out.
        is_sure = airway.least_ratio > airway.limit or not leak > SMALL_LEAK
        is_sure |= (
            flow > max(_PLENTY * state.usual_peak - leak, 0.0) and airway.ratio < _STROKE_RATIO
        )
        state.ticks += 1
        state.evidence += 1.0 if is_sure else _DOUBTFUL_WEIGHT
        state.carried = state.carried + (1.0 if is_sure else _DOUBTFUL_WEIGHT) if is_narrow else 0.0
        state.is_stroke |= state.ticks <= _STROKE_TICKS and airway.instant_ratio > _STROKE_RATIO
        state.is_stroke &= (
            state.ticks != _STROKE_TICKS + 1 or abs(flow) < _STOPPED * state.usual_peak
        )
    else:
        if state.is_stroke and state.ticks < _SWALLOW_TICKS:
            state.restless_until = t + _AFTER_SWALLOW_S
            if t - state.condition.onset < _SWALLOW_TICKS / TICK_HZ:  # it was all that there was
                close(state.condition, marks, cursor)
        state.ticks, state.evidence, state.carried, state.is_stroke = 0, 0.0, 0.0, False

    wait = _ERRATIC_CONFIRM_TICKS if state.irregularity > ERRATIC else _CONFIRM_TICKS
    if state.is_stroke and not state.condition.is_open:
        is_restless = t < state.restless_until or not state.irregularity < EVEN
        wait = _RESTLESS_WAIT_TICKS if is_restless else _CALM_WAIT_TICKS
    if state.carried >= _CONFIRM_TICKS and (state.evidence >= wait or state.condition.is_open):
        hold(state.condition, NARROWING, t, t - state.ticks / TICK_HZ, t, marks, cursor)
    elif not state.carried:
        release(state.condition, t, marks, cursor)
