from collections import Counter

import numpy as np
import pytest

from rtresp.errors import InputError
from simulators import Scenario, Simulation, load_scenario, open_simulation, random_scenario

QUICK = {"rate_hz": 25, "rig.oscillation.carriers_hz": []}


def start(name, changes):
    return Simulation(load_scenario(name).updated(changes))


def slept(name, pressure=4, hours=1, **changes):
    night = {"duration_s": 3600 * hours, "rig.blower.pressure": pressure}
    simulation = start(name, QUICK | night | changes)
    simulation.read()
    return simulation


def causes(simulation):
    return Counter(event.cause for event in simulation.truth() if event.cause)


def phasor(values, t, hz):
    window = np.hanning(len(t))
    return 2 * np.sum((values - values.mean()) * window * np.exp(-2j * np.pi * hz * t)) / len(t)


@pytest.mark.parametrize(
    ("name", "untreated", "enough"), [("mild", 5, 7), ("severe", 30, 11), ("positional", 15, 11)]
)
def test_pressure_removes_obstructive_events(name, untreated, enough):
    assert causes(slept(name))["obstructive"] >= untreated
    assert causes(slept(name, enough)).total() < 5


@pytest.mark.parametrize("name", ["central", "cheyne-stokes"])
@pytest.mark.parametrize("pressure", [4, 12])
def test_central_events_keep_an_open_airway_and_ignore_pressure(name, pressure):
    simulation = slept(name, pressure)
    assert list(causes(simulation)) == ["central"]
    assert causes(simulation).total() > 20
    assert not simulation.true_breaths()["flow_limited"].any()
    assert "periodic_breathing" in {event.kind for event in simulation.truth()}


def test_high_loop_gain_in_a_collapsible_airway_gives_every_cause():
    assert set(causes(slept("mixed"))) == {"obstructive", "mixed", "central"}


def test_a_healthy_sleeper_breathes_as_set_and_not_like_a_clock():
    simulation = slept("healthy")
    breaths = simulation.true_breaths()
    assert causes(simulation).total() < 3
    assert np.median(breaths["volume"]) == pytest.approx(0.45, rel=0.1)
    assert np.median(breaths["period"]) == pytest.approx(4, rel=0.1)
    assert 0.04 < breaths["period"].std() / 4 < 0.2


def test_upper_airway_resistance_flattens_breaths_without_apneas():
    simulation = slept("uars")
    breaths = simulation.true_breaths()
    breaths = breaths[breaths["peak_flow"] > 0.1]
    limited, free = breaths[breaths["flow_limited"]], breaths[~breaths["flow_limited"]]
    assert causes(simulation).total() < 5
    assert len(limited) > 100
    cost = [np.median(each["pes_swing"] / each["peak_flow"]) for each in (limited, free)]
    assert cost[0] > 1.15 * cost[1]


def test_an_obstructive_apnea_is_effort_against_a_shut_airway():
    simulation = slept("severe", hours=1 / 12)
    true = simulation.true_signals
    apnea = next(event for event in simulation.truth() if event.kind == "apnea")
    end = apnea.t + apnea.duration
    late = (true.t > end - 9) & (true.t < end - 1)
    assert apnea.cause == "obstructive"
    assert np.abs(true.nasal_flow[late]).max() < 0.04
    assert true.pes[late].min() < -7
    assert np.median(np.abs(true.impedance(5)[late])) == pytest.approx(50, abs=8)
    assert np.median(np.abs(true.impedance(5)[true.t < 60])) == pytest.approx(11, abs=2)


def test_a_leaky_night_has_its_mishaps_and_no_apnea_with_the_mask_off():
    simulation = slept("leaky", 10, hours=1.5)
    assert {"leak", "mask_off", "mouth_expiration"} <= {e.kind for e in simulation.truth()}
    assert causes(simulation).total() < 5


