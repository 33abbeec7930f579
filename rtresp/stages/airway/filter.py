"""The filter's steps, and what the needs in the last of them look like now that more is known."""

import math
from typing import Annotated

from rtresp.arrays import Floats
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.jit import Record, inline
from rtresp.setup import Setup
from rtresp.stages.airway.belief import (
    LOADS,
    RESET_AFTER_A_PAUSE,
    STATES,
    Moves,
    Needs,
    Passage,
    Singles,
    move,
    new_moves,
    quantile,
    start,
    sum_needs,
    weigh,
)
from rtresp.stages.airway.likelihoods import Likelihoods, judge, new_likelihoods
from rtresp.stages.airway.signs import Step

_SURE = 0.3  # the quantile that a shortfall is given at; it is at least so with a chance of 70%
_NARROW_CMH2O = -1.0  # a pause with more of a shortfall than this is obstructive,
_SHUT_CMH2O = 4.0  # and then the airway is shut, which takes at least so much

_STEPS = 32  # enough for a long apnea, and the breaths after it
_WAIT_STEPS = 7  # by then a rise of the pressure has had its effect, or has had none
_REVIEWED_TOGETHER = 4  # steps
_RETURN_STEPS = 4  # breaths after a pause, which show whether the drive had gone

# A pause is put down more readily to the cause that this wearer often shows. Each chance grows
# with the square of a share of recent breaths, so that rare mistakes do not confirm each other.
_LEAST_FADING = 0.001  # tuned
_FADING_BY_WANING = 0.5  # tuned
_RESET_BY_CLOSURES = 40.0  # tuned
_HABIT_BREATHS = 100  # over which those shares are taken; tuned
_FIRST_HABIT_BREATHS = 40  # they start as if so many breaths had shown nothing; tuned

_NOMINAL_CMH2O = 8.0  # stands in for a pressure that was never measured
# Without a flow sensor a leak lowers the load for a while, so a deep drop is followed slowly.
_LEAKY_SHARE = 0.65  # of the open load; tuned
_LEAKY_FALL = 0.012  # of it in each step, so that a minute's leak does not end as a closure


class Filter(Record):
    model: Likelihoods
    moves: Moves
    has_flow: bool
    is_started: bool
    pressure: float  # of the last step
    needs: Needs
    shortfall: float
    open_load: float
    waning: Mean  # the share of recent breaths with a waning drive
    closures: Mean  # and the share that ended an obstructive pause

    beliefs: Annotated[Singles, _STEPS, STATES, LOADS]
    likelihoods: Annotated[Singles, _STEPS, STATES, LOADS]
    passages: Annotated[list[Passage], _STEPS]
    times: Annotated[Floats, _STEPS]
    are_pauses: Annotated[Floats, _STEPS]  # 1 or 0
    count: int
    since_pause: int  # steps
    reviewed: int  # the steps before this one have been looked back on
    past_t: float
    past_shortfall: float

    # Room to work in.
    later: Annotated[Singles, STATES, LOADS]
    product: Annotated[Singles, STATES, LOADS]
    past_needs: Needs


def new_filter(setup: Setup) -> Filter:
    return Filter.new(
        model=new_likelihoods(setup),
        moves=new_moves(setup.has_flow),
        pressure=_NOMINAL_CMH2O,
        open_load=math.nan,
        has_flow=setup.has_flow,
        waning=running_mean(_HABIT_BREATHS),
        closures=running_mean(_HABIT_BREATHS),
    )


@inline
def _shortfall(needs: Needs, pressure: float, is_pause: float) -> float:
    """A pause never passes for a mild narrowing, which a policy may follow to any pressure."""
    shortfall = quantile(needs, _SURE) - pressure
    return max(shortfall, _SHUT_CMH2O) if is_pause and shortfall > _NARROW_CMH2O else shortfall


@inline
def take_step(state: Filter, step: Step) -> None:
    slot, before = state.count % _STEPS, state.beliefs[(state.count - 1) % _STEPS]
    pressure = state.pressure if math.isnan(step.pressure) else step.pressure
    if not state.is_started:
        start(state.moves, before)
        state.is_started, state.pressure, state.reviewed = True, pressure, state.count
        state.past_t = state.past_shortfall = math.nan
        state.waning.value = state.closures.value = 0.0
        state.waning.count = state.closures.count = _FIRST_HABIT_BREATHS
    passage = state.passages[slot]
    passage.from_cmh2o, passage.to_cmh2o = state.pressure, pressure
    passage.reset = RESET_AFTER_A_PAUSE * step.renews
    if step.is_pause and state.since_pause:
        passage.reset = min(_RESET_BY_CLOSURES * state.closures.value**2, RESET_AFTER_A_PAUSE)
    passage.fading = _LEAST_FADING + _FADING_BY_WANING * state.waning.value**2
    move(state.moves, passage, before, state.product, True)
    judge(state.model, step, pressure, state.likelihoods[slot])
    open_load = weigh(state.moves, state.product, state.likelihoods[slot], state.beliefs[slot])
    lapse_before = state.needs.lapse
    sum_needs(state.moves, state.beliefs[slot], state.needs)
    if not step.is_pause:
        include(state.waning, state.needs.waning)
        include(state.closures, step.renews * lapse_before)
    if step.inward > 0:
        may_be_leak = not state.has_flow and open_load < _LEAKY_SHARE * state.open_load
        state.open_load = (1 - _LEAKY_FALL) * state.open_load if may_be_leak else open_load
    state.times[slot], state.pressure, state.count = step.t, pressure, state.count + 1
    state.are_pauses[slot] = step.is_pause
    state.shortfall = _shortfall(state.needs, pressure, step.is_pause)
    state.since_pause = 0 if step.is_pause else state.since_pause + 1


@inline
def look_back(state: Filter) -> None:
    """Find the highest need among the steps that are now old enough to be judged.

    Later breaths tell whether a rise of the load was the pharynx or the nose, and whether more
    pressure helped. A need counts only as far as it lasted three steps, as an event does.
    """
    first, end = max(state.reviewed, state.count - _STEPS), state.count - _WAIT_STEPS
    is_full = state.count - first == _STEPS
    if end - first < _REVIEWED_TOGETHER or state.since_pause < (1 if is_full else _RETURN_STEPS):
        return
    for row in range(STATES):
        for load in range(LOADS):
            state.later[row, load] = 1
    highest = following = after_that = -math.inf
    for step in range(state.count - 1, first - 1, -1):
        slot, passage = step % _STEPS, state.passages[step % _STEPS]
        if step < end + 2:
            weigh(state.moves, state.beliefs[slot], state.later, state.product)
            sum_needs(state.moves, state.product, state.past_needs)
            need = passage.to_cmh2o
            need += _shortfall(state.past_needs, passage.to_cmh2o, state.are_pauses[slot])
            if min(need, following, after_that) > highest:
                highest = min(need, following, after_that)
                state.past_t, state.past_shortfall = state.times[slot], highest - passage.to_cmh2o
            following, after_that = need, following
        weigh(state.moves, state.likelihoods[slot], state.later, state.product)
        move(state.moves, passage, state.product, state.later, False)
    state.reviewed = end
