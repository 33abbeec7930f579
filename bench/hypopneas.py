"""A hypopnea's cause by each kind of evidence, on simulated patients.

python -m bench.hypopneas [--patients 10] [--hours 1] [--first-seed 5000]

Seeds under 1000 were used for training and for every choice.
"""

import argparse
from collections import Counter

import numpy as np

from rtresp import Engine, Profile
from rtresp.recordings import Annotation
from rtresp.scoring import closed_events, match
from simulators import Simulation, random_scenario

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
    """Matched hypopneas by true cause, given cause and evidence; and the count of true ones."""
    simulation = Simulation(scenario)
    events = engine_for(simulation, topics=["event"]).run(simulation)
    found = [each for each in events if each.kind == "hypopnea" and each.state == "closed"]
    by_span = dict(zip(closed_events(found), found, strict=True))
    truth = [Annotation(*each) for each in simulation.truth() if each.kind == "hypopnea"]
    pairs = match(truth, list(by_span))
    return Counter((a.cause, b.cause, by_span[b].evidence) for a, b in pairs), len(truth)


def report_causes(seeds, hours):
    print(
        "| Rig | Matched, of true | Obstructive, central | Accuracy | Recall, obstructive ", end=""
    )
    print("| Recall, central | Unknown | Central called obstructive | Settled by it |")
    print("|---" * 9 + "|")
    for name, rig in RIGS.items():
        nights = [verdicts(patient(s, KINDS[s % len(KINDS)], hours).updated(rig)) for s in seeds]
        counts = sum((counted for counted, _ in nights), Counter())
        true, given, evidence = np.array(list(counts.elements()), object).T
        shares = [
            np.mean(given == true),
            *(np.mean(given[true == cause] == cause) for cause in CAUSES),
            np.mean(given == "unknown"),
            np.mean(given[true == "central"] == "obstructive"),
            np.mean(evidence == name),
        ]
        cells = [
            name,
            f"{len(true)} of {sum(total for _, total in nights)}",
            ", ".join(str(np.sum(true == cause)) for cause in CAUSES),
            *(f"{share:.3f}" for share in shares),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=10)
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--first-seed", type=int, default=5000)
    given = parser.parse_args()
    report_causes(range(given.first_seed, given.first_seed + given.patients), given.hours)


if __name__ == "__main__":
    main()
