"""The virtual board, the engine and a controller, each a process, on a real pseudo-terminal."""

import json
import os
import select
import subprocess
import sys
import threading
import time
from itertools import pairwise

import numpy as np
import pytest

from firmware_bridge.packets import BoardHeartbeat, PacketDecoder, Watchdog
from simulators import Simulation, load_scenario

RTRESP = [sys.executable, "-m", "rtresp"]
PATIENCE_S = 150
RATE_HZ = 200
# The host slews by its own clock, which a sped-up patient finds slow.
BRISK = "--set=control.slew_cmh2o_s=2"
GREEDY = """
from rtresp.control import Policy, Proposal

class Greedy(Policy):
    def update(self, message):
        return Proposal(100, "more")
"""


class Process:
    def __init__(self, folder, *arguments):
        self._errors = folder / f"{arguments[0]}.err"
        with self._errors.open("w") as errors:
            self.popen = subprocess.Popen(
                [*RTRESP, *arguments], stdout=subprocess.PIPE, stderr=errors, text=True, cwd=folder
            )
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.popen.stdout:
            self.lines.append(json.loads(line) if line.startswith("{") else line.strip())

    @property
    def errors(self):
        return self._errors.read_text()

    def sent(self, topic):
        return [message for message in self.lines[:] if message["topic"] == topic]

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert self.popen.poll() is None, self.errors
            assert time.monotonic() < deadline, self.errors
            time.sleep(0.1)

    def finish(self):
        assert self.popen.wait(PATIENCE_S) == 0, self.errors
        self._reader.join()
        assert "Traceback" not in self.errors

    def stop(self):
        self.popen.terminate()
        self.finish()


