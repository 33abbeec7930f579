"""The status of each second, which is a controller's clock."""

import cmath
from functools import cache, partial
from math import isnan
from typing import Annotated

import numpy as np

from rtresp.arrays import Complexes, Floats, Ints
from rtresp.block import FAULT_NAMES, MACHINE_OFF, TICK_HZ, Block
from rtresp.dsp.airway_state import AirwayState, airway_states
from rtresp.dsp.jit import Record, inline, lean_kernel
from rtresp.dsp.order import sort
from rtresp.messages import UNUSABLE_KINDS, Event, Status
from rtresp.setup import Setup
from rtresp.stages.summary.advice import Advice
from rtresp.stages.summary.event_counts import EventCounts

_HELD_TICKS = 4  # a ratio must be reached in so many, so that no single spike counts
_COLUMNS = 8


class _Second(Record):
    faults: int
    carriers: int  # a bit for each that had an impedance
    ratios: Annotated[Floats, TICK_HZ]
    count: int


class StatusReporter:
    def __init__(self, setup: Setup, events: EventCounts, advice: Advice) -> None:
        self._events, self._advice = events, advice
        self._second = _Second.new()
        self._carriers_of = cache(partial(_chosen, setup.carriers_hz))
        self._usable = True

    def report(self, block: Block, events: list[tuple[int, Event]]) -> None:
        """Count the block's `events`, each before the status of the second in which it came."""
        table = np.empty((len(block.faults) // TICK_HZ + 1, _COLUMNS))
        count = _gather(
            self._second,
            block.first_tick,
            block.faults,
            block.impedance,
            airway_states(block.airway),
            block.leak,
            block.mask_pressure,
            block.lost_samples,
            table,
        )
        first = 0
        for row, event in events:
            end = first + int(np.searchsorted(table[first:count, 0], row))
            self._send(block, table[first:end])
            self._note(event)
            first = end
        self._send(block, table[first:count])

    def _send(self, block: Block, seconds: Floats) -> None:
        """A status for each of these rows of `_gather`, between which no event came."""
        events, advice = self._events, self._advice
        for at, leak, pressure, lost, faults, carriers, ratio, settled in seconds.tolist():
            row = int(at)
            t = (block.first_tick + row + 1) / TICK_HZ
            leak, pressure = None if isnan(leak) else leak, None if isnan(pressure) else pressure
            status = Status(t, leak, pressure, self._usable, int(lost), 0, [*_fault_names(faults)])
            status.carriers_hz = [*self._carriers_of(carriers)]
            status.airway_ratio = None if isnan(ratio) else ratio
            status.leak_settled = bool(settled)
            if advice.has_any:
                status.advice = advice.names_at(row)
            status.usable_s = events.usable_s(t)
            status.ahi = events.ahi(status.usable_s)
            block.found.append((row, status))

    def _note(self, event: Event) -> None:
        self._events.add(event)
        if event.kind in UNUSABLE_KINDS:
            self._usable = event.state == "closed"


@inline
def _rounded(value: float, steps: float) -> float:
    """To so many `steps` in a unit. It is done here because Python's `round` is slow."""
    return float(np.rint(value * steps) / steps)


@cache
def _fault_names(bits: float) -> tuple[str, ...]:
    if int(bits) & MACHINE_OFF:  # then no sample is missed, and an event says so
        return ()
    return tuple(name for bit, name in FAULT_NAMES.items() if int(bits) & bit)


def _chosen(carriers_hz: tuple[float, ...], bits: float) -> tuple[float, ...]:
    return tuple(hz for place, hz in enumerate(carriers_hz) if int(bits) >> place & 1)


@lean_kernel
def _gather(
    second: _Second,
    first_tick: int,
    faults: Ints,
    impedance: Complexes,
    airway: list[AirwayState],
    leak: Floats,
    mask_pressure: Floats,
    lost: Ints,
    table: Floats,
) -> int:
    """Fill a row of `table` for each second that ends, and return how many do."""
    count = 0
    for row in range(len(faults)):
        second.faults |= faults[row]
        for column in range(impedance.shape[1]):
            second.carriers |= (not cmath.isnan(impedance[row, column])) << column
        if airway[row].ratio > 0:
            second.ratios[second.count] = airway[row].ratio
            second.count += 1
        if (first_tick + row + 1) % TICK_HZ == 0:
            sort(second.ratios, second.count)
            held = second.count - _HELD_TICKS
            out = table[count]
            out[0], out[3] = row, lost[row]
            out[1], out[2] = _rounded(leak[row], 1e4), _rounded(mask_pressure[row], 1e4)
            out[4], out[5] = second.faults, second.carriers
            out[6], out[7] = (
                _rounded(second.ratios[held], 1e3) if held >= 0 else np.nan,
                airway[row].leak_settled,
            )
            second.faults = second.carriers = second.count = 0
            count += 1
    return count
