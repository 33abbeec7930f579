"""Impedance and nasal flow on simulated loads under breathing."""

from itertools import product

import numpy as np

from bench.study import table
from rtresp import Profile
from rtresp.framing import Framer
from rtresp.setup import Setup
from rtresp.stages import STAGES
from rtresp.stages.airflow import airflow_delay_s
from simulators import Scenario, Simulation

LOADS = (4, 11, 25, 50, 72)
PRESSURES = (4, 8, 16)
PUMP_ERRORS = (-0.02, 0, 0.02)
SETTLED_TICKS = 300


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
    return table("Sensors | Complex error | Modulus error | One reading | Nasal flow r", rows)


STUDIES = {"known_loads": known_loads}
