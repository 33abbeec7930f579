"""The power above 30 Hz, where snoring is."""

import math

import numpy as np

from rtresp.arrays import Floats, Ints
from rtresp.block import MISSING, PRESSURE_MISSING, Block
from rtresp.dsp.design import steep_high_pass
from rtresp.dsp.filters import SixPole, settle_six, six_pole, step_six
from rtresp.dsp.jit import Record, kernel
from rtresp.setup import Setup

_STOP_HZ = 21.0
_STOP_DB = 50.0
_MIN_RATE_HZ = 99.9


class _State(Record):
    high_pass: SixPole
    missing_bit: int
    primed: bool


class Vibration:
    """A snore shakes both channels. They are added as if 1 L/s were 1 cmH2O."""

    def __init__(self, setup: Setup) -> None:
        # Uncalibrated flow is in no unit that a threshold could be set in.
        names = ["pressure", "flow"] if setup.profile.conditioning.calibrated else ["pressure"]
        stop_hz = max([_STOP_HZ, *(1.05 * hz for hz in setup.carriers_hz)])
        self._states = {}
        if setup.rate >= _MIN_RATE_HZ * stop_hz / _STOP_HZ:
            sections = steep_high_pass(6, stop_hz, _STOP_DB, setup.rate)
            self._states = {
                name: _State.new(
                    high_pass=six_pole(sections),
                    missing_bit=MISSING if name == setup.main_channel else PRESSURE_MISSING,
                )
                for name in names
                if name in setup.channels
            }

    def process(self, block: Block) -> None:
        block.vibration = np.full(block.ticks, np.nan)
        for name, state in self._states.items():
            _measure(state, block.channels[name], block.tick_ends, block.faults, block.vibration)


@kernel
def _measure(
    state: _State, values: Floats, tick_ends: Ints, faults: Ints, mean_squares: Floats
) -> None:
    start = 0
    for tick, end in enumerate(tick_ends):
        if faults[tick] & state.missing_bit:
            state.primed = False
        else:
            if not state.primed:
                state.primed = True
                settle_six(state.high_pass, values[start])
            total = 0.0
            for i in range(start, end):
                total += step_six(state.high_pass, values[i]) ** 2
            so_far = 0.0 if math.isnan(mean_squares[tick]) else mean_squares[tick]
            mean_squares[tick] = so_far + total / (end - start)
        start = end
