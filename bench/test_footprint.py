"""Time and peak memory of whole processes: the light commands, a warm replay and a cold start."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zmq

from rtresp.recordings import find_nights, open_recording
from tests.conftest import real_data  # noqa: F401

RTRESP = [sys.executable, "-m", "rtresp"]
# A child's peak counts what its parent held at the fork, so a small parent stands in between.
MEASURED = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mib: float

    def __str__(self):
        return f"{self.wall_s:.2f} s ({self.cpu_s:.2f} s of CPU), {self.peak_mib:.0f} MiB"


def measure(*arguments, program=RTRESP, **environment):
    """The cost of one `rtresp` command, and what it said on standard error."""
    command = [sys.executable, "-S", "-c", MEASURED, *program, *map(str, arguments)]
    environment |= {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return Cost(*map(float, done.stdout.split())), done.stderr


def median_cost(*arguments, rounds):
    return Cost(*np.median([measure(*arguments)[0] for _ in range(rounds)], axis=0))


def test_help(short):
    cost = median_cost("--help", rounds=1 if short else 5)
    print(f"\n--help: {cost}")
    assert cost.peak_mib < 60


def listen_until_subscribed():
    with zmq.Context() as context, context.socket(zmq.XPUB) as engine:
        engine.rcvtimeo = 30_000
        engine.bind("tcp://127.0.0.1:*")
        began = time.perf_counter()
        with subprocess.Popen([*RTRESP, "listen", "--bus", engine.last_endpoint]) as listener:
            try:
                engine.recv()
                wall_s = time.perf_counter() - began
                status = Path(f"/proc/{listener.pid}/status").read_text()
            finally:
                listener.kill()
    return wall_s, int(status.partition("VmHWM:")[2].split()[0]) / 1024


def test_listen(short):
    rounds = [listen_until_subscribed() for _ in range(1 if short else 5)]
    wall_s, peak_mib = np.median(rounds, axis=0)
    print(f"\nlisten, until it has subscribed: {wall_s:.2f} s, {peak_mib:.0f} MiB")
    assert peak_mib < 60


def test_a_warm_replay_of_a_real_night(real_data, short):  # noqa: F811
    (night,) = find_nights(real_data / "resmed" / "card-d")
    measure("replay", night)
    recording, cost = open_recording(night), median_cost("replay", night, rounds=1 if short else 3)
    print(f"\nreplay of {recording.size / recording.rate / 3600:.1f} h, real: {cost}")
    assert cost.peak_mib < 300
