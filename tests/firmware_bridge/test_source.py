"""The source on pseudo-terminals, whose other end the tests play."""

import errno
import os
import select
import socket
import subprocess
import sys
import termios
import threading
import tty
from contextlib import contextmanager, suppress
from itertools import count

import numpy as np
import pytest

from firmware_bridge import packets as p
from firmware_bridge import port
from firmware_bridge.source import SerialSource
from rtresp.control import Therapy
from rtresp.errors import InputError
from rtresp.live import Runner, prepare
from rtresp.profile import Profile
from rtresp.setup import Setup

LINE = b"pressure:8,flow:0\n"
CARRIERS = (p.Carrier(5, 0.5), p.Carrier(20, 0.25))
HELLO = p.Hello(0, 200, (p.Channel("flow"),), CARRIERS, p.Limits(4, 20, 4, 1))


@pytest.fixture(autouse=True)
def one_port(monkeypatch):
    monkeypatch.setattr(port, "find_ports", lambda: {"/dev/ttyEXAMPLE": ""})


@contextmanager
def board(path, speak):
    """Every 5 ms, sends `speak(tick, received)`. Yields all that it has received."""
    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    path.symlink_to(os.ttyname(slave))
    heard, done = bytearray(), threading.Event()

    def serve():
        for tick in count():
            is_last = done.wait(0.005)
            data = os.read(master, 4096) if select.select([master], [], [], 0)[0] else b""
            heard.extend(data)
            with suppress(BlockingIOError):
                os.write(master, speak(tick, data))
            if is_last:
                return

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield heard
    finally:
        done.set()
        thread.join()
        path.unlink()
        os.close(master)
        os.close(slave)


def text(tick, received):
    return LINE


def binary(tick, received):
    said = [p.Samples(0, tick, 1, (tick,))]
    for packet in p.PacketDecoder().feed(received):
        if isinstance(packet, p.HelloRequest):
            said.append(HELLO)
        elif isinstance(packet, p.SetPressure | p.SetCarrier):
            said.append(p.Ack(p.Status.OK, packet))
    return b"".join(map(p.encode, said))


def flow_until(source, is_done):
    flow = np.empty(0)
    for chunk in source.chunks(20):
        flow = np.append(flow, chunk["flow"])
        if is_done(flow):
            break
    return flow


def test_what_piles_up_before_reading_is_kept(tmp_path):
    sent_plenty = threading.Event()

    def speak(tick, received):
        if tick == 150:  # some ten times what the terminal holds
            sent_plenty.set()
        return b"".join(b"pressure:8,flow:%d\n" % (tick * 20 + i) for i in range(20))

    path = tmp_path / "port"
    with board(path, speak), SerialSource(str(path), protocol="text", rate=2000) as source:
        sent_plenty.wait()
        flow = flow_until(source, lambda flow: len(flow) > 3000)
    assert set(np.diff(flow)) == {1}


def test_it_reconnects_and_the_gap_is_missing_samples(tmp_path):
    path = tmp_path / "port"
    with board(path, text):
        source = SerialSource(str(path), protocol="text", rate=200)
    with source:
        flow_until(source, lambda flow: np.isnan(flow).any())
        with board(path, text):
            flow = flow_until(source, lambda flow: (flow == 0).any())
    assert np.isnan(flow[0])


def test_heartbeats_stop_with_the_limiter_and_closing_commands_the_safe_pressure(tmp_path):
    path = tmp_path / "port"
    with (
        board(path, lambda *_: LINE * 10) as heard,
        SerialSource(str(path), protocol="text", rate=20) as source,
    ):
        source.set_pressure(9.5)
        flow_until(source, lambda flow: len(flow) > 1500)  # 0.75 s of wall time, or more
    assert heard == b"set:9.50\nset:4.00\n"


