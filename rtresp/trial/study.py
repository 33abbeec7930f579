"""`run_trial`: lays out the nights of a trial, shares them out and gathers their rows."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

from rtresp.analysis.opening import open_source
from rtresp.analysis.options import Options
from rtresp.batch import cluster, workers
from rtresp.control import Policy
from rtresp.control.loading import load_policy
from rtresp.engine import warm_up
from rtresp.errors import InputError
from rtresp.plugins import StageName
from rtresp.support.user_code import absolute_name
from rtresp.trial.comparison import as_text
from rtresp.trial.night import Row, TrialNight, play
from rtresp.trial.page import write_trial_page
from simulators import load_scenario
from simulators.rigs import RIGS

KINDS = ("obstructive", "uars", "mixed", "central", "healthy", "awake", "isetta")
POLICIES = ("auto", "flow-only")
PATIENTS, HOURS, SEED = 3, 1.0, 0
_SHORTEST_HOURS, _LONGEST_HOURS = 0.01, 24.0

PolicyName: TypeAlias = str | Callable[[], Policy]


@dataclass(frozen=True, repr=False)
class Trial:
    """What `run_trial` found. Printing it gives the tables of `rtresp trial`."""

    nights: list[Row]
    """One row a night, as `--jsonl` prints them. `pandas.DataFrame(trial.nights)` works."""

    def report(self, path: str | Path) -> Path:
        """Write the trial as one HTML page. It needs the `view` extra."""
        write_trial_page(Path(path), self.nights)
        return Path(path)

    def __repr__(self) -> str:
        return as_text(self.nights)


def run_trial(
    policies: Sequence[PolicyName] = POLICIES,
    *,
    kinds: Sequence[str] = KINDS,
    rigs: Sequence[str] = tuple(RIGS),
    patients: int = PATIENTS,
    hours: float = HOURS,
    seed: int = SEED,
    settings: Mapping[str, Any] | None = None,
    stages: Sequence[StageName] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Trial:
    """Try each policy on the same simulated patients and rigs, as `rtresp trial` does.

    A policy is a name, as for `--policy`, or a class. Other processes must be able to import a
    class, unless `jobs` is 1.
    """
    given = Options(settings=settings or {}, stages=stages)
    nights = lay_out(policies, kinds, rigs, patients, hours, seed, given)
    return Trial(in_order(nights, list(play_all(nights, given, jobs, scheduler))))


def lay_out(
    policies: Sequence[PolicyName],
    kinds: Sequence[str],
    rigs: Sequence[str],
    patients: int,
    hours: float,
    seed: int,
    given: Options,
) -> list[TrialNight]:
    """Every night of a trial. All that can be refused is refused here, before any is played."""
    names = [each if isinstance(each, str) else _label(each) for each in policies]
    for what, chosen, known in (
        ("kind", kinds, KINDS),
        ("rig", rigs, RIGS),
        ("policy", names, names),
    ):
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(f"give at least one {what}, and none twice")
        for name in set(chosen) - set(known):
            raise InputError(f"no {what} {name!r}; choose from {', '.join(known)}")
    if not (patients >= 1 and seed >= 0 and _SHORTEST_HOURS <= hours <= _LONGEST_HOURS):
        raise InputError(
            f"a trial needs at least one patient, a seed of 0 or more, and from "
            f"{_SHORTEST_HOURS:g} to {_LONGEST_HOURS:g} hours"
        )
    given.over()
    for each in policies:
        if isinstance(each, str):
            load_policy(each)
    makers = [absolute_name(each) if isinstance(each, str) else each for each in policies]
    bench_hours = load_scenario("isetta").duration_s / 3600
    # The bench night is one published night, so it is played once and whole.
    people = [
        (kind, seed + number, bench_hours if kind == "isetta" else hours)
        for kind in kinds
        for number in range(1 if kind == "isetta" else patients)
    ]
    return [
        TrialNight(name, rig, *person, maker, _flags(given))
        for person, rig, (name, maker) in product(people, rigs, zip(names, makers, strict=True))
    ]


def play_all(
    nights: Sequence[TrialNight],
    given: Options,
    jobs: int | None = None,
    scheduler: str | None = None,
    give_up: Callable[[], bool] = lambda: False,
) -> Iterator[Row]:
    """Yield each night's row when it is ready."""
    task = partial(play, given=given.portable())
    longest_first = sorted(nights, key=lambda night: -night.hours)
    if jobs == 1 and not scheduler:
        yield from (task(night) for night in nights if not give_up())
        return
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(cluster.connected(scheduler))
            rows = cluster.on_cluster(client, task, longest_first, jobs or len(nights), give_up)
        else:
            for night in (longest_first[0], longest_first[-1]):  # compiled once, not by each worker
                warm_up(open_source(night.source, given, duration=1).setup)
            rows = workers.on_cores(task, longest_first, jobs or workers.usable_cores(), give_up)
        yield from stack.enter_context(closing(rows))


def in_order(nights: Sequence[TrialNight], rows: Sequence[Row]) -> list[Row]:
    """The rows as their nights were laid out, whichever worker was first."""
    place = {(n.policy, n.rig, n.kind, n.seed): index for index, n in enumerate(nights)}
    return sorted(rows, key=lambda row: place[row["policy"], row["rig"], row["kind"], row["seed"]])


def _label(maker: Callable[[], Policy]) -> str:
    return f"{maker.__module__}:{maker.__qualname__}" if isinstance(maker, type) else repr(maker)


def _flags(given: Options) -> tuple[str, ...]:
    pairs = [
        *(("--profile", str(each)) for each in given.profiles),
        *(("--set", f"{key}={json.dumps(value)}") for key, value in given.settings.items()),
        *(("--stage", each) for each in given.stages if isinstance(each, str)),
    ]
    return tuple(word for pair in pairs for word in pair)
