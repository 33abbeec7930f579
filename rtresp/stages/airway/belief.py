"""A Bayes filter on a grid: how likely each state of the pharynx is, with each open load.

There are four modes. The pharynx is *steady* with some need. Or it is in a *lapse* of
muscle tone, in which the need rises for some breaths and then drops at once. Or the signs of
obstruction are *fixed*: they are the wearer's or the rig's own, and stay as they are whatever the
pressure does. So the filter itself finds out whether a rise of the pressure has helped.

Or the breaths are small or absent because the drive to breathe is *waning*. The drive comes and
goes by degrees, whereas an airway opens all at once.
"""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtresp.arrays import Floats, Ints
from rtresp.dsp.jit import Record, inline

Singles: TypeAlias = NDArray[np.float32]  # the processor takes twice as many of these at a time

# A belief has a row for each need in the first two modes, and for each shortfall that fixed signs
# can mimic. Those rows are 1 cmH2O apart. The last two are levels of a waning drive.
LOWEST_NEED = -4  # cmH2O; it stands for any lower need too
NEEDS = 28
LOWEST_FIXED = -3  # cmH2O
FIXED_ROWS = 8
STEADY = 0
LAPSE = NEEDS
FIXED = 2 * NEEDS
WEAK_DRIVE = FIXED + FIXED_ROWS
FAINT_DRIVE = WEAK_DRIVE + 1  # or none at all
STATES = FAINT_DRIVE + 1

# It has a column for each open load, which takes in the nose, the lungs and the mask.
LOADS = 40
LOWEST_LOAD = 3.0  # cmH2O·s/L
CELL = 0.07  # of the logarithm, from one column to the next
OPEN_LOADS = LOWEST_LOAD * np.exp(CELL * np.arange(LOADS))

# Chances in one step. They are tuned on the simulated sleeper, and kept broad.
_ONSET = 0.02  # that a lapse begins
_SETTLING = 0.04  # that a lapse goes on as the new steady state
_WANDER = {-1: 0.08, 0: 0.84, 1: 0.08}  # of a steady need, by its change in cmH2O
_SAG = {-1: 0.1, 0: 0.35, 1: 0.27, 2: 0.17, 3: 0.07, 4: 0.04}  # the same in a lapse
_UNANSWERED = 0.003  # for each cmH2O that the pressure rises, that the signs prove to be fixed
_LEAST_RISE_CMH2O = 0.1  # a smaller one is the sensor's noise
_WANING = 0.03  # that the drive turns weak in the steady mode
_DRIVE_MOVES = {  # from each level to each; the rest is its full return
    WEAK_DRIVE: {WEAK_DRIVE: 0.5, FAINT_DRIVE: 0.15},
    FAINT_DRIVE: {WEAK_DRIVE: 0.1, FAINT_DRIVE: 0.88},
}
# The chance that the state is drawn afresh, as when an arousal restores the tone.
_RESET_WHILE_STEADY = 0.015
_RESET_IN_A_LAPSE = 0.12
_RESET_WHILE_FIXED = 0.11  # more than all that ends the steady mode, or it would never be left
RESET_AFTER_A_PAUSE = 0.6
# A fresh draw is mostly a low need, and otherwise a sudden lapse.
_LOW_NEED_CMH2O = 1.0
_LOW_NEED_SCALE_CMH2O = 3.0  # each need is less likely by 1/e for so much above that
_SUDDEN_SHARE = 0.25
_SUDDEN_CMH2O = (6, 22)  # a shut airway reads as 4 more than the pressure, so this reaches high
# The open load drifts by a column, and seldom jumps by more. Pressure does nothing to it.
_DRIFT = 0.008
_JUMP = 0.002
_JUMP_WITHOUT_FLOW = 0.02  # such a rig cannot take a leak out
_REACH = 4  # columns
_TYPICAL_LOAD = 10.0  # cmH2O·s/L
_LOAD_SPREAD = 0.5  # of its logarithm, among wearers

_FLOOR = np.float32(1e-14)  # so that nothing is ever impossible
_MOST_MOVES = 10 * STATES


