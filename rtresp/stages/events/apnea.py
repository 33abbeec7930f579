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
    NO_CARRIER,
    NO_CAUSE,
    NO_FLOW,
    OBSTRUCTIVE,
    OPEN,
    RETRACT,
    Cursor,
    mark,
)

# Stillness is judged by the standard deviation, which no error in the leak estimate can raise.
_WINDOW = 30  # ticks
# Water that rocks in the hose, or a strong heartbeat, keeps the flow moving in an apnea. A short
# mean takes that ripple out. It takes some breathing too, so what is left must be stiller still.
_RIPPLE_TICKS = 9
_SMOOTH_WINDOW = 26  # ticks
_SMOOTH_WEIGHT = 4.0  # on its variance
_EDGE_S = 0.25  # of the neighbouring breath that fits into a window that still counts as still
_LEVEL_S = 60.0
_HYSTERESIS = 1.25  # so that a faint stir does not make two apneas of one
_SETTLING_TICKS = 10  # for the last expiration to die away
_RING = 64
_GASP, _FIRST_BREATH_TICKS = 2.0, 15  # of the RMS flow, which a usual peak is 1.7 times
_ALIVE_FACTOR = 2  # even a live sensor that is still for longer has no sleeper behind it


class _Spread(Record):
    flows: Annotated[Floats, _RING]
    total: float
    squares: float


class Apnea(Record):
    ratio: float
    min_s: float
    max_s: float
    resistances: Annotated[Floats, _RING]
    reactances: Annotated[Floats, _RING]
    count: int
    spread: _Spread
    smooth_spread: _Spread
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
def _variance(spread: _Spread, count: int, flow: float, window: int) -> float:
    """Take the flow that has this `count`, and return the variance of the last `window`."""
    put(spread.flows, count, flow)
    leaving = at(spread.flows, count - window) if count >= window else 0.0
    spread.total += flow - leaving
    spread.squares += flow**2 - leaving**2
    if count % 1024 == 0:  # running sums keep the rounding error of any spike for ever
        spread.total = spread.squares = 0.0
        for index in range(max(count + 1 - window, 0), count + 1):
            spread.total += at(spread.flows, index)
            spread.squares += at(spread.flows, index) ** 2
    return spread.squares * (1 / window) - (spread.total * (1 / window)) ** 2


@inline
def _without_ripple(flows: Floats, count: int) -> float:
    """The mean up to the flow that has this `count`. The first flow stands for those before it."""
    if count == 0:
        for back in range(1, _RIPPLE_TICKS):
            put(flows, -back, at(flows, 0))
    total = 0.0
    for back in range(_RIPPLE_TICKS):
        total += at(flows, count - back)
    return total * (1 / _RIPPLE_TICKS)


@inline
def observe(state: Apnea, flow: float, impedance: complex, since_breath_s: float) -> None:
    put(state.resistances, state.count, impedance.real)
    put(state.reactances, state.count, impedance.imag)
    state.variance = _variance(state.spread, state.count, flow, _WINDOW)
    smooth = _without_ripple(state.spread.flows, state.count)
    smooth_variance = _variance(state.smooth_spread, state.count, smooth, _SMOOTH_WINDOW)
    if since_breath_s > _WINDOW / TICK_HZ:  # or else the ripple is fast breathing
        state.variance = min(state.variance, _SMOOTH_WEIGHT * smooth_variance)
    state.count += 1
    if not state.is_open:
        include_square(state.level, flow)


@inline
def judge(
    state: Apnea, closure: Closure, t: float, leaky: bool, marks: Floats, cursor: Cursor
) -> int:
    """Follow the stillness that ends at `t`. If only a dead sensor explains it, return why."""
    ratio = state.ratio * (_HYSTERESIS if state.is_open else 1.0)
    if state.awaited or state.count < _WINDOW or state.variance >= ratio**2 * state.level.value:
        _resume(state, closure, marks, cursor)
        return NO_CAUSE
    if not state.still:
        state.still, state.onset = True, t - _WINDOW / TICK_HZ + _EDGE_S
        forget(state.evidence)
        forget_heartbeat(state.heartbeat)
    state.end = t - _EDGE_S
    middle = state.count - _WINDOW // 2
    impedance = complex(at(state.resistances, middle), at(state.reactances, middle))
    weigh(state.evidence, closure, impedance, leaky)

    if state.evidence.ticks > REACH - _WINDOW // 2 + _SETTLING_TICKS:
        listen(state.heartbeat, state.spread.flows, middle)
    cursor.heartbeat = clarity(state.heartbeat, math.sqrt(state.level.value))

    state.has_waned = closure.has_waned
    duration = state.end - state.onset + 1e-6
    if duration < state.min_s:
        return NO_CAUSE
    max_s = state.max_s * (_ALIVE_FACTOR if is_flow_sensor_alive(state.evidence) else 1)
    if duration > max_s:
        return NO_FLOW
    if is_flow_sensor_deaf(state.evidence):
        return NO_CARRIER
    if not state.is_open:
        state.is_open = True
        mark(marks, cursor, OPEN, APNEA, state.onset, state.end, _cause(state, closure))
    return NO_CAUSE


@inline
def _is_shut_for_want_of_drive(state: Apnea, closure: Closure) -> bool:
    cause = apnea_cause(state.evidence, closure)
    return state.has_waned and cause in (OBSTRUCTIVE, MIXED)


@inline
def _cause(state: Apnea, closure: Closure) -> int:
    """Most airways shut in a central apnea. Only a gasp at its end shows an effort against that."""
    if not _is_shut_for_want_of_drive(state, closure):
        return apnea_cause(state.evidence, closure)
    flow = at(state.spread.flows, state.count - 1)
    return MIXED if flow > _GASP * math.sqrt(state.level.value) else CENTRAL


@inline
def _resume(state: Apnea, closure: Closure, marks: Floats, cursor: Cursor) -> None:
    """The flow moves again. Where the verdict hangs on a gasp, that is waited for."""
    if state.is_open and _is_shut_for_want_of_drive(state, closure):
        state.awaited = (state.awaited or _FIRST_BREATH_TICKS) - 1
        if state.awaited and _cause(state, closure) == CENTRAL:
            return
    stop_apnea(state, closure, math.inf, NO_CAUSE, marks, cursor)


@inline
def stop_apnea(
    state: Apnea, closure: Closure, trusted_until: float, reason: int, marks: Floats, cursor: Cursor
) -> None:
    """End the stillness. What lies past `trusted_until` was lost, for this `reason`."""
    if state.is_open:
        end = min(state.end, trusted_until)
        if end - state.onset + 1e-6 >= state.min_s:
            mark(marks, cursor, CLOSE, APNEA, state.onset, end, _cause(state, closure))
        else:
            mark(marks, cursor, RETRACT, APNEA, state.onset, state.end, reason)
    state.still = state.is_open = False
    state.awaited = 0
