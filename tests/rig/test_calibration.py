import numpy as np
import pytest
from scipy.signal import lfilter

from rtresp.errors import InputError
from rtresp.rig.calibration import fit_port, fit_syringe, tube_inertance, tube_resistance
from simulators import Scenario, Simulation

CIRCUIT = {"compliance": 0.0009, "resistance": 1.2, "inertance": 0.1, "port_k1": 12, "port_k2": 45}
SEALED = {"resistance": 1e9, "peak_flow": 0, "heartbeat": 0}


def syringe(strokes_ml, *, rate=100, stroke_s=0.5, leak_down_s=1e9, noise=0.02, offset=0.0):
    """Pressure in closed tubing of 0.9 mL/cmH2O, with a smooth stroke every 8 s."""
    t = np.arange(round((8 * len(strokes_ml) + 3) * rate)) / rate
    volume = sum(
        ml * np.sin(np.pi / 2 * np.clip((t - 3 - 8 * n) / stroke_s, 0, 1)) ** 2
        for n, ml in enumerate(strokes_ml)
    )
    pressure = lfilter([1, -1], [1, -np.exp(-1 / rate / leak_down_s)], volume / 0.9)
    return pressure + offset + np.random.default_rng(0).normal(0, noise, len(t))


def occluded(targets, hold_s, settings=()):
    table = {"rig.sensors": "device", "rig.circuit": CIRCUIT, "patient": SEALED, **dict(settings)}
    simulation = Simulation(Scenario().updated({"rig.blower.pressure": targets[0], **table}))
    chunks = []
    for target in targets:
        simulation.set_pressure(target)
        chunks.append(simulation.read(round(hold_s * 200)))
    return *(np.concatenate([each[name] for each in chunks]) for name in ("pressure", "flow")), 200


def test_tubing_of_farres_size_has_his_constants():
    assert tube_inertance(175, 2) == pytest.approx(0.068, rel=0.01)
    assert tube_resistance(350, 2) == 2 * tube_resistance(175, 2) == 1


@pytest.mark.parametrize("strokes", [[5], [5, 5, 5], [5, -5, 5, -5]])
@pytest.mark.parametrize(
    "flaws",
    [
        {},
        {"noise": 0},
        {"noise": 0.15, "offset": -0.7},
        {"leak_down_s": 30},
        {"leak_down_s": 5, "stroke_s": 2, "noise": 0.05},
        {"rate": 25, "stroke_s": 0.05},
    ],
)
def test_the_syringe_gives_the_compliance(strokes, flaws):
    fit = fit_syringe(syringe(strokes, **flaws), flaws.get("rate", 100), 0.005)
    assert fit.compliance == pytest.approx(0.0009, rel=0.015)
    assert fit.strokes == strokes.count(5)


def test_dropped_samples_do_not_spoil_a_syringe_test():
    pressure = syringe([5, 5], leak_down_s=20)
    pressure[::17] = np.nan
    fit = fit_syringe(pressure, 100, 0.005)
    assert (fit.compliance, fit.leak_down_s) == pytest.approx((0.0009, 20), rel=0.03)


@pytest.mark.parametrize(
    ("pressure", "cause"),
    [
        (np.empty(0), "too short"),
        (syringe([0]), "no clear rise"),
        (syringe([0], noise=1), "no clear rise"),
        (syringe([-5]), "no clear rise"),
        (syringe([5])[:340], "no clear rise"),
        (syringe([5, 3, 5]), "disagree"),
        (syringe([5, 5], leak_down_s=1), "escapes"),
        (np.insert(syringe([5]), 320, [np.nan] * 50), "gap at 3.2 s"),
    ],
)
def test_an_unusable_syringe_test_is_refused(pressure, cause):
    with pytest.raises(InputError, match=cause):
        fit_syringe(pressure, 100, 0.005)


@pytest.mark.parametrize("carriers", [[], [25 / 6], [5, 20]])
@pytest.mark.parametrize(
    ("recordings", "hold_s"),
    [
        ([[5, 15]], 10),
        ([[5], [15]], 10),
        ([[0, 4, 10, 16, 0]], 8),
        ([np.linspace(4, 18, 200)], 0.2),
    ],
)
def test_the_occluded_test_gives_the_port(recordings, hold_s, carriers):
    settings = {"rig.oscillation.carriers_hz": carriers, "rig.dropouts": 0.005}
    fit = fit_port([occluded(each, hold_s, settings) for each in recordings], 1.2)
    assert fit.k1 == pytest.approx(12, rel=0.05)
    assert fit.k2 == pytest.approx(45, rel=0.03)
    assert fit.misfit < 0.01


@pytest.mark.parametrize(
    ("targets", "hold_s", "settings", "gain", "cause"),
    [
        ([5, 15], 0.3, {}, 1, "only 0 s of steady"),
        ([8, 9], 10, {}, 1, "far apart"),
        ([5, 15], 10, {}, -1, "unit and sign"),
        ([5, 15], 10, {}, 60, "unit and sign"),
        ([5, 15], 10, {"rig.sensors": "mask"}, 1, "at the device"),
        ([5, 15], 20, {"patient": {}}, 1, "nobody breathing"),
    ],
)
def test_an_unusable_occluded_test_is_refused(targets, hold_s, settings, gain, cause):
    pressure, flow, rate = occluded(targets, hold_s, settings)
    with pytest.raises(InputError, match=cause):
        fit_port([(pressure, gain * flow, rate)], 1.2)
