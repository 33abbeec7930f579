"""The built-in policy against each of its targets, on simulated patients: python -m bench.therapy

It takes about twenty minutes of CPU. Lower seeds than `SEED` were used for tuning.
"""

import argparse
from collections import deque
from dataclasses import replace
from statistics import fmean

import numpy as np

from rtresp import analyse, run_trial
from rtresp.control import AutoPap
from rtresp.messages import Event, Status
from rtresp.trial.comparison import paired
from simulators import Simulation, load_scenario
from simulators.rigs import RIGS

SEED = 6000
DELAY_S = 8
REISCH_WINDOW_S = (-8, 6)
WITH_CARRIER = [rig for rig in RIGS if rig != "no-carrier"]


class Late(AutoPap):
    """Hears of the airway, and of each narrowing, `DELAY_S` after the rest."""

    def __init__(self):
        self._ratios, self._events = deque([None] * DELAY_S), deque()

    def update(self, message):
        if isinstance(message, Event) and message.kind == "narrowing":
            later = {"t": message.t + DELAY_S, "detected_at": message.detected_at + DELAY_S}
            self._events.append(replace(message, **later))
            return None
        proposal = None
        if isinstance(message, Status):
            while self._events and self._events[0].detected_at <= message.t:
                proposal = super().update(self._events.popleft()) or proposal
                self.target = proposal.target if proposal else self.target
            self._ratios.append(message.airway_ratio)
            message = replace(message, airway_ratio=self._ratios.popleft())
        return super().update(message) or proposal


def nights(policy, kinds, rigs, patients, hours):
    found = run_trial([policy], kinds=kinds, rigs=rigs, patients=patients, hours=hours, seed=SEED)
    assert not any(night["error"] for night in found.nights), found
    return {rig: [night for night in found.nights if night["rig"] == rig] for rig in rigs}


def mean(rows, figure):
    return fmean(row[figure] for row in rows)


def agrees(row):
    return abs(row["detected_ahi"] - row["ahi"]) <= max(5, row["ahi"] / 4)


def report_leak_steps(by_rig):
    pairs = zip(by_rig["leak-steps"], by_rig["mask"], strict=True)
    excess = sorted(round(leaky["max_cmh2o"] - tight["max_cmh2o"], 1) for leaky, tight in pairs)
    print(f"Leak steps change each patient's highest pressure by {excess}")


def report_obstructive(patients):
    auto = nights("auto", ["obstructive"], list(RIGS), patients, 1.5)
    print("| Rig | Obstructive AHI, mean | Worst | Under 5 | Mean | Arousals | Detected agrees |")
    for rig, rows in auto.items():
        ahis = np.array([row["obstructive_ahi"] for row in rows])
        print(
            f"| `{rig}` | {ahis.mean():.1f} | {ahis.max():.1f} | {sum(ahis < 5)} | "
            f"{mean(rows, 'mean_cmh2o'):.1f} | {mean(rows, 'arousals_per_h'):.1f} | "
            f"{sum(map(agrees, rows))} |"
        )
    report_leak_steps(auto)
    for policy, rigs in ("flow-only", ["mask", "no-carrier"]), ("bench.therapy:Late", ["mask"]):
        for rig, rows in nights(policy, ["obstructive"], rigs, patients, 1.5).items():
            for figure in "obstructive_ahi", "mean_cmh2o", "arousals_per_h":
                gap, margin = paired(rows, auto[rig], figure)
                ours, theirs = mean(auto[rig], figure), mean(rows, figure)
                print(
                    f"{rig} {figure}: {ours:.2f}; {policy} {theirs:.2f} ({gap:+.2f} ± {margin:.2f})"
                )


def report_restraint(patients):
    kinds = ["central", "healthy", "awake"]
    print("| Rig | Mean, and the worst night's: central | healthy | awake | Narrowings | Agrees |")
    auto = nights("auto", kinds, list(RIGS), patients, 1)
    for rig, rows in auto.items():
        central, healthy, awake = ([row for row in rows if row["kind"] == k] for k in kinds)
        cells = [
            f"{mean(each, 'mean_cmh2o'):.1f}, {max(row['mean_cmh2o'] for row in each):.1f}"
            for each in (central, healthy, awake)
        ]
        cells += [
            f"{mean(healthy, 'narrowings_per_h'):.1f}",
            str(sum(map(agrees, central + healthy))),
        ]
        print(f"| `{rig}` | {' | '.join(cells)} |")
    report_leak_steps(auto)


def report_bench_night():
    print("| Rig | AHI | Limited | Rise while awake |")
    for rig, (row,) in nights("auto", ["isetta"], list(RIGS), 1, 1).items():
        rise = row["awake_rise_cmh2o"]
        print(f"| `{rig}` | {row['ahi']:.1f} | {row['limited_share']:.0%} | {rise:.1f} |")


def report_untreated(patients):
    print("| Rig | Events warned of | Chance | Followed by an event | Detected agrees |")
    for rig, rows in nights("fixed:4", ["obstructive"], list(RIGS), patients, 1).items():
        weights = [row["obstructive_ahi"] * row["sleep_h"] for row in rows]
        warned = np.average([row["warned_share"] or 0 for row in rows], weights=weights)
        chance = np.average([row["warned_by_chance"] for row in rows], weights=weights)
        told = [row["narrowings_per_h"] * row["sleep_h"] + 1e-9 for row in rows]
        followed = np.average([row["followed_share"] or 0 for row in rows], weights=told)
        cells = f"{warned:.0%} | {chance:.0%} | {followed:.0%} | {sum(map(agrees, rows))}"
        print(f"| `{rig}` | {cells} |")


def report_timing(patients):
    """Reisch's measure, for true onsets and, as chance, for the same onsets at random times."""
    gaps = {name: [] for name in ("t", "chance", "detected_at", "narrowing")}
    random = np.random.default_rng(0)
    for seed in range(SEED, SEED + patients):
        patient = Simulation(
            load_scenario(f"obstructive:mask:{seed}").updated({"duration_s": 7200})
        )
        night = analyse(patient)
        points = night.change_points
        onsets = [event.t for event in patient.truth() if event.cause == "obstructive"]
        starts = night.events.t[night.events.kind == "narrowing"]
        for onset in onsets:
            gaps["t"].append(first_near(points.t, onset))
            gaps["chance"].append(first_near(points.t, random.uniform(0, 7200)))
            gaps["detected_at"].append(first_near(points.detected_at, onset))
            gaps["narrowing"].append(first_near(starts, onset))
    for name, found in gaps.items():
        found = np.array(found)
        print(
            f"{name}: {np.isfinite(found).mean():.0%} of {len(found)} in the window, "
            f"{np.mean(found < 0):.0%} early, mean {np.nanmean(found):+.1f} s"
        )


def first_near(times, onset):
    near = [t - onset for t in times if REISCH_WINDOW_S[0] <= t - onset <= REISCH_WINDOW_S[1]]
    return near[0] if near else np.nan


PARTS = {
    "obstructive": lambda: report_obstructive(21),
    "restraint": lambda: report_restraint(4),
    "isetta": report_bench_night,
    "untreated": lambda: report_untreated(6),
    "timing": lambda: report_timing(12),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    for part in parser.parse_args().parts or PARTS:
        PARTS[part]()
