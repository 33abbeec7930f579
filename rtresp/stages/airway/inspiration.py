"""Which part of a rise is the pharynx's: that which lasts into an inspiration, or prevents one.

The glottis, the palate, the mouth and choked bronchi all raise the impedance in expiration alone.
"""

from typing import Annotated

from rtresp.arrays import Floats
from rtresp.block import TICK_HZ
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.ring import at, put
from rtresp.stages.airway.habit import Habit, new_habit, note_inspiration

_INFLOW = 0.15  # of the RMS flow
# The impedance is smoothed over most of a second, so each expiration reaches this far in.
_EDGE_TICKS, _EDGE_FLOW = 3, 0.6
_BLUR_TICKS = 3.5  # the square of this over an inspiration's length is the expirations' share in it
_STEEP = 0.07  # of the peak, in a tick; so fast a fall of the flow spills into a low carrier
_NEW_BREATH_TICKS = 8
_LONGEST_GAP_TICKS = 6 * TICK_HZ
_LATE, _LATE_TICKS = 1.3, 5  # an inspiration is overdue after so many usual gaps, and ticks more
_BREATHS = 20
_FIRST_PERIOD, _FIRST_LENGTH, _PERIOD_STEP = 4 * TICK_HZ, 15, 2  # ticks
_AFTERMATH_TICKS = 6
_SWING_LEAD_TICKS = 3  # the swing of pressure that stands in for flow has been through a high-pass


class Phase(Record):
    lead: int  # ticks by which the flow runs ahead of the truth
    flows: Annotated[Floats, 4]
    count: int
    ticks: int  # of inflow
    peak: float
    last: float
    since: int  # ticks since the middle part of an inspiration
    gap: Mean  # the usual such time
    began: int  # the count at the latest inspiration
    period: int  # ticks; the median, which no apnea lengthens
    openness: Mean  # the inverse of the ratio in the latest inspiration
    rest: Mean  # the same in the expiration before it
    length: Mean  # the usual ticks of inflow
    habit: Habit


def new_phase(has_flow: bool) -> Phase:
    return Phase.new(
        lead=0 if has_flow else _SWING_LEAD_TICKS,
        gap=running_mean(_BREATHS),
        period=_FIRST_PERIOD,
        openness=running_mean(TICK_HZ),
        rest=running_mean(TICK_HZ),
        length=Mean.new(span=_BREATHS, count=1, value=_FIRST_LENGTH),
        habit=new_habit(),
    )


@inline
def follow_phase(phase: Phase, flow: float, rms: float, cmh2o: float) -> None:
    put(phase.flows, phase.count, flow)
    flow = at(phase.flows, phase.count - phase.lead)
    phase.count += 1
    is_inflow = flow > _INFLOW * rms
    if not is_inflow and phase.ticks > 2 * _EDGE_TICKS:
        include(phase.length, min(phase.ticks, _LONGEST_GAP_TICKS))
    phase.ticks, phase.peak = (phase.ticks + 1, max(phase.peak, flow)) if is_inflow else (0, 0.0)
    is_ending, phase.last = (
        flow < max(_EDGE_FLOW * phase.peak, phase.last - _STEEP * phase.peak),
        flow,
    )
    if phase.ticks <= _EDGE_TICKS or is_ending:
        phase.since += 1
        return
    if phase.since > _NEW_BREATH_TICKS:
        include(phase.gap, min(phase.since, _LONGEST_GAP_TICKS))
        phase.period += _PERIOD_STEP if phase.count - phase.began > phase.period else -_PERIOD_STEP
        if phase.openness.count and cmh2o > 0:
            note_inspiration(phase.habit, 1 / phase.openness.value, cmh2o)
        phase.openness.count, phase.began = 0, phase.count
    phase.since = 0


@inline
def is_resting(phase: Phase) -> bool:
    """Clear of any inspiration."""
    return not phase.ticks and phase.since > _AFTERMATH_TICKS


@inline
def of_pharynx(phase: Phase, ratio: float) -> float:
    """Between inspirations the ratio counts for no more than it did in the last one."""
    if phase.since == 0:
        blurred = (_BLUR_TICKS / phase.length.value) ** 2 * max(1 / ratio - phase.rest.value, 0.0)
        include(phase.openness, 1 / ratio + blurred)
        return 1 / ((1 / ratio + blurred) * phase.habit.ratio)
    if is_resting(phase):
        include(phase.rest, 1 / ratio)
    if phase.since < _LATE * phase.gap.value + _LATE_TICKS and phase.openness.count:
        return min(ratio, 1 / (phase.openness.value * phase.habit.ratio))
    return ratio
