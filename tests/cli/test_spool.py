import io
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from rtresp import Subscriber
from rtresp.cli import signals, spool
from rtresp.cli.spool import Spool
from simulators import load_scenario
from simulators.board import Board, Port, serve


@pytest.fixture
def pipe(monkeypatch):
    monkeypatch.setattr(spool, "MAX_QUEUED", 10_000)
    reader, writer = os.pipe()
    with os.fdopen(reader) as far_end, os.fdopen(writer, "w") as near_end:
        yield far_end, near_end


def read_all(out, far_end, near_end, write=lambda: None):
    lines = []
    reader = threading.Thread(target=lambda: lines.extend(map(int, far_end)))
    reader.start()
    write()
    out.close()
    near_end.close()
    reader.join()
    return lines


def print_numbers(out):
    for number in range(30_000):
        print(number, file=out)


def test_an_unread_pipe_costs_the_oldest_lines_and_each_is_owned_up_to(pipe, caplog):
    print_numbers(out := Spool(pipe[1], "the pipe"))
    lines = read_all(out, *pipe)
    dropped = sum(map(int, re.findall(r"(\d+) lines were dropped", caplog.text)))
    assert (lines[-1], lines, len(lines) + dropped) == (29_999, sorted(lines), 30_000)
    assert dropped > 10_000


def test_a_source_that_can_wait_loses_no_line(pipe):
    out = Spool(pipe[1], "the pipe")
    out.waits_while = lambda: True

    def write():
        print_numbers(out)
        print(*range(30_000, 40_000), sep="\n", file=(whole := io.StringIO()))
        out.write(whole.getvalue())  # more at once than the queue holds

    assert read_all(out, *pipe, write) == list(range(40_000))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_reported_and_raises_nothing(caplog):
    with Path("/dev/full").open("w") as full:
        print("one\ntwo", file=(out := Spool(full, "the file")))
        out.close()
    assert out.has_lost_output
    assert "No space left" in caplog.text
    assert "2 lines were dropped" in caplog.text


def test_nohup_is_respected():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with signals.stopping(lambda: None):
            assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, before)


@pytest.fixture
def without_nohup():
    """A child inherits an ignored SIGHUP, and the engine rightly goes on ignoring it."""
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, before)


@pytest.mark.usefixtures("without_nohup")
def test_therapy_goes_on_behind_blocked_output_and_a_hang_up_ends_it_well(tmp_path):
    (tmp_path / "loud.py").write_text(
        "from rtresp.control import Policy, Proposal\n"
        "class Loud(Policy):\n"
        "    def update(self, message):\n"
        "        print('x' * 100_000)\n"
        "        return Proposal(5, 'hold')\n"
    )
    board, done, bus = Board(load_scenario("scripted")), threading.Event(), f"ipc://{tmp_path}/b"
    Board(load_scenario("scripted")).step()  # compiles, or the engine would find a silent board
    incidents = None
    with Port() as port, Subscriber(bus, ["status", "summary"]) as subscriber:
        options = {"speed": 5, "give_up": done.is_set}
        server = threading.Thread(target=serve, args=(board, port), kwargs=options)
        server.start()
        command = [sys.executable, "-m", "rtresp", "run", f"serial:{port.path}", f"--bus={bus}"]
        command += [f"--policy={tmp_path}/loud.py:Loud", "--jsonl", "--topics=all"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as engine:
            try:
                while not subscriber.finished:
                    has_ended = engine.poll() is not None
                    if not (message := subscriber.receive(1)):
                        assert not has_ended, engine.stdout.read(2000)
                    elif message.topic == "status":
                        assert message.t < 300, "it never reached 5 cmH2O, or missed the hang-up"
                        if message.board_pressure == 5 and incidents is None:
                            incidents = list(board.incidents)
                            engine.send_signal(signal.SIGHUP)
                assert engine.wait(30) == 0  # with the pipe still unread
            finally:
                engine.kill()
                done.set()
                server.join()
    assert (message.topic, message.lost_samples) == ("summary", 0)
    assert incidents == []
