import json
import shutil

import pytest

from rtresp.classify.model import load_model
from rtresp.classify.tasks import TASKS
from rtresp.cli import main

NIGHTS = ("a.edf", "b.edf", "c.csv")
BOTH_CAUSES = ("sleeper.lapses_per_h=25", "sleeper.dips_per_h=25", "sleeper.latency_s=60")


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(each) for each in arguments])
    return stop.value.code


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    settings = [f"--set={each}" for each in ("rig.pes.enabled=true", "rate_hz=50", *BOTH_CAUSES)]
    for seed, name in enumerate(NIGHTS):
        night = ("-o", folder / name, "--seed", seed, "--duration", 3600)
        assert run("simulate", "mild", *night, *settings) == 0
    assert run("simulate", "mild", "-o", folder / "plain.csv", "--duration", 20) == 0
    return folder


@pytest.fixture
def train(simulated, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(simulated, tmp_path, dirs_exist_ok=True))
    return lambda *arguments: (run("train", *arguments), *capsys.readouterr())


def test_a_model_of_flow_limitation_is_trained_and_then_used(train, tmp_path, capsys):
    options = ("-o", "m.json", "--report", "r.json", "--folds", 2, "--note", "Ward 3")
    status, out, _ = train("ifl", *NIGHTS, *options)
    report = json.loads((tmp_path / "r.json").read_text())
    assert status == 0
    assert report["auc"] > 0.9
    assert tuple(report["patients"]) == NIGHTS
    assert f"Sensitivity {report['sensitivity']:.2f}" in out
    assert "--set classifiers.ifl=m.json" in out
    assert load_model("m.json", "ifl").note == "Ward 3"

    using = ("--set", "classifiers.ifl=m.json", "--set", "classifiers.every_breath=true")
    assert run("replay", "a.edf", *using, "--duration", 120, "--jsonl", "--topics", "breath") == 0
    last = json.loads(capsys.readouterr().out.splitlines()[-2])
    assert 0 <= last["ifl_probability"] <= 1


@pytest.mark.parametrize("task", ["hypopnea_pes", "hypopnea_flow"])
def test_hypopneas_come_from_annotations_or_the_file_beside(train, task):
    names = TASKS[task].features[:3]
    named = [f"patient{number}={night}" for number, night in enumerate(NIGHTS)]
    status, out, err = train(task, *named, "-o", "m.json", "--features", ",".join(names))
    assert status == 0, err
    assert "using the events in c.events.csv" in err
    assert "patient2" in out
    assert load_model("m.json", task).features == names


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("snore", *NIGHTS), "unknown task"),
        (("ifl", *NIGHTS, "--method", "oracle"), "unknown method"),
        (("ifl", *NIGHTS, "--features", "girth"), "unknown feature"),
        (("ifl", "p=a.edf", "p=b.edf", "c.csv"), "at least 3 patients, not 2"),
        (("ifl", *NIGHTS, "p=./a.edf"), "a.edf is given twice"),
        (("ifl", *NIGHTS, "--report", "a.edf", "--force"), "a.edf is given twice"),
        (("ifl", *NIGHTS, "--report", "plain.csv"), "give --force"),
        (("ifl", *NIGHTS, "none.edf"), "none.edf does not exist"),
        (("ifl", "plain.csv", *NIGHTS), "plain.csv: no pes channel"),
        (("hypopnea_flow", "plain.csv", *NIGHTS), "put its hypopneas in plain.events.csv"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(train, tmp_path, arguments, words):
    (tmp_path / "plain.events.csv").unlink()
    before = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    status, out, err = train(*arguments, "-o", "m.json")
    assert (status, out) == (2, "")
    assert words in err.splitlines()[-1]
    assert {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()} == before
