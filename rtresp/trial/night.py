"""One policy with one patient on one rig: what a worker runs, and the row that comes back."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean
from typing import Any, TypeAlias

from rtresp.analysis.opening import SIMULATION, open_source
from rtresp.analysis.options import Options
from rtresp.control import Policy, Therapy
from rtresp.control.loading import load_policy
from rtresp.errors import RtrespError
from rtresp.live import Runner
from rtresp.messages import Event, Message, Status, Summary
from rtresp.support.kept_warnings import kept_warnings
from rtresp.support.user_code import describe
from simulators import Simulation

TRIAL_VERSION = 1
_SCORED = ("apnea", "hypopnea")
_WARNING_S = 30.0  # Reisch's longest lead

Row: TypeAlias = dict[str, Any]
"""A night's figures by name. One that failed has an `error`, and None for each figure."""

FIGURES = (
    *("ahi", "obstructive_ahi", "detected_ahi", "detected_asleep_ahi", "arousals_per_h"),
    *("limited_share", "mean_cmh2o", "max_cmh2o", "travel_cmh2o_h", "awake_rise_cmh2o", "sleep_h"),
    *("warned_share", "narrowings_per_h"),
)


@dataclass(frozen=True)
class TrialNight:
    policy: str
    """As it was typed."""
    rig: str
    kind: str
    seed: int
    hours: float
    maker: str | Callable[[], Policy] = field(compare=False)
    """What makes the policy: a name that holds in any folder, or a class."""
    flags: tuple[str, ...] = ()
    """Those that `replay` needs beyond the patient and the policy."""

    @property
    def source(self) -> str:
        return f"{SIMULATION}{self.kind}:{self.rig}:{self.seed}"

    def row(self, figures: Row, error: str | None = None) -> Row:
        duration = f"{round(self.hours * 3600, 3):.10g}"
        words = ["rtresp", "replay", self.source, "--duration", duration, "--policy", self.policy]
        return {
            **{"policy": self.policy, "rig": self.rig, "kind": self.kind, "seed": self.seed},
            **{"hours": self.hours, **dict.fromkeys(FIGURES), **figures, "error": error},
            **{"replay": shlex.join([*words, *self.flags]), "version": TRIAL_VERSION},
        }

    def failed(self, error: str) -> Row:
        return self.row({}, error)


def play(night: TrialNight, given: Options) -> Row:
    """Whatever goes wrong fails this night alone."""
    try:
        with kept_warnings(quiet=True):
            return night.row(_figures(*closed_loop(night, given)))
    except RtrespError as error:
        return night.failed(str(error))
    except (Exception, SystemExit) as error:
        return night.failed(describe(error))


def closed_loop(night: TrialNight, given: Options) -> tuple[Simulation, list[Message]]:
    """The patient at the end of the night, with the events, statuses and summary."""
    topics = {Event.topic, Status.topic, Summary.topic}
    duration = round(night.hours * 3600, 3)
    patient, setup = open_source(
        night.source, given, duration=duration, topics=topics, at_minimum=True
    )
    assert isinstance(patient, Simulation)
    new_policy = load_policy(night.maker) if isinstance(night.maker, str) else night.maker
    therapy = Therapy(setup.profile.control, new_policy())
    found: list[Message] = []
    with Runner(patient, setup, therapy=therapy) as runner:
        for messages in runner:
            if therapy.failure:
                raise RtrespError(f"the policy failed: {describe(therapy.failure)}")
            found += messages
    return patient, found


def _figures(patient: Simulation, messages: list[Message]) -> Row:
    sleep, summary = patient.true_sleep(), messages[-1]
    assert isinstance(summary, Summary)

    def per_hour(count: float) -> float:
        return count / sleep.hours if sleep.hours else 0.0

    true = [event for event in patient.truth() if event.kind in _SCORED]
    events = [each for each in messages if isinstance(each, Event) and each.state == "closed"]
    asleep = [each for each in events if each.kind in _SCORED and sleep.holds(each.t)]
    targets = [each.target for each in messages if isinstance(each, Status) and each.target]
    warnings = _narrowings(messages)
    warned = [
        any(start <= event.t <= max(end, start + _WARNING_S) for start, end in warnings)
        for event in true
        if event.cause == "obstructive"
    ]
    before_sleep = targets[: int(sleep.spans[0][0]) + 1] if sleep.spans else targets
    figures = {
        "ahi": per_hour(len(true)),
        "obstructive_ahi": per_hour(sum(event.cause != "central" for event in true)),
        "detected_ahi": summary.ahi,
        "detected_asleep_ahi": None if summary.ahi is None else per_hour(len(asleep)),
        "arousals_per_h": per_hour(sleep.arousals),
        "limited_share": per_hour(sleep.limited_s / 3600),
        "mean_cmh2o": fmean(targets),
        "max_cmh2o": max(targets),
        "travel_cmh2o_h": sum(abs(b - a) for a, b in pairwise(targets)) * 3600 / summary.t,
        "awake_rise_cmh2o": max(before_sleep) - targets[0],
        "sleep_h": sleep.hours,
        "warned_share": fmean(warned) if warned else None,
        "narrowings_per_h": per_hour(sum(sleep.holds(start) for start, _ in warnings)),
    }
    return {name: value if value is None else round(value, 3) for name, value in figures.items()}


def _narrowings(messages: list[Message]) -> list[tuple[float, float]]:
    """When each was announced, and when it ended."""
    events = [each for each in messages if isinstance(each, Event) and each.kind == "narrowing"]
    told = {each.id: each.detected_at for each in events if each.state == "open"}
    return [(told[each.id], each.t + each.duration) for each in events if each.duration]
