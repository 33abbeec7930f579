"""The sleeper beside the published figures and the real cards."""

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.real_nights import by_card, studied_nights
from bench.study import table
from rtresp import analyse
from simulators import Simulation, random_scenario

QUICK = {"rate_hz": 25, "rig.oscillation.carriers_hz": []}


def listed(values, form):
    return ", ".join(format(value, form) for value in values)


def night(seed, kind="obstructive", hours=2, cmh2o=4, **changes):
    settings = QUICK | {"duration_s": 3600 * hours, "rig.blower.pressure": cmh2o} | changes
    simulation = Simulation(random_scenario(seed, kind, **settings))
    simulation.read()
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
    """For each obstructive event, the seconds from softening to its onset."""
    true, rate = simulation.true_signals, round(simulation.rate)
    soft = true.stiffness < 0.5
    for event in simulation.truth():
        if event.cause == "obstructive" and event.t > 30:
            end = round(event.t * rate)
            taut = np.flatnonzero(~soft[end - 30 * rate : end])
            start = end - 30 * rate + (taut[-1] if len(taut) else 0)
            yield (end - start) / rate


def run_up_rows(patients):
    nights = [night(seed) for seed in range(patients)]
    ahis = np.array([per_hour(each, "obstructive", "mixed", "central") for each in nights])
    grades = np.bincount(np.digitize(ahis, [5, 15, 30]), minlength=4)
    yield (
        "Patients whose untreated AHI is normal, mild, moderate and severe",
        "",
        f"{listed(grades, 'd')} patients",
    )
    areas = np.mean([area for each in nights for area in run_ups(each)], axis=0)
    published = "62%, 50%, 36% (Morrell 1998)"
    yield "Airway area in the three breaths before an apnea", published, listed(areas, ".0%")
    softening = np.array([lead for each in nights for lead in leads(each)])
    yield (
        "Events that begin with a softening wall, and how far ahead it softens",
        "57%; mean 4.0 s (Reisch 2000)",
        f"{np.mean(softening > 1):.0%} soften over 1 s ahead; median {np.median(softening):.1f} s",
    )
    falls = []
    for each in nights:
        load, narrowing = each.true_signals.impedance(20), each.true_signals.narrowing
        phase, is_narrow = np.angle(load), (narrowing > 0.2) & (narrowing < 0.8)
        falls.append(np.median(phase[is_narrow]) < np.median(phase[narrowing < 0.02]))
    yield "Phase at 20 Hz on narrowing", "Falls", f"Falls in {np.mean(falls):.0%} of patients"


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


def pressure_rows(patients, healthy):
    yield (
        "Arousals in 30 s at a steady pressure, after a rise, and after a fall",
        "0.10, 0.42, 0.16 (Fuchs 2002)",
        f"{listed(arousals_by_epoch(1, healthy), '.2f')} for 1 cmH2O",
    )
    rates = []
    for cmh2o in (4, 10, 18):
        sleeps = [night(seed, "healthy", cmh2o=cmh2o).true_sleep() for seed in range(healthy)]
        rates.append(sum(each.arousals for each in sleeps) / sum(each.hours for each in sleeps))
    yield (
        "Arousals an hour in healthy sleepers at 4, 10 and 18 cmH2O",
        "A rise is assumed",
        listed(rates, ".1f"),
    )
    central = [per_hour(night(seed, cmh2o=12), "central") for seed in range(patients)]
    share = f"{np.mean(np.greater(central, 5)):.0%} at 12 cmH2O"
    yield "Central apnea under treatment", "5 to 15% (Moro 2016)", share


def roughness(source):
    """The median scatter of period and volume over runs of 30 breaths."""
    breaths = analyse(source).breaths
    periods = np.diff(breaths.t)
    runs = (sliding_window_view(each, 30)[::30] for each in (periods[periods < 15], breaths.volume))
    return [np.median(run.std(axis=1) / run.mean(axis=1)) for run in runs]


def facts(short):
    patients, healthy = (3, 1) if short else (60, 12)
    rows = [*run_up_rows(patients), *pressure_rows(patients, healthy)]
    return table("Fact | Published | The model", rows)


def scatter(short):
    def simulated(kind):
        for seed in range(1 if short else 8):
            yield Simulation(random_scenario(seed, kind, duration_s=14400, **QUICK))

    groups = {
        "Real cards": [nights[-1].folder for nights in by_card(studied_nights(short)).values()],
        "Simulated, asleep": simulated("healthy"),
        "Simulated, awake": simulated("awake"),
    }
    rows = []
    for name, sources in groups.items():
        found = np.transpose(list(map(roughness, sources)))
        rows.append([name, *(f"{min(each):.2f}–{max(each):.2f}" for each in found)])
    return table("Scatter over 30 breaths | Period | Volume", rows)


STUDIES = {"sleeper": facts, "sleeper_scatter": scatter}
