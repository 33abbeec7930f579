"""Makes steps of a pause. What a pause says depends on the breathing that led into it."""

import math

from rtresp.block import TICK_HZ
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.inspiration import Inspiration
from rtresp.dsp.jit import Record, inline
from rtresp.messages import ERRATIC
from rtresp.stages.airway.signs import (
    AFTER_CLASS,
    CALM,
    JUST_BEGUN,
    NO,
    PAUSE,
    RECOVERIES,
    RECOVERY,
    RESTLESS,
    RESTS_OPEN,
    SHUT,
    SHUT_SO_FAR,
    SMALL,
    UNDER_WAY,
    UNSEEN,
    YES,
    Step,
    begin_step,
    class_of,
)

STEP_TICKS = 3 * TICK_HZ  # about as long as a breath
_OVERDUE = 1.3  # usual periods, after which a breath that has not come is a pause
_FIRST_PERIOD_S = 4.0  # a typical one
_LONGEST_PERIOD = 1.6  # usual ones, so that slow breathing is learnt and an apnea is not
_PERIOD_BREATHS = 15  # about a minute; chosen
_INSPIRATION_TICKS = 50  # for so long after air began to go in, a breath may yet be reported

_SMALL_PEAK = 0.7  # of the usual

# Most airways shut once the drive has gone (Badr 1995), but not every wearer's.
_SAGGING_STEPS = 3  # one that does has shut by then
_SIMILAR_CMH2O = 1.0  # an airway that has stayed open will do so with this much less; chosen
_SAGGING_DRIFT_CMH2O = 0.003  # in each breath, so that what was seen lasts about 20 minutes


class Pauses(Record):
    period: Mean  # s
    last_period: float
    due: int  # the tick at which the next step is taken, unless a breath comes
    is_inflow: bool
    inflow_began: int

    rhythm: int  # of the breathing that leads in
    steps: int  # of the pause at hand
    has_stayed_open: bool
    open_at_cmh2o: float  # above this, the airway has been seen to stay open at rest


def new_pauses() -> Pauses:
    return Pauses.new(period=running_mean(_PERIOD_BREATHS))


@inline
def forget_pauses(pauses: Pauses) -> None:
    pauses.period.value, pauses.period.count, pauses.last_period = _FIRST_PERIOD_S, 1, 0.0
    pauses.rhythm, pauses.steps, pauses.open_at_cmh2o = RESTLESS, 0, math.inf


@inline
def wait_for_breath(pauses: Pauses, tick: int) -> None:
    """Breathing can slow down sooner than its mean does, so the last breath counts too."""
    period = max(pauses.period.value, pauses.last_period)
    pauses.due = tick + round(_OVERDUE * period * TICK_HZ)


@inline
def is_due(pauses: Pauses, tick: int, is_inflow: bool) -> bool:
    """Take a tick. Inflow that goes on and on is a leak, and no breath."""
    if is_inflow and not pauses.is_inflow:
        pauses.inflow_began = tick
    pauses.is_inflow = is_inflow
    may_be_breath = tick - pauses.inflow_began < _INSPIRATION_TICKS
    return tick >= pauses.due + (2 * STEP_TICKS if may_be_breath else 0)


@inline
def note_no_pause(pauses: Pauses, step: Step) -> None:
    """A breath that comes in time is evidence too."""
    step.contexts[PAUSE] = pauses.rhythm + JUST_BEGUN
    step.classes[PAUSE] = UNSEEN if step.renews else NO


@inline
def note_breath(pauses: Pauses, tick: int, breath: Inspiration) -> None:
    is_small = breath.peak_flow < _SMALL_PEAK * breath.usual_peak_flow
    pauses.rhythm = SMALL if is_small else CALM if breath.irregularity < ERRATIC else RESTLESS
    pauses.open_at_cmh2o += _SAGGING_DRIFT_CMH2O
    if breath.te > 0:
        pauses.last_period = min(breath.te + breath.ti, _LONGEST_PERIOD * pauses.period.value)
        include(pauses.period, pauses.last_period)
    wait_for_breath(pauses, tick)


@inline
def _begin(pauses: Pauses, step: Step, t: float, pressure: float, goes_on: int) -> None:
    is_under_way, was_shut = step.is_pause, step.classes[SHUT]
    so_far = SHUT_SO_FAR if was_shut == YES else UNDER_WAY
    begin_step(step, t, pressure, True)
    step.contexts[PAUSE] = pauses.rhythm + (so_far if is_under_way else JUST_BEGUN)
    step.contexts[SHUT] = AFTER_CLASS + was_shut if is_under_way else pauses.rhythm
    if was_shut != YES and pressure > pauses.open_at_cmh2o:
        step.contexts[SHUT] = RESTS_OPEN
    step.classes[PAUSE] = goes_on


@inline
def read_pause(pauses: Pauses, tick: int, t: float, pressure: float, shut: int, step: Step) -> None:
    _begin(pauses, step, t, pressure, YES)
    step.classes[SHUT] = shut
    pauses.has_stayed_open = shut == NO and (pauses.has_stayed_open or not pauses.steps)
    if pauses.has_stayed_open and pauses.steps >= _SAGGING_STEPS and pauses.rhythm != RESTLESS:
        pauses.open_at_cmh2o = min(pauses.open_at_cmh2o, pressure - _SIMILAR_CMH2O)
    pauses.steps, pauses.due = pauses.steps + 1, tick + STEP_TICKS


@inline
def read_recovery(pauses: Pauses, breath: Inspiration, step: Step) -> None:
    """A gasp shows that the sleeper had been straining, and a gentle breath that he had not."""
    peak = breath.peak_flow / breath.usual_peak_flow
    _begin(pauses, step, step.t, step.pressure, NO)
    step.contexts[RECOVERY], step.classes[RECOVERY] = pauses.rhythm, class_of(peak, RECOVERIES)
    pauses.steps = 0
