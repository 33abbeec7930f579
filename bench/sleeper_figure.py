"""The true AHI of each built-in scenario, and the simulator's picture."""

import matplotlib.pyplot as plt
import numpy as np

from bench.sleeper_facts import QUICK
from bench.study import IMAGES, save, table
from simulators import Simulation, built_in_scenarios, load_scenario

PRESSURES = (4, 7, 11)


def draw():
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
    return figure


def true_ahi(scenario, pressure):
    simulation = Simulation(scenario.updated(QUICK | {"rig.blower.pressure": pressure}))
    for _ in simulation.chunks(4096):
        pass
    return sum(bool(event.cause) for event in simulation.truth()) / simulation.true_sleep().hours


def scenarios(short):
    save(draw(), IMAGES / "sleeper.png", short)
    changes = {"duration_s": 1800} if short else {}
    loaded = {name: load_scenario(name).updated(changes) for name in built_in_scenarios()}
    sleepers = {f"`{name}`": each for name, each in loaded.items() if each.model == "sleeper"}
    rows = [
        [cmh2o, *(f"{true_ahi(each, cmh2o):.1f}" for each in sleepers.values())]
        for cmh2o in PRESSURES
    ]
    return table(" | ".join(["cmH2O", *sleepers]), rows)


STUDIES = {"scenarios": scenarios}
