import tomllib

import numpy as np
import pytest

from rtresp import Engine, Profile, load_profile
from rtresp.cli import main
from rtresp.recordings.logs.recorder import Recorder
from rtresp.setup import Setup
from simulators import Scenario, Simulation

# Tubing of 240 by 1.8 cm, and a wider port than Farré's.
CIRCUIT = {"compliance": 9e-4, "resistance": 1.05, "inertance": 0.115, "port_k1": 12, "port_k2": 45}
RIG = Scenario().updated({"duration_s": 40, "rig.sensors": "device", "rig.circuit": CIRCUIT})


@pytest.fixture
def calibrate(tmp_path, monkeypatch, capsys):
    """Run the command on simulated tests, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def save(name, header, *columns):
        table = np.column_stack([np.arange(len(columns[0])) / 200, *columns])
        np.savetxt(name, table, "%.4f", ",", header=f"time (s),{header}", comments="")

    t = np.arange(2000) / 200
    stroke = 5 / 0.9 * np.clip((t - 3) / 0.3, 0, 1) * np.exp(-np.maximum(t - 3.15, 0) / 40)
    save("syringe.csv", "pressure (cmH2O)", np.random.default_rng(0).normal(stroke, 0.02))
    for pressure in (5, 15):
        sealed = {"resistance": 1e9, "peak_flow": 0}
        scenario = RIG.updated({"patient": sealed, "rig.blower.pressure": pressure})
        chunk = Simulation(scenario).read(2000)
        save(f"{pressure}.csv", "pressure (cmH2O),flow (L/s)", chunk["pressure"], chunk["flow"])

    def run(extra=""):
        tests = "--syringe syringe.csv --occluded 5.csv --occluded 15.csv"
        with pytest.raises(SystemExit) as stop:
            main(f"calibrate {tests} --tube-length-cm 240 --tube-diameter-cm 1.8 {extra}".split())
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_profile_holds_the_circuit(calibrate):
    status, output, _ = calibrate()
    profile = tomllib.loads(output)
    assert (status, profile["version"], profile["sensors"]) == (0, 1, "device")
    assert profile["circuit"] == pytest.approx(CIRCUIT, rel=0.04)
    assert "a single stroke" in output


@pytest.mark.parametrize("resistance", [4, 25, 72])
def test_the_profile_gives_a_known_load_through_the_engine(calibrate, resistance):
    assert calibrate("-o rig.toml")[0] == 0
    simulation = Simulation(RIG.updated({"patient": {"resistance": resistance, "turbulence": 0}}))
    engine = Engine(load_profile("rig.toml"), rate=200, topics=["impedance"])
    messages = list(engine.run(simulation))
    for hz in (5, 20):
        modulus = np.median([each.modulus for each in messages if each.hz == hz])
        assert modulus == pytest.approx(abs(simulation.true_signals.impedance(hz)[0]), rel=0.05)


def test_a_file_is_overwritten_only_by_force(calibrate, tmp_path):
    (tmp_path / "rig.toml").write_text("mine")
    assert calibrate("-o rig.toml")[0] == 2
    assert (tmp_path / "rig.toml").read_text() == "mine"
    status, output, errors = calibrate("-o rig.toml --force")
    assert (status, output) == (0, "")
    assert "RMS of the curve" in errors
    assert load_profile("rig.toml").sensors == "device"


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("--occluded syringe.csv", "no flow"),
        ("--occluded absent.csv", "absent.csv"),
        ("--syringe 5.csv", "no clear rise"),
        ("--volume-ml nan", "--volume-ml must be"),
        ("--volume-ml 100", "no plausible circuit"),
        ("--tube-diameter-cm 22", "--tube-diameter-cm must be"),
        ("-o 5.csv --force", "one of the recordings"),
        ("-o absent/rig.toml", "cannot write"),
    ],
)
def test_bad_input_gets_one_line(calibrate, extra, cause):
    status, output, errors = calibrate(extra)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert cause in errors


def test_a_log_is_scaled_by_the_profile_that_it_was_recorded_with(calibrate, rtresp):
    profile = Profile().assigned(["pressure.offset=1", "flow.offset=0.1", "flow.scale=0.5"])
    for name in ("5", "15"):
        _, pressure, flow = np.loadtxt(f"{name}.csv", delimiter=",", skiprows=1).T
        with Recorder(f"{name}.mcap", Setup(profile, 200, ("pressure", "flow"))) as log:
            log.add_samples({"pressure": pressure + 1, "flow": 2 * flow + 0.1})
    tests = ["--syringe=syringe.csv", "--occluded=5.mcap", "--occluded=15.mcap"]
    _, output, _ = rtresp("calibrate", *tests, "--tube-length-cm=240", "--tube-diameter-cm=1.8")
    assert tomllib.loads(output)["circuit"] == pytest.approx(CIRCUIT, rel=0.04)
