"""The sleeper beside the published figures and the real cards: python -m bench.sleeper_facts

It prints the tables in docs/evidence.md, and draws real beside simulated flow in build/rough.png.
"""

from collections import Counter
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.real_nights import CARDS
from rtresp import analyse
from rtresp.recordings import find_nights, open_recording
from simulators import Simulation, random_scenario

QUICK = {"rate_hz": 25, "rig.oscillation.carriers_hz": []}
PATIENTS = 60
FIGURE = Path(__file__).parents[1] / "build" / "rough.png"


def night(seed, kind="obstructive", hours=2, cmh2o=4, **changes):
    settings = QUICK | {"duration_s": 3600 * hours, "rig.blower.pressure": cmh2o} | changes
    simulation = Simulation(random_scenario(seed, kind, **settings))
    simulation.flow = simulation.read()["flow"]
    return simulation


def per_hour(simulation, *causes):
    return (
        sum(event.cause in causes for event in simulation.truth()) / simulation.true_sleep().hours
    )


def run_ups(simulation):
    """For each obstructive apnea, the pharynx's area in the three breaths before air stops."""
    breaths = simulation.true_breaths()
    for event in simulation.truth():
        if (event.kind, event.cause) == ("apnea", "obstructive"):
            inside = np.flatnonzero(breaths["start"] >= event.t - 1e-6)
            first = inside[np.argmax(breaths["peak_flow"][inside] < 0.05)]
            yield breaths["area"][first - 3 : first]


def leads(simulation):
    """For each obstructive event, seconds from softening, and from narrowing, to its onset."""
    true, rate = simulation.true_signals, round(simulation.rate)
    soft = true.stiffness < 0.5
    narrowed = true.narrowing * simulation.scenario.sleeper.shut_impedance > 3
    for event in simulation.truth():
        if event.cause == "obstructive" and event.t > 30:
            end = round(event.t * rate)
            taut = np.flatnonzero(~soft[end - 30 * rate : end])
            start = end - 30 * rate + (taut[-1] if len(taut) else 0)
            moved = start + np.argmax(narrowed[start : end + 10 * rate])
            yield (end - start) / rate, (end - moved) / rate


def report_run_up():
    nights = [night(seed) for seed in range(PATIENTS)]
    ahis = np.array([per_hour(each, "obstructive", "mixed", "central") for each in nights])
    grades = Counter(np.digitize(ahis, [5, 15, 30]).tolist())
    print("Untreated AHI under 5, mild, moderate, severe:", [grades[i] for i in range(4)])
    kinds = Counter(e.kind for each in nights for e in each.truth() if e.cause)
    areas = np.array([area for each in nights for area in run_ups(each)])
    print(f"{dict(kinds)}; area before an apnea, mean: {areas.mean(axis=0).round(2)}")
    print(f"Narrowing over all three breaths: {np.all(np.diff(areas) < 0, axis=1).mean():.0%}")
    softening, narrowing = np.transpose([lead for each in nights for lead in leads(each)])
    for name, lead_s in (
        ("Softening before onset", softening),
        ("Modulus up by 3 before onset", narrowing),
        ("Softening before the modulus", softening - narrowing),
    ):
        quantiles = np.percentile(lead_s, [10, 50, 90]).round(1)
        print(f"{name}: {np.mean(lead_s > 1):.0%} by over 1 s; 10, 50, 90%: {quantiles}")
    turns = []
    for each in nights:
        load, narrowing = each.true_signals.impedance(20), each.true_signals.narrowing
        phase, is_narrow = np.angle(load), (narrowing > 0.2) & (narrowing < 0.8)
        turns.append(np.median(phase[is_narrow]) - np.median(phase[narrowing < 0.02]))
    print(f"Phase falls in {np.mean(np.less(turns, 0)):.0%}; {min(turns):.2f} to {max(turns):.2f}")


def arousals_by_epoch(step, patients=12):
    """Arousals in 30 s with a steady pressure, after a rise by `step`, and after the fall."""
    counts = Counter()
    for seed in range(patients):
        simulation = Simulation(random_scenario(seed, "healthy", duration_s=14400, **QUICK))
        for epoch, _ in enumerate(simulation.chunks(30 * 25), 1):
            simulation.set_pressure(4 + step * (epoch % 4 in (1, 2)))
        breaths = simulation.true_breaths()
        counts.update((breaths["start"][breaths["arousal"]] + 2) // 30 % 4)
        counts["epochs"] += simulation.true_sleep().hours * 30
    return [counts[place] / counts["epochs"] for place in (0, 1, 3)]


def report_arousals():
    for cmh2o in (4, 10, 14, 18):
        sleeps = [night(seed, "healthy", cmh2o=cmh2o).true_sleep() for seed in range(12)]
        rate = sum(each.arousals for each in sleeps) / sum(each.hours for each in sleeps)
        print(f"Healthy at {cmh2o} cmH2O: {rate:.1f} arousals an hour")
    for step in (0.4, 1, 2):
        print(f"Steps of {step}: steady, up, down:", np.round(arousals_by_epoch(step), 2))
    central = [per_hour(night(seed, cmh2o=12), "central") for seed in range(PATIENTS)]
    print(f"Central AHI over 5 at 12 cmH2O: {np.mean(np.greater(central, 5)):.0%} of patients")


def roughness(source):
    """The median scatter of period and volume over runs of 30 breaths."""
    breaths = analyse(source).breaths
    periods = np.diff(breaths.t)
    runs = (sliding_window_view(each, 30)[::30] for each in (periods[periods < 15], breaths.volume))
    return [round(float(np.median(run.std(axis=1) / run.mean(axis=1))), 2) for run in runs]


def compare_with_real():
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(3, 2, figsize=(12, 5), sharey=True, layout="constrained")
    seconds = np.arange(100 * 25) / 25
    for row, card in enumerate(sorted(CARDS.iterdir())):
        path = find_nights(card)[-1]
        print(card.name, "scatter of period and volume:", roughness(path))
        flow = np.concatenate([chunk["flow"] for chunk in open_recording(path).chunks(1 << 16)])
        if row < 3:
            axes[row, 0].plot(seconds, flow[np.isfinite(flow)][100_000:102_500], linewidth=0.7)
    for row, (kind, start_s) in enumerate([("awake", 300), ("healthy", 4000), ("uars", 2000)]):
        flow = night(row, kind).flow[start_s * 25 :][: len(seconds)]
        axes[row, 1].plot(seconds, flow, linewidth=0.7, color="C1")
        axes[row, 0].set_ylabel(f"Card {'abc'[row]}, L/s")
        axes[row, 1].set_ylabel(kind)
    for kind in ("healthy", "awake"):
        scenarios = (random_scenario(seed, kind, duration_s=14400, **QUICK) for seed in range(8))
        found = np.array([roughness(Simulation(each)) for each in scenarios])
        print(kind, "from", found.min(axis=0), "to", found.max(axis=0))
    axes[0, 0].set_title("Real"), axes[0, 1].set_title("Simulated")
    figure.supxlabel("Seconds")
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=80)


if __name__ == "__main__":
    report_run_up()
    report_arousals()
    compare_with_real()
