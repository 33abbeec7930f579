"""How likely a step's evidence is in each hidden state.

Nearly all of it depends on the *shortfall*, which is the need less the pressure that the breath
had. `make models` fits the tables in `fitted.json` to the simulator's truth.
"""

import json
import math
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from rtresp.arrays import Floats
from rtresp.dsp.jit import Record, inline
from rtresp.setup import Setup
from rtresp.stages.airway.belief import (
    CELL,
    FIXED,
    FIXED_ROWS,
    LAPSE,
    LOADS,
    LOWEST_FIXED,
    LOWEST_LOAD,
    LOWEST_NEED,
    NEEDS,
    STEADY,
    WEAK_DRIVE,
    Singles,
)
from rtresp.stages.airway.signs import (
    CLASSES,
    PEAK,
    SIGNS,
    Step,
)

PATH = Path(__file__).with_name("fitted.json")
_LOWEST_SHORTFALL = -8  # cmH2O
_KNOTS = 15
SHORTFALLS = _LOWEST_SHORTFALL + np.arange(_KNOTS)
"""cmH2O. The tables have a value for each, and beyond them the nearest holds."""
DRIVES = 2
"""The tables have a further value for each level of a waning drive."""
_COLUMNS = _KNOTS + DRIVES
_IDLE_SHORTFALL = -3.0  # the load while the drive wanes, since the tone wanes with it
MODE_SIGNS = ("wall", "change_point")
"""These last signs tell a lapse from steady tone. The others tell the shortfall."""
_SHORTFALL_SIGNS = len(SIGNS) - len(MODE_SIGNS)
_EVENT_SIGNS = PEAK + 1  # these first ones show a change, so they never speak for the fixed mode

# The signs of one breath overlap, and a wearer's oddities last, so each likelihood is raised to a
# power under 1. They are tuned.
_WEIGHTS = {
    "pause": 1.0,
    "shut": 1.0,
    "recovery": 0.8,
    "peak": 0.8,
    "shape": 0.5,
    "snore": 0.5,
    "effort": 0.7,
    "wall": 0.8,
    "change_point": 0.5,
}
_DOUBTFUL_WEIGHT = 0.5  # tuned

_SLOW_CARRIER_HZ = 10.0
_SHOWN_BY_SLOW_CARRIER = 0.58  # of the load's growth, since it blurs each phase; tuned
_SHOWN_WITHOUT_FLOW = 0.67  # the same, since the tubing hides the rest; tuned
_LEAST_NOISE = 0.05  # of the load; the grid is no finer
_FREAK = 0.015  # the density of a reading that fits nothing
_DOUBTFUL_FREAK = 0.12  # the same in a doubtful breath; tuned
_STUDENT_PEAK = 0.37  # with three degrees of freedom, whose long tails forgive an odd breath
# A pharynx keeps a share of its narrowing in expiration, from this up to all of it.
_LEAST_KEPT = 0.25  # as in the simulated sleeper
_EXPIRATORY_NOISE = 0.04  # of the load; tuned
_HIGHER_BY_OTHER_CAUSES = 0.15  # the glottis, the palate and the bronchi narrow in expiration alone
_LOWER_BY_OTHER_CAUSES = 0.0002  # hardly anything widens it in expiration alone; tuned


class Likelihoods(Record):
    loads: int  # as in `Moves`
    signs: Annotated[Floats, len(SIGNS), CLASSES, CLASSES, _COLUMNS]
    """Logarithms by sign, context, class, and then shortfall or mode."""
    ratios: Annotated[Floats, _KNOTS]
    """The logarithm of the load in inspiration over the open load."""
    spreads: Annotated[Floats, _KNOTS]
    """By how much that scatters from breath to breath, without the rig's noise."""
    # What the step at hand makes of those.
    by_signs: Annotated[Floats, _COLUMNS]
    by_lasting_signs: Annotated[Floats, _COLUMNS]
    by_expiration: Annotated[Singles, LOADS]
    step_ratios: Annotated[Singles, LOADS]


@cache
def fitted() -> dict[str, Any]:
    tables: dict[str, Any] = json.loads(PATH.read_text())
    return tables


def shown_share(setup: Setup) -> float:
    """How much of the load's growth this rig shows."""
    if not setup.has_flow:
        return _SHOWN_WITHOUT_FLOW
    is_slow = 0 < max(setup.airway_carriers_hz, default=0) < _SLOW_CARRIER_HZ
    return _SHOWN_BY_SLOW_CARRIER if is_slow else 1.0


def new_likelihoods(setup: Setup) -> Likelihoods:
    load, shown = fitted()["load"], shown_share(setup)
    model = Likelihoods.new(
        loads=LOADS, ratios=shown * np.array(load["ratios"]), spreads=load["spreads"]
    )
    for place, sign in enumerate(SIGNS):
        table = np.array(fitted()["signs"][sign])
        contexts, classes, knots = table.shape
        model.signs[place, :contexts, 1 : classes + 1, :knots] = _WEIGHTS[sign] * table
    return model


