"""The C library's pressure limits, watchdog, oscillator and sample clock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.packets import (
    HelloRequest,
    HostHeartbeat,
    SetCarrier,
    SetPressure,
    Watchdog,
    encode,
)
from tests.firmware_bridge.harness import scripted

SET_8 = {"binary": encode(SetPressure(0, 8)), "text": b"set:8.00\n"}
HEARTBEAT = encode(HostHeartbeat())


@pytest.fixture
def board():
    with scripted() as board:
        yield board


@pytest.fixture(scope="module")
def shared_board():
    with scripted() as board:
        yield board


@pytest.mark.parametrize("protocol", SET_8)
@pytest.mark.parametrize("start_ms", [0, 2**16 - 1000, 2**32 - 1000, 2**32 - 2500])
def test_two_seconds_of_silence_bring_the_safe_pressure(protocol, start_ms):
    with scripted(protocol, start_ms) as board:
        board.write(SET_8[protocol])
        rise = board.run(1999)
        assert (rise[499], rise[1499], rise[-1]) == (6, 8, 8)
        assert board.state["watchdog"] == Watchdog.FOLLOWING
        board.run(1)
        assert board.state["watchdog"] == Watchdog.FALLBACK
        fall = board.run(2000)
        assert (fall[499], fall[1499], fall[-1]) == (7, 5, 5)


def test_heartbeats_keep_a_pressure_but_never_bring_it_back(board):
    board.write(SET_8["binary"])
    for _ in range(3):
        assert board.run(1999)[-1] == 8
        board.write(HEARTBEAT)
    board.run(4000)
    board.write(HEARTBEAT)
    assert set(board.run(1000)) == {5}
    assert board.packets()[-1].watchdog is Watchdog.FALLBACK
    board.write(SET_8["binary"])
    assert board.run(500)[-1] == 6


def test_a_late_heartbeat_is_late_even_if_the_loop_stalled(board):
    board.write(SET_8["binary"])
    board.order("stall", 2000)
    board.write(HEARTBEAT)
    assert (board.state["watchdog"], board.state["wanted"]) == (Watchdog.FALLBACK, 500)


@pytest.mark.parametrize(
    ("protocol", "chatter"),
    [
        ("binary", encode(HelloRequest(1)) + encode(SetCarrier(0, 0, 6, 0.1)) + HEARTBEAT[:-2]),
        ("text", b"\nset:\nhello\n"),
    ],
)
def test_other_traffic_does_not_feed_the_watchdog(protocol, chatter):
    with scripted(protocol) as board:
        board.write(SET_8[protocol])
        for _ in range(2):
            board.run(1000)
            board.write(chatter)
        assert board.state["watchdog"] == Watchdog.FALLBACK


def test_a_stalled_loop_earns_no_jump(board):
    board.write(encode(SetPressure(0, 20)))
    board.order("stall", 1500)
    assert board.run(1) == [5.2]


def test_the_slowest_slew_is_not_rounded_away():
    with scripted(slew=0.01) as board:
        board.write(SET_8["binary"])
        assert board.run(1000)[-2:] == [5, 5.01]


@given(st.lists(st.tuples(st.integers(0, 2500) | st.just(65535), st.integers(1, 2500)), min_size=1))
def test_no_commands_break_the_bounds_or_the_slew(shared_board, commands):
    shared_board.order("boot")
    targets = [5] * 100
    for hundredths, ms in commands:
        shared_board.ask(SetPressure(0, hundredths / 100))
        targets += shared_board.run(ms)
    targets = np.array(targets)
    assert 4 <= targets.min() <= targets.max() <= 20
    assert np.abs(targets[100:] - targets[:-100]).max() <= 0.2 + 1e-9


def test_the_carrier_keeps_its_phase_for_a_night():
    with scripted(max_drive=1) as board:
        board.ask(SetCarrier(0, 0, 7.003, 1))
        night = 8 * 3600 * 200
        drive = np.array(board.order("pump", 20_000, night))
    ideal = 10_000 * np.sin(2 * np.pi * 7.003 * (night + np.arange(20_000)) / 200)
    assert np.abs(drive - ideal).max() < 4
    assert np.abs(drive).max() == 10_000


def test_a_new_frequency_starts_from_the_old_phase(board):
    board.ask(SetCarrier(0, 1, 20, 0.3))
    drive = board.order("pump", 47)
    board.ask(SetCarrier(1, 0, 8, 0.5))
    drive += board.order("pump", 100)
    turns = np.cumsum([0] + [5] * 47 + [8] * 99) / 200
    ideal = 5000 * np.sin(2 * np.pi * turns) + 3000 * np.sin(2 * np.pi * np.arange(147) / 10)
    assert np.abs(drive - ideal).max() < 4


def test_the_sample_clock_neither_drifts_nor_hides_lateness(board):
    start = 2**32 - 5000
    assert board.order("clock", 300, start) == [1]
    polls = {3332: [0, 0], 3333: [1, 0], 6666: [1, 0], 20_000: [1, 3], 10**9: [1, 300_000 - 7]}
    for us, due_and_missed in polls.items():
        assert board.order("poll", (start + us) % 2**32) == due_and_missed


@pytest.mark.parametrize("rate", [0, 19, 2001])
def test_the_sample_clock_refuses_a_rate_out_of_range(board, rate):
    assert board.order("clock", rate, 0) == [0]
    assert board.order("poll", 10**6) == [0, 0]
