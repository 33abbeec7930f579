"""Released hosts work with today's boards, and released boards with today's host."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from firmware_bridge.packets import BoardFaults, Samples, encode
from firmware_bridge.source import SerialSource
from tests.firmware_bridge import harness
from tests.firmware_bridge.harness.bench import Bench, Lung
from tests.firmware_bridge.harness.trials import SLOW_WEAK
from tests.firmware_bridge.harness.uno import Hosted

HOST = """
import json, sys
from firmware_bridge import binary_link, steering
from rtresp.profile import Control
link = binary_link.BinaryLink(bool, steering.Steering(Control()))
for t, frame in json.load(sys.stdin):
    link.receive(bytes.fromhex(frame), t)
state = link.state(t)
print(json.dumps([binary_link.__file__, len(link.timeline.ready), link.bad_frames, state.watchdog]))
"""


@pytest.fixture
def released(tree_of):
    return tree_of("e253544")


@pytest.mark.parametrize("has_fault", [False, True])
def test_the_released_host_loses_no_sample_and_skips_only_the_faults(released, has_fault):
    bench = Bench(Hosted(), SLOW_WEAK, Lung(), 8).settle()
    bench.board.sensors.is_pressure_lost = has_fault
    bench.run(3)
    frames = json.dumps([(t, encode(packet).hex()) for t, packet in bench.heard])
    printed = subprocess.check_output(
        [sys.executable, "-c", HOST], cwd=released, input=frames, text=True
    )
    home, samples, bad_frames, watchdog = json.loads(printed)
    assert Path(home).is_relative_to(released)
    assert (samples, watchdog) == (sum(each.count for each in bench.packets(Samples)), "following")
    assert bad_frames == len(bench.packets(BoardFaults))
    assert bool(bad_frames) == has_fault


def test_the_released_board_obeys_this_host(released):
    firmware, program = released / "firmware_bridge" / "firmware", released / "board"
    sketch = firmware / "examples" / "BinaryBoard" / "BinaryBoard.ino"
    sources = [harness.HERE / "arduino.c", *firmware.glob("src/*.c")]
    flags = [f'-DSKETCH="{sketch}"', f"-I{firmware / 'src'}", "-o", program]
    subprocess.run(["cc", *sources, *flags], check=True)
    with harness.serving(program) as (port, _), SerialSource(port) as source:
        for _ in zip(source.chunks(50), range(1000), strict=False):
            source.set_pressure(5)
            if (state := source.rig_state()).board_pressure == 5:
                break
        assert (state.board_pressure, state.board_faults, source.bad_frames) == (5, (), 0)
