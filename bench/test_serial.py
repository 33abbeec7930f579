"""A minute in real time at the highest rate, from the virtual board through `rtresp run`."""

import json
import os
import subprocess
import sys
import time

RTRESP = [sys.executable, "-m", "rtresp"]
RATE_HZ = 2000


def test_2000_hz_on_three_channels_for_a_minute_loses_nothing(tmp_path_factory, short):
    seconds = 8 if short else 60
    folder = tmp_path_factory.mktemp("serial")
    simulate = ["simulate", "severe", "--pty", f"--report-json={folder}/truth.json"]
    simulate += [f"--set=rate_hz={RATE_HZ}", "--set=rig.pes.enabled=true"]
    with subprocess.Popen([*RTRESP, *simulate], stdout=subprocess.PIPE, text=True) as board:
        try:
            run = ["run", f"serial:{board.stdout.readline().strip()}", f"--bus=ipc://{folder}/bus"]
            run += ["--control", f"--duration={seconds}", "--jsonl", "--topics=status,summary"]
            began, before = time.monotonic(), os.times()
            output = subprocess.run([*RTRESP, *run], stdout=subprocess.PIPE, check=True).stdout
            wall_s, after = time.monotonic() - began, os.times()
        finally:
            board.terminate()
    *statuses, summary = map(json.loads, output.splitlines())
    truth = json.loads((folder / "truth.json").read_text())
    cpu_s = sum(after[2:4]) - sum(before[2:4])
    print(f"\n{wall_s:.1f} s with start-up, {cpu_s:.1f} s of CPU, {summary['lost_samples']} lost")

    assert (summary["t"], summary["lost_samples"]) == (seconds, 0)
    assert statuses[-1]["bad_frames"] <= 1  # the boot banner
    assert summary["breaths"] >= seconds // 6
    assert short or truth["t"] < seconds + 3, "the engine fell behind the board"
