"""A closed-loop night on emulated 64-bit ARM gives this machine's messages. `make arm` runs it."""

import json
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
FOLDER = CHECKOUT / "build" / "arm"
ARM = ["qemu-aarch64-static", "-L", FOLDER / "root", FOLDER / "root/usr/bin/python3"]
NIGHT = "replay sim:severe --duration 20min --control --jsonl --topics all"
# The two processors' mathematical libraries differ in the last bit.
ROUNDING = {"rel": 1e-6, "abs": 1e-9}


def printed(python, *arguments, **variables):
    command, environment = [*python, *arguments], os.environ | variables
    return subprocess.check_output(command, env=environment, cwd=CHECKOUT, text=True)


def on_arm(*arguments):
    return printed(
        ARM,
        *arguments,
        PYTHONHOME=str(FOLDER / "root/usr"),
        PYTHONPATH=str(FOLDER / "wheels"),
        NUMBA_CACHE_DIR=str(FOLDER / "kernels"),
        QEMU_CPU="cortex-a72",  # a Raspberry Pi 4
        NUMBA_CPU_NAME="cortex-a72",  # LLVM would read this machine's /proc/cpuinfo
        NUMBA_CPU_FEATURES="",
    )


def leaves(value, path=""):
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(each, f"{path}/{key}")
    else:
        yield path, value


def test_a_closed_loop_night_is_the_same_on_arm():
    assert on_arm("-c", "import platform; print(platform.machine())") == "aarch64\n"
    night = ["-m", "rtresp", *NIGHT.split()]
    here, there = printed([sys.executable], *night).splitlines(), on_arm(*night).splitlines()
    (FOLDER / "messages.jsonl").write_text("\n".join(there))

    worst = 0.0
    for ours, theirs in zip(here, there, strict=True):
        if ours != theirs:
            ours, theirs = (dict(leaves(json.loads(each))) for each in (ours, theirs))
            assert ours.keys() == theirs.keys()
            for key in (key for key in ours if ours[key] != theirs[key]):
                assert isinstance(ours[key], float), (ours, theirs)
                assert theirs[key] == pytest.approx(ours[key], **ROUNDING), (key, ours)
                worst = max(worst, abs(theirs[key] - ours[key]))

    messages = [json.loads(line) for line in there]
    topics = Counter(message["topic"] for message in messages)
    targets = [message["target"] for message in messages if message["topic"] == "pressure"]
    print(
        f"\n{len(there)} messages, {sum(map(str.__eq__, here, there))} the same to the byte; "
        f"the largest difference is {worst:.1g}\n{dict(topics)}\n"
        f"the pressure went from {min(targets)} to {max(targets)} cmH2O"
    )
    assert min(topics[each] for each in ("event", "breath", "impedance")) > 5
    assert max(targets) > min(targets) + 1, "the loop did not close"
