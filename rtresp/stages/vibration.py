"""The power of the pressure above 30 Hz, where snoring is."""

import math

import numpy as np
from scipy import signal

from rtresp.arrays import Floats, Ints
from rtresp.block import MISSING, PRESSURE_MISSING, Block
from rtresp.dsp.filters import SixPole, settle_six, six_pole, step_six
from rtresp.dsp.jit import Record, kernel
from rtresp.setup import Setup

_STOP_HZ = 21.0
_STOP_DB = 50.0
_MIN_RATE_HZ = 99.9


class _State(Record):
    high_pass: SixPole
    primed: bool


class Vibration:
    def __init__(self, setup: Setup) -> None:
        self._channel = "pressure" if "pressure" in setup.channels else "flow"
        self._missing = MISSING if self._channel == setup.main_channel else PRESSURE_MISSING
        # A cannula's "flow" is pressure too, but in no unit that a threshold could be set in.
        measurable = self._channel == "pressure" or setup.profile.conditioning.calibrated
        stop_hz = max([_STOP_HZ, *(1.05 * hz for hz in setup.carriers_hz)])
        self._state = None
        if measurable and setup.rate >= _MIN_RATE_HZ * stop_hz / _STOP_HZ:
            sections = signal.cheby2(6, _STOP_DB, stop_hz, "highpass", fs=setup.rate, output="sos")
            self._state = _State.new(high_pass=six_pole(sections))

    def process(self, block: Block) -> None:
        if self._state is None:
            block.vibration = np.full(block.ticks, np.nan)
            return
        values = block.channels[self._channel]
        block.vibration = _measure(
            self._state, values, block.tick_ends, block.faults, self._missing
        )


@kernel
def _measure(state: _State, values: Floats, tick_ends: Ints, faults: Ints, missing: int) -> Floats:
    mean_squares = np.empty(len(tick_ends))
    start = 0
    for tick, end in enumerate(tick_ends):
        if faults[tick] & missing:
            state.primed = False
            mean_squares[tick] = math.nan
        else:
            if not state.primed:
                state.primed = True
                settle_six(state.high_pass, values[start])
            total = 0.0
            for i in range(start, end):
                total += step_six(state.high_pass, values[i]) ** 2
            mean_squares[tick] = total / (end - start)
        start = end
    return mean_squares
