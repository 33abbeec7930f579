"""Makes a step of a breath."""

import math

from rtresp.block import TICK_HZ
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.inspiration import Inspiration
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.ring import at
from rtresp.messages import ERRATIC
from rtresp.setup import Setup
from rtresp.stages.airflow import airflow_delay_s
from rtresp.stages.airway.recent import TICKS, Recent, Stretch, read
from rtresp.stages.airway.signs import (
    EFFORT,
    PEAK,
    PEAKS,
    SHAPE,
    SHAPES,
    SNORE,
    SNORES,
    WALL,
    WALLS,
    Step,
    begin_step,
    class_of,
)

_FROM = 0.3  # of an inspiration, so that the reading is clear of the expiration before it
_UNTIL = 0.75  # and of its own abrupt end
_EDGE_TICKS = 4  # the demodulator blurs each phase into the next
_BLUR_TICKS = 3.5  # the square of this over an inspiration's length is the expiration's share in it
_MOST_BLUR = 0.2  # of that share; tuned
_LONGEST_EXPIRATION = 1.3  # inspirations' time; the rest is a pause
_SWING_LEAD_S = 0.2  # a swing of pressure comes so early, on a rig without flow

_USUAL_BREATHS = 30  # about two minutes; chosen
# The nose's turbulence is the share by which the usual flow raises the open load.
_FIRST_TURBULENCE = 0.17  # the median of the simulated wearers
_MOST_TURBULENCE = 0.45  # the most among them
_TURBULENCE_PACE = 0.005  # in each breath; it settles in two minutes
_INWARD_TURBULENCE = 1.25  # over that of expiration, where the pharynx hides some; measured
_TURBULENCE_DOUBT = 0.1  # of the load, for each usual flow of difference; tuned

_FIRST_NOISE = 0.06  # of the load; that of a middling rig
_NOISE_OVER_SCATTER = 2.0  # the smaller of two changes is about half of the noise
_UNSETTLED_LEAK = 0.04  # L/s per cmH2O by which its conductance may be wrong
_OPENING_NOISE = 0.25  # the airway may still be opening in the first breath after a pause
_MEDIAN_PACE = 1.05  # the factor by which one breath moves a running median; chosen
_LEAST_SCATTER = 0.002  # so that a noiseless signal cannot make it zero
_FIRST_PHASE_SCATTER = 0.03  # radians
_PHASE_PACE = 0.25  # of its shift, by which the usual phase follows in one breath
_TYPICAL_FLATNESS = 0.33  # of a round inspiration


class BreathReader(Record):
    has_shape: bool
    is_calibrated: bool
    turbulence: float
    snore_cmh2o: float
    delay_s: float

    inspiration: Stretch
    expiration: Stretch
    usual_flow: Mean
    last_load: float
    last_change: float
    load_scatter: float  # a running median of the change from one breath to the next
    usual_phase: float
    phase_scatter: float


def breath_reader(setup: Setup) -> BreathReader:
    sensor = setup.profile.conditioning
    return BreathReader.new(
        has_shape=setup.has_flow and not sensor.thermistor,
        is_calibrated=setup.has_flow and sensor.calibrated,
        snore_cmh2o=setup.profile.events.snore_cmh2o,
        delay_s=airflow_delay_s(setup) + (0.0 if setup.has_flow else _SWING_LEAD_S),
        usual_flow=running_mean(_USUAL_BREATHS),
    )


@inline
def forget_breaths(reader: BreathReader) -> None:
    reader.usual_flow.count, reader.turbulence = 0, _FIRST_TURBULENCE
    reader.load_scatter = _FIRST_NOISE / _NOISE_OVER_SCATTER
    reader.usual_phase, reader.phase_scatter = math.nan, _FIRST_PHASE_SCATTER


@inline
def _extra_flow(reader: BreathReader, flow: float) -> float:
    """The share by which it exceeds that of the usual inspiration."""
    usual = reader.usual_flow.value
    return abs(flow) / usual - 1 if usual > 0 else 0.0


@inline
def nose_factor(reader: BreathReader, flow: float) -> float:
    """The open load at this flow, over that at the usual flow."""
    return 1 + reader.turbulence * _extra_flow(reader, flow)


@inline
def _follow_turbulence(reader: BreathReader) -> None:
    """A running median. The pharynx is widest in expiration, so the nose shows best there."""
    seen = _INWARD_TURBULENCE * reader.expiration.slope * reader.usual_flow.value
    if not math.isnan(seen):
        moved = reader.turbulence + math.copysign(_TURBULENCE_PACE, seen - reader.turbulence)
        reader.turbulence = min(max(moved, 0.0), _MOST_TURBULENCE)


