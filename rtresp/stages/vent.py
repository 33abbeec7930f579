"""What the steady flow says of the exhaust port: that it is blocked, or is taken for a leak."""

import math

from rtresp.arrays import Floats, Ints
from rtresp.block import PRESSURE_STUCK, TICK_HZ, UNUSABLE, VENT_BLOCKED, Block
from rtresp.dsp.circuit import Tubing, port_flow, tubing
from rtresp.dsp.jit import Record, inline, lean_kernel
from rtresp.setup import Setup

LEAST_CMH2O = 2.0
"""Below this pressure, a port's flow is lost in a sensor's error."""

_BLOCKED_SHARE = 0.5  # of the port's flow
_BLOCKED_TICKS = 20 * TICK_HZ  # a sigh or a fall in pressure hides the port's flow for less long
_LEAST_VENT = 0.05  # L/s at 1 cmH2O, which is 9 L/min at 10
_MOST_VENT = 0.25  # the same, 47 L/min at 10
_LEAST_JUDGED_S = 60
_VENT_LIKE_SHARE = 0.9  # of the time, since a mask's leak comes and goes and a port's never does
_BLIND = UNUSABLE | PRESSURE_STUCK


class _State(Record):
    can_see: bool
    circuit: Tubing
    evidence_ticks: int  # counts up while the flow is short, and down while it is not
    is_blocked: bool


class _Seconds(Record):
    judged: int
    vent_like: int


class Vent:
    """Names a blocked port. Only sensors at the device have its flow pass through them."""

    def __init__(self, setup: Setup) -> None:
        self._state = _State.new(
            can_see=setup.profile.sensors == "device" and _has_steady_flow(setup),
            circuit=tubing(setup.profile.circuit),
        )

    def process(self, block: Block) -> None:
        _judge(self._state, block.baseline, block.mask_pressure, block.faults)


class VentAsLeak:
    """Tells when sensors that are said to be at the mask always see what a port would pass."""

    def __init__(self, setup: Setup) -> None:
        self._can_see = setup.profile.sensors == "mask" and _has_steady_flow(setup)
        self._seconds = _Seconds.new()

    def add(self, block: Block) -> None:
        if self._can_see:
            _count(self._seconds, block.first_tick, block.faults, block.leak, block.mask_pressure)

    def add_second(self, leak: float, cmh2o: float) -> None:
        if self._can_see:
            _count_second(self._seconds, leak, cmh2o)

    @property
    def warning(self) -> str | None:
        judged_s = self._seconds.judged
        if judged_s < _LEAST_JUDGED_S or self._seconds.vent_like < _VENT_LIKE_SHARE * judged_s:
            return None
        return (
            "The leak never stops, and is as large as an exhaust port's flow. If the sensors are "
            "at the device, give --sensors device, or obstructive apneas can read as central."
        )


def _has_steady_flow(setup: Setup) -> bool:
    limits = setup.profile.conditioning
    has_both = setup.has_flow and "pressure" in setup.channels
    return has_both and limits.calibrated and not limits.leak_removed


@inline
def is_vent_like(flow: float, cmh2o: float) -> bool:
    """Whether some exhaust port would pass this steady flow, in L/s, at this pressure."""
    return _LEAST_VENT <= flow / math.sqrt(cmh2o) <= _MOST_VENT


@inline
def _count_second(seconds: _Seconds, leak: float, cmh2o: float) -> None:
    if cmh2o > LEAST_CMH2O:
        seconds.judged += 1
        seconds.vent_like += is_vent_like(leak, cmh2o)


@lean_kernel
def _count(seconds: _Seconds, first_tick: int, faults: Ints, leak: Floats, cmh2o: Floats) -> None:
    """Each second is judged by its last tick."""
    for row in range((-1 - first_tick) % TICK_HZ, len(faults), TICK_HZ):
        if not faults[row] & _BLIND:
            _count_second(seconds, leak[row], cmh2o[row])


@inline
def is_short(flow: float, port: float) -> bool:
    """Whether too little of the port's flow passes. A flow that is inverted is another fault."""
    return abs(flow) < _BLOCKED_SHARE * port


@lean_kernel
def _judge(state: _State, beyond_port: Floats, pressure: Floats, faults: Ints) -> None:
    if not state.can_see:
        return
    for row in range(len(faults)):
        is_seen = False
        if pressure[row] > LEAST_CMH2O and not faults[row] & _BLIND:
            port = port_flow(state.circuit, pressure[row])
            is_seen = is_short(port + beyond_port[row], port)
        step = 1 if is_seen else -1
        state.evidence_ticks = min(max(state.evidence_ticks + step, 0), _BLOCKED_TICKS)
        if state.evidence_ticks == (0 if state.is_blocked else _BLOCKED_TICKS):
            state.is_blocked = not state.is_blocked
        if state.is_blocked:
            faults[row] |= VENT_BLOCKED
