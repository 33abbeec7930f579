"""Estimates the pressure that the pharynx needs. docs/methods.md explains the method.

`breath` and `pause` turn the signals into steps, which `signs` describes. `likelihoods` weighs a
step against each hidden state, `belief` holds those states and how they change, and `filter` puts
the two together. This file decides when to take a step, and hands on what is believed.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtresp.arrays import Floats, Ints
from rtresp.block import TICK_HZ, UNUSABLE, WATER_IN_HOSE, Block
from rtresp.dsp.airway_state import AirwayState, airway_states
from rtresp.dsp.inspiration import Inspiration, inspirations
from rtresp.dsp.jit import Record, inline, lean_kernel
from rtresp.messages import Airway, ChangePoint
from rtresp.profile import OPEN_MODULUS
from rtresp.setup import Setup
from rtresp.stages.airway import pause
from rtresp.stages.airway.belief import quantile
from rtresp.stages.airway.breath import (
    BreathReader,
    breath_reader,
    forget_breaths,
    nose_factor,
    read_breath,
    rig_noise,
)
from rtresp.stages.airway.filter import Filter, look_back, new_filter, take_step
from rtresp.stages.airway.likelihoods import shortfall_at
from rtresp.stages.airway.pause import (
    Pauses,
    forget_pauses,
    is_due,
    note_breath,
    note_no_pause,
    read_pause,
    read_recovery,
    wait_for_breath,
)
from rtresp.stages.airway.recent import TICKS, Recent, Stretch, note_tick, read
from rtresp.stages.airway.risk import FEATURES, Risk, chance, forget_risk, new_risk, note_second
from rtresp.stages.airway.signs import (
    CHANGE_POINT,
    NO,
    PAUSE,
    PEAK,
    PEAKS,
    RECOVERY,
    UNLESS_LEAKING,
    UNSEEN,
    YES,
    Step,
    begin_step,
)
from rtresp.support.unknown import or_none

_LONGEST_PAUSE_TICKS = 120 * TICK_HZ  # then the sensors show no breathing
_FIRST_BREATH_TICKS = 15 * TICK_HZ  # the same, if they have shown none yet
_FORGET_AFTER_TICKS = 60 * TICK_HZ  # without a signal; another wearer or mask may come back
_PAUSE_READ_TICKS = 2 * TICK_HZ
_INFLOW = 0.4  # of the usual flow
_SHUT_RATIO = 1.7  # of the load in a pause, above which the airway reads as shut; tuned
_OPEN_RATIO = 1.4  # and under which it reads as open; tuned
_LOAD_RANGE = (4.0, 35.0)  # cmH2O·s/L; a rig whose first load lies outside is scaled into it
_UNSIZED_STEPS = 8  # the leak's estimate takes some 20 s to come back
_UNSEEN_BREATH_TICKS = 6 * TICK_HZ  # even a slow breath has an inspiration in so long
_UNSEEN_BREATH_NOISE = 0.1  # of a load that is read at any point of a breath; tuned
_WEARERS_DIFFER_CMH2O = 0.7  # half of an 80% interval; the same load means another need in each
_QUIET_NOISE = 0.08  # every threshold on the ratio allows for so much
_NOISE_MARGIN = 3.0  # noise has long tails

# A narrowing is a load that has grown in one breath, near the limit, or else a deep shortfall.
_NARROWING_RISE = 0.08  # of the load; tuned
_NARROWING_RISE_WITHOUT_FLOW = 0.16  # a leak that ends would pass for less; tuned
_NARROWING_RISE_OF_NOISE = 1.6  # or so much of the rig's noise, if that is more; tuned
_NARROWING_LEAD_CMH2O = 4.0  # short of the need at `events.narrowing_ratio`; tuned
_DEEP_CMH2O = 3.3  # past that need; tuned

_FIELDS = 10  # of an `Airway`, after `t`


class _State(Record):
    is_wanted: bool  # as messages; or else it runs only for the ratio, and so only with a carrier
    awaits_carrier: bool  # it is wanted from the first load on
    has_flow: bool
    shut_resistance: float  # NaN, but on a machine that oscillates only in apneas
    narrow_shortfall: float

    recent: Recent
    stretch: Stretch
    reader: BreathReader
    pauses: Pauses
    step: Step
    filter: Filter
    risk: Risk

    carrier: float
    scale: float  # from this rig's load to the grid's; NaN until the first is read
    breathless_from: int  # the tick
    unusable_ticks: int
    unsized_steps: int
    has_changed: bool  # a change point has come since the last breath
    narrowed_since: float
    # The latest breath.
    ratio: float
    rise: float  # of the load, from the breath before
    peak: float
    irregularity: float


class Estimator:
    def __init__(self, setup: Setup) -> None:
        events = setup.profile.events
        is_wanted, has_level = Airway.topic in setup.topics, events.closed_airway_by == "modulus"
        self.lessons: list[tuple[NDArray[Any], Floats]] | None = None
        """For the fit. If it is a list, each block adds its steps and the risk's features."""
        self._state = None
        if is_wanted or (has_level and setup.airway_carriers_hz):
            self._state = _State.new(
                is_wanted=is_wanted and not setup.airway_awaits_carrier,
                awaits_carrier=is_wanted and setup.airway_awaits_carrier,
                has_flow=setup.has_flow,
                shut_resistance=math.nan if has_level else events.closed_airway,
                narrow_shortfall=shortfall_at(events.narrowing_ratio),
                reader=breath_reader(setup),
                pauses=pause.new_pauses(),
                filter=new_filter(setup),
                risk=new_risk(),
            )
            _start_afresh(self._state, 0)

    def process(self, block: Block) -> None:
        if self._state is None:
            return
        changes = [row for row, message in block.found if type(message) is ChangePoint]
        seconds = np.empty((block.ticks // TICK_HZ + 1, 1 + _FIELDS + FEATURES))
        steps = _NO_STEPS if self.lessons is None else np.empty(block.ticks, Step.dtype())
        count, step_count = _estimate(
            self._state,
            block.first_tick,
            block.faults,
            block.noise_since,
            block.airflow,
            block.mask_pressure,
            np.array(changes, np.int64) if changes else _NO_CHANGES,
            inspirations(block.breaths),
            airway_states(block.airway),
            seconds,
            steps,  # type: ignore[arg-type]
        )
        if self.lessons is not None:
            self.lessons.append((steps[:step_count], seconds[:count, 1 + _FIELDS :]))
        for row, *values in seconds[:count, : 1 + _FIELDS].tolist():
            t = (block.first_tick + row + 1) / TICK_HZ
            block.found.append((int(row), Airway(t, *or_none(values))))


_NO_STEPS = np.empty(0, Step.dtype())
_NO_CHANGES = np.empty(0, np.int64)


@inline
def _start_afresh(state: _State, tick: int) -> None:
    state.filter.is_started = state.step.is_pause = False
    forget_pauses(state.pauses)
    forget_breaths(state.reader)
    forget_risk(state.risk)
    state.filter.open_load = state.scale = state.carrier = math.nan
    state.ratio = state.narrowed_since = math.nan
    state.breathless_from = tick + _FIRST_BREATH_TICKS


@inline
def _ratio(state: _State, load: float, flow: float) -> float:
    return state.scale * load / (state.filter.open_load * nose_factor(state.reader, flow))


@inline
def _is_shut(state: _State, tick: int) -> int:
    stretch = state.stretch
    read(state.recent, tick - _PAUSE_READ_TICKS, tick, stretch)
    if state.shut_resistance > 0 and not math.isnan(stretch.resistance):
        return YES if stretch.resistance > state.shut_resistance else NO
    ratio = _ratio(state, stretch.load, 0.0)
    if ratio < _OPEN_RATIO:
        return NO if state.has_flow and not stretch.unsettled else UNLESS_LEAKING
    return YES if ratio > _SHUT_RATIO else UNSEEN


@inline
def _scale_loads(state: _State, carrier: float) -> None:
    """Bring the step's loads to the grid. A new carrier reads otherwise, so all starts again."""
    step = state.step
    is_read = step.inward > 0 and carrier >= 0 and math.isnan(state.shut_resistance)
    if is_read and carrier != state.carrier:
        low, high = _LOAD_RANGE if state.reader.is_calibrated else (OPEN_MODULUS, OPEN_MODULUS)
        state.scale = min(max(step.inward, low), high) / step.inward
        state.filter.is_started, state.filter.open_load, state.carrier = False, math.nan, carrier
    step.inward, step.outward = state.scale * step.inward, state.scale * step.outward


@inline
def _read_breath(state: _State, tick: int, breath: Inspiration, faults: int) -> None:
    step = state.step
    read_breath(state.reader, state.recent, tick, breath, step)
    note_no_pause(state.pauses, step)
    step.is_doubtful |= faults & WATER_IN_HOSE > 0
    if step.inward > 0 and math.isnan(state.shut_resistance):
        step.classes[CHANGE_POINT], state.has_changed = YES if state.has_changed else NO, False


@inline
def _read_unseen_breath(state: _State, tick: int, t: float, pressure: float) -> None:
    """A stiff blower hides the breaths from a rig without flow.

    A high load may then be an expiration's, so the most open second of a whole breath is read.
    """
    begin_step(state.step, t, pressure, False)
    for last in range(tick, tick - _UNSEEN_BREATH_TICKS, -TICK_HZ):
        read(state.recent, last + 1 - TICK_HZ, last, state.stretch)
        if not state.stretch.load >= state.step.inward:  # either may be NaN
            state.step.inward = state.stretch.load
    state.step.noise = _UNSEEN_BREATH_NOISE
    state.step.renews = True  # nothing shows where a pause ends, so any step may follow one
    state.pauses.due = tick + pause.STEP_TICKS
    state.pauses.steps = 0


@inline
def _doubt_sizes(state: _State) -> None:
    """After a pause with a leak in it, breaths read too small and then grow, as if the drive did.

    Without a load nothing would contradict that, so their sizes are left out.
    """
    step, stretch = state.step, state.stretch
    if step.classes[PAUSE] == YES and stretch.unsettled > 0 and math.isnan(stretch.load):
        state.unsized_steps = _UNSIZED_STEPS
    elif state.unsized_steps:
        state.unsized_steps -= 1
        step.classes[RECOVERY] = step.classes[PEAK] = UNSEEN


@inline
def _follow_narrowing(state: _State) -> None:
    step, belief = state.step, state.filter
    ratio = step.inward / belief.open_load
    state.rise, state.ratio = ratio / state.ratio, state.ratio if step.is_pause else ratio
    excess = quantile(belief.needs, 0.5) - belief.pressure - state.narrow_shortfall
    least_rise = _NARROWING_RISE if state.has_flow else _NARROWING_RISE_WITHOUT_FLOW
    has_grown = state.rise > 1 + max(least_rise, _NARROWING_RISE_OF_NOISE * rig_noise(state.reader))
    has_grown &= step.classes[PEAK] <= len(PEAKS)  # a deep breath loads the nose
    has_grown &= not step.renews  # the airway may still be opening
    is_narrow = excess > (-_NARROWING_LEAD_CMH2O if has_grown else _DEEP_CMH2O)
    is_in_doubt = step.is_pause and state.stretch.unsettled > 0  # a leak's end reads as a closure
    if not (is_narrow and belief.open_load > 0):
        state.narrowed_since = math.nan
    elif math.isnan(state.narrowed_since) and not is_in_doubt:
        state.narrowed_since = step.t


@inline
def _complete_breath(state: _State, tick: int, breath: Inspiration) -> None:
    breath.ratio = state.step.inward / state.filter.open_load
    breath.expiratory_ratio = state.step.outward / state.filter.open_load
    if breath.ratio > 0:
        breath.ratio_noise = _NOISE_MARGIN * max(rig_noise(state.reader) - _QUIET_NOISE, 0.0)
    state.peak, state.irregularity = breath.peak_flow / breath.usual_peak_flow, breath.irregularity
    state.breathless_from = tick + _LONGEST_PAUSE_TICKS
    note_breath(state.pauses, tick, breath)


@inline
def _complete_tick(state: _State, row: AirwayState, flow: float) -> None:
    row.open_load = state.filter.open_load * nose_factor(state.reader, 0.0) / state.scale
    row.ratio, row.narrowed_since = _ratio(state, row.load, flow), state.narrowed_since
    is_expiration = state.reader.usual_flow.count and not state.pauses.is_inflow
    if is_expiration and not state.step.is_pause and row.ratio > state.ratio:
        row.ratio = state.ratio  # a rise in expiration alone is not the pharynx's


@inline
def _report(state: _State, tick: int, out: Floats) -> None:
    """Fill `out` with the fields of an `Airway`, and then the features of its risk."""
    for column in range(len(out)):
        out[column] = math.nan
    belief, needs, cycle = state.filter, state.filter.needs, state.stretch
    if not belief.is_started or state.unusable_ticks:
        return
    need = quantile(needs, 0.5)
    if not math.isnan(state.step.pressure):
        out[0] = need
        out[1] = need - math.hypot(need - quantile(needs, 0.1), _WEARERS_DIFFER_CMH2O)
        out[2] = need + math.hypot(quantile(needs, 0.9) - need, _WEARERS_DIFFER_CMH2O)
    period = min(round(state.pauses.period.value * TICK_HZ), TICKS)
    read(state.recent, tick + 1 - period, tick, cycle)
    ratio, phase = (
        _ratio(state, cycle.load, cycle.flow),
        math.atan2(cycle.reactance, cycle.resistance),
    )
    note_second(state.risk, need - belief.pressure, ratio, phase if ratio > 0 else math.nan)
    out[3] = chance(state.risk, needs.lapse, state.peak, state.rise, state.irregularity)
    out[4], out[5] = state.step.t, belief.shortfall
    out[6], out[7] = belief.past_t, belief.past_shortfall
    if state.reader.is_calibrated:
        out[8] = belief.open_load / state.scale
    out[9] = needs.fixed
    for column in range(_FIELDS):
        out[column] = np.rint(out[column] * 1e4) / 1e4
    for feature in range(FEATURES):
        out[_FIELDS + feature] = state.risk.features[feature]


@lean_kernel
def _estimate(
    state: _State,
    first_tick: int,
    faults: Ints,
    noise_since: Floats,
    airflow: Floats,
    mask_pressure: Floats,
    change_rows: Ints,
    breaths: list[Inspiration],
    rows: list[AirwayState],
    seconds: Floats,
    steps: list[Step],
) -> tuple[int, int]:
    """Fill a row of `seconds` for each second that ends, and `steps` if it has room. Count both."""
    pauses, step = state.pauses, state.step
    second_count = step_count = next_breath = next_change = 0
    for place in range(len(faults)):
        tick, row = first_tick + place, rows[place]
        flow, pressure = airflow[place, 1], mask_pressure[place]
        note_tick(state.recent, tick, row, flow, pressure)
        while next_change < len(change_rows) and change_rows[next_change] <= place:
            state.has_changed, next_change = True, next_change + 1

        state.unusable_ticks += 1
        is_noise = not math.isnan(noise_since[place])
        if faults[place] & UNUSABLE or (is_noise and state.has_flow):
            wait_for_breath(pauses, tick)
            state.narrowed_since = math.nan
        else:
            state.unusable_ticks = 0
        is_breathless = tick >= state.breathless_from or (is_noise and not state.has_flow)
        if state.unusable_ticks == _FORGET_AFTER_TICKS or (is_breathless and state.has_flow):
            _start_afresh(state, tick)

        has_breath = next_breath < len(breaths) and breaths[next_breath].row == place
        is_inflow = flow > _INFLOW * state.reader.usual_flow.value
        is_overdue = is_due(pauses, tick, is_inflow and not is_breathless)
        is_overdue &= state.filter.is_started or (is_breathless and not state.has_flow)
        # The breath that ends a pause makes two steps: one for that end, and its own.
        for _ in range(1 + (pauses.steps > 0) if has_breath else 1 * is_overdue):
            t = (tick + 1 - _PAUSE_READ_TICKS) / TICK_HZ - state.reader.delay_s
            if has_breath and pauses.steps:
                read_recovery(pauses, breaths[next_breath], step)
            elif has_breath:
                _read_breath(state, tick, breaths[next_breath], faults[place])
            elif is_breathless:
                _read_unseen_breath(state, tick, t, pressure)
            else:
                read_pause(pauses, tick, t, pressure, _is_shut(state, tick), step)
            _doubt_sizes(state)
            _scale_loads(state, row.carrier)
            state.is_wanted |= state.awaits_carrier and state.scale > 0
            if state.is_wanted or state.scale > 0:
                take_step(state.filter, step)
                _follow_narrowing(state)
            if state.is_wanted:
                look_back(state.filter)
            if len(steps):
                steps[step_count], step_count = step, step_count + 1
        if has_breath:
            _complete_breath(state, tick, breaths[next_breath])
            next_breath += 1

        _complete_tick(state, row, flow)
        if state.is_wanted and (tick + 1) % TICK_HZ == 0:
            seconds[second_count, 0] = place
            _report(state, tick, seconds[second_count, 1:])
            second_count += 1
    return second_count, step_count