def test_the_pump_is_tuned_and_a_second_reader_refused(tmp_path):
    path = tmp_path / "port"
    with board(path, binary) as heard, SerialSource(str(path)) as source:
        assert source.settings == {"oscillometry.carriers_hz": [5, 20]}
        with pytest.raises(InputError, match="in use"):
            SerialSource(str(path))
        source.tune([8])
        assert set(np.diff(flow_until(source, lambda flow: len(flow) > 20))) == {1}
    sent = p.PacketDecoder().feed(bytes(heard))
    tuned = {(c.index, c.hz, c.amplitude) for c in sent if isinstance(c, p.SetCarrier)}
    assert tuned == {(0, 8, 0.5), (1, 20, 0)}
    assert not any(isinstance(packet, p.SetPressure) for packet in sent)


@pytest.mark.parametrize(
    ("speak", "protocol", "advice"),
    [
        (text, "binary", "try --protocol text"),
        (binary, "text", "try --protocol binary"),
        (lambda *_: b"", "binary", "sends nothing;"),
        (lambda *_: b"\xf8\x80\x00\xfe", "text", "at 115200 baud"),
        (lambda *_: b"no sensor\n", "text", "'no sensor'"),
        (lambda tick, _: binary(tick, b""), "binary", "no hello"),
    ],
)
def test_a_board_that_makes_no_sense_gets_advice(tmp_path, speak, protocol, advice):
    with board(tmp_path / "port", speak), pytest.raises(InputError, match=f"{advice}.*ttyEXAMPLE"):
        SerialSource(str(tmp_path / "port"), protocol=protocol, rate=200, greeting_s=0.3)


@pytest.mark.parametrize("banner", [b"", b"warming up\r\n"])
def test_a_board_that_is_slow_to_start_is_waited_for(tmp_path, caplog, banner):
    def slow(tick, received):
        if "s more" in caplog.text:
            return LINE
        return b"" if tick % 40 else banner

    with (
        board(tmp_path / "port", slow),
        SerialSource(str(tmp_path / "port"), protocol="text", rate=200, greeting_s=0.5) as source,
    ):
        assert source.channels == ("pressure", "flow")


