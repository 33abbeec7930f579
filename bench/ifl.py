"""The flow-only classifier against Pes, Huang's indices and FlowLim: python -m bench.ifl [CARDS].

The simulated patients here serve for nothing else: no model or setting was chosen on them.
"""

import sys
from dataclasses import replace
from pathlib import Path
from timeit import repeat

import numpy as np

from bench.real_nights import CARDS, LIMITED, auc, real_nights
from rtresp import Engine, Profile
from rtresp.block import AIRFLOW_HZ, POINTS_PER_TICK, Block
from rtresp.classify.ifl import FlowHistory
from rtresp.classify.model import load_model
from rtresp.classify.validation import Confusion
from rtresp.stages.flow_limitation import CUT_OFFS, level
from simulators import Simulation, random_scenario
from simulators.cohort import KINDS

SEEDS = range(5000, 5014)
ON = {"classifiers.every_breath": True}


def patient(seed):
    """Half an hour on a random rig that is rougher than those of training."""
    random = np.random.default_rng(seed)
    rig = {
        "sensors": str(random.choice(["mask", "device"])),
        "blower.pressure": random.uniform(4, 7),
        "oscillation.carriers_hz": [[], [5], [5, 20]][random.integers(3)],
        "leak": random.uniform(0, 0.3),
        "dropouts": 0.001,
        "flow.noise": random.uniform(0.002, 0.02),
        "pes.enabled": True,
        "pes.noise": random.uniform(0.05, 0.3),
        "pes.cardiac": random.uniform(0.2, 0.8),
        "pes.artefacts_per_h": 20,
    }
    kind = list(KINDS)[seed % len(KINDS)]
    return Simulation(random_scenario(seed, kind, duration_s=1800, rate_hz=100, rig=rig))


def field(breaths, name):
    return np.array([getattr(breath, name) for breath in breaths], float)  # None becomes NaN


def simulated_breaths(seed):
    """Columns by name, with a row for each breath."""
    simulation = patient(seed)
    samples = simulation.read()

    def breaths(settings, channels):
        profile = Profile().updated(simulation.settings).updated(settings)
        engine = Engine(profile, rate=simulation.rate, channels=channels, topics=["breath"])
        return engine.push(**{name: samples[name] for name in channels}) + engine.finish()

    flow_only = ("pressure", "flow")
    runs = {index: breaths({**ON, "breaths.index": index}, flow_only) for index in CUT_OFFS}
    found, truth = runs["weighted_cubic"], simulation.true_breaths()
    nearest = abs(field(found, "t")[:, None] - truth["start"]).argmin(axis=1)
    return {
        **{index: field(run, "ifl_score") for index, run in runs.items()},
        "probability": field(found, "ifl_probability"),
        "fl_index": field(found, "fl_index"),
        "pes": field(breaths({}, simulation.channels), "ifl_pes"),
        "truth": truth["flow_limited"][nearest],
    }


def joined(tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def print_row(*cells):
    print("|", " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells), "|")


def rates(labels, called):
    counts = Confusion.of(labels, called)
    return counts.sensitivity, counts.specificity, counts.ppv, counts.npv


def against_pes(threshold):
    every = joined([simulated_breaths(seed) for seed in SEEDS])
    labelled = ~np.isnan(every["pes"] + every["probability"])
    table = {name: column[labelled] for name, column in every.items()}
    limited, truth = table["pes"] == 1, table["truth"] == 1
    print(f"Simulated: {len(SEEDS)} patients, {len(labelled)} breaths, {len(limited)} labelled")
    print(f"Limited by Pes: {limited.mean():.1%}; by the simulator's rule: {truth.mean():.1%}")
    print_row("Against Pes", "AUC", "Sensitivity", "Specificity", "PPV", "NPV")
    called = table["probability"] >= threshold
    print_row("Classifier", auc(table["probability"], limited), *rates(limited, called))
    for index, (mild, severe) in CUT_OFFS.items():
        scores = table[index]
        levels = np.array([level(score, (mild, severe)) for score in scores.tolist()])
        area = auc(scores if mild < severe else -scores, limited)
        for least, cut_off in ((1, mild), (2, severe)):
            print_row(f"{index} at {cut_off}", area, *rates(limited, levels >= least))
    fl_index, episode = table["fl_index"], Profile().events.flow_limitation
    print_row("fl_index", auc(fl_index, limited), *rates(limited, fl_index >= episode))
    print("Against the simulator's rule:")
    print_row("Classifier", auc(table["probability"], truth), *rates(truth, called))
    print_row("Pes", "", *rates(truth, limited))


def real_breaths(night):
    setup = night.setup()
    setup = replace(setup, profile=setup.profile.updated(ON), topics=frozenset({"breath"}))
    messages = Engine.from_setup(setup).run(night.recording)
    breaths = [breath for breath in messages if breath.ifl_probability is not None]
    probability = field(breaths, "ifl_probability")
    return {
        "probability": probability,
        "mean": np.convolve(probability, np.ones(5) / 5)[: len(breaths)],  # this and the last four
        "fl_index": field(breaths, "fl_index"),
        "limited": night.machine("FlowLim.2s", field(breaths, "t")) >= LIMITED,
    }


def against_flow_lim(threshold, cards):
    by_card = {}
    for night in real_nights(cards):
        by_card.setdefault(night.card, []).append(real_breaths(night))
    tables = {card: joined(nights) for card, nights in by_card.items()}
    print_row("Real", "Breaths", "FlowLim", "Flagged", "AUC", "Five-breath AUC", "fl_index AUC")
    for card, table in {**tables, "All": joined(list(tables.values()))}.items():
        limited, flagged = table["limited"], table["probability"] >= threshold
        areas = (auc(table[name], limited) for name in ("probability", "mean", "fl_index"))
        print_row(card, len(limited), f"{limited.mean():.1%}", f"{flagged.mean():.1%}", *areas)


def cost(model):
    def microseconds(call, times):
        return f"{min(repeat(call, number=times, repeat=9)) / times * 1e6:.1f} µs"

    seconds = np.arange(3600 * AIRFLOW_HZ) / AIRFLOW_HZ
    flow = np.sin(np.pi / 2 * seconds).clip(max=0.8).reshape(-1, POINTS_PER_TICK)
    history, t, ti = FlowHistory(0.0), np.arange(200, 3400, 4), np.full(800, 2)
    history.add(Block(0, 0, np.arange(len(flow)), {}, airflow=flow))
    print("Features of 800 breaths:", microseconds(lambda: history.features(t, ti), 3))
    print("One breath's probability:", microseconds(lambda: history.probabilities(model, 8, 2), 99))
    tick = Block(0, 1, np.arange(1), {}, airflow=flow[:1])
    print("Keeping a tick:", microseconds(lambda: history.add(tick), 999))


def main():
    model = load_model("default", "ifl")
    against_pes(model.threshold)
    cards = Path(sys.argv[1]) if sys.argv[1:] else CARDS
    if cards.is_dir():
        against_flow_lim(model.threshold, cards)
    else:
        print(f"No real cards in {cards}")
    cost(model)


if __name__ == "__main__":
    main()
