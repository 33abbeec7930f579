"""Apnea: the flow lies still for ten seconds."""

import math
from typing import Annotated

from rtresp.arrays import Floats
from rtresp.block import TICK_HZ
from rtresp.dsp.filters import Mean, include_square, running_mean
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.ring import at, put
from rtresp.profile import Events
from rtresp.stages.events.cause import (
    Closure,
    Evidence,
    apnea_cause,
    forget,
    is_flow_sensor_alive,
    is_flow_sensor_deaf,
    weigh,
)
from rtresp.stages.events.heartbeat import REACH, Heartbeat, clarity, forget_heartbeat, listen
from rtresp.stages.events.marks import (
    APNEA,
    CENTRAL,
    CLOSE,
    MIXED,
    NO_CAUSE,
    OBSTRUCTIVE,
    OPEN,
    RETRACT,
    Cursor,
    mark,
)

# Stillness is judged by the standard deviation, which no error in the leak estimate can raise.
_WINDOW = 30  # ticks
_EDGE_S = 0.25  # of the neighbouring breath that fits into a window that still counts as still
_LEVEL_S = 60.0
_SETTLING_TICKS = 10  # for the last expiration to die away
_RING = 64
_GASP, _FIRST_BREATH_TICKS = 2.0, 15  # of the RMS flow, which a usual peak is 1.7 times
_ALIVE_FACTOR = 2  # even a live sensor that is still for longer has no sleeper behind it


class Apnea(Record):
    ratio: float
    min_s: float
    max_s: float
    flows: Annotated[Floats, _RING]
    resistances: Annotated[Floats, _RING]
    reactances: Annotated[Floats, _RING]
    count: int
    total: float
    squares: float
    variance: float
    level: Mean  # of the squared flow
    still: bool
    is_open: bool
    onset: float
    end: float
    has_waned: bool  # open breaths, on the way into it
    awaited: int  # ticks for which its first breath is yet to be watched
    evidence: Evidence
    heartbeat: Heartbeat


def apnea(settings: Events) -> Apnea:
    return Apnea.new(
        ratio=settings.apnea_ratio,
        min_s=settings.min_duration_s,
        max_s=settings.max_apnea_s,
        level=running_mean(_LEVEL_S * TICK_HZ),
    )


@inline
def observe(state: Apnea, flow: float, impedance: complex) -> None:
    if state.count == 0:
        state.total = state.squares = 0.0
    leaving = at(state.flows, state.count - _WINDOW) if state.count >= _WINDOW else 0.0
    put(state.flows, state.count, flow)
    put(state.resistances, state.count, impedance.real)
    put(state.reactances, state.count, impedance.imag)
    state.count += 1
    state.total += flow - leaving
    state.squares += flow**2 - leaving**2
    if state.count % 1024 == 0:  # running sums keep the rounding error of any spike for ever
        state.total = state.squares = 0.0
        for index in range(state.count - _WINDOW, state.count):
            state.total += at(state.flows, index)
            state.squares += at(state.flows, index) ** 2
    state.variance = state.squares / _WINDOW - (state.total / _WINDOW) ** 2
    if not state.is_open:
        include_square(state.level, flow)


@inline
def judge(
    state: Apnea, closure: Closure, t: float, leaky: bool, marks: Floats, cursor: Cursor
) -> bool:
    """Follow the stillness that ends at `t`. Return False if only a dead sensor explains it."""
    if (
        state.awaited
        or state.count < _WINDOW
        or state.variance >= state.ratio**2 * state.level.value
    ):
        _resume(state, closure, marks, cursor)
        return True
    if not state.still:
        state.still, state.onset = True, t - _WINDOW / TICK_HZ + _EDGE_S
        forget(state.evidence)
        forget_heartbeat(state.heartbeat)
    state.end = t - _EDGE_S
    middle = state.count - _WINDOW // 2
    impedance = complex(at(state.resistances, middle), at(state.reactances, middle))
    weigh(state.evidence, closure, impedance, leaky)

    if state.evidence.ticks > REACH - _WINDOW // 2 + _SETTLING_TICKS:
        listen(state.heartbeat, state.flows, middle)
    cursor.heartbeat = clarity(state.heartbeat, math.sqrt(state.level.value))

    state.has_waned = closure.has_waned
    duration = state.end - state.onset + 1e-6
    if duration < state.min_s:
        return True
    max_s = state.max_s * (_ALIVE_FACTOR if is_flow_sensor_alive(state.evidence) else 1)
    if duration > max_s or is_flow_sensor_deaf(state.evidence):
        return False
    if not state.is_open:
        state.is_open = True
        mark(marks, cursor, OPEN, APNEA, state.onset, state.end, _cause(state, closure))
    return True


@inline
def _is_shut_for_want_of_drive(state: Apnea, closure: Closure) -> bool:
    cause = apnea_cause(state.evidence, closure)
    return state.has_waned and cause in (OBSTRUCTIVE, MIXED)


@inline
def _cause(state: Apnea, closure: Closure) -> int:
    """Most airways shut in a central apnea. Only a gasp at its end shows an effort against that."""
    if not _is_shut_for_want_of_drive(state, closure):
        return apnea_cause(state.evidence, closure)
    flow = at(state.flows, state.count - 1)
    return MIXED if flow > _GASP * math.sqrt(state.level.value) else CENTRAL


@inline
def _resume(state: Apnea, closure: Closure, marks: Floats, cursor: Cursor) -> None:
    """The flow moves again. Where the verdict hangs on a gasp, that is waited for."""
    if state.is_open and _is_shut_for_want_of_drive(state, closure):
        state.awaited = (state.awaited or _FIRST_BREATH_TICKS) - 1
        if state.awaited and _cause(state, closure) == CENTRAL:
            return
    stop_apnea(state, closure, math.inf, marks, cursor)


@inline
def stop_apnea(
    state: Apnea, closure: Closure, trusted_until: float, marks: Floats, cursor: Cursor
) -> None:
    """End the stillness. What lies past `trusted_until` came from a failing sensor."""
    if state.is_open:
        end = min(state.end, trusted_until)
        if end - state.onset + 1e-6 >= state.min_s:
            mark(marks, cursor, CLOSE, APNEA, state.onset, end, _cause(state, closure))
        else:
            mark(marks, cursor, RETRACT, APNEA, state.onset, state.end, NO_CAUSE)
    state.still = state.is_open = False
    state.awaited = 0
