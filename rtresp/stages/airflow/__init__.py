"""The patient's own flow at 20 Hz: carriers, vent and leak removed. Also sees the mask come off."""

import math
from typing import Annotated

import numpy as np

from rtresp.arrays import Floats, Ints
from rtresp.block import (
    AIRFLOW_HZ,
    MASK_OFF,
    MISSING,
    POINTS_PER_TICK,
    PRESSURE_STUCK,
    STUCK,
    TICK_HZ,
    Block,
)
from rtresp.dsp.circuit import Tubing, port_flow, tubing
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.jit import Record, inline, lean_kernel
from rtresp.setup import Setup
from rtresp.stages.airflow.first_cycle import FirstCycle, add_point, is_sought
from rtresp.stages.airflow.resampler import Resampler, new_resampler, resample, resampling_delay_s
from rtresp.stages.conditioning import alignment_delay_s

MASK_OFF_S = 3.0
"""How long the signs of a missing mask must last."""
LEAK_POLE_S = 3.0  # three such poles pass 1% of a breath, and follow a new leak within 20 s
LEAK_DELAY_S = 2.7 * LEAK_POLE_S
"""When the leak estimate is halfway through a step."""

_OPEN_HOSE_FLOW = 1.5  # L/s; kept up for MASK_OFF_S it is more than lungs hold
# Such a flow is only a leak while it keeps turning, as breaths do and an open hose does not.
_TURN_FLOW = 0.2  # L/s
_TURN_S = 4.0  # allowed for a slow expiration, on top of MASK_OFF_S, while the pressure holds
_HOLDING = 0.8  # of the pressure before
# Flow that swings by this much belies a pressure sensor that is stuck at zero.
_BREATHING_SWING = 0.04  # L/s
_SWING_S = 20.0
_FORGET_AFTER_S = 10.0
# Without a flow sensor, breathing shows as the pressure that it drops along the tubing. The
# blower's changes must fade within a breath or two, which a slower baseline would not allow.
_SWING_POLE_S = 1.2
_SWING_RESISTANCE = 1.0  # cmH2O·s/L of blower and tubing; it sets only the scale
_SETTLING_POINTS = 30  # until then the filters ring from the carrier's sudden start
_REHEARSED_CYCLES = 10
_ABSENT = np.empty(0)


class _Baseline(Record):
    poles: Annotated[list[Mean], 3]


class _Turns(Record):
    is_falling: bool
    extreme: float
    ticks_since: int


class _State(Record):
    at_device: bool
    calibrated: bool
    leak_removed: bool
    mask_off_cmh2o: float
    circuit: Tubing

    resampler: Resampler
    mean_flow: _Baseline
    mean_drive: _Baseline
    first_cycle: FirstCycle
    recent_flow: Mean
    swing: Mean
    mean_pressure: Mean
    last_pressure: float
    pressurised_ticks: int
    open_ticks: int
    turns: _Turns
    held_pressure: Mean
    unusable_ticks: int


class Airflow:
    def __init__(self, setup: Setup) -> None:
        limits = setup.profile.conditioning
        baseline = _Baseline.new(poles=running_mean(LEAK_POLE_S * AIRFLOW_HZ))
        self._state = _State.new(
            at_device=setup.profile.sensors == "device",
            calibrated=limits.calibrated and setup.has_flow,
            leak_removed=limits.leak_removed,
            mask_off_cmh2o=limits.mask_off_cmh2o,
            circuit=tubing(setup.profile.circuit),
            resampler=new_resampler(setup),
            mean_flow=baseline,
            mean_drive=baseline,
            mean_pressure=running_mean(_SWING_POLE_S * AIRFLOW_HZ),
            recent_flow=running_mean(TICK_HZ),
            held_pressure=running_mean(_SWING_S * TICK_HZ),
            swing=running_mean(_SWING_S * TICK_HZ),
        )

    def process(self, block: Block) -> None:
        block.airflow = np.empty((block.ticks, POINTS_PER_TICK))
        block.mask_pressure = np.empty(block.ticks)
        block.leak = np.empty(block.ticks)
        block.baseline = np.empty(block.ticks)
        _estimate(
            self._state,
            block.channels.get("flow", _ABSENT),
            block.channels.get("pressure", _ABSENT),
            block.channels.get("leak", _ABSENT),
            block.first_sample,
            block.first_tick,
            block.tick_ends,
            block.faults,
            block.airflow,
            np.empty((block.ticks, POINTS_PER_TICK)),
            block.mask_pressure,
            block.leak,
            block.baseline,
        )


def airflow_delay_s(setup: Setup) -> float:
    """How long before its place on the grid each point of airflow happened."""
    return resampling_delay_s(setup.rate) + alignment_delay_s(setup)


@inline
def _follow(baseline: _Baseline, x: float) -> float:
    for i in range(3):
        x = include(baseline.poles[i], x)
    return x


@inline
def _rehearse_first_cycle(state: _State) -> float:
    """The mean of part of a breath is far from the leak, and would spoil several breaths.

    So once a whole breath has passed, the poles run through it as if it had always been so.
    """
    cycle = state.first_cycle
    length, escaping = cycle.end - cycle.start, cycle.mean
    for i in range(3):
        pole = state.mean_flow.poles[i]
        pole.count, pole.value = pole.span, cycle.mean
    for index in range(cycle.count - _REHEARSED_CYCLES * length, cycle.count):
        escaping = _follow(
            state.mean_flow, cycle.points[cycle.start + (index - cycle.start) % length]
        )
    return escaping


