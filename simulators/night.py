"""What the brain and the posture do over a night, second by second, whatever the pressure.

It is drawn beforehand, so two therapies tried on one seed meet the same night.
"""

from collections.abc import Iterator
from itertools import count
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtresp.arrays import Floats
from rtresp.dsp.jit import Record
from simulators.physiology import Physiology

WAKE, LIGHT, DEEP, REM = range(4)
STAGES = ("wake", "light", "deep", "rem")
_DEEP_RELIEF_CMH2O = 1.0
_WANDER_CMH2O = 0.3


class Moment(Record):
    stage: int
    supine: bool
    pcrit: float
    """With no tone, in this stage and posture."""
    lapse: int
    """Number of the lapse of tone that is going on, or 0."""
    tone_lost: float
    drive_lost: float
    stirring: bool
    """A spontaneous arousal begins."""
    by_mouth: bool
    normal: Annotated[Floats, 6]
    """Standard normal draws for a breath or an arousal that begins in this second."""
    uniform: float


Night: TypeAlias = NDArray[np.void]
"""A `Moment` for each second."""


class _Span(NamedTuple):
    seconds: slice
    size: float
    """Uniform from 0 to 1."""


def plan_night(patient: Physiology, duration_s: float, random: np.random.Generator) -> Night:
    # A stream for each part, so that a shorter night is the start of a longer one.
    stages, turns, lapses, dips, stirs, mouth, wander, normal, uniform = random.spawn(9)
    end = int(duration_s) + 2
    night = np.zeros(end, Moment.dtype())
    night["normal"] = normal.standard_normal((end, 6))
    night["uniform"] = uniform.random(end)
    night["stirring"] = stirs.random(end) < patient.arousals_per_h / 3600

    for start, stage in _hypnogram(patient.latency_s, stages):
        if start >= end:
            break
        night["stage"][int(start) :] = stage
    night["supine"] = patient.supine_share > 0
    turn = 0
    while (turn := turn + int(turns.uniform(1200, 3600))) < end:
        night["supine"][turn:] = turns.random() < patient.supine_share
        night["stirring"][turn] = True

    knots = np.arange(0, end + 120, 120)
    night["pcrit"] = (
        patient.pcrit
        + patient.supine * night["supine"]
        + patient.rem * (night["stage"] == REM)
        - _DEEP_RELIEF_CMH2O * (night["stage"] == DEEP)
        + _WANDER_CMH2O * np.interp(np.arange(end), knots, wander.standard_normal(len(knots)))
    )
    for number, span in enumerate(_spans(patient.lapses_per_h, 20, 60, end, lapses), 1):
        night["lapse"][span.seconds] = number
        night["tone_lost"][span.seconds] = 1 - 0.4 * span.size**2
    for span in _spans(patient.dips_per_h, 14, 30, end, dips):
        night["drive_lost"][span.seconds] = 0.5 + 0.5 * span.size
    for span in _spans(patient.mouth_share * 3600 / 120, 60, 180, end, mouth):
        night["by_mouth"][span.seconds] = True
    return night


def _hypnogram(latency_s: float, random: np.random.Generator) -> Iterator[tuple[float, int]]:
    """Cycles of about 90 minutes, in which deep sleep gives way to REM as the night goes on."""
    t = latency_s
    for cycle in count():
        deep, rem = 30 * 0.55**cycle, min(10 + 6 * cycle, 30)
        light = 88 - deep - rem
        minutes = (0.6 * light, deep, 0.4 * light, rem, 2)
        for stage, length in zip((LIGHT, DEEP, LIGHT, REM, WAKE), minutes, strict=True):
            yield t, stage
            t += 60 * length * random.uniform(0.7, 1.3)


def _spans(
    per_hour: float, shortest_s: float, longest_s: float, end: int, random: np.random.Generator
) -> Iterator[_Span]:
    t = 0.0
    while per_hour and (t := t + random.gamma(6, 3600 / per_hour / 6)) < end:
        yield _Span(slice(int(t), int(t + random.uniform(shortest_s, longest_s))), random.random())
