"""A patient who follows a script: a known R-L-C load, and breaths that ignore the pressure."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtresp.arrays import Floats
from simulators.circuit import Circuit, Samples, drive
from simulators.envelope import Envelope
from simulators.scenario import ScriptedSettings
from simulators.script import APNEA_SHARE, Cue, TrueEvent, played

_DEPTHS = {"apnea": 0.0, "hypopnea": 0.42, "flow_limitation": 0.8}
_MEMORY = 0.6  # correlation of one breath's period and depth with the next one's
_RECOVERY = 0.6  # extra depth of the first breath after an apnea or hypopnea
_RECOVERY_S = 7.0
_MIDPOINTS = (np.arange(64) + 0.5) / 64
_EXPIRATION_AREA = math.gamma(1.7) * math.gamma(3.5) / math.gamma(5.2)  # of u^0.7·(1 − u)^2.5


class Cycle(NamedTuple):
    """One imposed breath."""

    start: float
    inspiration_s: float
    expiration_s: float
    """Of flow; a pause fills the rest of the period."""
    peak_flow: float
    skew: float
    """Under 1 the peak comes early."""
    narrowing: float
    """Resistance in mid-inspiration over that of the open airway."""
    snoring: bool
    by_mouth: bool
    fullness: float = math.nan
    """Mean inspiratory flow over the peak; `balanced` works it out."""


class ScriptedPatient:
    def __init__(
        self,
        settings: ScriptedSettings,
        cues: Sequence[Cue],
        rate: float,
        duration_s: float,
        random: np.random.Generator,
    ) -> None:
        self._settings = settings
        self._cues = cues
        self._snore_flow = settings.snore_flow if 2.2 * settings.snore_hz < rate else 0.0
        self._closed = Envelope(_closures(cues), 0.5)
        self._breaths = np.array(
            [*map(balanced, _plan(settings, cues, duration_s, random))]
        ).T.copy()

    def breathe(self, circuit: Circuit, samples: Samples) -> None:
        t = samples["t"]
        cycles = Cycle(*self._breaths[:, np.searchsorted(self._breaths[0], t, side="right") - 1])
        fill(samples, self._settings, cycles, self._closed(t), self._snore_flow)
        drive(circuit, samples)

    def truth(self, until: float) -> list[TrueEvent]:
        return played(self._cues, until)


def fill(
    samples: Samples,
    patient: ScriptedSettings,
    cycle: Cycle,
    closed: Floats | float,
    snore_flow: float,
) -> None:
    """Set the patient's fields of `samples`. `cycle` holds numbers, or an array of each."""
    t, (start, ti, te, peak, skew, narrowing, snoring, by_mouth, fullness) = samples["t"], cycle
    x = np.minimum((t - start) / ti, 1)
    u = np.clip((t - start - ti) / te, 0, 1)
    flow = peak * _inspiration(x, skew, narrowing)
    flow -= (1 - by_mouth) * peak * ti * fullness / te * u**0.7 * (1 - u) ** 2.5 / _EXPIRATION_AREA

    # Breathing out by mouth, the soft palate shuts the nose off.
    palate = by_mouth * np.minimum(8 * np.minimum(u, 1 - u), 1)
    closed = np.minimum(closed + palate, 1)
    swell = 4 * x * (1 - x)
    airway = patient.resistance * (1 + (narrowing - 1) * swell)
    airway += patient.turbulence * np.abs(flow)
    flutter = snore_flow * snoring * swell * _wavering(t, patient.snore_hz, 1.3)

    samples["resistance"] = airway + closed * np.maximum(patient.closed_resistance - airway, 0)
    samples["inertance"] = patient.inertance
    samples["compliance"] = patient.compliance
    samples["effort"] = patient.heartbeat * _wavering(t, patient.heart_rate / 60, 0.09)
    samples["forced_flow"] = flow + flutter


def balanced(cycle: Cycle) -> Cycle:
    """With its `fullness`, so that as much air goes out as came in."""
    return cycle._replace(fullness=_inspiration(_MIDPOINTS, cycle.skew, cycle.narrowing).mean())


