import numpy as np
import pytest

from simulators import Scenario, Simulation

PERFECT = {f"rig.{name}": {"noise": 0, "drift": 0, "step": 0} for name in ("pressure", "flow")}
STILL = {"patient.peak_flow": 0, "patient.heartbeat": 0}
NO_CARRIER = {"rig.oscillation.carriers_hz": []}


def simulate(settings):
    return Simulation(Scenario().updated({"duration_s": 8, **PERFECT, **STILL, **settings}))


def phasor(values, hz, rate):
    """Of the second half, as the amplitude of a sine."""
    t = np.arange(len(values))[len(values) // 2 :] / rate
    basis = np.column_stack([np.sin(2 * np.pi * hz * t), np.cos(2 * np.pi * hz * t), t**0])
    sine, cosine, _ = np.linalg.lstsq(basis, values[len(values) // 2 :])[0]
    return complex(sine, cosine)


def parallel(*impedances):
    return 1 / sum(1 / z for z in impedances)


def closed_form(simulation, hz):
    """The load, all that hangs on the mask, the tubing's series part and one of its ends."""
    s, tubing = 2j * np.pi * hz, simulation.scenario.rig.circuit
    patient = simulation.scenario.patient
    pressure = simulation.true_signals.mask_pressure[simulation.size // 2 :].mean()
    load = patient.resistance + s * patient.inertance + 1 / (s * patient.compliance)
    port = np.sqrt(tubing.port_k1**2 + 4 * tubing.port_k2 * pressure)
    end = 2 / (s * tubing.compliance)
    return load, parallel(load, port, end), tubing.resistance + s * tubing.inertance, end


@pytest.mark.parametrize("resistance", [4, 20, 72])
@pytest.mark.parametrize(("hz", "rate"), [(25 / 6, 25), (5, 100), (20, 50), (20, 200), (60, 2000)])
@pytest.mark.parametrize("sensors", ["mask", "device"])
def test_impedance_is_that_of_the_closed_form(sensors, hz, rate, resistance):
    simulation = simulate(
        {
            "rate_hz": rate,
            "rig.sensors": sensors,
            "rig.oscillation.carriers_hz": [hz],
            "patient.resistance": resistance,
        }
    )
    chunk = simulation.read()
    load, mask, series, end = closed_form(simulation, hz)
    expected = load if sensors == "mask" else parallel(end, series + mask)
    measured = phasor(chunk["pressure"], hz, rate) / phasor(chunk["flow"], hz, rate)
    assert measured == pytest.approx(expected, rel=0.002)
    assert simulation.true_signals.impedance(hz)[-1] == pytest.approx(load)


def test_the_pump_drives_mask_and_tubing_in_parallel():
    simulation = simulate(
        {
            "rig.sensors": "pressure",
            "rig.oscillation": {"carriers_hz": [20], "frequency_error": 0.02},
        }
    )
    chunk = simulation.read()
    rig = simulation.scenario.rig
    _, mask, series, end = closed_form(simulation, 20.4)
    back = series + parallel(end, rig.blower.resistance)
    measured = phasor(chunk["pressure"], 20.4, 200) / phasor(chunk["trigger"], 20.4, 200)
    assert simulation.channels == ("pressure", "trigger")
    assert measured == pytest.approx(rig.oscillation.pump_flow * parallel(mask, back), rel=0.002)


def test_flow_at_the_mask_holds_the_leak_and_at_the_device_the_vent_too():
    leaky = {**NO_CARRIER, "rig.leak": 0.4}
    mask = simulate(leaky).read()
    device = simulate({**leaky, "rig.sensors": "device"}).read()
    pressure, leak = mask["pressure"][-1], mask["flow"][-1]
    vent = device["flow"][-1] - leak
    assert leak == pytest.approx(0.4 * np.sqrt(pressure / 10), rel=0.005)
    assert pressure == pytest.approx(7 * vent + 83.7 * vent**2)
    assert device["pressure"][-1] == pytest.approx(pressure + 0.5 * (vent + leak))


def test_the_blower_follows_its_target_with_its_lag():
    simulation = simulate({**NO_CARRIER, "duration_s": 30, "rig.blower.lag_s": 2})
    before = simulation.read(200)["pressure"][-1]
    simulation.set_pressure(12)
    rise = simulation.read()["pressure"] - before
    assert rise[-1] == pytest.approx(4, abs=0.1)
    assert rise[400] / rise[-1] == pytest.approx(1 - 1 / np.e, abs=0.02)


@pytest.mark.parametrize("circuit", [{}, {"compliance": 0, "inertance": 0, "resistance": 0}])
def test_with_the_mask_off_pressure_collapses_and_the_blower_is_at_its_limit(circuit):
    off = {"kind": "mask_off", "t": 2, "duration": 10}
    simulation = simulate({**NO_CARRIER, "duration_s": 16, "events": [off], "rig.circuit": circuit})
    chunk = simulation.read()
    assert chunk["pressure"][1000:2200].max() < 0.5
    assert chunk["flow"][1000:2200] == pytest.approx(2.5, abs=0.1)
    assert not simulation.true_signals.nasal_flow[1000:2200].any()
    assert chunk["pressure"][-1] == pytest.approx(chunk["pressure"][0], abs=0.01)
