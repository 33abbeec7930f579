import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from rtresp import Engine, InputError, Subscriber, analyse, profile_for
from rtresp.live import Runner
from rtresp.profile import Profile
from rtresp.recordings import Log
from rtresp.setup import Setup
from rtresp.stages import STAGES
from rtresp.stages.chain import stages_of
from simulators import open_simulation

ROOT = Path(__file__).parents[1]
STAGE = f"{ROOT}/examples/ventilation.py:Ventilation"
POLICY = f"{ROOT}/examples/step_up.py:StepUp"
NIGHT = ["sim:severe", "--duration", "10min", "--stage", STAGE]


def lines(out, topic):
    return [each for each in map(json.loads, out.splitlines()) if each["topic"] == topic]


def test_the_examples_give_the_same_under_every_transport(rtresp):
    options = ["--policy", f"{POLICY},step=0.25", "--set", "ventilation.window_s=60", "--jsonl"]
    direct, *others = (
        rtresp("replay", *NIGHT, *options, "--transport", transport)[:2]
        for transport in ("direct", "threads", "processes")
    )
    assert others == [direct, direct]
    _, direct = direct
    assert [each["t"] for each in lines(direct, "ventilation")] == list(range(60, 601, 60))
    assert 3 < lines(direct, "ventilation")[0]["litres_per_min"] < 15
    assert [each["target"] for each in lines(direct, "pressure")][:2] == [4, 4.25]
    assert json.loads(direct.splitlines()[-1])["topic"] == "summary"


def test_a_policy_hears_the_stage_as_its_own_class():
    def highest(limit):
        policy = f"{POLICY},hard_l_per_min={limit}"
        return analyse("sim:severe", duration=600, stages=[STAGE], policy=policy).targets.highest

    assert highest(0) == 4 < highest(100)


def test_the_stage_in_contributing_runs_as_a_plug_in(rtresp, tmp_path):
    example = re.search(
        r"```python\n(.*?)\n\nsetup =", (ROOT / "CONTRIBUTING.md").read_text(), re.S
    )
    telling = "        if block.final and block.first_tick > 200: print(self.state.litres)\n"
    (tmp_path / "mine.py").write_text(example[1] + telling)
    stage = f"{tmp_path}/mine.py:InspiredVolume"
    _, out, _ = rtresp("replay", "sim:healthy", "--duration", 60, "--stage", stage)
    assert 4 < float(out.split()[0]) < 14


def test_an_engine_takes_stages_and_their_settings():
    profile = profile_for([STAGE]).updated({"ventilation.window_s": 5})
    messages = Engine(profile, rate=25, stages=[STAGE]).push(flow=[0.0] * 250)
    assert [each.t for each in messages if each.topic == "ventilation"] == [5, 10]
    with pytest.raises(InputError, match="window_s must be from 1 to 600"):
        profile.updated({"ventilation.window_s": 0})


def test_stages_stand_where_they_say():
    def stage(name, after=None):
        return type(name, (), {"after": after, "process": lambda self, block: None})

    stages = [stage("Last"), stage("A", "airflow"), stage("B", "airflow"), stage("C", "a")]
    names = list(stages_of(Setup(Profile(), 25.0, ("flow",), stages=stages)))
    assert (names[1:5], names[-1]) == (["airflow", "a", "c", "b"], "last")


def test_a_log_keeps_the_messages_and_settings_and_opens_without_the_stage(rtresp, tmp_path):
    path = tmp_path / "night.mcap"
    rtresp("replay", *NIGHT, "--set", "ventilation.window_s=200", "--record", path)
    assert [each.t for each in Log(path).messages({"ventilation"})] == [200, 400, 600]
    assert analyse(path, stages=[STAGE]).tables["ventilation"].t.tolist() == [200, 400, 600]
    assert "stage ventilation" in analyse(path).warnings[-1]
    script = "import sys, rtresp.recordings as r; print(*r.Log(sys.argv[1]).messages('*'))"
    told = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    assert told.count("litres_per_min=") == 3