def _inspiration(x: Floats, skew: float, narrowing: float) -> Floats:
    """A rounded arch of height 1, which a narrow airway turns into a sagging plateau."""
    arch = np.sin(np.pi * x**skew)
    rounded = np.tanh(0.8 * arch) / math.tanh(0.8)
    plateau = np.tanh(5 * arch) * (1 - 0.12 * np.sin(np.pi * x) ** 2)
    return np.where(narrowing > 1, plateau, rounded)


def _wavering(t: Floats, hz: float, waver_hz: float) -> Floats:
    """A sine whose frequency wanders by 4%, as no rhythm of the body is steady."""
    return np.sin(2 * np.pi * hz * t + 0.04 * hz / waver_hz * np.sin(2 * np.pi * waver_hz * t))


def _closures(cues: Sequence[Cue]) -> Iterator[tuple[float, float, float]]:
    for cue in cues:
        if cue.kind == "apnea" and cue.cause != "central":
            yield cue.t + (cue.duration / 2 if cue.cause == "mixed" else 0), cue.end, 1


def _plan(
    patient: ScriptedSettings, cues: Sequence[Cue], duration_s: float, random: np.random.Generator
) -> Iterator[Cycle]:
    """Fill each stretch between the edges of cues with a whole number of breaths."""
    usual_s = 60 / patient.breath_rate
    scatter = _scatter(patient.variability, random)
    edges = sorted({0.0, *(round(t, 6) for cue in cues for t in (cue.t, cue.end))})
    relief = -math.inf
    for start, end in pairwise([*edges, math.inf]):
        if start > duration_s:
            return
        room = end - start if end < math.inf else duration_s - start + usual_s
        draws = [next(scatter)]
        filled = usual_s * draws[0][0]
        while filled < room - usual_s / 2:
            draws.append(next(scatter))
            filled += usual_s * draws[-1][0]
        stretch = room / filled if end < math.inf else 1.0
        active = [cue for cue in cues if cue.t < start + 1e-5 < cue.end]
        kinds = {cue.kind for cue in active}
        limited = "flow_limitation" in kinds or any(cue.cause == "obstructive" for cue in active)
        t = start
        for length, size, share, skew in draws:
            period = usual_s * length * stretch
            depth = math.prod(_depth(cue, t + period / 4) for cue in active)
            recovery = 0.0 if active else _RECOVERY * math.exp((relief - t) / _RECOVERY_S)
            inspiration_s = period * min((0.46 if limited else 0.39) * share**0.5, 0.6)
            yield Cycle(
                start=t,
                inspiration_s=inspiration_s,
                expiration_s=0.92 * (period - inspiration_s),
                peak_flow=patient.peak_flow * size * depth * (1 + recovery) * min(2 * stretch, 1),
                skew=1.1 * skew,
                narrowing=1.3 / min(depth, 1) if limited and depth > 0.1 else 1.0,
                snoring="snore" in kinds and "apnea" not in kinds,
                by_mouth="mouth_expiration" in kinds and "apnea" not in kinds,
            )
            t += period
        if kinds & {"apnea", "hypopnea"} and "periodic_breathing" not in kinds:
            relief = end


def _depth(cue: Cue, t: float) -> float:
    if cue.kind == "periodic_breathing":
        through = (t - cue.t) / cue.cycle_s % 1 / (1 - APNEA_SHARE)
        return 0.4 + 1.2 * math.sin(math.pi * min(through, 1))
    return _DEPTHS.get(cue.kind, 1.0) if cue.depth is None else cue.depth


def _scatter(variability: float, random: np.random.Generator) -> Iterator[list[float]]:
    """Factors near 1 for each breath's period, depth, inspiratory share and skew."""
    state = random.standard_normal(4)
    while True:
        state = _MEMORY * state + math.sqrt(1 - _MEMORY**2) * random.standard_normal(4)
        yield np.exp(variability * state).tolist()
