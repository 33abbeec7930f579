"""A closed-loop study of random simulated patients, scored by the simulator's truth.

python -m bench.cohort [--patients 30] [--hours 4] [--first-seed 5000]

Seeds under 1000 were used for tuning.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from bench.policies import FlowOnly
from rtresp import Engine, Profile
from rtresp.control import AutoPap
from rtresp.engine import REPLAY_BLOCK
from rtresp.recordings import Annotation
from rtresp.scoring import POOLED, Score, closed_events, score_events
from simulators import Simulation
from simulators.cohort import random_scenario

MINIMUM, MAXIMUM = 4.0, 20.0
TITRATION_STEP = 0.5
TREATED_AHI = 5
WINDOW_S = (-8, 6)
LEAK = 40 / 60 * math.sqrt(10 / MINIMUM)  # 40 L/min at the minimum; scenarios state it at 10
TITRATED = "Fixed, the patient's lowest with AHI under 5"
ARMS = {
    "Ours": (AutoPap, True),
    "Ours, change points off": (AutoPap, False),
    "Flow-only AutoSet rules": (FlowOnly, False),
}


@dataclass
class Outcome:
    ahi: float
    mean_pressure: float
    highest_pressure: float
    events: int


def scored_events(simulation):
    return [event for event in simulation.truth() if event.kind in ("apnea", "hypopnea")]


def outcome(simulation, targets):
    events = len(scored_events(simulation))
    hours = simulation.scenario.duration_s / 3600
    return Outcome(events / hours, float(np.mean(targets)), max(targets), events)


def fixed(scenario, cmh2o):
    simulation = Simulation(scenario.updated({"rig.blower.pressure": cmh2o}))
    for _ in simulation.chunks(REPLAY_BLOCK):
        pass
    return outcome(simulation, [cmh2o])


def titrated(scenario, tried, goal):
    """The lowest fixed pressure that meets `goal`, by bisection. `tried` keeps the nights."""

    def night(steps):
        cmh2o = MINIMUM + steps * TITRATION_STEP
        if cmh2o not in tried:
            tried[cmh2o] = fixed(scenario, cmh2o)
        return tried[cmh2o]

    low, high = 0, round((MAXIMUM - MINIMUM) / TITRATION_STEP)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if goal(night(middle)) else (middle, high)
    return night(high)


def closed_loop(scenario, policy=AutoPap, change_points=True):
    simulation = Simulation(scenario.updated({"rig.blower.pressure": MINIMUM}))
    profile = Profile().updated({**simulation.settings, "control.change_points": change_points})
    engine = Engine(profile, rate=simulation.rate, topics=["pressure"], policy=policy())
    targets = []
    for second in simulation.chunks(round(simulation.rate)):
        for change in engine.push(**second):
            simulation.set_pressure(change.target)
        targets.append(engine.therapy.target)
    return outcome(simulation, targets)


@dataclass
class Untreated:
    outcome: Outcome
    score: Score
    change_points: int
    leads_s: list
    """For each obstructive event, how long before it a change point was sent; NaN for none."""


def untreated(scenario):
    simulation = Simulation(scenario.updated({"rig.blower.pressure": MINIMUM}))
    messages = list(
        Engine(Profile().updated(simulation.settings), rate=simulation.rate).run(simulation)
    )
    truth = [
        Annotation(e.t, e.duration, e.kind, e.cause, e.kind) for e in scored_events(simulation)
    ]
    points = [message for message in messages if message.topic == "change_point"]
    leads_s = []
    for event in truth:
        if event.cause == "obstructive":
            near = [p for p in points if WINDOW_S[0] <= p.t - event.t <= WINDOW_S[1]]
            leads_s.append(event.t - near[0].detected_at if near else math.nan)
    score = score_events(truth, closed_events(messages))
    return Untreated(outcome(simulation, [MINIMUM]), score, len(points), leads_s)


def study_patient(scenario):
    """Each arm's outcome, by name, and the fixed pressures that were tried."""
    arms = {name: closed_loop(scenario, *arm) for name, arm in ARMS.items()}
    tried = {}
    arms[TITRATED] = titrated(scenario, tried, lambda night: night.ahi < TREATED_AHI)
    arms["Fixed, the patient's lowest with our AHI or less"] = titrated(
        scenario, tried, lambda night: night.ahi <= arms["Ours"].ahi
    )
    return arms


