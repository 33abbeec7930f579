"""python -m bench.sleeper_figure: the simulator's picture, and the evidence's scenarios."""

from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from bench.sleeper_facts import QUICK
from simulators import Simulation, built_in_scenarios, load_scenario

FIGURE = Path(__file__).parents[1] / "docs" / "images" / "sleeper.png"
PRESSURES = (4, 7, 11)


def draw() -> None:
    quiet = {"rig.oscillation.carriers_hz": [], "duration_s": 600}
    simulation = Simulation(load_scenario("severe").updated(quiet))
    simulation.read(260 * simulation.rate)
    simulation.read(200 * simulation.rate)
    before = simulation.true_signals
    simulation.set_pressure(11)
    simulation.read()
    events = [event for event in simulation.truth() if event.cause]

    figure, axes = plt.subplots(5, sharex=True, figsize=(9, 6), layout="constrained")
    labels = ("Mask\ncmH2O", "Flow\nL/s", "Pes\ncmH2O", "|Z| at 20 Hz\ncmH2O·s/L", "Phase\ndegrees")
    for true in (before, simulation.true_signals):
        load = true.impedance(20)
        phase = np.angle(load, deg=True)
        signals = (true.mask_pressure, true.nasal_flow, true.pes, np.abs(load), phase)
        for axis, signal in zip(axes, signals, strict=True):
            axis.plot(true.t, signal, color="C0", linewidth=0.7)
    for axis, label in zip(axes, labels, strict=True):
        axis.set(ylabel=label, xlim=(260, 600))
        for event in events:
            axis.axvspan(event.t, event.t + event.duration, color="0.9")
    axes[-1].set_xlabel("Seconds")
    figure.savefig(FIGURE, dpi=80)


def night(name: str, pressure: float) -> Counter[str]:
    simulation = Simulation(load_scenario(name).updated(QUICK | {"rig.blower.pressure": pressure}))
    for _ in simulation.chunks(4096):
        pass
    hours = simulation.true_sleep().hours
    counts = Counter(event.cause for event in simulation.truth() if event.cause)
    return Counter({cause: count / hours for cause, count in counts.items()})


if __name__ == "__main__":
    draw()
    for name in built_in_scenarios():
        if load_scenario(name).model == "sleeper":
            nights = [night(name, pressure) for pressure in PRESSURES]
            ahi = " | ".join(f"{each.total():.1f}" for each in nights)
            causes = (nights[0][cause] for cause in ("obstructive", "mixed", "central"))
            print(f"| `{name}` | {ahi} | {', '.join(f'{n:.0f}' for n in causes)} |", flush=True)