def test_a_port_that_will_not_open_gets_advice(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for name, advice in {"absent": "no such port", "file": "not a serial port"}.items():
        with pytest.raises(InputError, match=f"{advice}.*ttyEXAMPLE"):
            SerialSource(str(tmp_path / name))

    def deny(*_, **__):
        raise port.serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(port.serial, "serial_for_url", deny)
    with pytest.raises(InputError, match="dialout"):
        SerialSource(str(tmp_path / "file"))


def test_a_url_is_a_port():
    looped = port.Port("loop://", 115200)
    assert looped.write(LINE)
    heard = b""
    while len(heard) < len(LINE):
        heard += b"".join(arrival.data for arrival in looped.take(1))
    looped.close()
    assert (heard, looped.write(LINE)) == (LINE, False)


def test_a_run_renews_a_steady_target_so_that_heartbeats_go_on(tmp_path):
    path = tmp_path / "port"
    with board(path, text) as heard, SerialSource(str(path), protocol="text", rate=20) as source:
        setup = Setup(Profile(), source.rate, source.channels)
        therapy = Therapy(setup.profile.control)
        with Runner(source, setup, therapy=therapy) as runner:
            for _ in runner:
                if heard.count(b"set:4.00\n") >= 2:  # some 5 s of the stream apart
                    runner.stop()
    assert heard.count(b"set:4.00\n") >= 3


def test_a_write_that_succeeded_is_not_failed_for_being_late(tmp_path, monkeypatch):
    with board(tmp_path / "port", text) as heard:
        opened = port.Port(str(tmp_path / "port"), 115200)
        seconds = count()  # each look at the clock finds a second gone
        monkeypatch.setattr(port.serial.serialutil.Timeout, "TIME", lambda _: next(seconds))
        assert opened.write(b"set:8.00\n")
        opened.close()
    assert heard == b"set:8.00\n"


def test_a_port_that_takes_nothing_fails_the_write():
    master, slave = os.openpty()
    opened = port.Port(os.ttyname(slave), 115200)
    termios.tcflow(slave, termios.TCOOFF)
    assert not opened.write(b"set:8.00\n")
    opened.close()
    os.close(master)
    os.close(slave)


STRANGER = """
import os, sys
if not os.geteuid():
    os.setuid(65534)  # root is never kept out
try:
    os.open(sys.argv[1], os.O_RDONLY | os.O_NOCTTY)
except OSError as error:
    sys.exit(error.errno)
"""


def test_the_system_keeps_others_out_until_the_port_is_closed(tmp_path):
    def refusal():
        return subprocess.run([sys.executable, "-Sc", STRANGER, device], check=False).returncode

    with board(tmp_path / "port", text):
        (device := (tmp_path / "port").resolve()).chmod(0o666)
        opened = port.Port(str(device), 115200)
        assert refusal() == errno.EBUSY
        opened.close()
        assert refusal() == 0


@pytest.mark.parametrize("transport", ["direct", "threads"])
def test_a_run_that_is_stopped_analyses_what_had_arrived(tmp_path, transport):
    sent_all = threading.Event()

    def speak(tick, received):
        if tick == 140:
            sent_all.set()
        return LINE * 50 * (20 <= tick < 100)

    path = tmp_path / "port"
    setup = Setup(Profile(), 200, ("pressure", "flow"))
    prepare(setup)
    with board(path, speak), SerialSource(str(path), protocol="text", rate=200) as source:
        sent_all.wait()
        with Runner(source, setup, transport=transport) as runner:
            runner.stop()
            *_, summary = (message for messages in runner for message in messages)
    assert round(summary.t * 200) - summary.lost_samples == 4000


def test_an_over_pressure_reaches_the_board_as_one_step_down(tmp_path):
    path, limits = tmp_path / "port", Profile().updated({"control.slew_cmh2o_s": 0.01})
    with (
        board(path, lambda *_: b"pressure:35,flow:0\n") as heard,
        SerialSource(str(path), protocol="text", rate=200, limits=limits.control) as source,
    ):
        therapy = Therapy(limits.control)
        therapy.limiter.target = 10
        with Runner(source, Setup(limits, 200, source.channels), therapy=therapy) as runner:
            next(None for _ in runner if b"set:4.00" in heard)
    assert heard.startswith(b"set:10.00")
    assert set(bytes(heard).split()) == {b"set:10.00", b"set:4.00"}


def test_a_link_that_falls_silent_is_opened_again_with_one_warning(monkeypatch, caplog):
    monkeypatch.setattr(port, "_SILENCE_S", 0.3)
    monkeypatch.setattr(port, "_START_UP_S", 0)
    done = threading.Event()

    def serve():
        with server.accept()[0] as first:
            while not has_begun.wait(0.005):
                first.send(LINE)
            with server.accept()[0], server.accept()[0] as third, suppress(OSError):
                while not done.wait(0.005):
                    third.send(b"pressure:8,flow:1\n")

    with socket.create_server(("127.0.0.1", 0)) as server:
        has_begun, thread = threading.Event(), threading.Thread(target=serve, daemon=True)
        thread.start()
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with SerialSource(url, protocol="text", rate=200) as source:
            has_begun.set()
            flow = flow_until(source, lambda flow: (flow == 1).any())
        done.set()
        thread.join()
    assert np.isnan(flow).any()
    assert caplog.text.count("has sent nothing") == 1


@pytest.mark.parametrize(
    ("flags", "lines"),
    [([], (True, True)), (["--no-dtr"], (False, True)), (["--no-rts"], (True, False))],
)
@pytest.mark.parametrize("command", ["run", "check", "zero"])
def test_dtr_and_rts_are_set_before_the_port_opens(
    rtresp, tmp_path, monkeypatch, command, flags, lines
):
    def refuse(serial):
        seen.append((serial.dtr, serial.rts))
        raise OSError(errno.EBUSY, "busy")

    seen = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(port.serial.Serial, "open", refuse)
    assert rtresp(command, "serial:absent", *flags)[0] == 2
    assert seen == [lines]
