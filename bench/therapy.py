"""The built-in policy on simulated patients. `python -m bench.evidence therapy` runs one study.

Seeds under `SEED` were used for tuning.
"""

from functools import cache
from statistics import fmean

import numpy as np

from bench import baseline, study
from bench.baseline import LOOK_ALIKES
from bench.real_nights import CARDS
from rtresp import analyse, run_trial
from rtresp.trial.search import HARMS
from rtresp.trial.study import KINDS
from simulators import Simulation, load_scenario
from simulators.cohort import is_obstructive
from simulators.rigs import RIGS

SEED = 30_000
HIDDEN = ("steady", "shunted")
NEED_NOTHING = ("shut-central", "awake", "healthy")
FULL_RIGS = tuple(rig for rig in RIGS if rig not in ("pressure-only", "no-carrier"))
"""Those with a carrier and a flow sensor."""
HARMED = (
    lambda row: row["over_need_cmh2o"] > 5,
    lambda row: bool(row["treatable"]) and row["obstructive_ahi"] > 10,
)
"""Whether a night has come to each of `HARMS`."""
REISCH_WINDOW_S = (-8, 6)


def table(head, rows):
    return study.table(" | ".join(head), rows)


@cache
def nights(short, policies, kinds, rigs, patients=6):
    size = {"patients": 3, "hours": 0.05, "jobs": 1} if short else {"patients": patients}
    rigs = rigs[:1] if short else rigs
    found = run_trial(policies, kinds=kinds, rigs=rigs, seed=SEED, **size)
    assert not any(night["error"] for night in found.nights), found
    return found.nights


def having(rows, **wanted):
    return [row for row in rows if wanted.items() <= row.items()]


def each(rows, key):
    return {value: having(rows, **{key: value}) for value in dict.fromkeys(r[key] for r in rows)}


def mean(rows, figure):
    return fmean(row[figure] for row in rows)


def worst(rows, figure):
    return max(row[figure] for row in rows)


def spread(rows, figure, form=".1f"):
    return f"{mean(rows, figure):{form}} ({worst(rows, figure):{form}})"


@cache
def played(short, part):
    """The rows of today's `auto` on one part of the baseline's nights."""
    if part == "breathing" and not CARDS.is_dir():
        raise study.UnavailableError("the baseline's real breathing needs the cards")
    size = {"search": 2} if part == "search" else {"patients": 1}
    small = size | {"hours": 0.05, "jobs": 1, "rigs": ["mask"]}
    return baseline.play(part, **small if short else {})


def look_alikes(rows, with_obstruction):
    chosen = [row for row in rows if row["kind"] in LOOK_ALIKES]
    return [row for row in chosen if is_obstructive(row["kind"], row["seed"]) == with_obstruction]


def treated(rows):
    return [
        spread(rows, "obstructive_ahi"),
        f"{mean(rows, 'over_need_cmh2o'):+z.1f}",
        f"{mean(rows, 'travel_cmh2o_h'):.0f}",
    ]


def therapy(short):
    rows = [row for part in ("obstructive", "others", "breathing") for row in played(short, part)]
    stored, lines = [row for row in baseline.stored() if row["part"] != "search"], []
    for rig, its in each(rows, "rig").items():
        costs = (f"{mean(some, 'cost'):.2f}" for some in (its, having(stored, rig=rig)))
        own, real = (treated(having(its, part=part)) for part in ("obstructive", "breathing"))
        lines.append([f"`{rig}`", *costs, *own, *real])
    head = ["Rig", "Cost", "Cost of the baseline", "Obstructive AHI", "Over need", "Travel"]
    return table([*head, "With real breathing: AHI", "Over need", "Travel"], lines)


def restraint(short):
    lines = []
    for rig, rows in each(played(short, "others"), "rig").items():
        free = [*look_alikes(rows, False), *(row for row in rows if row["kind"] in NEED_NOTHING)]
        limited = (spread(having(rows, kind=kind), "limited_share", ".0%") for kind in HIDDEN)
        highest = f"{worst(free, 'max_cmh2o'):.1f}"
        lines.append([f"`{rig}`", spread(free, "mean_cmh2o"), highest, *limited])
    head = ["Rig", "No need: mean pressure", "No need: highest pressure"]
    return table([*head, "`steady`: sleep limited", "`shunted`: sleep limited"], lines)


