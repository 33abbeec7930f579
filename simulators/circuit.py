"""Blower, tubing, exhaust port, leak and patient as one circuit in the time domain.

    blower ─ R ─┬─ R ─ L ─┬──────┬──────┬─ R ─ L ─ C ─ muscles
               C/2       C/2    port   leak
              device              mask

The second-order backward difference integrates it: accurate at the carriers, and stable however
stiff the circuit becomes when the mask comes off.

A load known only by its impedance cannot be integrated. For such a patient the circuit carries
breathing alone, and `superpose` adds each carrier as the steady state of the same circuit.
"""

import math
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtresp.arrays import Complexes, Floats
from rtresp.dsp.jit import Record, inline, kernel
from simulators.scenario import MAX_CARRIERS, RigSettings

_MIN_STEPS_PER_S = 4000
_MIN_STEPS_PER_CYCLE = 200
_BREATHING_STEPS_PER_S = 600
_LAMINAR_CMH2O = 0.05  # below this a leak is linear in pressure, which keeps its slope finite
_BACK_OFF = 5.0  # cmH2O that the blower gives up for each L/s beyond its most


class Sample(Record):
    """One instant: the rig's and the patient's inputs, then the circuit's answer."""

    # Set by the rig.
    t: float
    opening: float
    """Leak flow over the root of mask pressure."""
    worn: float
    """1 with the mask on, 0 with it off."""

    # Set by the patient.
    resistance: float
    inertance: float
    compliance: float
    effort: float
    """Suction behind the airway, cmH2O."""
    forced_flow: float
    """Inspiratory flow that is imposed whatever the pressure, L/s."""

    # Set by a sleeper alone.
    narrowing: float
    stiffness: float
    inflation: float
    turbulence: float
    cheeks: float
    """Compliance beside the airway, L/cmH2O."""
    pes: float
    heart: float

    # Set by `step`.
    device_pressure: float
    device_flow: float
    mask_pressure: float
    nasal_flow: float
    leak: float


Samples: TypeAlias = NDArray[np.void]
"""An array of `Sample`."""


class _State(Record):
    """A quantity at the last two steps."""

    now: float
    before: float


class Circuit(Record):
    substeps: int
    step_s: float
    target: float
    lag_s: float
    blower_resistance: float
    max_flow: float
    end_compliance: float
    resistance: float
    inertance: float
    port_k1: float
    port_k2: float
    carriers: int
    integrated: int
    """How many of the carriers `step` includes: all or none."""
    radians_per_s: Annotated[Floats, MAX_CARRIERS]
    turn: Annotated[Complexes, MAX_CARRIERS]
    phasor: Annotated[Complexes, MAX_CARRIERS]
    amplitude: float
    pump_flow: float

    blower: float
    effort: float
    forced_flow: float
    device_pressure: _State
    tube_flow: _State
    mask_pressure: _State
    airway_flow: _State
    recoil: _State


def new_circuit(rig: RigSettings, rate: float, *, superposed: bool = False) -> Circuit:
    """A circuit at rest at the blower's starting pressure."""
    tubing, carriers = rig.circuit, rig.oscillation.actual_hz
    steps_per_s = max(_MIN_STEPS_PER_S, _MIN_STEPS_PER_CYCLE * max(carriers, default=0))
    substeps = math.ceil((_BREATHING_STEPS_PER_S if superposed else steps_per_s) / rate)
    radians_per_s = 2 * np.pi * np.pad(carriers, (0, MAX_CARRIERS - len(carriers)))
    has_pump = rig.sensors == "pressure"

    start, series = rig.blower.pressure, rig.blower.resistance + tubing.resistance
    k1 = tubing.port_k1 + series
    flow = 2 * start / (k1 + math.sqrt(k1 * k1 + 4 * tubing.port_k2 * start))
    device, mask = start - rig.blower.resistance * flow, start - series * flow
    return Circuit.new(
        substeps=substeps,
        step_s=1 / (rate * substeps),
        target=start,
        lag_s=rig.blower.lag_s,
        blower_resistance=rig.blower.resistance,
        max_flow=rig.blower.max_flow,
        end_compliance=tubing.compliance / 2,
        resistance=tubing.resistance,
        inertance=tubing.inertance,
        port_k1=tubing.port_k1,
        port_k2=tubing.port_k2,
        carriers=len(carriers),
        integrated=0 if superposed else len(carriers),
        radians_per_s=radians_per_s,
        turn=np.exp(1j * radians_per_s / (rate * substeps)),
        amplitude=0.0 if has_pump else rig.oscillation.amplitude,
        pump_flow=rig.oscillation.pump_flow if has_pump else 0.0,
        blower=start,
        device_pressure=(device, device),
        tube_flow=(flow, flow),
        mask_pressure=(mask, mask),
        recoil=(mask, mask),
    )


@kernel
def drive(circuit: Circuit, samples: Samples) -> None:
    """Answer a run of samples whose inputs are all known beforehand."""
    for i in range(len(samples)):
        step(circuit, samples[i])


