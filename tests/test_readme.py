import re
import subprocess
import sys
from pathlib import Path

README = (Path(__file__).parents[1] / "README.md").read_text()
ENGINE, SUBSCRIBER = re.findall(r"```python\n(.*?)```", README, re.DOTALL)


def test_the_examples_are_under_ten_lines():
    assert max(len(example.splitlines()) for example in (ENGINE, SUBSCRIBER)) < 10


def test_the_engine_example(capsys):
    exec(ENGINE, {})
    lines = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert lines == [["apnea", "open"], ["apnea", "closed"]]


def test_the_subscriber_example(capsys, tmp_path_factory):
    bus = f"ipc://{tmp_path_factory.mktemp('bus')}/b"
    options = ["--bus", bus, "--speed", "max", "--duration", "400", "--wait-for", "1"]
    with subprocess.Popen([sys.executable, "-m", "rtresp", "run", "sim:scripted", *options]):
        exec(SUBSCRIBER.replace("tcp://127.0.0.1:5570", bus), {})
    assert "kind='apnea', state='closed'" in capsys.readouterr().out