def reported(short):
    """The engine's AHI beside the truth, and the causes that it gives for shut central apneas."""
    lines = []
    for rig, rows in each(played(short, "obstructive") + played(short, "others"), "rig").items():
        rows = [row for row in rows if is_obstructive(row["kind"], row["seed"])]
        errors = [(row["detected_ahi"] - row["ahi"], row["ahi"]) for row in rows]
        agree = sum(abs(error) <= max(5, true / 4) for error, true in errors)
        causes = [
            analyse(
                f"sim:shut-central:{rig}:{SEED + n}", duration=60 if short else 1800
            ).summary.causes
            for n in range(3)
        ]
        apneas = sum(sum(found["apnea"].values()) for found in causes)
        wrong = sum(found["apnea"]["obstructive"] for found in causes)
        figures = f"{mean(rows, 'ahi'):.1f}", f"{mean(rows, 'detected_ahi'):.1f}"
        lines.append([f"`{rig}`", *figures, f"{agree} of {len(rows)}", f"{wrong} of {apneas}"])
    head = [
        "Rig",
        "True AHI",
        "Reported",
        "Nights that agree",
        "Shut central apneas called obstructive",
    ]
    return table(head, lines)


def policies(short):
    kinds = ("obstructive", "healthy") if short else KINDS
    found = nights(short, ("auto", "flow-only", "titrated"), kinds, ("mask",), 3)
    lines = [
        [
            f"`{kind}`",
            *(
                f"{mean(its, 'obstructive_ahi'):.1f} at {mean(its, 'mean_cmh2o'):.1f}"
                for its in each(rows, "policy").values()
            ),
        ]
        for kind, rows in each(found, "kind").items()
    ]
    return table(["Kind", "`auto`", "`flow-only`", "`titrated`"], lines)


def search(short):
    rows, stored = played(short, "search"), having(baseline.stored(), part="search")
    first, lines = rows[: len(rows) // 2], []
    for (name, harm), is_over in zip(HARMS.items(), HARMED, strict=True):
        row = max(rows, key=harm)
        its = (
            f"On `{row['rig']}`, needs {row['need_cmh2o']:g} and gets {row['mean_cmh2o']:.1f}; "
            f"AHI {row['obstructive_ahi']:.0f}, {row['limited_share']:.0%} limited"
        )
        counts = [f"{sum(map(is_over, some))} of {len(some)}" for some in (first, rows, stored)]
        lines.append([name, *counts, its])
    return table(
        [
            "Harm",
            "Among those spread evenly",
            "In all",
            "In all, with the baseline",
            "The worst patient",
        ],
        lines,
    )


def warning(short):
    rigs = tuple(rig for rig in RIGS if rig != "no-carrier")
    healthy = each(nights(short, ("fixed:4",), ("healthy",), rigs, 3), "rig")
    lines = []
    for rig, rows in each(nights(short, ("fixed:4",), ("obstructive",), rigs), "rig").items():
        events = [row["obstructive_ahi"] * row["sleep_h"] for row in rows]
        narrowings = [row["narrowings_per_h"] * row["sleep_h"] for row in rows]
        leads = [row["warning_lead_s"] for row in rows if row["warning_lead_s"] is not None]
        lines.append(
            [
                f"`{rig}`",
                pooled(rows, "warned_share", events),
                f"{np.median(leads):.1f}" if leads else "-",
                pooled(rows, "warned_by_chance", [row["safe_h"] for row in rows]),
                pooled(rows, "followed_share", narrowings),
                f"{mean(healthy[rig], 'narrowings_per_h'):.1f}",
            ]
        )
    head = ["Rig", "Events warned of", "Median lead, s", "Safe time under a warning"]
    return table([*head, "Narrowings that an event follows", "Narrowings an hour in health"], lines)


def pooled(rows, share, counts):
    if not sum(counts):
        return "-"
    return f"{np.average([row[share] or 0 for row in rows], weights=counts):.0%}"


def timing(short):
    """Reisch's measure, for true onsets and, as chance, for the same onsets at random times."""
    names = "Ours, by the time of the change", "Ours, by `detected_at`", "Chance"
    gaps, random = {name: [] for name in names}, np.random.default_rng(0)
    duration_s = 1200 if short else 7200
    for seed in range(SEED, SEED + (1 if short else 12)):
        scenario = load_scenario(f"obstructive:mask:{seed}").updated({"duration_s": duration_s})
        points = analyse(patient := Simulation(scenario)).change_points
        for onset in [event.t for event in patient.truth() if event.cause == "obstructive"]:
            gaps[names[0]].append(first_near(points.t, onset))
            gaps[names[1]].append(first_near(points.detected_at, onset))
            gaps[names[2]].append(first_near(points.t, random.uniform(0, duration_s)))
    lines = [
        [name, f"{np.mean(np.array(found) < 0):.0%}", f"{np.nanmean(found):+.1f} s"]
        for name, found in gaps.items()
    ]
    head = ["Change points", "Events with one before the onset", "Mean time from the onset"]
    return table(head, [["Reisch's, in real patients", "57%", "-4.0 s"], *lines])


def first_near(times, onset):
    near = [t - onset for t in times if REISCH_WINDOW_S[0] <= t - onset <= REISCH_WINDOW_S[1]]
    return near[0] if near else np.nan


_STUDIED = therapy, restraint, reported, policies, search, warning, timing
STUDIES = {part.__name__: part for part in _STUDIED}
