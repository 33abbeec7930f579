"""The probability that an obstructive event begins within ten seconds.

The need alone does not settle that, since a sleeper can breathe at his limit for minutes. So a
small neural network also weighs how the load and its phase are moving, and how often this sleeper
has been obstructed. `make models` fits it to the simulator's truth.
"""

import math
from typing import Annotated

from rtresp.arrays import Floats
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.ring import at, put
from rtresp.stages.airway.likelihoods import fitted

FEATURES = 14
UNITS = 16  # in the network's hidden layer
_SECONDS = 16  # that are kept
_DEEP_CMH2O = 3.0  # a shortfall that makes an event
_RATE_FADE = 0.998  # a second
_LONG_AGO_S = 1000.0  # no event is taken to lie further back
_PHASE_PACE = 0.01  # the share by which one second moves the phase's scatter
_FIRST_PHASE_SCATTER = 0.02  # radians
_LEAST_PHASE_SCATTER = 0.002  # radians


class Risk(Record):
    weights: Annotated[Floats, UNITS, FEATURES]
    outputs: Annotated[Floats, UNITS]
    offset: float

    features: Annotated[Floats, FEATURES]
    ratios: Annotated[Floats, _SECONDS]  # logarithms, each over one whole breath
    phases: Annotated[Floats, _SECONDS]
    phase_scatter: float
    seconds: int
    since_deep_s: float
    deep_count: float  # of the times that the shortfall has become deep, fading


def new_risk() -> Risk:
    return Risk.new(**fitted()["risk"])


@inline
def forget_risk(risk: Risk) -> None:
    risk.seconds, risk.deep_count, risk.since_deep_s = 0, 0.0, _LONG_AGO_S
    risk.phase_scatter = _FIRST_PHASE_SCATTER


@inline
def _within(value: float, low: float, high: float) -> float:
    return 0.0 if math.isnan(value) else min(max(value, low), high)


@inline
def note_second(risk: Risk, shortfall: float, ratio: float, phase: float) -> None:
    """`ratio` and `phase` are those of the last breath's length of time, or NaN."""
    risk.seconds += 1
    put(risk.ratios, risk.seconds, math.log(ratio))
    put(risk.phases, risk.seconds, phase)
    is_deep = shortfall > _DEEP_CMH2O
    risk.deep_count = _RATE_FADE * risk.deep_count + (is_deep and risk.since_deep_s > 0)
    risk.since_deep_s = 0.0 if is_deep else min(risk.since_deep_s + 1, _LONG_AGO_S)

    turn = _within(abs(phase - at(risk.phases, risk.seconds - 10)), 0.0, 1.0)
    risk.phase_scatter *= 1 + math.copysign(_PHASE_PACE, turn - risk.phase_scatter)
    risk.phase_scatter = max(risk.phase_scatter, _LEAST_PHASE_SCATTER)
    now, features = at(risk.ratios, risk.seconds), risk.features
    # Each is scaled to a size of about 1.
    features[0] = 1.0
    features[1] = ratio > 0
    features[2] = _within(shortfall, -6.0, 5.0) / 3
    features[3] = math.log(risk.since_deep_s + 5) - 4
    features[4] = math.log(risk.deep_count / (1 - _RATE_FADE**risk.seconds) + 0.3)
    features[5] = 4 * _within(now, -0.2, 1.0)
    features[6] = 15 * _within(now - at(risk.ratios, risk.seconds - 2), -0.2, 0.2)
    features[7] = 10 * _within(now - at(risk.ratios, risk.seconds - 4), -0.3, 0.3)
    features[8] = 10 * _within(now - at(risk.ratios, risk.seconds - 10), -0.3, 0.3)
    features[9] = math.log(1 + turn / risk.phase_scatter)


@inline
def chance(risk: Risk, lapse: float, peak: float, rise: float, irregularity: float) -> float:
    """Call `note_second` first. The last three are of the latest breath."""
    features = risk.features
    features[10] = 2 * lapse
    features[11] = 4 * _within(peak - 1, -1.0, 0.6)
    features[12] = 10 * _within(rise - 1, -0.3, 0.3)
    features[13] = 10 * _within(irregularity, 0.0, 0.3)
    odds = risk.offset
    for unit in range(UNITS):
        total = 0.0
        for feature in range(FEATURES):
            total += risk.weights[unit, feature] * features[feature]
        odds += risk.outputs[unit] * max(total, 0.0)
    return 1 / (1 + math.exp(-odds))