class Bench:
    def __init__(self, folder):
        self.folder, self.bus, self.processes = folder, f"--bus=ipc://{folder}/bus", []
        (folder / "greedy.py").write_text(GREEDY)

    def start(self, *arguments):
        self.processes.append(Process(self.folder, *arguments))
        return self.processes[-1]

    def board(self, *arguments):
        board = self.start("simulate", *arguments, "--pty", "--report-json=truth.json")
        board.wait_until(lambda: board.lines)
        self.port = board.lines[0]
        return board

    def engine(self, *arguments):
        return self.start("run", f"serial:{self.port}", self.bus, "--jsonl", BRISK, *arguments)

    def truth(self):
        return json.loads((self.folder / "truth.json").read_text())


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A board does not wait for an engine that is still compiling its kernels."""
    bus = f"--bus=ipc://{tmp_path_factory.mktemp('warm')}/bus"
    subprocess.run([*RTRESP, "run", "sim:severe", "--duration=1", "--speed=max", bus], check=True)


@pytest.fixture
def bench(tmp_path_factory, compiled):
    bench = Bench(tmp_path_factory.mktemp("rig"))
    yield bench
    for process in bench.processes:
        process.popen.terminate()  # so that the board removes its port
        try:
            process.popen.wait(10)
        finally:
            process.popen.kill()


def targets(truth):
    return [change["target"] for change in truth["pressures"]]


def mask_pressure(engine):
    return max((status["pressure"] or 0 for status in engine.sent("status")), default=0)


def test_a_controller_on_the_bus_stops_the_apneas_of_a_patient_on_a_port(bench):
    patient = {"sleeper.latency_s": 0, "sleeper.supine": 0}
    controller = bench.start("control", bench.bus)
    board = bench.board("severe", "--speed=40", *(f"--set={k}={v}" for k, v in patient.items()))
    engine = bench.engine("--accept-commands", "--topics=event,status")

    def is_treated():
        events = [each for each in engine.sent("event") if each["kind"] in ("apnea", "hypopnea")]
        last = max([200] + [each["detected_at"] for each in events])  # it may prevent them all
        return engine.sent("status")[-1]["t"] > last + 300

    engine.wait_until(lambda: engine.sent("status") and is_treated())
    board.stop()
    engine.stop()
    controller.finish()

    truth = bench.truth()
    untreated = Simulation(load_scenario("severe").updated(patient))
    untreated.read(truth["t"] * RATE_HZ)
    onsets = [event["t"] for event in truth["events"] if event["kind"] == "apnea"]
    since = truth["t"] - 300
    assert [onset for onset in onsets if onset >= since] == []
    averted = [event.kind for event in untreated.truth() if event.t > since]
    assert "apnea" in averted
    assert averted.count("apnea") + averted.count("hypopnea") >= 3
    assert 6 < targets(truth)[-1] < 12


def test_noise_an_unplugging_and_a_reset_invent_nothing_and_hide_no_loss(bench):
    apnea = '{t=105, duration=15, kind="apnea", cause="obstructive"}'
    faults = ["bit_error.share=0.005", "lost_byte.share=0.005", "unplug.at_s=50", "reset.at_s=70"]
    board = bench.board(
        *("scripted", f"--set=events=[{apnea}]", "--duration=140", "--pressure=4", "--speed=30"),
        *(f"--board={each}" for each in [*faults, "max_cmh2o=40", "min_cmh2o=0"]),
    )
    engine = bench.engine(
        "--policy=greedy.py:Greedy", "--set=control.max_cmh2o=6", "--topics=samples,event,summary"
    )
    board.finish()
    truth = bench.truth()

    def is_missing():
        return np.array([x is None for block in engine.sent("samples") for x in block["flow"]])

    engine.wait_until(lambda: (~is_missing().astype(bool)).sum() >= truth["samples_intact"])
    engine.stop()

    assert {"unplug", "reset"} <= {each["kind"] for each in truth["incidents"]}
    assert truth["frames_damaged"] / truth["frames_sent"] == pytest.approx(0.01, abs=0.005)
    missing = is_missing()
    assert (~missing).sum() == truth["samples_intact"]
    assert engine.sent("summary")[0]["lost_samples"] == missing.sum()
    # The counter places every gap exactly, but for a reset's, which the host's clock must time.
    lost = truth["samples_damaged"] + truth["samples_dropped"] + truth["samples_missed"]
    assert np.trim_zeros(~missing, "b").size - (~missing).sum() == pytest.approx(lost, abs=RATE_HZ)

    events = [event for event in engine.sent("event") if event["state"] == "closed"]
    (found,) = (event for event in events if event["kind"] in ("apnea", "hypopnea"))
    assert (found["kind"], found["t"]) == ("apnea", pytest.approx(105, abs=4))
    gaps = [event for event in events if event["kind"] == "signal_loss"]
    assert [gap["t"] for gap in gaps[:2]] == pytest.approx([50, 70], abs=0.2)
    unplugged_s = truth["samples_dropped"] / RATE_HZ
    assert gaps[0]["duration"] == pytest.approx(unplugged_s, abs=0.3)

    assert (min(targets(truth)), max(targets(truth))) == (4, 6)
    assert max(b - a for a, b in pairwise(targets(truth))) < 0.051


def test_killing_the_engine_brings_the_board_to_its_safe_pressure(bench):
    board = bench.board("healthy", "--speed=10")
    engine = bench.engine("--policy=greedy.py:Greedy", "--topics=status")
    engine.wait_until(lambda: mask_pressure(engine) > 5)
    engine.popen.kill()
    engine.popen.wait()

    decoder = PacketDecoder()
    with os.fdopen(os.open(bench.port, os.O_RDONLY | os.O_NOCTTY), "rb", 0) as port:

        def is_safe():
            heard = port.read(65_536) if select.select([port], [], [], 0)[0] else b""
            beats = [each for each in decoder.feed(heard) if isinstance(each, BoardHeartbeat)]
            return (Watchdog.FALLBACK, 4) in [(each.watchdog, each.target_cmh2o) for each in beats]

        board.wait_until(is_safe)
    board.stop()
    assert max(targets(bench.truth())) > 5
    assert targets(bench.truth())[-1] == 4


def test_the_text_protocol_gives_impedance_and_takes_pressures(bench):
    board = bench.board("healthy", "--protocol=text")
    engine = bench.engine(
        *("--protocol=text", f"--rate={RATE_HZ}", "--control", "--set=control.min_cmh2o=5"),
        "--topics=status,impedance",
    )
    engine.wait_until(
        lambda: mask_pressure(engine) > 4.4 and len({z["hz"] for z in engine.sent("impedance")}) > 1
    )
    engine.stop()
    board.stop()
    assert max(targets(bench.truth())) == 5
    assert 4 < np.median([each["modulus"] for each in engine.sent("impedance")]) < 20
