"""How far noise moves the airway's ratio from one inspiration to the next.

A pharynx narrows in runs, and takes the flow down with it. So a breath whose ratio stands out from
both its neighbours, with no change of flow to bear it out, shows noise. That adds to the
conductance, and is measured as a share of the open airway's.
"""

import math
from typing import Annotated

from rtresp.arrays import Floats
from rtresp.dsp.inspiration import Inspiration
from rtresp.dsp.jit import Record, inline

_UP, _DOWN = 1.11, 0.988  # these balance where one breath in ten stands out by more
_CLEAN = 0.105  # a quiet rig gives up to this, and every threshold allows for it
_FIRST_SIZE, _FIRST_PACE, _SLOWING = 0.14, 3.0, 0.07  # it learns faster in the first 30 breaths
_MARGIN = 4.0  # noise has long tails, as when an abrupt breath spills into a low carrier
_BORNE_OUT = 0.1  # of the neighbours' peak flow
_PAUSE_S = 8.0  # after this the airway is still opening as the inspiration begins


class Scatter(Record):
    size: float
    pace: float
    opennesses: Annotated[Floats, 2]  # of the last breath and the one before
    peaks: Annotated[Floats, 2]


def new_scatter() -> Scatter:
    return Scatter.new(size=_FIRST_SIZE, pace=_FIRST_PACE, opennesses=1.0, peaks=1.0)


@inline
def ratio_noise(scatter: Scatter, breath: Inspiration) -> float:
    """Take a breath, and return the allowance for noise; NaN if it has no ratio."""
    if not breath.ratio > 0:
        return math.nan
    new = 1.0 if breath.te > _PAUSE_S else 1 / breath.ratio
    middle, old = scatter.opennesses[0], scatter.opennesses[1]
    spike = middle - min(max(middle, min(old, new)), max(old, new))
    change = 2 * scatter.peaks[0] / (scatter.peaks[1] + breath.peak_flow) - 1
    stands_out = abs(spike) > scatter.size and change * math.copysign(1, spike) < _BORNE_OUT
    scatter.size = max(scatter.size * (_UP if stands_out else _DOWN) ** scatter.pace, _CLEAN / 2)
    scatter.pace = max(scatter.pace - _SLOWING, 1.0)
    scatter.opennesses[1], scatter.opennesses[0] = middle, new
    scatter.peaks[1], scatter.peaks[0] = scatter.peaks[0], breath.peak_flow
    return _MARGIN * max(scatter.size - _CLEAN, 0.0)


@inline
def least_ratio(breath: Inspiration) -> float:
    """What is left of the ratio when noise has explained all that it can."""
    return 1 / (1 / breath.ratio + breath.ratio_noise)
