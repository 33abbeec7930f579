import json
import os
import select
import threading
from itertools import pairwise

import numpy as np
import pytest

from firmware_bridge import packets
from firmware_bridge.packets import Ack, SetCarrier, SetPressure, Status, Watchdog, encode
from rtresp.cli import main
from simulators import Simulation, load_scenario
from simulators.board import Board, BoardSettings, Port, serve
from simulators.board.board import BUFFER_SIZE
from simulators.board.firmware import BANNER


def new_board(*assignments, protocol="binary", name="severe", changes=()):
    scenario = load_scenario(name).updated({"duration_s": 200, **dict(changes)})
    return Board(scenario, protocol, BoardSettings().assigned(assignments))


def run(board, seconds, heard=b"", **keywords):
    steps = round(seconds / board.step_s)
    return b"".join(board.step(b"" if n else heard, **keywords) for n in range(steps))


def decoded(data, kind):
    return [each for each in packets.PacketDecoder().feed(data) if isinstance(each, kind)]


def values(data):
    return np.concatenate([each.values for each in decoded(data, packets.Samples)]).reshape(-1, 2)


@pytest.mark.parametrize("name", ["severe", "scripted"])
def test_it_sends_the_simulations_own_samples_after_a_banner_and_a_hello(name):
    board = new_board(name=name, changes={"rig.dropouts": 0.01})
    data = run(board, 6)
    assert data.startswith(BANNER)
    hello, _ = decoded(data, packets.Hello)
    assert (hello.rate_hz, [each.hz for each in hello.carriers]) == (200, [5, 20])
    assert len(decoded(data, packets.BoardHeartbeat)) == 12
    expected = Simulation(board.simulation.scenario).read(1200)
    for channel, raw in zip(hello.channels, values(data).T, strict=True):
        read = np.where(raw == packets.MISSING, np.nan, raw * channel.scale)
        np.testing.assert_allclose(read, expected[channel.kind], atol=1e-5)


def test_a_command_is_bounded_acknowledged_and_reached_at_the_slew():
    board = new_board("max_cmh2o=5.5")
    data = run(board, 1.9, encode(SetPressure(7, 30)))
    assert decoded(data, Ack) == [Ack(Status.CLAMPED, SetPressure(7, 5.5))]
    assert max(b[1] - a[1] for a, b in pairwise(board.pressures)) == pytest.approx(board.step_s)
    assert board.blower.target == 5.5
    assert board.simulation.true_signals.mask_pressure.mean() > 4.5


def test_heartbeats_hold_the_pressure_but_do_not_undo_the_watchdog():
    board, heartbeat = new_board(), encode(packets.HostHeartbeat())
    run(board, 1.9, encode(SetPressure(1, 6)))
    run(board, 1.9, heartbeat)
    assert board.blower.target == 6
    run(board, 0.3, encode(packets.HelloRequest(1)))
    assert board.blower.watchdog is Watchdog.FALLBACK
    run(board, 2, heartbeat)
    assert board.blower.target == 4
    assert [kind for _, kind in board.incidents] == ["watchdog"]


def test_sped_up_the_watchdog_waits_two_of_the_hosts_seconds():
    board = new_board()
    run(board, 19, encode(SetPressure(1, 6)), host_s=board.step_s / 10)
    assert board.blower.target == 6
    run(board, 4, host_s=board.step_s / 10)
    assert board.blower.target == 4


@pytest.mark.parametrize("name", ["severe", "scripted"])
@pytest.mark.parametrize("sensors", ["mask", "pressure"])
def test_the_pump_follows_its_commands(name, sensors):
    board = new_board(name=name, changes={"rig.sensors": sensors})

    def spectrum(*commands):
        data = run(board, 3, b"".join(map(encode, commands)))
        assert decoded(data, Ack) == [Ack(Status.OK, each) for each in commands]
        return np.abs(np.fft.rfft(values(data)[200:].T * np.hanning(400)))[:, ::2]  # by Hz

    before = spectrum(SetCarrier(1, 0, 5, 0), SetCarrier(2, 1, 12, 0.5))
    assert np.all(before[:, [5, 20]].max(1) < 0.1 * before[:, 12])  # breathing is left
    after = spectrum(SetCarrier(3, 1, 12, 0.25))
    assert after[0, 12] / before[0, 12] == pytest.approx(0.5, abs=0.05)


def test_impossible_carriers_are_refused():
    board = new_board(changes={"rate_hz": 100})
    data = board.step(encode(SetCarrier(1, 2, 5, 0.5)) + encode(SetCarrier(2, 0, 50, 0.5)))
    assert decoded(data, Ack) == [
        Ack(Status.REFUSED, SetCarrier(1, 2, 0, 0)),
        Ack(Status.REFUSED, SetCarrier(2, 0, 5, 0.5)),
    ]


