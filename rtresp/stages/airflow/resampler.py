"""Takes flow and pressure from the input rate to the 20 Hz grid, and leaves the carriers behind."""

import math
from functools import cache
from typing import Annotated

from rtresp.arrays import Floats, Ints
from rtresp.block import AIRFLOW_HZ, MISSING, POINTS_PER_TICK, PRESSURE_MISSING, STUCK
from rtresp.dsp.design import group_delay_s, linear_phase_low_pass, low_pass
from rtresp.dsp.filter_bank import (
    Delayed,
    Section,
    advance,
    convolve,
    delay,
    history_size,
    hold,
    keep,
    settle_lane,
    side_by_side,
)
from rtresp.dsp.jit import Record, inline, unsigned_range
from rtresp.dsp.jit.lanes import StoredLanes, everywhere, lanes, load, store
from rtresp.setup import Setup

_ANTI_ALIAS_HZ = 4.0
_TAPS = 21
_FLOW, _PRESSURE = range(2)
_EARLIER = 2  # lanes further on, the point before rides along, so that one sum smooths both


class Resampler(Record):
    """Each of the two channels has a lane."""

    samples_per_point: float
    taps: Annotated[Floats, _TAPS]
    first: Section  # of the anti-aliasing filter
    second: Section
    primed: Annotated[Ints, 2]
    newest: StoredLanes  # sample
    pair: StoredLanes  # the last two points
    points: Annotated[list[Delayed], history_size(_TAPS)]


def new_resampler(setup: Setup) -> Resampler:
    first, second = side_by_side([_anti_alias(setup.rate)] * 2)
    # Down 3 dB near Huang's 2 Hz, and lower still if a carrier would get through.
    cutoff_hz = min([2.2, *(hz - 1.3 for hz in setup.carriers_hz)])
    return Resampler.new(
        samples_per_point=setup.rate / AIRFLOW_HZ,
        taps=linear_phase_low_pass(_TAPS, cutoff_hz, AIRFLOW_HZ),
        first=first,
        second=second,
    )


@cache  # most stages ask for it
def resampling_delay_s(rate: float) -> float:
    return (_TAPS - 1) / 2 / AIRFLOW_HZ + group_delay_s(_anti_alias(rate), 0.3, rate)


def _anti_alias(rate: float) -> Floats:
    return low_pass(4, _ANTI_ALIAS_HZ, rate)


@inline
def _prime(resampler: Resampler, lane: int, is_there: bool, value: float) -> None:
    """The lane of a missing channel runs on unheeded, and is settled again when that is back."""
    if is_there and not resampler.primed[lane]:
        level = settle_lane(resampler.second, lane, settle_lane(resampler.first, lane, value))
        resampler.newest[lane] = resampler.pair[lane] = level
        for i in range(len(resampler.points)):
            values = resampler.points[i].values
            values[lane] = values[_EARLIER + lane] = level
    resampler.primed[lane] = is_there


@inline
def resample(
    resampler: Resampler,
    flow: Floats,
    pressure: Floats,
    first_sample: int,
    first_tick: int,
    tick_ends: Ints,
    faults: Ints,
    flow_points: Floats,
    pressure_points: Floats,
) -> None:
    """Fill in each tick's points. They are NaN for a channel that is absent or has failed."""
    # The lane of an absent channel is fed the other one.
    flows, pressures = flow if len(flow) else pressure, pressure if len(pressure) else flow
    pressure_faults = PRESSURE_MISSING if len(flow) else MISSING | STUCK
    start = 0
    for tick in range(len(tick_ends)):
        tick_end = tick_ends[tick]
        has_flow = len(flow) > 0 and not faults[tick] & (MISSING | STUCK)
        has_pressure = len(pressure) > 0 and not faults[tick] & pressure_faults
        _prime(resampler, _FLOW, has_flow, flows[start])
        _prime(resampler, _PRESSURE, has_pressure, pressures[start])
        first, second = hold(resampler.first), hold(resampler.second)
        newest, pair, point = load(resampler.newest), load(resampler.pair), 0
        grid_index = (first_tick + tick) * POINTS_PER_TICK
        position = grid_index * resampler.samples_per_point - first_sample
        for i in unsigned_range(start, tick_end):
            before = newest
            first, newest = advance(first, lanes(flows[i], pressures[i], 0.0, 0.0))
            second, newest = advance(second, newest)
            # A point never waits for a sample of the next tick.
            while point < POINTS_PER_TICK and (i >= position - 1e-6 or i == tick_end - 1):
                on_grid = newest - everywhere(i - position) * (newest - before)
                pair = lanes(on_grid[_FLOW], on_grid[_PRESSURE], pair[_FLOW], pair[_PRESSURE])
                delay(resampler.points, grid_index, pair)
                point, grid_index = point + 1, grid_index + 1
                position = grid_index * resampler.samples_per_point - first_sample
        keep(resampler.first, first)
        keep(resampler.second, second)
        store(resampler.newest, newest)
        store(resampler.pair, pair)
        start = tick_end

        smoothed = convolve(resampler.points, resampler.taps, grid_index - 1)
        for point, lane in (0, _EARLIER), (1, 0):
            flow_points[tick, point] = smoothed[lane + _FLOW] if has_flow else math.nan
            pressure_points[tick, point] = smoothed[lane + _PRESSURE] if has_pressure else math.nan
