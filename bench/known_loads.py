"""Impedance and nasal flow on simulated loads under breathing."""

from functools import partial
from itertools import product

import numpy as np

from bench.study import table
from rtresp import Engine, Profile
from rtresp.framing import Framer
from rtresp.setup import Setup
from rtresp.stages import STAGES
from rtresp.stages.airflow import airflow_delay_s
from simulators import Scenario, Simulation
from simulators.rigs import RIGS
from tests.signals import abrupt, analyse, clock, on, oscillated

LOADS = (4, 11, 25, 50, 72)
PRESSURES = (4, 8, 16)
PUMP_ERRORS = (-0.02, 0, 0.02)
SETTLED_TICKS = 300
SETTLED_S = 60
STEADY_LOADS = (4, 11, 25)
RATE = 200
TOPICS = ("mechanics", "summary")


def errors(sensors, resistance, pressure, pump_error):
    """Complex and modulus error of the median impedance, scatter, and the flow's correlation."""
    rig = {
        "sensors": sensors,
        "blower.pressure": pressure,
        "oscillation.frequency_error": pump_error,
    }
    patient = {"resistance": resistance, "turbulence": 0}
    simulation = Simulation(Scenario().updated({"duration_s": 150, "rig": rig, "patient": patient}))
    setup = Setup(Profile().updated(simulation.settings), simulation.rate, simulation.channels)
    block = Framer(setup).add(simulation.read())
    for build in STAGES.values():
        build(setup).process(block)

    true = simulation.true_signals
    times = np.arange(block.airflow.size) / 20 - airflow_delay_s(setup)
    cycle = round(simulation.rate / 5)
    breathing = np.convolve(true.nasal_flow, np.ones(cycle) / cycle, "same")
    flows = np.interp(times, true.t, breathing), block.airflow.ravel()
    correlation = np.corrcoef(np.array(flows)[:, 2 * SETTLED_TICKS :])[0, 1]
    for hz, values in zip(setup.carriers_hz, block.impedance[SETTLED_TICKS:].T, strict=True):
        ratios = values / true.impedance(hz * (1 + pump_error)).mean()
        median = complex(np.median(ratios.real), np.median(ratios.imag))
        scatter = np.median(np.abs(ratios - 1))
        yield abs(median - 1), abs(np.median(np.abs(ratios)) - 1), scatter, 1 - correlation


def known_loads(short):
    cases = list(product(LOADS, PRESSURES, PUMP_ERRORS))[-1 if short else 0 :]
    rows = []
    for sensors in ("mask", "device"):
        found = [each for case in cases for each in errors(sensors, *case)]
        *shares, unlikeness = np.max(found, axis=0)
        rows.append([sensors, *(f"{share:.1%}" for share in shares), f"{1 - unlikeness:.4f}"])
    return table(
        "Sensors | Error of the impedance | Error of the modulus | Error of one reading "
        "| Correlation with the true flow",
        rows,
    )


def simulated_breaths(rig, resistance, seconds):
    patient = {"resistance": resistance, "turbulence": 0}
    simulation = Simulation(
        Scenario().updated({"duration_s": seconds, "patient": patient, **RIGS[rig]})
    )
    profile = Profile().updated(simulation.settings)
    engine = Engine(profile, rate=simulation.rate, channels=simulation.channels, topics=TOPICS)
    return engine.push(**simulation.read()) + engine.finish()


def abrupt_breaths(rise_s, resistance, seconds):
    t, load = clock(seconds, RATE), complex(resistance, -1)
    return analyse(RATE, **oscillated(t, abrupt(t, rise_s), {5: load, 20: load}))


CONDITIONS = {
    "Quiet, at the mask": partial(simulated_breaths, "mask"),
    "Quiet, at the device": partial(simulated_breaths, "device"),
    "Noisy": partial(simulated_breaths, "noisy"),
    "Abrupt breaths, rising in 0.15 s": partial(abrupt_breaths, 0.15),
    "Abrupt breaths, rising in 0.05 s": partial(abrupt_breaths, 0.05),
}


def scatter_and_error(messages, hz):
    """The standard deviation of `r_insp`, and the RMS of the errors that were claimed for it."""
    found = [m for m in on(messages, "mechanics") if m.hz == hz and m.t > SETTLED_S and m.error]
    resistances, claimed = np.array([(each.r_insp, each.error) for each in found]).T
    return resistances.std(), np.sqrt(np.mean(claimed**2))


def standard_errors(short):
    rows = []
    for name, breathe in CONDITIONS.items():
        runs = [
            breathe(load, 120 if short else 900) for load in STEADY_LOADS[: 1 if short else None]
        ]
        for hz in 5, 20:
            scatters, claimed = np.transpose([scatter_and_error(run, hz) for run in runs])
            ratios = claimed / scatters
            scatter = f"{scatters.min():.2f} to {scatters.max():.2f}"
            rows.append([name, f"{hz} Hz", scatter, f"{ratios.min():.2f} to {ratios.max():.2f}"])
    return table(
        "Rig | Carrier | True deviation, cmH2O·s/L | `error` divided by the true deviation", rows
    )


STUDIES = {"known_loads": known_loads, "standard_errors": standard_errors}