def test_the_bus_carries_the_topic_to_readers_with_and_without_the_class(tmp_path_factory):
    bus, rtresp = f"ipc://{tmp_path_factory.mktemp('b')}/s", [sys.executable, "-m", "rtresp"]
    engine = ["run", *NIGHT, "--speed", "max", "--wait-for", "3", "--accept-commands"]
    profile_for([STAGE])
    with (
        Subscriber(bus, ["ventilation", "pressure"]) as subscriber,
        subprocess.Popen([*rtresp, "listen", "--bus", bus], stdout=subprocess.PIPE) as listener,
        subprocess.Popen([*rtresp, "control", "--bus", bus, "--policy", POLICY]),
        subprocess.Popen([*rtresp, *engine, "--bus", bus]),
    ):
        heard = lines(listener.communicate()[0], "ventilation")
        typed = list(subscriber)
    ventilation = [each.litres_per_min for each in typed if type(each).__name__ == "Ventilated"]
    assert ventilation == [each["litres_per_min"] for each in heard]
    assert len(heard) == 20
    assert max(each.target for each in typed if each.topic == "pressure") >= 5


HEAD = """from dataclasses import dataclass
from rtresp import Policy, Proposal, StageMessage
@dataclass
class Note(StageMessage):
    topic = "note"
    t: object
class Base:
    sends = [Note]
    def __init__(self, setup): pass
"""


@pytest.mark.parametrize(
    ("base", "body", "line", "told"),
    [
        ("Base", "def process(self, block): return 3.5", 11, "returned 3.5"),
        ("Base", "def process(self, block): block.found.append(3)", 11, "pairs of (row, message)"),
        ("Base", "def process(self, block): block.found.append((0, 'x'))", 11, "`sends`"),
        ("Base", "def process(self, b): b.found.append((-1, Note(0)))", 11, "no row -1"),
        ("Base", "def process(self, b): b.found.append((0, Note(len)))", 11, "numbers, text"),
        ("Base", "def process(self, block):\n        block.flow", 12, "AttributeError"),
        ("Base", "def proces(self, block): pass", 10, "needs a method process"),
        ("Base", "after, process = 'airflwo', print", 10, "choose from conditioning"),
        ("Base", "name, process = 'events', print", 10, "two stages"),
        ("Base", "settings, process = {}, print", 10, "derived from Settings"),
        ("Base", "def process(self block): pass", 11, "SyntaxError"),
        ("object", "def process(self, block): pass", 10, "__init__(self, setup)"),
        ("Policy", "def update(self, message): return 9.0", 11, "9.0, not Proposal"),
        ("Policy", "def update(self, m): return Proposal('high', 'why')", 11, "not a finite"),
        ("Policy", "def update(self, message):\n        1 / 0", 12, "ZeroDivisionError"),
        ("Policy", "topics, update = ['evnt'], print", 10, "unknown topic 'evnt'"),
        ("Policy", "def updat(self, message): pass", 10, "abstract"),
    ],
)
def test_a_mistake_is_told_with_its_file_and_line(rtresp, tmp_path, base, body, line, told):
    (path := tmp_path / "mine.py").write_text(f"{HEAD}class Mine({base}):\n    {body}\n")
    flag = "--policy" if base == "Policy" else "--stage"
    status, _, said = rtresp("replay", "sim:healthy", "--duration", 5, flag, f"{path}:Mine")
    assert status in (1, 2)
    assert told in said
    assert f"mine.py:{line})" in said
    assert "Traceback" not in said


def test_a_mistake_in_another_process_is_told_too(rtresp, tmp_path):
    body = "def process(self, block):\n        assert block.first_tick < 200"
    (path := tmp_path / "mine.py").write_text(f"{HEAD}class Mine(Base):\n    {body}\n")
    options = ["--stage", f"{path}:Mine", "--transport", "processes", "--block", 1000]
    status, _, said = rtresp("replay", "sim:healthy", "--duration", 60, *options)
    assert status == 1
    assert re.search(r"the mine stage failed: AssertionError.*mine.py:12\)", said)


def test_a_wrong_parameter_is_refused_with_the_right_ones(rtresp):
    status, _, said = rtresp("replay", *NIGHT, "--policy", f"{POLICY},stepp=1")
    assert status == 2
    assert "takes step, hard_l_per_min" in said


def test_a_stage_that_another_process_cannot_have_is_refused(monkeypatch):
    class Local:
        def __init__(self, setup): ...
        def process(self, block): ...

    def run(stages):
        setup = Setup(Profile(), 200.0, ("pressure", "flow"), stages=stages)
        with Runner(open_simulation("healthy"), setup, transport="processes"):
            pass

    with pytest.raises(InputError, match="a file of its own"):
        run([Local])
    monkeypatch.setitem(STAGES, "local", Local)
    with pytest.raises(InputError, match="STAGES"):
        run([])


def test_a_policy_that_waits_for_a_stage_which_is_not_there_is_refused():
    with pytest.raises(InputError, match="no stage here sends 'ventilation'"):
        analyse("sim:healthy", duration=5, policy=POLICY)
