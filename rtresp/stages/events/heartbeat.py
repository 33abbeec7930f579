"""The heartbeat's ripple during an apnea. It reaches the mask only through an open airway."""

import math
from typing import Annotated

from rtresp.arrays import Floats
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.ring import at

_FASTEST, _SLOWEST = 6, 14  # ticks a beat: 100 to 43 a minute
_STEP = 2  # ticks; a difference takes out the drift, and the slow tugs of an obstructed chest
REACH = _SLOWEST + _STEP
"""How far back from its place `listen` reads."""
_LEAST_TICKS = 40
_FULL_SIZE = 0.015  # of the usual RMS flow


class Heartbeat(Record):
    products: Annotated[Floats, _SLOWEST + 1]
    """The autocorrelation of the flow's changes, by lag."""
    ticks: int


@inline
def forget_heartbeat(state: Heartbeat) -> None:
    state.ticks = 0
    for lag in range(_SLOWEST + 1):
        state.products[lag] = 0.0


@inline
def listen(state: Heartbeat, flows: Floats, place: int) -> None:
    state.ticks += 1
    change = at(flows, place) - at(flows, place - _STEP)
    for lag in range(_SLOWEST + 1):
        state.products[lag] += change * (at(flows, place - lag) - at(flows, place - lag - _STEP))


@inline
def clarity(state: Heartbeat, breathing: float) -> float:
    """From 0 to 1: a ripple matches itself a beat later, and opposes itself half a beat later.

    `breathing` is the usual RMS flow. A slit of an airway passes a ripple too, but a faint one.
    """
    if state.ticks < _LEAST_TICKS or not state.products[0] > 0:
        return math.nan
    best = 0.0
    for lag in range(_FASTEST, _SLOWEST + 1):
        trough = min(state.products[lag // 2], state.products[(lag + 1) // 2])
        best = max(best, (state.products[lag] - min(trough, 0.0)) / (2 * state.products[0]))
    size = math.sqrt(state.products[0] / state.ticks)
    return min(best, 1.0) * min(size / (_FULL_SIZE * breathing), 1.0)