def recruit(pool, patients, hours, first_seed):
    """The first random patients whose untreated AHI is from 15 to 70."""
    scenarios = (random_scenario(seed, duration_s=hours * 3600) for seed in count(first_seed))
    cohort = []
    while len(cohort) < patients:
        batch = list(islice(scenarios, patients - len(cohort)))
        for scenario, night in zip(batch, pool.map(untreated, batch), strict=True):
            if 15 <= night.outcome.ahi <= 70:
                cohort.append((scenario, night))
    return cohort


def report_detection(nights):
    score = sum((night.score for night in nights), Score())
    apneas = [(a == b, n) for (kind, a, b), n in score.causes.items() if kind == "apnea"]
    right = sum(n for same, n in apneas if same) / sum(n for _, n in apneas)
    leads_s = np.concatenate([night.leads_s for night in nights])
    events = score.tally(POOLED).reference
    print("Untreated AHI:", sorted(round(night.outcome.ahi) for night in nights))
    print(f"Untreated: {events} events; F1 {score.tally(POOLED).f1:.3f}", end="")
    print("".join(f", {kind} F1 {score.tally(kind).f1:.3f}" for kind in ("apnea", "hypopnea")))
    print(f"Apnea cause right: {right:.1%}; {dict(sorted(score.causes.items()))}")
    print(f"Obstructive events with a change point: {np.isfinite(leads_s).mean():.1%}")
    print(f"Lead by detected_at, quartiles: {np.nanpercentile(leads_s, [25, 50, 75]).round(1)} s")
    print(f"Change points per event: {sum(n.change_points for n in nights) / events:.2f}")


def report_arms(arms):
    print("| Arm | AHI, mean | AHI, worst | Under 5 | Mean pressure |\n|---|---|---|---|---|")
    for name, nights in arms.items():
        ahis = np.array([night.ahi for night in nights])
        pressure = np.mean([night.mean_pressure for night in nights])
        treated = f"{np.sum(ahis < TREATED_AHI)}/{len(ahis)}"
        print(f"| {name} | {ahis.mean():.1f} | {ahis.max():.1f} | {treated} | {pressure:.2f} |")
    needs = sorted(night.mean_pressure for night in arms[TITRATED])
    treated = sum(night.ahi < TREATED_AHI for night in arms["Ours"])
    print(f"One fixed pressure that treats as many as ours: {needs[max(treated - 1, 0)]}")
    for field in ("ahi", "mean_pressure"):
        on, off = ([getattr(n, field) for n in arms[name]] for name in list(ARMS)[:2])
        gains = np.subtract(on, off)
        error = gains.std(ddof=1) / math.sqrt(len(gains))
        print(f"Change points alter {field} by {gains.mean():+.2f} ± {error:.2f} (standard error)")


def report_restraint(pool, hours, first_seed):
    groups = {
        "Central": {"kind": "central"},
        "Healthy": {"kind": "healthy"},
        "Healthy, leak of 40 L/min": {"kind": "healthy", "rig.leak": LEAK},
        "Central, leak of 40 L/min": {"kind": "central", "rig.leak": LEAK},
    }
    for name, settings in groups.items():
        seeds = range(first_seed, first_seed + 5)
        scenarios = [random_scenario(s, duration_s=hours * 3600, **settings) for s in seeds]
        nights = list(pool.map(closed_loop, scenarios))
        highest, ahi = max(n.highest_pressure for n in nights), np.mean([n.ahi for n in nights])
        print(f"{name}: {len(nights)} patients, AHI {ahi:.1f}, highest target {highest:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=30)
    parser.add_argument("--hours", type=float, default=4)
    parser.add_argument("--first-seed", type=int, default=5000)
    given = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        scenarios, nights = zip(
            *recruit(pool, given.patients, given.hours, given.first_seed), strict=True
        )
        report_detection(nights)
        report_restraint(pool, given.hours, given.first_seed)
        patients = list(pool.map(study_patient, scenarios))
    arms = {"Untreated": [night.outcome for night in nights]}
    report_arms(arms | {name: [each[name] for each in patients] for name in patients[0]})


if __name__ == "__main__":
    main()
