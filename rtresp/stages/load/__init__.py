"""The load that the wearer puts on the carrier, without the leak, the cheeks or the tubing.

With a flow sensor it is the inverse of the conductance. Cheeks and dead space are compliances,
which store air and give it back, so the flow that is in phase with the pressure is the airway's.

Without a flow sensor the pump's own flow divides between the airway and the tubing, and the
pressure's amplitude rises as the airway narrows. The load is then known only up to a factor.
"""

import cmath
import math

import numpy as np

from rtresp.arrays import Complexes, Floats, Ints
from rtresp.block import TICK_HZ, UNUSABLE, Block
from rtresp.dsp.airway_state import AirwayState, airway_states, new_airway_table
from rtresp.dsp.circuit import Tubing, port_resistance, tubing
from rtresp.dsp.demodulator import power
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.inspiration import Inspiration, inspirations
from rtresp.dsp.jit import Record, inline, kernel
from rtresp.profile import OPEN_MODULUS
from rtresp.setup import Setup
from rtresp.stages.load.leak import (
    Leak,
    follow_leak,
    new_leak,
    note_breath,
    note_load,
    without_leak,
)

_DEAF_MODULUS = 300.0  # cmH2O·s/L; cheeks yield more than this, so the flow sensor has failed
_LEAST_LOSS = 0.08  # of the admittance; under it a skew of the sensors is likelier than a shunt
_PRESENCE_S = 30.0
_NEARLY_AS_PRESENT = 0.8


class _Carrier(Record):
    column: int
    tubing_admittance: complex
    presence: Mean


class _State(Record):
    has_flow: bool
    removes_leak: bool
    circuit: Tubing
    leak: Leak


class Load:
    def __init__(self, setup: Setup) -> None:
        profile, limits = setup.profile, setup.profile.conditioning
        self._state = _State.new(
            has_flow=setup.has_flow,
            removes_leak=setup.has_flow and limits.calibrated and not limits.leak_removed,
            circuit=tubing(profile.circuit),
            leak=new_leak(),
        )
        self._carriers = np.zeros(len(setup.airway_carriers_hz), _Carrier.dtype())
        for place, hz in enumerate(setup.airway_carriers_hz):
            self._carriers[place] = _Carrier.new(
                column=setup.carriers_hz.index(hz),
                tubing_admittance=profile.circuit.admittance(hz),
                presence=running_mean(_PRESENCE_S * TICK_HZ),
            )

    def process(self, block: Block) -> None:
        block.airway = new_airway_table(block.ticks)
        _measure(
            self._state,
            self._carriers,  # type: ignore[arg-type]
            block.faults,
            block.impedance,
            block.airflow,
            block.leak,
            block.mask_pressure,
            inspirations(block.breaths),
            airway_states(block.airway),
        )


@inline
def without_shunt(impedance: complex) -> float:
    """The resistance that would take as much power, which is the inverse of the conductance."""
    square = power(impedance)
    return square / max(impedance.real, _LEAST_LOSS * math.sqrt(square))


@inline
def _best_carrier(carriers: list[_Carrier], impedances: Complexes) -> int:
    """The highest that is steadily there. Lungs and abrupt breaths disturb it the least."""
    if len(carriers) == 1:
        return 0
    best, most = 0, 0.0
    for i in range(len(carriers)):
        is_there = not cmath.isnan(impedances[carriers[i].column])
        presence = include(carriers[i].presence, 1.0 * is_there)
        if presence >= _NEARLY_AS_PRESENT * most:
            best, most = i, max(most, presence)
    return best


@kernel
def _measure(
    state: _State,
    carriers: list[_Carrier],
    faults: Ints,
    impedance: Complexes,
    airflow: Floats,
    leak: Floats,
    mask_pressure: Floats,
    breaths: list[Inspiration],
    rows: list[AirwayState],
) -> None:
    done = 0
    for tick in range(len(faults)):
        row, flow, cmh2o = rows[tick], airflow[tick, 1], mask_pressure[tick]
        row.resistance = row.reactance = row.load = row.carrier = math.nan
        row.open_load = row.ratio = row.narrowed_since = math.nan
        row.leak_settled = is_usable = not faults[tick] & UNUSABLE
        if done < len(breaths) and breaths[done].row == tick:
            note_breath(state.leak, breaths[done].ti + breaths[done].te)
            done += 1
        if is_usable and state.removes_leak:
            row.leak_settled = follow_leak(state.leak, leak[tick], cmh2o, flow)
        row.leak_conductance = state.leak.conductance
        if not (is_usable and len(carriers)):
            continue
        carrier = carriers[_best_carrier(carriers, impedance[tick])]
        whole = impedance[tick, carrier.column]
        if cmath.isnan(whole):
            continue
        if state.has_flow:
            value = without_leak(state.leak.conductance, whole)
            if 0 < power(whole) < _DEAF_MODULUS**2:
                row.load = without_shunt(value)
                note_load(state.leak, row.load, flow)
        else:
            port = 1 / port_resistance(state.circuit, cmh2o)
            value = whole * (carrier.tubing_admittance + port + 1 / OPEN_MODULUS)
            row.load = power(value)  # the amplitude rises as about the root of the load
        row.resistance, row.reactance, row.carrier = value.real, value.imag, carrier.column
