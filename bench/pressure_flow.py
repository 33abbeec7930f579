"""The three models of the pressure-flow curve, and `ifl_pes` against the simulator's truth.

python bench/pressure_flow.py [FIGURE.png]
"""

import sys
from collections import defaultdict

import numpy as np

from rtresp import Engine, Profile
from rtresp.classify.pressure_flow import MODELS, fit
from rtresp.stages import STAGES
from rtresp.stages.effort import Effort
from simulators import Simulation, random_scenario

KINDS = ("obstructive", "uars", "hypopneas", "mixed", "healthy")
SEEDS = range(100, 106)
DURATION_S = 1800
CATHETERS = {  # the simulator's settings, Pes's delay at the start and the end, and its stride
    "Ideal": ({"noise": 0, "cardiac": 0, "drift": 0, "artefacts_per_h": 0}, (0, 0), 1),
    "Default": ({}, (0, 0), 1),
    "Poor": ({"noise": 0.3, "cardiac": 1, "drift": 3, "artefacts_per_h": 30}, (0.1, 0.6), 6),
}


def study(catheter, delays_s, stride):
    """Every breath found, the true breath that it belongs to, and the curves that were judged."""
    breaths, truths, curves = [], [], []

    class Watched(Effort):
        def _judge(self, pair, clipped):
            if pair.curve and not clipped:
                curves.append(pair.curve)
            return super()._judge(pair, clipped)

    STAGES["effort"] = Watched
    changes = {f"rig.pes.{key}": value for key, value in (catheter | {"enabled": True}).items()}
    for seed in SEEDS:
        scenario = random_scenario(seed, KINDS[seed % len(KINDS)], duration_s=DURATION_S)
        simulation = Simulation(scenario.updated(changes | {"rate_hz": 100}))
        chunk, t = simulation.read(), simulation.true_signals.t
        chunk["pes"] = np.interp(t - np.linspace(*delays_s, len(t)), t, chunk["pes"])
        chunk["pes"][np.arange(len(t)) % stride > 0] = np.nan
        profile = Profile().updated(simulation.settings)
        found = Engine(profile, rate=100, channels=chunk, topics=["breath"]).push(**chunk)
        true = simulation.true_breaths()
        truths.append(true[np.searchsorted(true["start"], [b.t + b.ti / 2 for b in found]) - 1])
        breaths += found
    return breaths, np.concatenate(truths), curves


def agreement(said, true):
    said, true = np.asarray(said, bool), np.asarray(true, bool)
    return said[true].mean(), 1 - said[~true].mean(), (said == true).mean()


def print_row(name, values):
    print(f"| {name} | " + " | ".join(f"{value:.3g}" for value in values) + " |")


def compare_models(curves):
    limited = np.array([curve.is_limited for curve in curves])
    print(f"\n{(~limited).sum()} breaths without IFL, {limited.sum()} with")
    print("| Model | Median error², no IFL | R² | Median error², IFL | R² | Se | Sp | Acc |")
    for model in MODELS:
        fits = [(curve, fit(curve, model)) for curve in curves]
        squared = np.array([(c.resistance - f.curve.resistance) ** 2 for c, f in fits])
        r2 = np.array([1 - f.error**2 / c.flow.var() for c, f in fits])
        quality = [np.median(squared[~limited]), r2[~limited].mean()]
        quality += [np.median(squared[limited]), r2[limited].mean()]
        print_row(model, [*quality, *agreement([f.curve.is_limited for _, f in fits], limited)])
        print(
            f"  MSE {squared[~limited].mean():.2g} without IFL, {squared[limited].mean():.2g} with"
        )


def draw(curves, path):
    import matplotlib.pyplot as plt

    by_level = defaultdict(list)
    for curve in curves:
        by_level[curve.clark].append(curve)
    figure, panels = plt.subplots(1, 4, figsize=(11, 2.8), layout="constrained")
    for level, panel in enumerate(panels, 1):
        ranked = sorted(by_level[level], key=lambda curve: curve.pressure[-1])
        curve = ranked[len(ranked) // 2]
        panel.plot(curve.pressure, curve.flow, "k.", label="measured")
        for model in MODELS:
            panel.plot(curve.pressure, fit(curve, model).curve.flow, label=model, linewidth=1)
        panel.set(title=f"Level {level}", xlabel="Driving pressure (cmH2O)")
    panels[0].set_ylabel("Flow (L/s)")
    panels[0].legend(frameon=False)
    figure.savefig(path, dpi=90)


def main():
    studies = {name: study(*catheter) for name, catheter in CATHETERS.items()}
    print("| Catheter | Judged | Se | Sp | Acc | Se, severe | Median error of the swing |")
    for name, (breaths, truths, _) in studies.items():
        judged = np.array([breath.ifl_pes is not None for breath in breaths])
        said = np.array([bool(breath.ifl_pes) for breath in breaths])[judged]
        swings = np.array([breath.pes_swing for breath in breaths], float)
        error = np.nanmedian(abs(swings - truths["pes_swing"]))
        scores = agreement(said, truths["flow_limited"][judged])
        severe = said[truths["limitation"][judged] >= 0.5].mean()
        print_row(name, [judged.mean(), *scores, severe, error])
    breaths, truths, curves = studies["Default"]
    print(f"{len(breaths)} breaths, {truths['flow_limited'].sum()} truly limited")
    compare_models(curves)
    if len(sys.argv) > 1:
        draw(curves, sys.argv[1])


if __name__ == "__main__":
    main()
