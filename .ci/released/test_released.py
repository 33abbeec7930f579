"""What was released keeps working: `make released`. It needs the project's git history."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

SUBSCRIBER = """
import collections, json, sys, rtresp
from rtresp.messages import TOPICS
with rtresp.Subscriber(sys.argv[1], TOPICS, stale_after_s=600) as bus:
    topics = collections.Counter(message.topic for message in bus)
print(json.dumps({"home": rtresp.__file__, "bad": bus.bad_messages, **topics}))
"""


@pytest.fixture(params=["301b6f9", "e253544"])
def released(request, tree_of):
    return tree_of(request.param)


def python(tree, *arguments):
    environment = os.environ | {"PYTHONPATH": str(tree)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, cwd=tree, env=environment, stdout=subprocess.PIPE, text=True)


def output(process):
    out, _ = process.communicate()
    assert process.returncode == 0
    return out


def test_every_released_name_flag_setting_and_field_is_still_there(released):
    script = Path(__file__).with_name("surface.py")
    then, now = (set(json.loads(output(python(t, script, released)))) for t in (released, ROOT))
    assert {"rtresp:Engine.push takes self at 0", "rtresp run --bus"} <= then
    assert sorted(then - now) == []


def test_the_released_subscriber_and_controller_work_with_this_engine(released, tmp_path_factory):
    bus = f"ipc://{tmp_path_factory.mktemp('b')}/s"
    run = "-m rtresp run sim:severe --duration 30min --speed 300 --accept-commands --wait-for 2"
    stage = "examples/ventilation.py:Ventilation"
    processes = [
        python(ROOT, *run.split(), "--jsonl", "--stage", stage, "--bus", bus),
        python(released, "-c", SUBSCRIBER, bus),
        python(released, "-m", "rtresp", "control", "--bus", bus),
    ]
    try:
        sent, heard, asked = map(output, processes)
    finally:
        for process in processes:
            process.kill()
    sent, heard = [json.loads(line) for line in sent.splitlines()], json.loads(heard)
    assert Path(heard["home"]).is_relative_to(released)
    assert heard["bad"] == 0
    for topic in "breath", "event", "status", "pressure", "summary":
        assert heard[topic] == sum(each["topic"] == topic for each in sent) > 0
    assert "obstructive" in asked
    assert max(each["target"] for each in sent if each["topic"] == "pressure") > 6


def test_released_keys_admit_the_released_subscriber_to_this_engine(tree_of, tmp_path_factory):
    released, folder = tree_of("e253544"), tmp_path_factory.mktemp("k")
    output(python(released, "-m", "rtresp", "keys", folder / "keys"))
    bus = [f"--bus=ipc://{folder}/s", f"--keys={folder}/keys"]
    run = "-m rtresp run sim:severe --duration 1min --speed 30 --wait-for 1"
    processes = [
        python(released, "-m", "rtresp", "listen", *bus),
        python(ROOT, *run.split(), *bus),
    ]
    try:
        heard, _ = map(output, processes)
    finally:
        for process in processes:
            process.kill()
    assert json.loads(heard.splitlines()[-1])["t"] == 60
