import numpy as np
import pytest

from rtresp import Profile
from simulators import Scenario, Simulation
from tests.signals import analyse, breathing, clock, during, impedances, noise, on, oscillated


@pytest.mark.parametrize("load", [4, 11 - 5j, 30 + 12j, 72])
@pytest.mark.parametrize(
    ("rate", "carriers"),
    [(20, [5]), (25, [25 / 6]), (50, [5, 20]), (128, [20]), (200, [5, 20]), (2000, [8, 37])],
)
def test_a_known_load_is_read_within_two_percent(load, rate, carriers):
    t = clock(20, rate)
    channels = oscillated(t, breathing(t), dict.fromkeys(carriers, load), amplitude=1)
    messages = analyse(rate, [f"oscillometry.carriers_hz={carriers}"], **channels)
    for hz in carriers:
        times, values = impedances(messages, hz)
        np.testing.assert_allclose(np.diff(times), 0.1, atol=0.002)
        assert len(times) > 170
        assert np.abs(values[20:].mean() / load - 1) < 0.02


@pytest.mark.parametrize("error", [-0.02, 0.02])
def test_a_pump_off_its_frequency(error):
    t = clock(20, 200)
    loads = {5 * (1 + error): 11 - 5j, 20 * (1 + error): 9 + 2j}
    messages = analyse(200, **oscillated(t, breathing(t), loads))
    for hz, load in zip((5, 20), loads.values(), strict=True):
        values = impedances(messages, hz)[1]
        assert len(values) > 170
        np.testing.assert_allclose(values[20:], load, rtol=0.03)


@pytest.mark.parametrize("size", [0, 0.005, 0.3])
def test_no_carrier_gives_no_impedance(size):
    t = clock(600, 100)
    pressure = 10 + 3 * np.sign(breathing(t)) * (size > 0.1) + noise(t, size)
    assert on(analyse(100, pressure=pressure, flow=breathing(t)), "impedance") == []


def test_a_carrier_is_reported_only_while_it_is_there():
    t = clock(60, 100)
    messages = analyse(100, **oscillated(t, breathing(t), {5: 10}, 0.5 * during(t, 20, 40)))
    times, _ = impedances(messages, 5)
    assert 20 < times[0] < 21.5
    assert 39.5 < times[-1] < 41
    assert len(impedances(messages, 20)[0]) == 0


def test_filter_delay_is_removed():
    t = clock(40, 100)
    times, values = impedances(analyse(100, **oscillated(t, 0 * t, {5: 10 + 10 * (t > 20)})), 5)
    halfway = np.interp(1.5, 10 / np.abs(values[::-1]) * 2, times[::-1])
    assert halfway == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("skew_s", [0.001, 0.0125, -0.03])
def test_skew_is_removed(skew_s):
    t = clock(20, 200)
    pressure = oscillated(t, 0 * t, {20: 10 + 4j})["pressure"]
    late_flow = oscillated(t - skew_s, breathing(t), {20: 10 + 4j})["flow"]
    messages = analyse(200, [f"flow.skew_s={skew_s}"], pressure=pressure, flow=late_flow)
    assert impedances(messages, 20)[1][20:].mean() == pytest.approx(10 + 4j, rel=0.01)


@pytest.mark.parametrize("resistance", [4, 25, 72])
def test_the_device_correction_recovers_the_load(resistance):
    patient = {"resistance": resistance, "turbulence": 0}
    rig = {"sensors": "device", "oscillation.frequency_error": 0.02}
    simulation = Simulation(Scenario().updated({"duration_s": 40, "rig": rig, "patient": patient}))
    messages = analyse(simulation.rate, Profile().updated(simulation.settings), **simulation.read())
    for hz in (5, 20):
        expected = np.abs(simulation.true_signals.impedance(hz * 1.02)).mean()
        assert np.median(np.abs(impedances(messages, hz)[1])) == pytest.approx(expected, rel=0.05)


def test_pressure_against_a_square_trigger():
    t = clock(20, 1000)
    angle = 2 * np.pi * 20.2 * t
    pressure = 6 + 0.2 * np.cos(angle - 0.4) + noise(t)
    _, values = impedances(analyse(1000, pressure=pressure, trigger=5.0 * (np.cos(angle) > 0)), 20)
    np.testing.assert_allclose(values[20:], 0.2 * np.exp(-0.4j), rtol=0.05)
