"""How much the nose's resistance rises with flow. That is turbulence, and no narrowing."""

from rtresp.block import TICK_HZ
from rtresp.dsp.jit import Record, inline

_MEMORY = 600 * TICK_HZ
_USUAL = 0.6  # of the open level for each L/s; it counts until the breaths have shown better
_USUAL_WEIGHT = 3.0  # (L/s)² × ticks, or about four breaths
_MOST = 3.0  # of the open level for each L/s


class Nose(Record):
    """A running regression of the modulus on flow."""

    ticks: float
    flow: float
    modulus: float
    spread: float
    covariance: float


@inline
def learn_nose(nose: Nose, flow: float, modulus: float) -> None:
    """Give it expiration alone, in which the pharynx does not collapse under suction."""
    nose.ticks = min(nose.ticks + 1, _MEMORY)
    away = flow - nose.flow
    nose.flow += away / nose.ticks
    nose.modulus += (modulus - nose.modulus) / nose.ticks
    nose.spread += away * (flow - nose.flow) - nose.spread / _MEMORY
    nose.covariance += away * (modulus - nose.modulus) - nose.covariance / _MEMORY


@inline
def turbulence(nose: Nose, level: float) -> float:
    """As a share of the open level, for each L/s."""
    slope = (nose.covariance + _USUAL_WEIGHT * _USUAL * level) / (nose.spread + _USUAL_WEIGHT)
    return min(max(slope / level, 0.0), _MOST)
