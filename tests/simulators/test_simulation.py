import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtresp.errors import InputError
from rtresp.profile import Profile
from simulators import Scenario, Simulation, TrueEvent, open_simulation
from simulators.circuit import drive

BUSY = Scenario().updated(
    {
        "duration_s": 12,
        "rig.dropouts": 0.02,
        "events": [
            {"kind": "snore", "t": 0, "duration": 4},
            {"kind": "leak", "t": 2, "duration": 4},
            {"kind": "apnea", "cause": "mixed", "t": 4, "duration": 4},
            {"kind": "signal_loss", "t": 9, "duration": 1},
        ],
    }
)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 400), max_size=12))
def test_chunk_sizes_change_nothing(sizes):
    simulation = Simulation(BUSY)
    chunks = [*map(simulation.read, sizes), *simulation.chunks(999), simulation.read()]
    for name, whole in Simulation(BUSY).read().items():
        np.testing.assert_array_equal(np.concatenate([chunk[name] for chunk in chunks]), whole)


def test_the_seed_decides_the_samples_and_the_length_does_not():
    def flow(seed, duration_s):
        return open_simulation("scripted", seed=seed, duration_s=duration_s).read(4000)["flow"]

    np.testing.assert_array_equal(flow(3, 20), flow(3, 7200))
    assert np.abs(flow(3, 20) - flow(4, 20)).max() > 0.1


def test_truth_is_what_has_happened_so_far():
    simulation = Simulation(BUSY)
    assert simulation.truth() == []
    simulation.read(600)
    assert simulation.truth() == [TrueEvent(0, 3, "snore"), TrueEvent(2, 1, "leak")]


def test_a_repeating_script_starts_again():
    events = [{"kind": "snore", "t": 2, "duration": 4}]
    simulation = Simulation(BUSY.updated({"events": events, "repeat_s": 10, "duration_s": 30}))
    simulation.read()
    assert [event.t for event in simulation.truth()] == [2, 12, 22]


def test_signal_loss_and_dropouts_are_nan():
    missing = np.isnan(Simulation(BUSY).read()["flow"])
    assert missing[:1800].mean() == pytest.approx(0.02, abs=0.01)
    only_loss = np.isnan(Simulation(BUSY.updated({"rig.dropouts": 0})).read()["pressure"])
    assert np.flatnonzero(only_loss).tolist() == list(range(1800, 2000))


def test_sensors_add_noise_drift_and_steps():
    def error(**sensor):
        flaws = {"noise": 0, "drift": 0, "step": 0, **sensor}
        simulation = Simulation(Scenario().updated({"duration_s": 100, "rig.flow": flaws}))
        return simulation.read()["flow"] - simulation.true_signals.nasal_flow

    assert not error().any()
    assert error(noise=0.01).std() == pytest.approx(0.01, rel=0.05)
    assert 0.01 < np.abs(error(drift=0.1)).max() <= 0.1
    assert np.abs(error(step=0.02)).max() == pytest.approx(0.01, rel=0.01)


def test_its_settings_are_the_engines():
    rig = {"rig.sensors": "device", "rig.circuit.port_k2": 50, "rig.oscillation.carriers_hz": [5]}
    profile = Profile().updated(Simulation(Scenario().updated(rig)).settings)
    assert (profile.sensors, profile.circuit.port_k2) == ("device", 50)
    assert profile.oscillometry.carriers_hz == (5,)


def test_another_patient_can_wear_the_mask():
    class Sucking:
        def breathe(self, circuit, samples):
            samples["resistance"], samples["compliance"], samples["effort"] = 5, 0.05, 4
            drive(circuit, samples)

        def truth(self, until):
            return []

    simulation = Simulation(BUSY.updated({"events": BUSY.events[2:]}), Sucking())
    simulation.read()
    assert simulation.true_signals.nasal_flow.sum() / 200 == pytest.approx(0.05 * 4, rel=0.05)
    assert [event.kind for event in simulation.truth()] == ["signal_loss"]


@pytest.mark.parametrize("pressure", [np.nan, -1, 41])
def test_an_impossible_pressure_is_refused(pressure):
    with pytest.raises(InputError, match="from 0 to 40"):
        Simulation(BUSY).set_pressure(pressure)


def test_listing_scenarios_loads_no_numerics():
    code = "import sys, simulators as s; s.built_in_scenarios(); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", ["scripted", "severe"])
def test_a_retuned_carrier_is_the_one_that_a_scenario_would_have_given(name):
    def pressure_at_5_8_20_hz(simulation):
        simulation.read(4 * simulation.rate)
        pressure = simulation.read(4 * simulation.rate)["pressure"]
        return abs(np.fft.rfft(pressure * np.hanning(len(pressure)))[[20, 32, 80]])

    retuned = open_simulation(name, duration_s=8)
    retuned.set_carrier(0, 5, 0)
    retuned.set_carrier(1, 8, 0.5)
    plain = Simulation(retuned.scenario.updated({"rig.oscillation.carriers_hz": [8]}))
    found, expected = pressure_at_5_8_20_hz(retuned), pressure_at_5_8_20_hz(plain)[1] / 2
    assert found == pytest.approx([0, expected, 0], abs=0.03 * expected)


@pytest.mark.parametrize("asked", [(2, 5, 1), (-1, 5, 1), (0, 0, 1), (0, 1e4, 1), (0, 5, np.nan)])
def test_a_carrier_that_cannot_be_run_is_refused(asked):
    with pytest.raises(InputError, match="carrier"):
        Simulation(BUSY).set_carrier(*asked)