def shortfall_at(ratio: float) -> float:
    """That at which the load is typically so many times the open load."""
    return float(np.interp(math.log(ratio), fitted()["load"]["ratios"], SHORTFALLS))


@inline
def _at(table: Floats, shortfall: float) -> float:
    place = min(max(shortfall - _LOWEST_SHORTFALL, 0.0), _KNOTS - 1.001)
    below: float = table[int(place)]
    above: float = table[int(place) + 1]
    return below + (place - int(place)) * (above - below)


@inline
def _judge_signs(model: Likelihoods, step: Step) -> float:
    """Fill `by_signs` and `by_lasting_signs`. Return how much likelier the signs are in a lapse."""
    in_lapse, weight = 0.0, _DOUBTFUL_WEIGHT if step.is_doubtful else 1.0
    for knot in range(_COLUMNS):
        model.by_signs[knot] = model.by_lasting_signs[knot] = 0.0
    for sign in range(len(SIGNS)):
        row = model.signs[sign, step.contexts[sign], step.classes[sign]]
        if sign >= _SHORTFALL_SIGNS:
            in_lapse += row[1] - row[0]
            continue
        for knot in range(_COLUMNS):
            support = weight * (row[knot] - row[0])
            model.by_signs[knot] += support
            model.by_lasting_signs[knot] += min(support, 0.0) if sign < _EVENT_SIGNS else support
    return math.exp(in_lapse)


@inline
def _by_expiration(inward: float, outward: float, noise: float) -> float:
    """Expiration shows where the open load lies. Both loads are logarithms of ratios to that."""
    most = max(inward, 0.0)
    least = _LEAST_KEPT * most
    error = (outward - min(max(outward, least), most)) / noise
    fit = noise / (noise + _STUDENT_PEAK * (most - least)) / (1 + error**2 / 3) ** 2
    otherwise = _HIGHER_BY_OTHER_CAUSES if error >= 0 else _LOWER_BY_OTHER_CAUSES
    return math.sqrt(fit + otherwise)  # a weight of a half


@inline
def _judge_loads(model: Likelihoods, step: Step) -> None:
    """Fill `step_ratios` and `by_expiration`."""
    inward, outward = math.log(step.inward / LOWEST_LOAD), math.log(step.outward / LOWEST_LOAD)
    noise, shut = math.hypot(step.noise, _EXPIRATORY_NOISE), model.ratios[-1] + model.spreads[-1]
    for load in range(model.loads):
        model.step_ratios[load] = min(inward - load * CELL, shut)
        fit = _by_expiration(inward - load * CELL, outward - load * CELL, noise)
        model.by_expiration[load] = fit if step.outward > 0 else 1.0


@inline
def _judge_shortfall(
    model: Likelihoods, step: Step, shortfall: float, support: float, row: Singles
) -> None:
    """Fill `row` with the likelihood for each open load."""
    by_signs = math.exp(support)
    if math.isnan(step.inward):
        for load in range(model.loads):
            row[load] = by_signs
        return
    ratio = np.float32(_at(model.ratios, shortfall))
    variance = max(step.noise**2 + _at(model.spreads, shortfall) ** 2, _LEAST_NOISE**2)
    peak = np.float32(by_signs * _STUDENT_PEAK / math.sqrt(variance))
    freak = np.float32(by_signs * (_DOUBTFUL_FREAK if step.is_doubtful else _FREAK))
    reach = np.float32(3 * variance)
    for load in range(model.loads):
        error = model.step_ratios[load] - ratio
        tail = reach / (reach + error * error)
        row[load] = (peak * tail * tail + freak) * model.by_expiration[load]


@inline
def judge(model: Likelihoods, step: Step, pressure: float, likelihood: Singles) -> None:
    """Fill `likelihood` for a step that had this `pressure`."""
    in_lapse = np.float32(_judge_signs(model, step))
    if step.inward > 0:
        _judge_loads(model, step)
    for place in range(NEEDS + FIXED_ROWS):
        is_need = place < NEEDS
        state = STEADY + place if is_need else FIXED + place - NEEDS
        shortfall = LOWEST_NEED + place - pressure if is_need else LOWEST_FIXED + place - NEEDS
        signs = model.by_signs if is_need else model.by_lasting_signs
        _judge_shortfall(model, step, shortfall, _at(signs, shortfall), likelihood[state])
    for level in range(DRIVES):
        support = model.by_signs[_KNOTS + level]
        _judge_shortfall(model, step, _IDLE_SHORTFALL, support, likelihood[WEAK_DRIVE + level])
    for need in range(NEEDS):
        for load in range(model.loads):
            likelihood[LAPSE + need, load] = in_lapse * likelihood[STEADY + need, load]
