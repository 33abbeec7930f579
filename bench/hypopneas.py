"""A hypopnea's cause by each kind of evidence, on simulated patients.

Seeds under 1000 were used for training and for every choice.
"""

from collections import Counter

import numpy as np

from bench.study import table
from rtresp import Engine, Profile
from rtresp.recordings import Annotation
from rtresp.scoring import closed_events, match
from simulators import Simulation, random_scenario

SEEDS = range(5000, 5010)
KINDS = ("hypopneas", "obstructive", "hypopneas", "central", "mixed")
CAUSES = ("obstructive", "central")
RIGS = {
    "pes": {"rig.pes.enabled": True, "rig.oscillation.carriers_hz": []},
    "impedance": {"rig.pes.enabled": False, "rig.oscillation.carriers_hz": [5]},
    "flow": {"rig.pes.enabled": False, "rig.oscillation.carriers_hz": []},
}
"""By the best evidence that each offers."""


def patient(seed, kind, hours):
    """A random sleeper with a catheter, on a rig with noise, leak, dropouts and artefacts."""
    random = np.random.default_rng(seed)
    rig = {
        "sensors": str(random.choice(["mask", "device"])),
        "blower.pressure": random.uniform(4, 7 if kind in ("obstructive", "mixed") else 4.5),
        "leak": random.uniform(0, 0.3),
        "dropouts": 0.001,
        "flow.noise": random.uniform(0.002, 0.015),
        "pes.noise": random.uniform(0.05, 0.3),
        "pes.cardiac": random.uniform(0.2, 0.8),
        "pes.artefacts_per_h": random.uniform(5, 30),
    }
    scenario = random_scenario(seed, kind, duration_s=hours * 3600, rate_hz=50, rig=rig)
    return scenario.updated(RIGS["pes"])


def engine_for(simulation, **options):
    profile = Profile().updated(simulation.settings)
    return Engine(profile, rate=simulation.rate, channels=simulation.channels, **options)


def verdicts(scenario):
    """Matched hypopneas by true and given cause, and the count of true ones."""
    simulation = Simulation(scenario)
    events = engine_for(simulation, topics=["event"]).run(simulation)
    found = [each for each in events if each.kind == "hypopnea" and each.state == "closed"]
    truth = [Annotation(*each) for each in simulation.truth() if each.kind == "hypopnea"]
    pairs = match(truth, list(closed_events(found)))
    return Counter((a.cause, b.cause) for a, b in pairs), len(truth)


def causes(short):
    seeds, hours = (SEEDS[:2], 0.5) if short else (SEEDS, 1)
    rows = []
    for name, rig in RIGS.items():
        nights = [verdicts(patient(s, KINDS[s % len(KINDS)], hours).updated(rig)) for s in seeds]
        counts = sum((counted for counted, _ in nights), Counter())
        true, given = np.array(list(counts.elements()), object).T
        hits = [
            *(given[true == cause] == cause for cause in CAUSES),
            given[true == "central"] == "obstructive",
            given == "unknown",
        ]
        found = f"{len(true)}/{sum(total for _, total in nights)}"
        rows.append([name.title(), found, *(f"{each.sum()}/{len(each)}" for each in hits)])
    return table(
        "Best signal | Hypopneas found | Obstructive, named correctly "
        "| Central, named correctly | Central, called obstructive | Cause unknown",
        rows,
    )


STUDIES = {"hypopneas": causes}
