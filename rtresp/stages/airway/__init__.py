"""From the impedance of all that is behind the sensors to the state of the airway itself."""

import cmath
import math
from typing import Annotated, cast

import numpy as np

from rtresp.arrays import Complexes, Floats, Ints
from rtresp.block import TICK_HZ, UNUSABLE, Block
from rtresp.dsp.airway_state import AirwayState, airway_states, new_airway_table
from rtresp.dsp.circuit import Tubing, tubing
from rtresp.dsp.demodulator import power
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.jit import Record, inline, kernel
from rtresp.profile import OPEN_MODULUS
from rtresp.setup import Setup
from rtresp.stages.airway.inspiration import Phase, follow_phase, is_resting, new_phase, of_pharynx
from rtresp.stages.airway.leak import (
    Leak,
    follow_leak,
    new_leak,
    note_shut_expiration,
    without_leak,
)
from rtresp.stages.airway.nose import Nose, learn_nose, turbulence
from rtresp.stages.airway.open_level import (
    SLOT_TICKS,
    OpenLevel,
    end_slot,
    forget_level,
    include_reading,
)
from rtresp.stages.airway.shunt import USUAL_POWER, beside_airway, ratio_from_gain, without_shunt

SHUT_RATIO = 2.5
"""Above this the airway passes next to nothing."""

_DEAF_MODULUS = 300.0  # cmH2O·s/L; cheeks yield more than this, so the flow sensor has failed
_FLOW_TICKS = 3  # smooths the flow about as much as the impedance is smoothed
_PATIENCE_S = 90  # for a raised reading; without flow it must outlast any apnea
_BREATHING = 0.3  # of the RMS flow, over a slot
_LEAST_BREATHING = 0.02  # L/s
_LEVEL_S = 120
_PLENTY = 2.1  # RMS flows, of which a usual peak is 1.7; no narrow pharynx passes so much
_FORGET_AFTER_S = 60
_JITTER_S = 60
_LEAST_JITTER = 1e-4  # so that two clean carriers count alike
_CLEAN_JITTER = 8e-4  # mean square of the ratio's change over two ticks
_MOST_SMOOTHING_TICKS = 10
# An open airway's reading has its own swing and noise. The limit stays clear of their peaks.
_CLEARANCE = 1.08
_MOST_LIMIT = 1.2  # over the profile's
_NOISE_MARGIN = 2.0
_FLOW_MARGIN, _MOST_FLOW = 0.06, 3.0  # in RMS flows; the nose's rise is known only roughly
_PEAK_STEP = 0.01  # by which the usual peak of a slot moves
_FIRST_SLOTS = 12


class _Carrier(Record):
    column: int
    shunt: complex
    is_fit: bool
    level: OpenLevel
    nose: Nose
    jitter: Mean
    ratios: Annotated[Floats, 2]  # the last two


class _State(Record):
    has_flow: bool
    removes_leak: bool
    has_level: bool
    least_breathing: float
    least_limit: float
    circuit: Tubing

    leak: Leak
    phase: Phase
    flow: Mean  # its size
    level: Mean  # of its square
    unusable_ticks: int
    openness: float  # the inverse of the ratio
    usual_peak: float
    slots: int
    # The slot at hand.
    lowest: float
    highest: float
    peak: float
    cmh2o: Mean
    is_doubted: bool


class Airway:
    def __init__(self, setup: Setup) -> None:
        profile = setup.profile
        limits, events = profile.conditioning, profile.events
        self._state = _State.new(
            has_flow=setup.has_flow,
            removes_leak=setup.has_flow and limits.calibrated and not limits.leak_removed,
            # Such a machine oscillates only in apneas, so there is no open airway to learn from.
            has_level=events.closed_airway_by == "modulus",
            least_breathing=_LEAST_BREATHING * limits.calibrated,
            least_limit=events.narrowing_ratio,
            circuit=tubing(profile.circuit),
            leak=new_leak(),
            phase=new_phase(setup.has_flow),
            cmh2o=running_mean(SLOT_TICKS),
            flow=running_mean(_FLOW_TICKS),
            level=running_mean(_LEVEL_S * TICK_HZ),
            usual_peak=1.0,
            openness=1.0,
        )
        level = OpenLevel.new(
            doubts_falls=not setup.has_flow,
            patience=round(
                (_PATIENCE_S if setup.has_flow else events.max_apnea_s) * TICK_HZ / SLOT_TICKS
            ),
        )
        chosen = setup.airway_carriers_hz
        self._carriers = np.zeros(len(chosen), _Carrier.dtype())
        for place, hz in enumerate(chosen):
            self._carriers[place] = _Carrier.new(
                column=setup.carriers_hz.index(hz),
                shunt=profile.circuit.admittance(hz),
                is_fit=setup.sees_closure,
                level=level,
                jitter=running_mean(_JITTER_S * TICK_HZ),
            )

    def process(self, block: Block) -> None:
        block.airway = new_airway_table(block.ticks)
        _measure(
            self._state,
            cast("list[_Carrier]", self._carriers),
            block.first_tick,
            block.faults,
            block.impedance,
            block.airflow,
            block.leak,
            block.mask_pressure,
            airway_states(block.airway),
        )