class Moves(Record):
    """How the hidden state changes from one step to the next."""

    count: int
    loads: int  # `LOADS`. The compiler would unroll a loop over a constant, and not vectorise it
    sources: Annotated[Ints, _MOST_MOVES]
    ends: Annotated[Ints, _MOST_MOVES]
    chances: Annotated[Singles, _MOST_MOVES]
    resets: Annotated[Singles, STATES]
    fresh: Annotated[Singles, STATES]
    first_loads: Annotated[Singles, LOADS]
    load_steps: Annotated[Singles, 2 * _REACH + 1]
    # Room to work in.
    padded: Annotated[Singles, STATES, LOADS + 2 * _REACH]
    by_load: Annotated[Singles, LOADS]


class Passage(Record):
    """What lay between one step and the next."""

    from_cmh2o: float
    to_cmh2o: float
    reset: float  # the least chance of a fresh draw, unless the drive has waned
    fading: float  # the chance that a full drive turns faint at once


class Needs(Record):
    """A belief, summed over the loads."""

    shares: Annotated[Floats, NEEDS]
    lapse: float
    fixed: float
    waning: float


def new_moves(has_flow: bool) -> Moves:
    matrix = _transitions()
    sources, ends = np.nonzero(matrix)
    loads = np.exp(-0.5 * (np.log(OPEN_LOADS / _TYPICAL_LOAD) / _LOAD_SPREAD) ** 2)
    apart = np.abs(np.arange(-_REACH, _REACH + 1))
    load_steps = _DRIFT * (apart == 1) + (_JUMP if has_flow else _JUMP_WITHOUT_FLOW) / np.exp(apart)
    load_steps[_REACH] += 1 - load_steps.sum()
    return Moves.new(
        count=len(sources),
        loads=LOADS,
        sources=np.resize(sources, _MOST_MOVES),
        ends=np.resize(ends, _MOST_MOVES),
        chances=np.resize(matrix[sources, ends], _MOST_MOVES),
        resets=1 - matrix.sum(axis=1),
        fresh=_fresh_draw(),
        first_loads=loads / loads.sum(),
        load_steps=load_steps,
    )


def _transitions() -> Floats:
    """The chance of going from each row to each, without a fresh draw."""
    stays_steady, stays_lapsed = 1 - _RESET_WHILE_STEADY, 1 - _RESET_IN_A_LAPSE
    matrix = np.zeros((STATES, STATES))
    for source, end, rows, chance, steps in (
        (STEADY, STEADY, NEEDS, stays_steady * (1 - _ONSET), _WANDER),
        (STEADY, LAPSE, NEEDS, stays_steady * _ONSET, _SAG),
        (LAPSE, LAPSE, NEEDS, stays_lapsed * (1 - _SETTLING), _SAG),
        (LAPSE, STEADY, NEEDS, stays_lapsed * _SETTLING, _WANDER),
        (FIXED, FIXED, FIXED_ROWS, 1 - _RESET_WHILE_FIXED, _WANDER),
    ):
        places = np.arange(rows)
        for step, share in steps.items():
            matrix[source + places, end + np.clip(places + step, 0, rows - 1)] += chance * share
    matrix[STEADY:LAPSE] *= 1 - _WANING
    matrix[STEADY:LAPSE, WEAK_DRIVE] = _WANING
    for source, ends in _DRIVE_MOVES.items():
        matrix[source, list(ends)] = list(ends.values())
    return matrix


def _fresh_draw() -> Floats:
    cmh2o = LOWEST_NEED + np.arange(NEEDS)
    low = np.exp(-np.maximum(cmh2o - _LOW_NEED_CMH2O, 0) / _LOW_NEED_SCALE_CMH2O)
    sudden = np.exp(-np.abs(cmh2o - np.clip(cmh2o, *_SUDDEN_CMH2O)))
    parts = (1 - _SUDDEN_SHARE) * low / low.sum(), _SUDDEN_SHARE * sudden / sudden.sum()
    return np.concatenate([*parts, np.zeros(STATES - FIXED)])


@inline
def start(moves: Moves, belief: Singles) -> None:
    for state in range(STATES):
        for load in range(moves.loads):
            belief[state, load] = moves.fresh[state] * moves.first_loads[load]


@inline
def _renewal(passage: Passage, state: int) -> float:
    """An arousal that ends a pause restores the tone, but the drive keeps its own pace."""
    return passage.reset if state < WEAK_DRIVE else 0.0


