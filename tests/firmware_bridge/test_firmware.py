"""The C library's two protocols, against the Python codec."""

import math
import re
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.frames import MAX_PAYLOAD, Fault, FrameDecoder, encode_frame
from firmware_bridge.packets import (
    MISSING,
    Ack,
    BoardFaults,
    BoardHeartbeat,
    Carrier,
    Channel,
    Hello,
    HelloRequest,
    Limits,
    Samples,
    SetCarrier,
    SetPressure,
    Status,
    Watchdog,
)
from tests.firmware_bridge.harness import scripted
from tests.firmware_bridge.harness.streams import cuts, noise, pieces

CHANNELS = (Channel("pressure", 1 / 64, 100), Channel("flow", -1 / 256, 512), Channel("trigger"))
HELLO = Hello(0, 200, CHANNELS, (Carrier(5, 0.5), Carrier(20, 0)), Limits(4, 20, 5, 2))
COMMAND_SIZES = {0x81: 3, 0x82: 5, 0x83: 8, 0x84: 1}


@pytest.fixture
def board():
    with scripted() as board:
        yield board


@pytest.fixture(scope="module")
def shared_board():
    with scripted() as board:
        yield board


@pytest.fixture(scope="module")
def text_board():
    with scripted("text") as board:
        yield board


def test_hello_and_heartbeat_come_unasked_also_across_a_clock_wrap():
    with scripted(start_ms=2**32 - 2200) as board:
        assert board.packets() == [HELLO]
        board.write(b"banner\0")
        board.run(5000)
        assert board.packets() == [BoardHeartbeat(0, 5, Watchdog.WAITING, 1)] * 10 + [HELLO]


def test_the_session_lasts_until_a_reset(board):
    board.order("sample", 1, 2, 3)
    before, hello = board.ask(HelloRequest(0xBEEF))
    assert (before, hello.session) == (Samples(0, 0, 3, (1, 2, 3)), 0xBEEF)
    assert board.ask(HelloRequest(0)) == [hello]
    for order in ("sample", "sample", "run 500", "boot", "sample", "sample"):
        board.order(order)
    packets = board.packets()
    assert [packet.session for packet in packets] == [0xBEEF, 0xBEEF, 0, 0]
    assert (packets[0].counter, packets[-1].counter) == (1, 0)


def test_the_counter_wraps_and_counts_skipped_samples(board):
    board.read()
    board.order("counter", 2**32 - 1)
    for order in ("sample -1 32767 0", f"sample 0 {MISSING} 256", "sample 7 8 9", "skip", "skip"):
        board.order(order)
    board.order("sample", 1, 2, 3)
    board.order("sample", 4, 5, 6)
    assert board.packets() == [
        Samples(0, 2**32 - 1, 3, (-1, 32767, 0, 0, MISSING, 256)),
        Samples(0, 1, 3, (7, 8, 9)),
        Samples(0, 4, 3, (1, 2, 3, 4, 5, 6)),
    ]


def test_faults_are_sent_at_each_change_and_repeated_only_while_they_last(board):
    for order in (
        "faults 0",
        "run 500",
        "faults 5",
        "faults 5",
        "run 1000",
        "faults 0",
        "run 1000",
    ):
        board.order(order)
    sent = [packet for packet in board.packets() if isinstance(packet, BoardFaults)]
    assert [each.names for each in sent] == [("over_pressure", "blower")] * 3 + [()]


def test_the_fullest_frame_of_samples():
    with scripted(channels=1, per_frame=56) as board:
        for value in range(56):
            board.order("sample", value)
        assert board.packets()[1:] == [Samples(0, 0, 1, tuple(range(56)))]


@pytest.mark.parametrize(
    ("command", "status", "applied"),
    [
        (SetPressure(65535, 9.5), Status.OK, SetPressure(65535, 9.5)),
        (SetPressure(1, 20), Status.OK, SetPressure(1, 20)),
        (SetPressure(2, 655.35), Status.CLAMPED, SetPressure(2, 20)),
        (SetPressure(3, 0), Status.CLAMPED, SetPressure(3, 4)),
        (SetCarrier(4, 0, 65.535, 0.8), Status.OK, SetCarrier(4, 0, 65.535, 0.8)),
        (SetCarrier(5, 1, 11, 6.5), Status.CLAMPED, SetCarrier(5, 1, 11, 0.3)),
        (SetCarrier(6, 0, 0, 0.1), Status.REFUSED, SetCarrier(6, 0, 5, 0.5)),
        (SetCarrier(7, 2, 5, 0.1), Status.REFUSED, SetCarrier(7, 2, 0, 0)),
    ],
)
def test_an_ack_says_what_was_applied(board, command, status, applied):
    assert board.ask(command) == [Ack(status, applied)]