@inline
def _without_nose(
    state: _State, carrier: _Carrier, modulus: float, level: float, flow: float, limit: float
) -> float:
    """Dividing keeps an error in the turbulence small, even where that is most of the reading."""
    corrected = modulus / (1 + turbulence(carrier.nose, level or modulus) * state.flow.value)
    is_plenty = flow > 0 and flow**2 > _PLENTY**2 * state.level.value and state.phase.since == 0
    most = SHUT_RATIO if is_plenty else limit if flow < 0 else 0.0
    if corrected < most * level and not state.is_doubted:
        learn_nose(carrier.nose, state.flow.value, modulus)
    return corrected


@inline
def _read_with_flow(
    state: _State, carrier: _Carrier, impedance: complex, flow: float, limit: float
) -> tuple[complex, float]:
    """The reading to learn the open level from, and the ratio to that level."""
    level = carrier.level.modulus
    reading = _without_nose(state, carrier, without_shunt(impedance), level, flow, limit)
    return complex(reading), reading / level if level else math.nan


@inline
def _read_without_flow(
    state: _State, carrier: _Carrier, gain: complex, beside: complex, flow: float, limit: float
) -> tuple[complex, float]:
    if not carrier.level.modulus:
        return gain, math.nan
    whole = ratio_from_gain(gain, carrier.level.value, beside, carrier.is_fit)
    ratio = _without_nose(state, carrier, whole, 1.0, flow, limit)
    return gain * math.pow(ratio / whole, USUAL_POWER), ratio


@inline
def _weight(carrier: _Carrier, ratio: float, limit: float) -> float:
    """A carrier counts for less the more that its reading of an open airway jitters."""
    if max(ratio, carrier.ratios[0], carrier.ratios[1]) < limit:
        include(carrier.jitter, (ratio - carrier.ratios[1]) ** 2)
    carrier.ratios[1], carrier.ratios[0] = carrier.ratios[0], ratio
    return 1 / (carrier.jitter.value + _LEAST_JITTER)


@inline
def _smoothed(state: _State, ratio: float, jitter: float) -> float:
    """Only as much as the noise calls for, since every tick of it delays the warning."""
    ticks = min(max(jitter / _CLEAN_JITTER, 1.0), _MOST_SMOOTHING_TICKS)
    state.openness += (1 / ratio - state.openness) / ticks
    return 1 / state.openness


@inline
def _follow_breathing(state: _State, flow: float, cmh2o: float, is_usable: bool) -> float:
    """Take a tick, and return the RMS flow."""
    if not math.isnan(cmh2o):
        include(state.cmh2o, cmh2o)
    include(state.flow, abs(flow + state.leak.overstated))
    rms = math.sqrt(include(state.level, flow**2)) if is_usable else 0.0
    state.lowest, state.highest = min(state.lowest, flow), max(state.highest, flow)
    follow_phase(state.phase, flow if rms > state.least_breathing else 0.0, rms, state.cmh2o.value)
    return rms


@inline
def _end_slot(state: _State, carriers: list[_Carrier], limit: float) -> None:
    swing = (state.highest - state.lowest) / 2
    is_breathing = swing > max(_BREATHING * math.sqrt(state.level.value), state.least_breathing)
    is_breathing |= not state.has_flow
    for i in range(len(carriers)):
        end_slot(carriers[i].level, is_breathing, state.is_doubted, state.cmh2o.value)
    if is_breathing and not state.is_doubted and state.peak > 0:
        state.slots += 1
        if state.slots <= _FIRST_SLOTS:
            peak = min(state.peak, _MOST_LIMIT * state.least_limit)
            state.usual_peak += (peak - state.usual_peak) / (state.slots + 1)
        elif state.peak < limit:
            state.usual_peak += math.copysign(_PEAK_STEP, state.peak - state.usual_peak)
    state.lowest, state.highest, state.peak, state.is_doubted = math.inf, -math.inf, 0.0, False
    state.cmh2o.count = 0