@pytest.mark.parametrize("hz", [5, 20])
def test_the_sensors_see_the_true_load_open_and_shut(hz):
    simulation = open_simulation("severe", duration_s=300)
    sizes = []
    for chunk in simulation.chunks(400):
        true = simulation.true_signals
        load = true.impedance(hz)
        if np.abs(load).std() < 0.15 * np.abs(load).mean():
            seen = phasor(chunk["pressure"], true.t, hz) / phasor(chunk["flow"], true.t, hz)
            sizes.append((abs(seen), abs(seen / np.average(load, weights=np.hanning(400)) - 1)))
    seen, error = np.transpose(sizes)
    assert np.median(error[seen < 15]) < 0.05
    assert np.median(error[seen > 40]) < 0.05


@pytest.mark.parametrize("sensors", ["mask", "device", "pressure"])
def test_a_superposed_carrier_matches_the_integrated_circuit(sensors):
    rig = {"rig.sensors": sensors, "rig.leak": 0.2, "rig.blower.pressure": 4, "duration_s": 300}
    sleeper = start("severe", rig | {"rig.oscillation.carriers_hz": [20], "sleeper.cheeks_ml": 0})
    for chunk in sleeper.chunks(800):  # noqa: B007
        if np.abs(loads := sleeper.true_signals.impedance(20)).min() > 50:
            break
    load, t = loads.mean(), sleeper.true_signals.t
    still = {"peak_flow": 0, "heartbeat": 0, "compliance": 10, "resistance": load.real}
    patient = still | {"inertance": load.imag / (2 * np.pi * 20)}
    scripted = Simulation(Scenario(rig=sleeper.scenario.rig).updated({"patient": patient}))
    scripted.read(sleeper.position - 800)
    for name, expected in scripted.read(800).items():
        assert phasor(chunk[name], t, 20) == pytest.approx(phasor(expected, t, 20), rel=0.03)


def test_neither_chunk_size_nor_length_changes_a_sample():
    catheter = {"rig.pes.enabled": True, "rig.pes.artefacts_per_h": 200}
    whole = start("severe", catheter | {"duration_s": 200})
    parts = start("severe", catheter | {"duration_s": 900})
    chunks = [parts.read(125) for _ in range(320)]
    for name, values in whole.read().items():
        np.testing.assert_array_equal(values, np.concatenate([chunk[name] for chunk in chunks]))
    assert whole.truth() == parts.truth() != []


def test_the_catheter_follows_the_chest_between_its_artefacts():
    assert "pes" not in open_simulation("healthy", duration_s=1).channels
    simulation = start("healthy", QUICK | {"duration_s": 3600, "rig.pes.enabled": True})
    error = simulation.read()["pes"] - simulation.true_signals.pes
    assert 0.2 < np.median(np.abs(error)) < 2
    assert error.max() > 10


def test_a_random_patient_depends_on_its_seed_and_takes_overrides():
    assert random_scenario(3) == random_scenario(3)
    assert random_scenario(3).sleeper != random_scenario(4).sleeper
    changed = random_scenario(3, rig={"leak": 0.5}, sleeper={"nose": 9})
    assert (changed.rig.leak, changed.rig.blower.pressure) == (0.5, 4)
    assert changed.sleeper == random_scenario(3).sleeper.updated({"nose": 9})
    with pytest.raises(InputError, match="kind must be one of obstructive"):
        random_scenario(3, "tired")


def test_the_hypopnea_cohort_has_both_causes():
    simulation = Simulation(random_scenario(0, "hypopneas", duration_s=10800, **QUICK))
    simulation.read()
    found = Counter(event.cause for event in simulation.truth() if event.kind == "hypopnea")
    assert min(found["obstructive"], found["central"]) >= 8


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sleeper.pcrit": 2}, 'need model = "sleeper"'),
        ({"model": "sleeper", "patient.resistance": 3}, "set the keys of sleeper"),
        ({"model": "sleeper", "events": [{"kind": "snore"}]}, "may only be leak"),
    ],
)
def test_keys_of_the_other_model_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Scenario().updated(changes)
