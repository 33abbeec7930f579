"""Builds the C library under ASan and UBSan, and runs it behind a pseudo-terminal."""

import json
import os
import subprocess
import tempfile
import tty
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from zlib import crc32

import pytest

import firmware_bridge
from firmware_bridge.frames import Fault
from firmware_bridge.packets import PacketDecoder, encode

pytest.register_assert_rewrite(f"{__name__}.trials")

HERE = Path(__file__).parent
FIRMWARE = Path(firmware_bridge.__file__).with_name("firmware")
FLAGS = "-std=c99 -g -Wall -Wextra -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
_PIECE = 1024  # fits a pseudo-terminal's buffer


def _compile(*arguments, folder):
    compiler = [*os.environ.get("CC", "cc").split(), *FLAGS.split(), f"-I{FIRMWARE / 'src'}"]
    subprocess.run([*compiler, *arguments], cwd=folder, check=True)


@cache
def _library():
    folder = tempfile.TemporaryDirectory(prefix="rtresp-firmware-")
    _compile("-c", *FIRMWARE.glob("src/*.c"), folder=folder.name)
    return folder


@cache
def _program(name, main, *flags):
    folder = Path(_library().name)
    _compile(HERE / main, *flags, *folder.glob("*.o"), "-o", name, folder=folder)
    return folder / name


@contextmanager
def _running(program, arguments):
    """The process and the host's end of its port. A sanitizer's finding fails the test."""
    board_end, host_end = os.openpty()
    tty.setraw(host_end)
    try:
        with subprocess.Popen(
            [program, *(argument.format(port=board_end) for argument in arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            pass_fds=[board_end],
            env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"},  # it needs ptrace; there's no heap
        ) as process:
            try:
                yield process, host_end
                process.communicate(timeout=30)
            finally:
                process.kill()
        assert process.returncode == 0
    finally:
        os.close(board_end)
        os.close(host_end)


def _adapted(name, changes):
    text = (FIRMWARE / "examples" / name / f"{name}.ino").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    adapted = Path(_library().name, f"{name}-{crc32(text.encode())}.ino")
    adapted.write_text(text)
    return adapted


@cache
def hosted_library(changes):
    """CpapBoard for ctypes, which cannot load ASan. Undefined behaviour still ends the process."""
    adapted = _adapted("CpapBoard", changes)
    flags = [f'-DSKETCH="{adapted}"', f"-I{HERE / 'stubs'}", "-shared", "-fPIC"]
    flags += ["-fno-sanitize=address", "-o", library := adapted.with_suffix(".so")]
    _compile(HERE / "hosted.c", *FIRMWARE.glob("src/*.c"), *flags, folder=adapted.parent)
    return library


def sketch(name, changes=()):
    """`changes` adapts the sketch as a user would: pairs of a text and what takes its place."""
    adapted = _adapted(name, changes)
    return serving(_program(adapted.stem, "arduino.c", f'-DSKETCH="{adapted}"'))


@contextmanager
def serving(program):
    """The path of a sketch's serial port, and an iterator over the duties of its blower pin."""
    with _running(program, ["{port}"]) as (process, port):
        yield os.ttyname(port), map(int, process.stdout)


@contextmanager
def scripted(protocol="binary", start_ms=0, **config):
    program = _program("scripted", "scripted.c")
    with _running(program, [protocol, "{port}", str(start_ms)]) as (process, port):
        board = ScriptedBoard(process, port)
        for name, value in config.items():
            board.order(f"={name}", value)
        board.booted = board.order("boot") == [1]
        yield board


class ScriptedBoard:
    def __init__(self, process, port):
        self._process, self._port = process, port
        self._output = b""

    def order(self, *words):
        print(*words, file=self._process.stdin, flush=True)
        self.state = json.loads(self._process.stdout.readline())
        size = len(self._output) + self.state["sent"]
        while len(self._output) < size:
            self._output += os.read(self._port, size - len(self._output))
        return self.state["result"]

    def write(self, data):
        for start in range(0, len(data), _PIECE):
            self.order("receive", os.write(self._port, data[start : start + _PIECE]))

    def read(self):
        output, self._output = self._output, b""
        return output

    def packets(self):
        decoder = PacketDecoder()
        packets = decoder.feed(self.read())
        assert not decoder.faults
        assert not decoder.buffered
        return packets

    def ask(self, packet):
        """What the board answers."""
        self.read()
        self.write(encode(packet))
        return self.packets()

    def run(self, ms):
        """The target after each millisecond, in cmH2O."""
        return [target / 100 for target in self.order("run", ms)]

    @property
    def faults(self):
        return {name: n for name, n in zip(Fault, self.state["faults"], strict=False) if n}