def test_a_hello_gives_the_carriers_as_they_are_now():
    with scripted(rate=100) as board:
        assert board.ask(SetCarrier(0, 0, 50, 0.1))[0].status is Status.REFUSED
        board.ask(SetCarrier(1, 1, 49.999, 0.1))
        assert board.ask(HelloRequest())[0].carriers == (Carrier(5, 0.5), Carrier(49.999, 0.1))


@pytest.mark.parametrize(
    "config",
    [
        *("safe=21", "safe=3", "slew=0"),
        *("per_frame=0", "per_frame=19", "channels=0", "kind=1", "kind=5", "scale=0", "scale=nan"),
        *("carriers=5", "rate=40", "max_drive=0.4", "max_drive=1.1"),
    ],
)
def test_a_board_with_bad_settings_does_nothing(config):
    with scripted(**dict([config.split("=")])) as board:
        assert not board.booted
        assert board.read() == b""
        assert board.ask(SetPressure(0, 10)) == []
        assert set(board.run(600) + board.order("pump", 20)) == {0}
        for order in ("sample", "sample", "skip", "faults 1"):
            board.order(order)
        assert board.read() == b""


@pytest.mark.parametrize("byte", [0, 255])
def test_frames_of_every_size_are_the_same_in_c(board, byte):
    board.read()
    for size in [*range(1, MAX_PAYLOAD + 2), 300]:
        board.order("frame", size, byte)
        frame = board.read()
        assert frame == (encode_frame(bytes([byte]) * size) if size <= MAX_PAYLOAD else b"")
        board.write(frame)
    assert board.faults == {Fault.UNKNOWN_TYPE: MAX_PAYLOAD}


@given(noise, cuts)
def test_any_bytes_in_any_pieces_and_then_a_command(shared_board, data, cuts):
    board = shared_board
    board.order("boot")
    for piece in pieces(data, cuts):
        board.write(piece)
    assert 400 <= board.state["wanted"] <= 2000
    assert board.ask(SetPressure(77, 9.5))[-1] == Ack(Status.OK, SetPressure(77, 9.5))

    reference = FrameDecoder()
    skipped = Counter(
        Fault.BAD_PACKET if payload[0] in COMMAND_SIZES else Fault.UNKNOWN_TYPE
        for payload in reference.feed(data + b"\0")
        if len(payload) != COMMAND_SIZES.get(payload[0])
    )
    assert board.faults == reference.faults + skipped


_WORDS = [b"set:", b"set:9", b"set:12.5", b"0", b"7", b".", b"-", b" ", b"\r", b"\n", b"\n"]
text_noise = st.lists(st.sampled_from(_WORDS) | noise, max_size=12).map(b"".join)
near_commands = st.text("0189.\r-e", max_size=7).map(lambda value: f"set:{value}".encode())


@given(text_noise | near_commands, cuts)
def test_any_text_in_any_pieces_and_then_a_command(text_board, data, cuts):
    board = text_board
    board.order("boot")
    wanted, bad_lines = 500, board.state["bad_lines"]
    for line in data.split(b"\n"):
        if match := re.fullmatch(rb"set:(\d\d?(\.\d\d?)?)\r?", line):
            wanted = min(max(round(float(match[1]) * 100), 400), 2000)
        elif line not in (b"", b"\r"):
            bad_lines += 1
    for piece in pieces(data + b"\n", cuts):
        board.write(piece)
    assert (board.state["wanted"], board.state["bad_lines"]) == (wanted, bad_lines)
    board.write(b"set:9.57\n")
    assert board.state["wanted"] == 957


@pytest.mark.parametrize(
    ("pressure", "flow", "line"),
    [
        (0, -0.0004, b"pressure:0.000,flow:0.000\n"),
        (-999.9999, -999.9999, b"pressure:-1000.000,flow:-1000.000\n"),
        (math.nan, -0.0126, b"pressure:nan,flow:-0.013\n"),
        (1000, 65535, b"pressure:1000.000,flow:65535.000\n"),
        (8191.5, 2**24 - 1, b"pressure:8191.500,flow:16777215\n"),
        (-9999999, -9999999, b"pressure:-9999999.000,flow:-9999999.000\n"),
        (256 - 2**32, 2**32, b"pressure:-4294967040,flow:nan\n"),
        (1e30, -math.inf, b"pressure:nan,flow:nan\n"),
    ],
)
def test_a_sample_as_text(text_board, pressure, flow, line):
    text_board.order("format", pressure, flow)
    assert text_board.read() == line


_PRINTABLE = st.floats(256 - 2**32, 2**32 - 256, width=32) | st.integers(-(2**24), 2**24)


@given(_PRINTABLE, _PRINTABLE)
def test_any_value_reads_back_to_a_thousandth(text_board, pressure, flow):
    text_board.order("format", pressure, flow)
    printed = re.fullmatch(rb"pressure:(.+),flow:(.+)\n", text_board.read()).groups()
    assert list(map(float, printed)) == pytest.approx([pressure, flow], abs=0.000501, rel=0)
