"""What one step of the filter is given: two loads, and some signs that are sorted into classes."""

import math
from typing import Annotated

from rtresp.arrays import Ints
from rtresp.dsp.jit import Record, inline

SIGNS = ("pause", "shut", "recovery", "peak", "shape", "snore", "effort", "wall", "change_point")
PAUSE, SHUT, RECOVERY, PEAK, SHAPE, SNORE, EFFORT, WALL, CHANGE_POINT = range(len(SIGNS))

UNSEEN = 0
"""The class of a sign that this rig or this step could not show. It is then left out."""
NO = 1
YES = 2
UNLESS_LEAKING = 3
"""The airway reads as open, but a leak that was not taken out would read the same."""

# Where one class ends and the next begins, for the signs that are more than yes or no.
PEAKS = (0.35, 0.5, 0.65, 0.8, 0.95, 1.3)  # of the usual peak flow
RECOVERIES = (0.6, 0.9, 1.2, 1.6)  # the same, for the breath that ends a pause
SHAPES = (3.0, 5.0, 8.0, 13.0, 22.0)  # Huang's residual over the square of the roundness
SNORES = (0.5, 2.0)  # of the profile's threshold
WALLS = (2.0, 3.5, 6.0, 12.0)  # the shift of the impedance's phase, over its usual scatter

# The context of a pause is the sum of the breathing that led into it, and its course so far.
CALM = 1
SMALL = 2
RESTLESS = 3
JUST_BEGUN = 0
UNDER_WAY = 3
SHUT_SO_FAR = 6
# The context of `shut` is that breathing at first, and then its own class one step earlier.
AFTER_CLASS = 4  # plus that class
RESTS_OPEN = 8  # in their place, for a wearer whose airway has stayed open in a long pause
CLASSES = RESTLESS + SHUT_SO_FAR + 1
"""The most classes or contexts that any sign has."""


class Step(Record):
    """One breath, three seconds of a pause, or the end of a pause."""

    t: float
    pressure: float  # cmH2O; NaN without a sensor
    is_pause: bool
    renews: bool  # it is the first breath after a pause
    inward: float  # the load in inspiration, at the usual flow; NaN if it was not measured
    outward: float  # the same in the expiration before it
    noise: float  # of those loads, as a share
    is_doubtful: bool
    classes: Annotated[Ints, len(SIGNS)]
    contexts: Annotated[Ints, len(SIGNS)]
    """Signs come in runs, so most are judged in the light of their class one step earlier."""


@inline
def begin_step(step: Step, t: float, pressure: float, is_pause: bool) -> None:
    step.renews = step.is_pause and not is_pause
    step.t, step.pressure, step.is_pause = t, pressure, is_pause
    step.inward = step.outward = math.nan
    step.is_doubtful = False
    for sign in range(len(SIGNS)):
        step.contexts[sign], step.classes[sign] = step.classes[sign], UNSEEN


@inline
def class_of(value: float, edges: tuple[float, ...]) -> int:
    place = 1
    for edge in edges:
        place += value >= edge
    return UNSEEN if math.isnan(value) else place