@inline
def _seconds_since_turn(turns: _Turns, flow: float) -> float:
    back = flow - turns.extreme if turns.is_falling else turns.extreme - flow
    turns.ticks_since += 1
    if back > _TURN_FLOW:
        turns.is_falling, turns.ticks_since = not turns.is_falling, 0
    if back < 0 or back > _TURN_FLOW:
        turns.extreme = flow
    return turns.ticks_since / TICK_HZ


@inline
def _is_pouring(state: _State, pressure: float, flow: float, escaping_flow: float) -> bool:
    level_s = _seconds_since_turn(state.turns, flow)
    if state.calibrated and escaping_flow > _OPEN_HOSE_FLOW:
        holds = pressure > max(_HOLDING * state.held_pressure.value, state.mask_off_cmh2o + 1)
        return level_s > (_TURN_S if holds else 0.0)
    if pressure > state.mask_off_cmh2o:
        include(state.held_pressure, pressure)
    return False


@inline
def _is_mask_off(state: _State, faults: int, pressure: float, is_pouring: bool) -> bool:
    """Therapy pressure has collapsed, or the blower is pouring air into the room."""
    if pressure > state.mask_off_cmh2o + 1:
        state.pressurised_ticks += 1
    was_pressurised = state.pressurised_ticks >= MASK_OFF_S * TICK_HZ
    sensor_failed = faults & PRESSURE_STUCK and state.swing.value > _BREATHING_SWING
    has_collapsed = was_pressurised and pressure < state.mask_off_cmh2o and not sensor_failed
    state.open_ticks = state.open_ticks + 1 if has_collapsed or is_pouring else 0
    return state.open_ticks >= MASK_OFF_S * TICK_HZ


@inline
def _note_usable(state: _State, usable: bool) -> None:
    """After a long interruption the old leak says nothing about the new one."""
    state.unusable_ticks = 0 if usable else state.unusable_ticks + 1
    if state.unusable_ticks == _FORGET_AFTER_S * TICK_HZ:
        for i in range(3):
            state.mean_flow.poles[i].count = state.mean_drive.poles[i].count = 0
        state.first_cycle.count = state.first_cycle.end = 0


@lean_kernel
def _estimate(
    state: _State,
    flow: Floats,
    pressure: Floats,
    device_leak: Floats,
    first_sample: int,
    first_tick: int,
    tick_ends: Ints,
    faults: Ints,
    airflow: Floats,
    pressures: Floats,
    mask_pressure: Floats,
    leak: Floats,
    baselines: Floats,
) -> None:
    """The flow passes through `airflow`, and the pressure through `pressures`."""
    resample(
        state.resampler,
        flow,
        pressure,
        first_sample,
        first_tick,
        tick_ends,
        faults,
        airflow,
        pressures,
    )
    for tick in range(len(tick_ends)):
        usable = not faults[tick] & (MISSING | STUCK)
        has_flow, has_pressure = usable and len(flow) > 0, not math.isnan(pressures[tick, 0])
        worn = state.open_ticks < MASK_OFF_S * TICK_HZ
        q = p = escaping = math.nan
        removes_leak = has_flow and worn and not state.leak_removed
        # Arbitrary units have no known zero, so there any mean is better than none.
        awaits_leak = removes_leak and state.calibrated and is_sought(state.first_cycle)
        baseline = math.nan if awaits_leak else 0.0

        for point in range(POINTS_PER_TICK):
            q, p = airflow[tick, point], pressures[tick, point]
            if has_pressure:
                if state.at_device and has_flow:
                    p -= state.circuit.resistance * q
                state.last_pressure = p
            if state.at_device:
                q -= port_flow(state.circuit, state.last_pressure)

            airflow[tick, point] = q if has_flow and worn else 0.0
            if not len(flow) and has_pressure and worn:
                if (first_tick + tick) * POINTS_PER_TICK + point < _SETTLING_POINTS:
                    state.mean_pressure.count = 0
                airflow[tick, point] = (include(state.mean_pressure, p) - p) / _SWING_RESISTANCE
            if removes_leak:
                # A leak is an orifice: it follows the root of the pressure, even on bilevel.
                drive = math.sqrt(max(state.last_pressure, 1.0)) if state.calibrated else 1.0
                escaping, mean_drive = _follow(state.mean_flow, q), _follow(state.mean_drive, drive)
                if is_sought(state.first_cycle) and add_point(state.first_cycle, q):
                    escaping = _rehearse_first_cycle(state)
                if not awaits_leak:
                    baseline = escaping * drive / mean_drive
                    airflow[tick, point] -= baseline

        if len(device_leak):
            escaping = device_leak[tick_ends[tick] - 1]
        if has_flow:
            include(state.swing, abs(q - include(state.recent_flow, q)))
        is_pouring = _is_pouring(state, p, q, escaping if state.leak_removed else q)
        if _is_mask_off(state, faults[tick], p, is_pouring):
            faults[tick] |= MASK_OFF
        _note_usable(state, usable and not faults[tick] & MASK_OFF)
        mask_pressure[tick], baselines[tick] = p, baseline
        leak[tick] = (0.0 if escaping < 0 else escaping) if state.calibrated else math.nan
