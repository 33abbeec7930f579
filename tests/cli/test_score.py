import json

import numpy as np
import pytest

from rtresp.cli import main

DETECTED = """\
{"topic":"event","id":1,"kind":"apnea","state":"closed","t":201,"duration":19,"cause":"central"}
{"topic":"summary","t":1800,"hours":0.5}
"""


@pytest.fixture
def score(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "found.jsonl").write_text(DETECTED)
    (tmp_path / "truth.csv").write_text("onset,duration,kind\n200,20,CA\n330,15,OA\n")

    def score(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["score", *arguments])
        return stop.value.code, *capsys.readouterr()

    return score


def test_detected_events_from_a_file(score):
    status, out, _ = score("found.jsonl", "truth.csv")
    assert status == 0
    assert "apnea 2 1 1 1.00 0.50 0.67 1.0" in " ".join(out.split())
    assert "AHI: reference 4.0 in 0.50 h, detected 2.0" in out


def test_a_recording_with_a_gap(score, tmp_path):
    t = np.arange(25 * 480) / 25
    flow = 0.5 * np.sin(np.pi * t / 2) * ((t < 200) | (t > 220))
    flow += np.random.default_rng(0).normal(0, 0.004, len(t))
    rows = np.column_stack([t, flow])[(t < 320) | (t >= 360)]
    np.savetxt(tmp_path / "night.csv", rows, "%.4f", ",", header="time (s),flow (L/s)")
    result = json.loads(score("night.csv", "--reference", "truth.csv", "--json")[1])
    assert (result["kinds"]["apnea"]["f1"], result["without_waveform"]) == (1, 1)
    assert result["recorded_hours"] == pytest.approx(440 / 3600)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["found.jsonl"], "give a REFERENCE"),
        (["absent.edf"], "No such file"),
        (["found.jsonl", "absent.csv"], "absent.csv"),
        (["found.jsonl", "truth.csv", "--reference", "truth.csv"], "once"),
    ],
)
def test_wrong_usage(arguments, cause, score):
    status, _, error = score(*arguments)
    assert (status, error.count("\n")) == (2, 1)
    assert cause in error
