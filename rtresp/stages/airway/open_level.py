"""What one carrier reads when the airway is open, learnt so that disease cannot become the norm.

Time is cut into slots of about a breath. The open level is a low quantile of the slots in which the
sleeper breathed and the airway was not narrowed, so events of any number leave it alone. Only a
reading that never comes back, for longer than anybody can go without air, is a new rig or posture.
"""

import cmath
import math
from typing import Annotated

from rtresp.arrays import Complexes, Floats
from rtresp.block import TICK_HZ
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.order import replace_sorted

SLOT_TICKS = 5 * TICK_HZ
_SLOTS = 96
_QUANTILE = 0.25
_LEAST_TICKS = 10  # in a slot, or it says nothing
_YOUNG = 20  # slots; so short a history may have begun in the midst of events
_RAISED = 1.3  # a slot that reads so much more than the level is not of an open airway
_RETURNED = 1.2
_LOWERED, _LONG_LEAK = 1.15, 120  # so much less is a leak, until it has lasted so many slots


class OpenLevel(Record):
    patience: int
    """Slots without a return to the level, after which it is learnt anew."""
    doubts_falls: bool
    """A leak goes unseen on this rig, and its end must not look like an obstruction."""
    value: complex
    """0 until it is known."""
    modulus: float  # of the value, which every tick needs
    readings: Annotated[Complexes, _SLOTS]
    sizes: Annotated[Floats, _SLOTS]
    sorted_sizes: Annotated[Floats, _SLOTS]
    count: int
    away: int
    lower: int

    # The slot at hand.
    total: complex
    total_size: float
    ticks: int
    has_returned: bool


@inline
def include_reading(level: OpenLevel, reading: complex, ratio: float, is_resting: bool) -> None:
    """`is_resting` is false in inspiration, which may be limited for hours on end."""
    level.has_returned |= ratio < _RETURNED
    if is_resting:
        level.total += reading
        level.total_size += abs(reading)
        level.ticks += 1


@inline
def end_slot(level: OpenLevel, is_fit: bool, excess: float) -> None:
    """`is_fit` is false for a slot without breathing, or with a leak in doubt.

    `excess` is the slot's highest ratio over the limit of an open airway.
    """
    if is_fit and level.ticks >= _LEAST_TICKS and level.total_size > 0:
        size, known = level.total_size / level.ticks, level.modulus
        level.away = 0 if level.has_returned else level.away + 1
        is_lower = level.doubts_falls and _LOWERED * size < known
        level.lower = level.lower + 1 if is_lower else 0
        is_new = level.away > level.patience or level.lower > _LONG_LEAK
        if is_new or (level.count < _YOUNG and _RAISED * size < known):
            forget_level(level)
        # An airway that narrows with each breath does not open fully between them either.
        is_limited = level.count >= _YOUNG and known < size < excess * known
        if not level.count or (size < _RAISED * known and not (is_lower or is_limited)):
            _keep(level, cmath.rect(size, cmath.phase(level.total)))
    level.total, level.total_size, level.ticks, level.has_returned = 0j, 0.0, 0, False


@inline
def forget_level(level: OpenLevel) -> None:
    level.value, level.modulus, level.count, level.away, level.lower = 0j, 0.0, 0, 0, 0


@inline
def _keep(level: OpenLevel, reading: complex) -> None:
    place, held = level.count % _SLOTS, min(level.count, _SLOTS)
    leaving = level.sizes[place] if held == _SLOTS else math.inf
    level.readings[place], level.sizes[place] = reading, abs(reading)
    replace_sorted(level.sorted_sizes, held, leaving, level.sizes[place])
    level.count += 1
    kept = min(level.count, _SLOTS)
    size = level.sorted_sizes[int(_QUANTILE * kept)]
    direction = 0j
    for i in range(kept):
        if level.sizes[i] <= size:
            direction += level.readings[i]
    level.value = cmath.rect(size, cmath.phase(direction))
    level.modulus = abs(level.value)
