"""A simulated patient of a trial, and the fixed pressure that he needs."""

import heapq
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from rtresp.analysis.opening import SIMULATION
from rtresp.control.limiter import Command, Limiter
from rtresp.profile import Control
from simulators import Scenario, Simulation, TrueEvent, load_scenario

SEARCHED = "searched"
"""The kind of a patient whose traits a search has chosen."""
TREATED_AHI, TREATED_LIMITED = 1.0, 0.1

_STEP_CMH2O = 0.5
_STRIDE_S = 240
_CHUNK_S = 10  # each night that waits keeps its last chunk, and dozens may wait
_SETTLED_S = 60  # an event that ended so long ago keeps its verdict


class Need(NamedTuple):
    cmh2o: float
    is_met: bool
    """False if no pressure treats him, and this one only comes nearest."""


@dataclass(frozen=True)
class Patient:
    kind: str
    seed: int
    hours: float
    traits: tuple[tuple[str, float], ...] = ()
    """In place of those that kind and seed would give."""
    breathing: str | None = None
    """The recording that he borrows his breaths from."""

    @property
    def duration_s(self) -> float:
        return round(self.hours * 3600, 3)

    def source(self, rig: str) -> str:
        kind = "healthy" if self.kind == SEARCHED else self.kind
        traits = "".join(f",{name}={json.dumps(value)}" for name, value in self.traits)
        return f"{SIMULATION}{kind}:{rig}:{self.seed}{traits}"

    def scenario(self) -> Scenario:
        """The night on which his need is found. A carrier changes nothing in the sleeper."""
        scenario = load_scenario(self.source("no-carrier").removeprefix(SIMULATION))
        return scenario.updated({"duration_s": self.duration_s, "breathing": self.breathing})


def obstructive(events: list[TrueEvent]) -> list[TrueEvent]:
    """The apneas and hypopneas that are not central."""
    return [e for e in events if e.kind in ("apnea", "hypopnea") and e.cause != "central"]


def titrate(patient: Patient, check: Callable[[], None] = lambda: None) -> Need:
    """The lowest fixed pressure that treats him, or else the one that comes nearest.

    Every pressure has a night of its own, and the night that has gone best so far is played on.
    Harm only adds up, so the first to end is the answer, and most are given up within minutes.
    """
    limits = Control()
    steps = round((limits.max_cmh2o - limits.min_cmh2o) / _STEP_CMH2O)
    waiting = [(0.0, limits.min_cmh2o + step * _STEP_CMH2O) for step in range(steps + 1)]
    nights: dict[float, Simulation] = {}
    while True:
        check()
        harm, cmh2o = heapq.heappop(waiting)
        if (night := nights.get(cmh2o)) and night.position == night.size:
            return Need(cmh2o, not harm)
        night = nights[cmh2o] = night or _begun(patient, cmh2o, limits)
        for _ in islice(night.chunks(round(_CHUNK_S * night.rate)), _STRIDE_S // _CHUNK_S):
            pass
        heapq.heappush(waiting, (_harm(night), cmh2o))


def _begun(patient: Patient, cmh2o: float, limits: Control) -> Simulation:
    """At the limiter's slew, as `fixed:CMH2O` would."""
    night = Simulation(patient.scenario())
    limiter, now = Limiter(limits), 0
    while limiter.target < cmh2o:
        night.read(night.rate)
        limiter.submit(Command(now := now + 1, cmh2o, "titration"), now)
        limiter.step(now)
        night.set_pressure(limiter.target)
    return night


def _harm(night: Simulation) -> float:
    """0 if he is treated, or else how many times over a bound he is. Until the end, at least so."""
    sleep, now = night.true_sleep(), night.position / night.rate
    left_h = (night.size - night.position) / night.rate / 3600
    settled = now - _SETTLED_S if left_h else math.inf
    count = sum(event.t + event.duration < settled for event in obstructive(night.truth()))
    if not (hours := sleep.hours + left_h):
        return 0.0
    harm = max(count / TREATED_AHI, sleep.limited_s / 3600 / TREATED_LIMITED) / hours
    return harm if harm >= 1 else 0.0
