"""Oesophageal pressure on its way from a file or the simulator to a `breath` message."""

import json

import edfio
import numpy as np
import pytest

from rtresp import Engine
from rtresp.cli import main
from rtresp.recordings import open_recording
from tests.stages.test_effort import FLOW, PES, RATE, T, check_open_airway

MMHG = 1.35951


def breaths_in(path):
    recording = open_recording(path)
    engine = Engine(rate=recording.rate, channels=recording.channels, topics=["breath"])
    return [breath for breath in engine.run(recording) if breath.t > 20]


@pytest.mark.parametrize(("label", "rate"), [("Peso", 16), ("Esophageal", 200)])
def test_edf_at_another_rate_and_unit(label, rate, tmp_path):
    pes = np.interp(np.arange(len(T) // RATE * rate) / rate, T, PES) / MMHG
    signals = [
        edfio.EdfSignal(FLOW, RATE, label="Flow", physical_dimension="L/s", physical_range=(-2, 2)),
        edfio.EdfSignal(pes, rate, label=label, physical_dimension="mmHg"),
    ]
    edfio.Edf(signals).write(tmp_path / "night.edf")
    check_open_airway(breaths_in(tmp_path / "night.edf"))


@pytest.mark.parametrize(("flow_stride", "pes_stride"), [(1, 5), (2, 1)])
def test_table_with_empty_cells_between_samples(flow_stride, pes_stride, tmp_path):
    rows = [
        f"{t:.2f},{'' if i % flow_stride else flow},{'' if i % pes_stride else pes / MMHG}"
        for i, (t, flow, pes) in enumerate(zip(T, FLOW, PES, strict=True))
    ]
    path = tmp_path / "night.csv"
    path.write_text("\n".join(["time (s),flow (L/s),Poes [mmHg]", *rows]))
    check_open_airway(breaths_in(path))


def test_simulate_log_and_export_carry_it(tmp_path, monkeypatch, capsys):
    def rtresp(command):
        with pytest.raises(SystemExit, match="0"):
            main(command.split())
        return capsys.readouterr().out

    def swings(arguments):
        lines = rtresp(f"replay {arguments} --jsonl --topics breath").splitlines()
        return [each["pes_swing"] for each in map(json.loads, lines) if each.get("pes_swing")]

    monkeypatch.chdir(tmp_path)
    (tmp_path / "pes.toml").write_text(
        'version = 1\nmodel = "sleeper"\nduration_s = 60\nrig.pes.enabled = true'
    )
    direct = swings("sim:pes.toml --record night.mcap")
    assert len(direct) > 8
    rtresp("simulate pes.toml -o simulated.csv")
    rtresp("export night.mcap -o night.edf")
    for name in ("night.mcap", "night.edf", "simulated.csv"):
        assert swings(name) == pytest.approx(direct, abs=0.05)