def test_text_sends_lines_and_obeys_only_whole_commands():
    board = new_board(protocol="text")
    lines = run(board, 1, b"set:nan\nset:\nset:9" + b"0" * 99 + b"\nse").splitlines()
    assert board.blower.watchdog is Watchdog.WAITING
    assert len(lines) == 201
    assert [part.split(b":")[0] for part in lines[1].split(b",")] == [b"pressure", b"flow"]
    run(board, 1, b"t:4.50\r\n")
    assert board.blower.target == 4.5


def test_faults_are_seeded_and_the_counts_are_what_a_host_finds():
    faults = ["bit_error.share=0.05", "lost_byte.share=0.05", "stall.per_h=600"]
    faults += ["unplug.at_s=10", "reset.at_s=20", "reset.lasts_s=0.5"]
    board = new_board(*faults)
    data = run(board, 40)
    board.drop_buffer()
    assert data == run(new_board(*faults), 40) != run(new_board(*faults, changes={"seed": 2}), 40)
    counts = board.counts
    assert len(values(data)) == counts.samples_intact
    assert counts.frames_damaged / counts.frames_sent == pytest.approx(0.1, abs=0.03)
    assert (counts.samples_made, counts.samples_missed) == (7900, 100)
    assert counts.samples_dropped >= 600
    assert counts.samples_intact + counts.samples_damaged + counts.samples_dropped == 7900
    assert {kind for _, kind in board.incidents} == {"stall", "unplug", "reset"}


def test_a_stall_delays_and_a_planned_error_costs_one_frame():
    board = new_board("stall.at_s=1", "bit_error.at_s=2.2")
    assert len(values(run(board, 1))) == 200
    assert run(board, 1) == b""
    assert len(values(run(board, 1))) == 390


def test_the_counter_wraps_and_a_reset_forgets_everything():
    board = new_board(f"first_counter={2**32 - 10}", "reset.at_s=1")
    commands = [packets.HelloRequest(9), SetPressure(1, 9), SetCarrier(2, 0, 7, 0.1)]
    data = run(board, 1, b"".join(map(encode, commands)))
    first, second, *_ = decoded(data, packets.Samples)
    assert (first.session, first.counter, second.counter) == (9, 2**32 - 10, 0)
    data = run(board, 2)
    assert data.startswith(BANNER)
    first = decoded(data, packets.Samples)[0]
    assert (first.session, first.counter, board.blower.target) == (0, 0, 4)
    assert decoded(data, packets.Hello)[0].carriers[0] == packets.Carrier(5, 0.5)


def test_a_slow_reader_loses_whole_frames_and_the_buffer_is_bounded():
    board = new_board(changes={"rate_hz": 2000})
    data = run(board, 12, write=lambda offered: min(7, len(offered)))
    backlog = board.step()
    assert BUFFER_SIZE - 1000 < len(backlog) <= BUFFER_SIZE
    decoder = packets.PacketDecoder()
    decoder.feed((data + backlog).removeprefix(BANNER))
    assert not decoder.faults
    assert board.counts.samples_made - len(values(data + backlog)) == board.counts.samples_dropped


def test_the_port_is_raw_and_keeps_its_path_across_an_unplugging(tmp_path):
    with Port(tmp_path / "port") as port:
        for _ in range(2):
            assert port.write(b"unheard") == 0
            with os.fdopen(os.open(port.path, os.O_RDWR | os.O_NOCTTY), "rb", 0) as host:
                port.write(b"\r\n\x03\x11\0")
                assert select.select([host], [], [], 30)[0]
                assert host.read(99) == b"\r\n\x03\x11\0"
                assert port.read() == b""
            port.unplug()
            assert not port.path.is_symlink()
            port.plug_in()
    assert not list(tmp_path.iterdir())


def test_a_host_that_never_reads_holds_nothing_up():
    board = new_board(protocol="text", changes={"duration_s": 30})
    with Port() as port, os.fdopen(os.open(port.path, os.O_RDWR | os.O_NOCTTY), "rb", 0):
        server = threading.Thread(target=serve, args=(board, port), kwargs={"speed": 1000})
        server.start()
        server.join(60)
    assert board.finished
    assert json.loads(json.dumps(board.report()))["samples_dropped"] > 0


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("--speed 2", "need --pty"),
        ("--pty --speed 0", "--speed"),
        ("--pty -o a.csv", "not both"),
        ("--pty --board resets=1", "not a setting"),
        ("--pty --pressure 30", "outside the board's"),
        ("--pty --link taken", "cannot make the link"),
        ("--pty --report-json taken", "taken"),
    ],
)
def test_wrong_usage_is_refused(arguments, complaint, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(SystemExit) as ended:
        main(["simulate", "severe", *arguments.split()])
    assert ended.value.code == 2
    assert complaint in capsys.readouterr().err
    assert (tmp_path / "taken").read_text() == "mine"