@inline
def rig_noise(reader: BreathReader) -> float:
    return _NOISE_OVER_SCATTER * reader.load_scatter


@inline
def _towards_median(median: float, value: float) -> float:
    return max(median * _MEDIAN_PACE if value > median else median / _MEDIAN_PACE, _LEAST_SCATTER)


@inline
def _follow_noise(reader: BreathReader, load: float) -> None:
    """A pharynx narrows in runs, so the smaller of two changes in a row is mostly noise."""
    change = abs(load / reader.last_load - 1)
    if change < 1 and reader.last_change < 1:
        reader.load_scatter = _towards_median(reader.load_scatter, min(change, reader.last_change))
    reader.last_load, reader.last_change = load, change


@inline
def _wall_shift(reader: BreathReader, phase: float) -> float:
    """A wall that softens turns the phase, one way or the other, before it sags."""
    if math.isnan(phase) or math.isnan(reader.usual_phase):
        reader.usual_phase = phase
        return math.nan
    shift, scatter = phase - reader.usual_phase, reader.phase_scatter
    reader.usual_phase += _PHASE_PACE * min(max(shift, -2 * scatter), 2 * scatter)
    reader.phase_scatter = _towards_median(scatter, abs(shift))
    return abs(shift) / scatter


@inline
def _read_loads(reader: BreathReader, step: Step, ticks: float, error: float) -> None:
    inward, outward = reader.inspiration, reader.expiration
    include(reader.usual_flow, inward.flow)
    _follow_turbulence(reader)
    conductance = 1 / inward.load
    if outward.load > inward.load:
        blur = min((_BLUR_TICKS / ticks) ** 2, _MOST_BLUR)
        conductance += blur * (1 / inward.load - 1 / outward.load)
    _follow_noise(reader, 1 / conductance)
    step.inward = 1 / (conductance * nose_factor(reader, inward.flow))
    if not step.renews:
        step.outward = outward.load / nose_factor(reader, outward.flow)
    by_leak = inward.unsettled * _UNSETTLED_LEAK * inward.load if inward.unsettled else 0.0
    by_nose = _TURBULENCE_DOUBT * _extra_flow(reader, inward.flow)
    by_rig = error if error > rig_noise(reader) else rig_noise(reader)  # `error` may be NaN
    noise = math.sqrt(by_rig**2 + by_leak**2 + by_nose**2)
    step.noise = max(noise, _OPENING_NOISE * step.renews)


@inline
def read_breath(
    reader: BreathReader, recent: Recent, now: int, breath: Inspiration, step: Step
) -> None:
    onset, ticks = (breath.t + reader.delay_s) * TICK_HZ - 0.5, breath.ti * TICK_HZ
    first = min(round(onset + _FROM * ticks), now)
    read(recent, first, min(max(round(onset + _UNTIL * ticks), first), now), reader.inspiration)
    rest = min(breath.te * TICK_HZ, TICKS / 2) if breath.te > 0 else 0.0
    last = round(onset - rest + min(rest - _EDGE_TICKS, _LONGEST_EXPIRATION * ticks))
    read(recent, round(onset - rest) + _EDGE_TICKS, last, reader.expiration)

    # No air moves at either end of an inspiration, so the pressure there has no dip in it.
    at_end = at(recent.pressures, min(round(onset + ticks), now))
    begin_step(step, breath.t, (at(recent.pressures, round(onset)) + at_end) / 2, False)
    _read_loads(reader, step, ticks, breath.load_error)
    step.is_doubtful = breath.irregularity >= ERRATIC or reader.inspiration.unsettled > 0

    step.classes[PEAK] = class_of(breath.peak_flow / breath.usual_peak_flow, PEAKS)
    if reader.has_shape and not breath.clipped:
        roundness = min(max(breath.flatness / _TYPICAL_FLATNESS, 0.3), 1.5)
        step.classes[SHAPE] = class_of(breath.cubic_score / roundness**2, SHAPES)
    step.classes[SNORE] = class_of(breath.vibration / reader.snore_cmh2o, SNORES)
    step.classes[EFFORT] = class_of(breath.ifl_pes, (0.5,))
    phase = math.atan2(reader.inspiration.reactance, reader.inspiration.resistance)
    step.classes[WALL] = class_of(_wall_shift(reader, phase), WALLS)