@kernel
def _measure(
    state: _State,
    carriers: list[_Carrier],
    first_tick: int,
    faults: Ints,
    impedance: Complexes,
    airflow: Floats,
    leak: Floats,
    mask_pressure: Floats,
    rows: list[AirwayState],
) -> None:
    for tick in range(len(faults)):
        row, flow = rows[tick], airflow[tick, 1]
        row.resistance = row.reactance = row.open_modulus = math.nan
        row.ratio = row.instant_ratio = row.least_ratio = row.pharynx_ratio = math.nan
        limit = min(_CLEARANCE * state.usual_peak, _MOST_LIMIT * state.least_limit)
        row.limit = limit = max(limit, state.least_limit)
        is_usable = not faults[tick] & UNUSABLE
        state.unusable_ticks = 0 if is_usable else state.unusable_ticks + 1
        row.leak_settled = is_usable
        if is_usable and state.removes_leak:
            row.leak_settled = follow_leak(
                state.leak, leak[tick], mask_pressure[tick], flow, state.phase.period
            )
        row.leak_conductance = state.leak.conductance
        state.is_doubted |= not row.leak_settled
        rms = 0.0
        # Only the leak and the open level depend on the breathing.
        if state.removes_leak or (state.has_level and len(carriers)):
            rms = _follow_breathing(state, flow, mask_pressure[tick], is_usable)

        admittance = weights = with_leak = 0.0
        for i in range(len(carriers)):
            carrier = carriers[i]
            if state.unusable_ticks == _FORGET_AFTER_S * TICK_HZ:  # it may come back otherwise
                forget_level(carrier.level)
            whole = value = impedance[tick, carrier.column]
            if cmath.isnan(value) or not is_usable:
                continue
            kept = 1.0  # by which taking out the leak has raised the reading
            if state.has_flow:
                value = without_leak(state.leak.conductance, value)
                reading, ratio = _read_with_flow(state, carrier, value, flow, limit)
                kept = without_shunt(value) / without_shunt(whole)
                open_modulus = carrier.level.modulus
            else:
                beside = beside_airway(carrier.shunt, state.circuit, mask_pressure[tick])
                gain = value * (beside + 1 / OPEN_MODULUS)
                reading, ratio = _read_without_flow(state, carrier, gain, beside, flow, limit)
                value, open_modulus = (
                    complex(OPEN_MODULUS * (ratio if ratio > 0 else 1)),
                    OPEN_MODULUS,
                )
            if math.isnan(row.resistance):
                row.resistance, row.reactance = value.real, value.imag
                row.open_modulus = open_modulus if ratio > 0 else math.nan
            if state.has_flow and not 0 < power(whole) < _DEAF_MODULUS**2:
                continue
            if state.has_level and (state.phase.since == 0 or is_resting(state.phase)):
                include_reading(carrier.level, reading, state.phase.since == 0)
            if ratio > 0:
                weight = _weight(carrier, ratio, limit)
                admittance, weights = admittance + weight / ratio, weights + weight
                with_leak += weight / ratio * kept
        if weights:
            row.instant_ratio = weights / admittance
            row.pharynx_ratio = of_pharynx(state.phase, row.instant_ratio)
            row.ratio = _smoothed(state, row.pharynx_ratio, 1 / weights)
            if row.instant_ratio > SHUT_RATIO and flow < 0:
                note_shut_expiration(state.leak, flow)
            row.least_ratio = row.ratio * admittance / with_leak
            row.limit += _NOISE_MARGIN * math.sqrt(max(1 / weights - _CLEAN_JITTER, 0.0))
            row.limit += _FLOW_MARGIN * min(state.flow.value / (rms + 1e-12), _MOST_FLOW)
            if row.least_ratio > row.limit:  # no error in the leak could explain this
                row.leak_settled = 1.0
            state.peak = max(state.peak, row.ratio)
            if not state.has_flow and row.instant_ratio > SHUT_RATIO:  # whatever the pressure does
                airflow[tick, 0] = airflow[tick, 1] = 0.0
        if (first_tick + tick + 1) % SLOT_TICKS == 0:
            _end_slot(state, carriers, limit)
