"""The flow-only classifier against Pes, Huang's indices and FlowLim.

The simulated patients here serve for nothing else: no model or setting was chosen on them.
"""

from dataclasses import replace

import numpy as np

from bench.real_nights import LIMITED, auc, by_card, studied_nights
from bench.study import table
from rtresp import Engine, Profile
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
    found = runs["weighted_cubic"]
    return {
        **{index: field(run, "ifl_score") for index, run in runs.items()},
        "probability": field(found, "ifl_probability"),
        "fl_index": field(found, "fl_index"),
        "pes": field(breaths({}, simulation.channels), "ifl_pes"),
    }


def joined(parts):
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def threshold():
    return load_model("default", "ifl").threshold


def against_pes(short):
    every = joined([simulated_breaths(seed) for seed in SEEDS[: 3 if short else None]])
    labelled = ~np.isnan(every["pes"] + every["probability"])
    kept = {name: column[labelled] for name, column in every.items()}
    limited = kept["pes"] == 1

    def row(name, scores, called):
        counts = Confusion.of(limited, called)
        figures = auc(scores, limited), counts.sensitivity, counts.specificity, counts.ppv
        return [name, *(f"{each:.2f}" for each in figures)]

    probability, fl_index = kept["probability"], kept["fl_index"]
    rows = [
        row("Classifier", probability, probability >= threshold()),
        row("`fl_index`", fl_index, fl_index >= Profile().events.flow_limitation),
    ]
    for index, (mild, severe) in CUT_OFFS.items():
        scores = kept[index]
        levels = np.array([level(score, (mild, severe)) for score in scores.tolist()])
        rows.append(row(f"`{index}`", scores if mild < severe else -scores, levels >= 1))
    breaths = f"{len(limited):,} breaths, {limited.mean():.1%} limited"
    return table(f"{breaths} | AUC | Sensitivity | Specificity | PPV", rows)


def real_breaths(night):
    setup = night.setup()
    setup = replace(setup, profile=setup.profile.updated(ON), topics=frozenset({"breath"}))
    messages = Engine.from_setup(setup).run(night.recording)
    breaths = [breath for breath in messages if breath.ifl_probability is not None]
    probability = field(breaths, "ifl_probability")
    return {
        "probability": probability,
        "mean": np.convolve(probability, np.ones(5) / 5)[: len(breaths)],  # this and the last four
        "limited": night.machine("FlowLim.2s", field(breaths, "t")) >= LIMITED,
    }


def against_flow_lim(short):
    cards = by_card(studied_nights(short))
    found = {card: joined(list(map(real_breaths, nights))) for card, nights in cards.items()}
    found["All"] = joined(list(found.values()))
    rows = [
        [
            card.removeprefix("card-"),
            f"{own['limited'].mean():.1%}",
            f"{np.mean(own['probability'] >= threshold()):.1%}",
            *(f"{auc(own[name], own['limited']):.3f}" for name in ("probability", "mean")),
        ]
        for card, own in found.items()
    ]
    return table(
        "Card | Breaths flagged by `FlowLim` | Breaths flagged by the classifier "
        "| AUC for one breath | AUC for the mean of five breaths",
        rows,
    )


STUDIES = {"ifl_real": against_flow_lim, "ifl_simulated": against_pes}
