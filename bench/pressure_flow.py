"""The three models of the pressure-flow curve, and `ifl_pes` against the simulator's truth."""

from collections import defaultdict
from functools import cache
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np

from bench.study import IMAGES, save, table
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


@cache
def observed(name, short):
    """Every breath found, the true breath that it belongs to, and the curves that were judged."""
    catheter, delays_s, stride = CATHETERS[name]
    breaths, truths, curves = [], [], []

    class Watched(Effort):
        def _judge(self, pair, clipped):
            if pair.curve and not clipped:
                curves.append(pair.curve)
            return super()._judge(pair, clipped)

    changes = {f"rig.pes.{key}": value for key, value in (catheter | {"enabled": True}).items()}
    for seed in SEEDS[: 2 if short else None]:
        scenario = random_scenario(seed, KINDS[seed % len(KINDS)], duration_s=DURATION_S)
        simulation = Simulation(scenario.updated(changes | {"rate_hz": 100}))
        chunk, t = simulation.read(), simulation.true_signals.t
        chunk["pes"] = np.interp(t - np.linspace(*delays_s, len(t)), t, chunk["pes"])
        chunk["pes"][np.arange(len(t)) % stride > 0] = np.nan
        profile = Profile().updated(simulation.settings)
        with patch.dict(STAGES, effort=Watched):
            found = Engine(profile, rate=100, channels=chunk, topics=["breath"]).push(**chunk)
        true = simulation.true_breaths()
        truths.append(true[np.searchsorted(true["start"], [b.t + b.ti / 2 for b in found]) - 1])
        breaths += found
    return breaths, np.concatenate(truths), curves


def agreement(said, true):
    said, true = np.asarray(said, bool), np.asarray(true, bool)
    return said[true].mean(), 1 - said[~true].mean()


def models(short):
    *_, curves = observed("Default", short)
    limited, rows = np.array([curve.is_limited for curve in curves]), []
    for model in MODELS:
        fits = [(curve, fit(curve, model)) for curve in curves]
        r2 = np.array([1 - f.error**2 / c.flow.var() for c, f in fits])
        rates = agreement([f.curve.is_limited for _, f in fits], limited)
        quality = (f"{r2[each].mean():.3f}" for each in (~limited, limited))
        rows.append([model.title(), *quality, *(f"{each:.2f}" for each in rates)])
    save(draw(curves), IMAGES / "pressure-flow.png", short, dpi=90)
    counts = f"R² in {(~limited).sum():,} normal breaths | R² in {limited.sum():,} limited breaths"
    return table(f"Model | {counts} | Sensitivity | Specificity", rows)


def draw(curves):
    by_level = defaultdict(list)
    for curve in curves:
        by_level[curve.clark].append(curve)
    figure, panels = plt.subplots(1, 4, figsize=(11, 2.8), layout="constrained")
    for level, panel in enumerate(panels, 1):
        if not (ranked := sorted(by_level[level], key=lambda curve: curve.pressure[-1])):
            continue
        curve = ranked[len(ranked) // 2]
        panel.plot(curve.pressure, curve.flow, "k.", label="measured")
        for model in MODELS:
            panel.plot(curve.pressure, fit(curve, model).curve.flow, label=model, linewidth=1)
        panel.set(title=f"Level {level}", xlabel="Driving pressure (cmH2O)")
    panels[0].set_ylabel("Flow (L/s)")
    panels[0].legend(frameon=False)
    return figure


def catheters(short):
    rows = []
    for name in CATHETERS:
        breaths, truths, _ = observed(name, short)
        judged = np.array([breath.ifl_pes is not None for breath in breaths])
        said = np.array([bool(breath.ifl_pes) for breath in breaths])[judged]
        swings = np.array([breath.pes_swing for breath in breaths], float)
        figures = (
            *agreement(said, truths["flow_limited"][judged]),
            said[truths["limitation"][judged] >= 0.5].mean(),
            np.nanmedian(abs(swings - truths["pes_swing"])),
        )
        rows.append([name, f"{judged.mean():.0%}", *(f"{each:.2f}" for each in figures)])
    return table(
        "Catheter | Breaths judged | Sensitivity | Specificity "
        "| Sensitivity to severe limitation | Median error of `pes_swing`, cmH2O",
        rows,
    )


STUDIES = {"pes_catheters": catheters, "pes_models": models}