@inline
def step(circuit: Circuit, sample: Sample) -> None:
    """Advance to `sample` and fill in its pressures and flows."""
    start = sample.t - circuit.substeps * circuit.step_s
    for k in range(circuit.integrated):
        circuit.phasor[k] = np.exp(1j * circuit.radians_per_s[k] * start)
    effort_step = (sample.effort - circuit.effort) / circuit.substeps
    flow_step = (sample.forced_flow - circuit.forced_flow) / circuit.substeps
    for _ in range(circuit.substeps):
        circuit.effort += effort_step
        circuit.forced_flow += flow_step
        wave = 0.0
        for k in range(circuit.integrated):
            circuit.phasor[k] *= circuit.turn[k]
            wave += circuit.phasor[k].imag
        _solve(circuit, sample, wave)
        most = circuit.blower + _BACK_OFF * (circuit.max_flow - sample.device_flow)
        goal = min(circuit.target, most)
        circuit.blower += (goal - circuit.blower) * circuit.step_s / circuit.lag_s


@inline
def superpose(circuit: Circuit, sample: Sample, carrier: int, load: complex) -> None:
    """Add a carrier to a sample that `step` has answered, for a patient of impedance `load`."""
    radians_per_s, last = circuit.radians_per_s[carrier], abs(circuit.mask_pressure.now)
    end = 1j * radians_per_s * circuit.end_compliance
    tube = circuit.resistance + 1j * radians_per_s * circuit.inertance
    port_g = 1 / math.sqrt(circuit.port_k1**2 + 4 * circuit.port_k2 * last)
    softened = last + _LAMINAR_CMH2O
    leak_g = sample.opening / math.sqrt(softened) * (1 - 0.5 * last / softened)
    airway_g = sample.worn / load
    mask_g = end + port_g + leak_g + airway_g

    wave = np.exp(1j * radians_per_s * sample.t)
    source, pump = circuit.amplitude * wave, circuit.pump_flow * wave
    divider = 1 + end * circuit.blower_resistance
    behind = circuit.blower_resistance / divider + tube
    mask = (source / divider + pump * behind) / (1 + mask_g * behind)
    device = mask + tube * (mask * mask_g - pump)

    sample.mask_pressure += mask.imag
    sample.device_pressure += device.imag
    sample.device_flow += (source - device).imag / circuit.blower_resistance
    sample.nasal_flow += (mask * airway_g).imag
    sample.leak += mask.imag * leak_g


@inline
def _solve(circuit: Circuit, sample: Sample, wave: float) -> None:
    """One implicit step, in which the derivative of x is `s` × (x − `_past(x)`)."""
    s = 1.5 / circuit.step_s
    end = s * circuit.end_compliance

    # Seen from the mask, blower and tubing are a pressure behind a resistance; so is the patient.
    source = circuit.blower + circuit.amplitude * wave
    device_r = 1 / (1 / circuit.blower_resistance + end)
    device_p = device_r * (
        source / circuit.blower_resistance + end * _past(circuit.device_pressure)
    )
    tube_g = 1 / (device_r + circuit.resistance + s * circuit.inertance)
    tube_p = device_p + s * circuit.inertance * _past(circuit.tube_flow)
    lung_r = 1 / (s * sample.compliance)
    airway_g = sample.worn / (sample.resistance + s * sample.inertance + lung_r)
    airway_p = (
        _past(circuit.recoil) - circuit.effort - s * sample.inertance * _past(circuit.airway_flow)
    )

    # Port and leak are replaced by their tangents at the last pressure.
    last = circuit.mask_pressure.now
    port_r = math.sqrt(circuit.port_k1**2 + 4 * circuit.port_k2 * abs(last))
    port = 2 * last / (circuit.port_k1 + port_r)
    softened = abs(last) + _LAMINAR_CMH2O
    chord = sample.opening / math.sqrt(softened)
    leak_g = chord * (1 - 0.5 * abs(last) / softened)

    forced = sample.worn * circuit.forced_flow
    surplus = (
        tube_g * (tube_p - last)
        + circuit.pump_flow * wave
        - end * (last - _past(circuit.mask_pressure))
        - airway_g * (last - airway_p)
        - (port + chord * last + forced)
    )
    mask = last + surplus / (tube_g + end + airway_g + 1 / port_r + leak_g)
    tube_flow, airway_flow = tube_g * (tube_p - mask), airway_g * (mask - airway_p)

    sample.mask_pressure = mask
    sample.device_pressure = device_p - device_r * tube_flow
    sample.device_flow = (source - sample.device_pressure) / circuit.blower_resistance
    sample.nasal_flow = airway_flow + forced
    sample.leak = chord * last + leak_g * (mask - last)
    _advance(circuit.mask_pressure, mask)
    _advance(circuit.device_pressure, sample.device_pressure)
    _advance(circuit.tube_flow, tube_flow)
    _advance(circuit.airway_flow, airway_flow)
    _advance(circuit.recoil, _past(circuit.recoil) + lung_r * airway_flow)


@inline
def _past(state: _State) -> float:
    return (4 * state.now - state.before) / 3


@inline
def _advance(state: _State, value: float) -> None:
    state.before = state.now
    state.now = value
