"""The last few seconds of load, flow and pressure, and their means over a stretch of time."""

import math
from typing import Annotated

from rtresp.arrays import Floats
from rtresp.dsp.airway_state import AirwayState
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.ring import at, put

TICKS = 256  # the longest inspiration, and an expiration before it


class Recent(Record):
    conductances: Annotated[Floats, TICKS]
    resistances: Annotated[Floats, TICKS]
    reactances: Annotated[Floats, TICKS]
    flows: Annotated[Floats, TICKS]
    pressures: Annotated[Floats, TICKS]
    settled: Annotated[Floats, TICKS]


class Stretch(Record):
    """Means over some ticks. The first three are NaN if the carrier was absent in any."""

    load: float
    resistance: float
    reactance: float
    flow: float  # its size
    slope: float  # the share by which the load grows for each unit of that flow
    unsettled: float  # the share of the ticks in which the leak was in doubt


@inline
def note_tick(recent: Recent, tick: int, row: AirwayState, flow: float, pressure: float) -> None:
    put(recent.conductances, tick, 1 / row.load)
    put(recent.resistances, tick, row.resistance)
    put(recent.reactances, tick, row.reactance)
    put(recent.settled, tick, row.leak_settled)
    put(recent.flows, tick, flow)
    put(recent.pressures, tick, pressure)


@inline
def read(recent: Recent, first: int, last: int, stretch: Stretch) -> None:
    """Noise adds to the conductance and not to the load, so that is what is averaged."""
    conductance = resistance = reactance = flow = square = product = settled = 0.0
    for tick in range(first, last + 1):
        conductance += at(recent.conductances, tick)
        resistance += at(recent.resistances, tick)
        reactance += at(recent.reactances, tick)
        size = abs(at(recent.flows, tick))
        flow, square = flow + size, square + size * size
        product += size * at(recent.conductances, tick)
        settled += at(recent.settled, tick)
    count = last + 1 - first if last >= first >= 0 else math.nan
    stretch.load = count / conductance
    stretch.slope = (flow - product * stretch.load) / (square - flow * flow / count)
    stretch.resistance, stretch.reactance = resistance / count, reactance / count
    stretch.flow, stretch.unsettled = flow / count, 1 - settled / count
