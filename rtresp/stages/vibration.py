"""The power above 30 Hz, whatever its source. The stage `snore` judges what is the pharynx's."""

import math
from typing import Annotated

import numpy as np

from rtresp.arrays import Floats, Ints
from rtresp.block import MISSING, PRESSURE_MISSING, Block
from rtresp.dsp.design import steep_high_pass
from rtresp.dsp.filter_bank import Section, advance, hold, keep, settle_lane, side_by_side
from rtresp.dsp.jit import Record, lean_kernel, unsigned_range
from rtresp.dsp.jit.lanes import everywhere, lanes, multiply_add
from rtresp.setup import Setup

_STOP_HZ = 21.0
_STOP_DB = 50.0
_MIN_RATE_HZ = 99.9


class _State(Record):
    """One or two channels, each in its lane of a high-pass filter."""

    first: Section
    second: Section
    third: Section
    channels: int
    missing_bits: Annotated[Ints, 2]
    primed: Annotated[Ints, 2]


def shaken_channels(setup: Setup) -> list[str]:
    """Those in which a snore can be measured: none, if the rate is too low."""
    if setup.rate < _MIN_RATE_HZ * _stop_hz(setup) / _STOP_HZ:
        return []
    # Uncalibrated flow is in no unit that a threshold could be set in.
    wanted = ["pressure", "flow"] if setup.profile.conditioning.calibrated else ["pressure"]
    return [name for name in wanted if name in setup.channels]


def _stop_hz(setup: Setup) -> float:
    return max([_STOP_HZ, *(1.05 * hz for hz in setup.carriers_hz)])


class Vibration:
    """A snore shakes both channels. They are added as if 1 L/s were 1 cmH2O."""

    def __init__(self, setup: Setup) -> None:
        self._state = None
        if names := shaken_channels(setup):
            self._names = names[0], names[-1]
            high_pass = steep_high_pass(6, _stop_hz(setup), _STOP_DB, setup.rate)
            first, second, third = side_by_side([high_pass] * len(names))
            self._state = _State.new(
                first=first,
                second=second,
                third=third,
                channels=len(names),
                missing_bits=[
                    MISSING if name == setup.main_channel else PRESSURE_MISSING
                    for name in self._names
                ],
            )

    def process(self, block: Block) -> None:
        block.vibration = np.empty(block.ticks)
        if self._state is None:
            block.vibration.fill(np.nan)
        else:
            one, other = block.channels[self._names[0]], block.channels[self._names[1]]
            _measure(self._state, one, other, block.tick_ends, block.faults, block.vibration)


@lean_kernel
def _measure(
    state: _State, one: Floats, other: Floats, tick_ends: Ints, faults: Ints, mean_squares: Floats
) -> None:
    start = 0
    for tick, end in enumerate(tick_ends):
        # The lane of a missing channel runs on unheeded, and is settled again when that is back.
        for lane in range(state.channels):
            is_there = not faults[tick] & state.missing_bits[lane]
            if is_there and not state.primed[lane]:
                level = settle_lane(state.first, lane, other[start] if lane else one[start])
                settle_lane(state.third, lane, settle_lane(state.second, lane, level))
            state.primed[lane] = is_there

        first, second, third = hold(state.first), hold(state.second), hold(state.third)
        squares = everywhere(0.0)
        for i in unsigned_range(start, end):
            first, y = advance(first, lanes(one[i], other[i], 0.0, 0.0))
            second, y = advance(second, y)
            third, y = advance(third, y)
            squares = multiply_add(y, y, squares)
        keep(state.first, first)
        keep(state.second, second)
        keep(state.third, third)

        mean_squares[tick] = math.nan
        for lane in range(state.channels):
            if state.primed[lane]:
                so_far = 0.0 if math.isnan(mean_squares[tick]) else mean_squares[tick]
                mean_squares[tick] = so_far + squares[lane] / (end - start)
        start = end
