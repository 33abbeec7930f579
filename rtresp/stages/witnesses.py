"""Evidence of a patient that holds however unevenly he breathes.

He moves a breath's worth of air each time, pulls on the pressure, and loads the carrier.
"""

import math
from typing import Annotated

from rtresp.arrays import Floats
from rtresp.block import POINTS_PER_TICK, TICK_HZ
from rtresp.dsp.airway_state import AirwayState
from rtresp.dsp.circuit import tubing
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.inspiration import Inspiration
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.ring import at, put
from rtresp.setup import Setup

_TICKS = 256  # the longest inspiration, and an expiration before it
_LEAST_SWING_CMH2O = 0.015  # RMS; a ramp moves less within a breath
# CPAP dips as air is drawn in and bilevel rises, but either does so in every breath.
_CORRELATED, _USUALLY_CORRELATED = 0.3, 0.4
_WAVES, _EVEN_WAVES = 30, 5  # that mean starts with some zeros, so that no single wave sets it
_PATIENT_MODULUS = (1.0, 100.0)
_STEADY_PHASE, _PHASE_S = 0.7, 10.0
# Noise of any size has many waves that all but vanish.
_BREATH_LITRES, _LEAST_PEAK_FLOW, _LEAST_OF_USUAL = (0.2, 3.0), 0.2, 0.45
_MOSTLY = 0.85


class Witnesses(Record):
    has_flow: bool  # or else the flow was made from the pressure
    calibrated: bool
    tubing_resistance: float  # whose drop is in the mask pressure by arithmetic alone
    pressures: Annotated[Floats, _TICKS]
    correlation: Mean
    volume: Mean
    breath_sized: Mean
    direction: complex  # the recent mean of the impedance over its modulus


def witnesses(setup: Setup) -> Witnesses:
    profile = setup.profile
    return Witnesses.new(
        has_flow=setup.has_flow,
        calibrated=profile.conditioning.calibrated,
        tubing_resistance=tubing(profile.circuit).resistance if profile.sensors == "device" else 0,
        correlation=Mean.new(span=_WAVES, count=_EVEN_WAVES),
        volume=running_mean(_WAVES),
        breath_sized=Mean.new(span=_WAVES, count=_EVEN_WAVES, value=0.7),
    )


@inline
def watch(state: Witnesses, tick: int, pressure: float, flow: float, airway: AirwayState) -> None:
    put(state.pressures, tick, pressure + state.tubing_resistance * flow)
    square, direction = airway.resistance**2 + airway.reactance**2, 0j
    if _PATIENT_MODULUS[0] ** 2 < square < _PATIENT_MODULUS[1] ** 2:
        direction = complex(airway.resistance, airway.reactance) * (1 / math.sqrt(square))
    state.direction += (direction - state.direction) * (1 / (_PHASE_S * TICK_HZ))


@inline
def _correlation(state: Witnesses, flows: Floats, start: float, end: float) -> float:
    """Of pressure with flow, between two points of the airflow's grid."""
    ticks = range(math.ceil(start / POINTS_PER_TICK), int(end / POINTS_PER_TICK))
    p = q = pp = qq = pq = 0.0
    for tick in ticks:
        pressure, flow = at(state.pressures, tick), at(flows, (tick + 1) * POINTS_PER_TICK - 1)
        p, q = p + pressure, q + flow
        pp, qq, pq = pp + pressure**2, qq + flow**2, pq + pressure * flow
    count = max(len(ticks), 1)
    pp, qq, pq = pp - p * p / count, qq - q * q / count, pq - p * q / count
    return pq / math.sqrt(pp * qq) if pp > count * _LEAST_SWING_CMH2O**2 and qq > 0 else 0.0


@inline
def _are_breath_sized(state: Witnesses, wave: Inspiration) -> bool:
    least = max(_BREATH_LITRES[0], _LEAST_OF_USUAL * include(state.volume, wave.volume))
    fits = least < wave.volume < _BREATH_LITRES[1] and wave.peak_flow > _LEAST_PEAK_FLOW
    return include(state.breath_sized, 1.0 * fits) > _MOSTLY and state.calibrated


@inline
def vouch(state: Witnesses, wave: Inspiration, flows: Floats, start: float, end: float) -> bool:
    """Take a wave with the expiration before it, and say whether a patient made it."""
    now, usual = _correlation(state, flows, start, end), state.correlation.value
    include(state.correlation, now)
    swings = abs(usual) > _USUALLY_CORRELATED and now * math.copysign(1.0, usual) > _CORRELATED
    is_loaded = abs(state.direction) > _STEADY_PHASE
    return state.has_flow and (_are_breath_sized(state, wave) or swings or is_loaded)
