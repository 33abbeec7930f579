"""By how much this sleeper's free inspirations read high, which no pressure will mend.

A fast or abrupt breath spills into the carrier, and the nose is not quite alike both ways. The
lowest usual reading is taken for such a habit once more pressure has failed to better it.
"""

import math
from typing import Annotated

from rtresp.arrays import Floats
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.order import replace_sorted

_BREATHS = 32
_BETTER = 0.98  # less of a fall is chance
_TRIED_CMH2O = 1.0
_USUAL, _MOST = 1.04, 1.2  # most sleepers read a little high, and the thresholds allow for that


class Habit(Record):
    ratio: float
    """1 until the pressure has been tried."""
    ratios: Annotated[Floats, _BREATHS]
    sorted_ratios: Annotated[Floats, _BREATHS]
    count: int
    cmh2o: Mean
    best: float  # the lowest median of those ratios
    best_cmh2o: float


def new_habit() -> Habit:
    return Habit.new(ratio=1.0, cmh2o=running_mean(_BREATHS), best=math.inf)


@inline
def note_inspiration(habit: Habit, ratio: float, cmh2o: float) -> None:
    place, held = habit.count % _BREATHS, min(habit.count, _BREATHS)
    leaving = habit.ratios[place] if held == _BREATHS else math.inf
    replace_sorted(habit.sorted_ratios, held, leaving, ratio)
    habit.ratios[place] = ratio
    habit.count += 1
    cmh2o = include(habit.cmh2o, cmh2o)
    if habit.count < _BREATHS:
        return
    usual = habit.sorted_ratios[_BREATHS // 2]
    if usual < _BETTER * habit.best:
        habit.best, habit.best_cmh2o = usual, cmh2o
    is_tried = cmh2o > habit.best_cmh2o + _TRIED_CMH2O
    habit.ratio = max(min(habit.best / _USUAL, _MOST if is_tried else habit.ratio), 1.0)