@inline
def _draw_afresh(moves: Moves, passage: Passage, before: Singles, is_forward: bool) -> None:
    by_load = moves.by_load
    for load in range(moves.loads):
        by_load[load] = 0
    for state in range(STATES):
        reset = np.float32(max(moves.resets[state], _renewal(passage, state)))
        weight = reset if is_forward else moves.fresh[state]
        for load in range(moves.loads):
            by_load[load] += weight * before[state, load]
    for state in range(STATES):
        reset = np.float32(max(moves.resets[state], _renewal(passage, state)))
        weight = moves.fresh[state] if is_forward else reset
        for load in range(moves.loads):
            moves.padded[state, _REACH + load] = weight * by_load[load]


@inline
def _pass(
    moves: Moves, before: Singles, source: int, end: int, chance: float, is_forward: bool
) -> None:
    taken = before[source if is_forward else end]
    given, share = moves.padded[end if is_forward else source], np.float32(chance)
    for load in range(moves.loads):
        given[_REACH + load] += share * taken[load]


@inline
def move(moves: Moves, passage: Passage, before: Singles, after: Singles, is_forward: bool) -> None:
    """Carry a belief one step on, or the likelihood of later evidence one step back."""
    _draw_afresh(moves, passage, before, is_forward)
    for i in range(moves.count):
        chance = (1 - _renewal(passage, moves.sources[i])) * moves.chances[i]
        _pass(moves, before, moves.sources[i], moves.ends[i], chance, is_forward)
    for need in range(NEEDS):
        _pass(moves, before, STEADY + need, FAINT_DRIVE, passage.fading, is_forward)
    rise = passage.to_cmh2o - passage.from_cmh2o - _LEAST_RISE_CMH2O
    for i in range(2 * FIXED_ROWS if rise > 0 else 0):
        mode, row = divmod(i, FIXED_ROWS)
        need = min(max(round(passage.from_cmh2o) + LOWEST_FIXED + row - LOWEST_NEED, 0), NEEDS - 1)
        _pass(moves, before, mode * NEEDS + need, FIXED + row, _UNANSWERED * rise, is_forward)
    for state in range(STATES):
        for load in range(LOADS):
            total = _FLOOR
            for step in range(2 * _REACH + 1):
                total += moves.load_steps[step] * moves.padded[state, load + step]
            after[state, load] = total


@inline
def weigh(moves: Moves, one: Singles, other: Singles, product: Singles) -> float:
    """Multiply the two, so that the product sums to 1. Return the mean open load under it."""
    by_load = moves.by_load
    for load in range(moves.loads):
        by_load[load] = 0
    for state in range(STATES):
        for load in range(moves.loads):
            product[state, load] = one[state, load] * other[state, load]
            by_load[load] += product[state, load]
    total = open_load = 0.0
    for load in range(moves.loads):
        total += by_load[load]
        open_load += by_load[load] * OPEN_LOADS[load]
    scale = np.float32(1 / total)
    for state in range(STATES):
        for load in range(moves.loads):
            product[state, load] *= scale
    return open_load / total


@inline
def _sum(row: Singles) -> float:
    total = np.float32(0)
    for load in range(LOADS):
        total += row[load]
    return float(total)


@inline
def sum_needs(moves: Moves, belief: Singles, needs: Needs) -> None:
    """Fixed signs and a waning drive say nothing of the need, so they count as low needs."""
    needs.lapse = needs.fixed = 0.0
    needs.waning = _sum(belief[WEAK_DRIVE]) + _sum(belief[FAINT_DRIVE])
    for state in range(FIXED, WEAK_DRIVE):
        needs.fixed += _sum(belief[state])
    for need in range(NEEDS):
        lapse, low = _sum(belief[LAPSE + need]), moves.fresh[STEADY + need] / (1 - _SUDDEN_SHARE)
        silent = (needs.fixed + needs.waning) * low
        needs.shares[need] = _sum(belief[STEADY + need]) + lapse + silent
        needs.lapse += lapse


@inline
def quantile(needs: Needs, share: float) -> float:
    for place in range(NEEDS):
        if share <= needs.shares[place]:
            return float(LOWEST_NEED + place - 0.5 + share / needs.shares[place])
        share -= needs.shares[place]
    return LOWEST_NEED + NEEDS - 0.5
