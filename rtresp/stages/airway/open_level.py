"""What one carrier reads when the airway is open, learnt so that disease cannot become the norm.

Time is cut into slots of about a breath, and each is read in its freer phase. The open level is a
low quantile of the recent slots. It falls with them, but it rises only where the pharynx cannot be
the cause: inspiration is no worse than expiration, and the pressure has not been easing.
"""

import cmath
import math
from typing import Annotated

from rtresp.arrays import Complexes, Floats
from rtresp.block import TICK_HZ
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.order import replace_sorted

SLOT_TICKS = 5 * TICK_HZ
_SLOTS = 32
_QUANTILE = 0.25
_RECENT_SLOTS = 4
_LEAST_TICKS = 3  # of one phase in a slot, or that says nothing
_RAISED = 1.15  # a slot that reads so much more than the level is not of the same airway
_LOPSIDED = 1.25  # inspiration over expiration
_YOUNG, _FALLEN = 16, 1.3  # so few slots may have begun in an event, if one reads so much less
_LONG_LEAK = 120  # slots after which a rig that cannot see a leak believes a fall
_EASED_CMH2O, _TOP_SLOTS = 0.3, 120  # under the highest pressure, which fades over so many slots
_TRIED_CMH2O = 1.0  # a reading that so much more pressure leaves raised is not the pharynx
_SLACK = 1.04  # by which the level may wander while the pressure eases


class _Phase(Record):
    total: complex
    inverse: float  # summed, since noise adds to the admittance and not to the impedance
    ticks: int
    recent: float  # the mean inverse over a few slots, which noise does not sway


class OpenLevel(Record):
    patience: int
    """Slots of a raised reading, after which that is the new level."""
    doubts_falls: bool
    """A leak goes unseen on this rig, and its end must not look like an obstruction."""
    value: complex
    """0 until it is known."""
    modulus: float  # of the value, which every tick needs
    readings: Annotated[Complexes, _SLOTS]
    sizes: Annotated[Floats, _SLOTS]
    sorted_sizes: Annotated[Floats, _SLOTS]
    count: int
    most: float  # that it may become while the pressure eases
    top_cmh2o: float
    away: int
    away_cmh2o: float  # the lowest since the reading was raised
    is_tried: bool
    lower: int

    # The slot at hand.
    inspiration: _Phase
    rest: _Phase


@inline
def include_reading(level: OpenLevel, reading: complex, is_inspiring: bool) -> None:
    phase = level.inspiration if is_inspiring else level.rest
    phase.total += reading
    phase.inverse += 1 / abs(reading)
    phase.ticks += 1


@inline
def end_slot(level: OpenLevel, is_breathing: bool, is_doubted: bool, cmh2o: float) -> None:
    """Gasps put a leak in doubt, yet only they can correct a level that began in an apnea."""
    level.top_cmh2o = max(cmh2o, level.top_cmh2o + (cmh2o - level.top_cmh2o) / _TOP_SLOTS)
    inward, rest = level.inspiration, level.rest
    is_first = not level.count
    is_fit = is_breathing and (not is_doubted or 0 < level.count < _RECENT_SLOTS)
    is_fit &= not is_first or level.doubts_falls or inward.ticks >= _LEAST_TICKS
    if is_fit and rest.ticks >= _LEAST_TICKS:
        _follow(inward, rest, is_first)
        _follow(rest, rest, is_first)
        is_braked = inward.recent > _RAISED * rest.recent and inward.ticks >= _LEAST_TICKS
        freer = inward if is_braked else rest
        # One short inspiration is noisy, and a low quantile of such readings would be too low.
        size = 1 / inward.recent if is_braked else rest.ticks / rest.inverse
        reading = cmath.rect(size, cmath.phase(freer.total))
        recent = 1 / max(inward.recent, rest.recent)
        _weigh(level, reading, recent, rest.recent > _LOPSIDED * inward.recent, cmh2o)
    for phase in (level.inspiration, level.rest):
        phase.total, phase.inverse, phase.ticks = 0j, 0.0, 0


@inline
def forget_level(level: OpenLevel) -> None:
    level.value, level.modulus, level.count, level.away, level.lower = 0j, 0.0, 0, 0, 0


@inline
def _follow(phase: _Phase, fallback: _Phase, is_first: bool) -> None:
    shown = phase if phase.ticks >= _LEAST_TICKS else fallback
    phase.recent += (shown.inverse / shown.ticks - phase.recent) / (
        1 if is_first else _RECENT_SLOTS
    )


@inline
def _weigh(
    level: OpenLevel, reading: complex, recent: float, is_lopsided: bool, cmh2o: float
) -> None:
    size, known = abs(reading), level.modulus
    is_raised = recent > _RAISED * known
    is_eased = cmh2o < level.top_cmh2o - _EASED_CMH2O
    if not level.away:
        level.away_cmh2o, level.is_tried = cmh2o, False
    level.away = level.away + (not is_lopsided) if is_raised else 0
    level.away_cmh2o = min(level.away_cmh2o, cmh2o)
    level.is_tried |= not is_eased or cmh2o > level.away_cmh2o + _TRIED_CMH2O
    is_young = level.count < _YOUNG
    is_doubted = level.doubts_falls and not is_young
    is_lower = _RAISED * size < known if is_doubted else _FALLEN * (size + recent) / 2 < known
    level.lower = level.lower + 1 if is_lower else 0
    has_fallen = level.lower >= (1 if is_young else _LONG_LEAK)
    if has_fallen or (level.away > level.patience and level.is_tried):
        forget_level(level)

    if not (level.count and is_eased):
        level.most = math.inf
    is_narrowed = size > known and (is_raised or is_lopsided or size > _FALLEN * known)
    if not (level.count and (is_narrowed or (is_doubted and level.lower))):
        _keep(level, reading)
    level.most = min(level.most, _SLACK * level.modulus)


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
    level.modulus = min(size, level.most)
    level.value = cmath.rect(level.modulus, cmath.phase(direction))
