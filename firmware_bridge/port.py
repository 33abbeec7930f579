"""A serial port that a thread keeps reading, and opens again if it goes away or falls silent."""

import errno
import logging
import math
import select
import threading
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

import serial
from serial.tools import list_ports

from rtresp.errors import InputError

MAX_BACKLOG = 32 * 2**20
"""Bytes of memory for what has been read and not yet taken. Beyond it the oldest goes."""

_ARRIVAL_OVERHEAD = 150  # bytes of Python objects
_READ_SIZE = 4096
_EMPTY_READS = 3  # in a row; a port that has gone is always ready and always empty
_READ_WAIT_S = 0.05
_BREATHER_S = 0.002  # lets bytes gather, so that a fast board does not wake us for each one
_HURRIED_S = 0.003  # between reads; a slower board needs no breather
_WRITE_WAIT_S = 0.05
_REOPEN_S = 0.1
_SILENCE_S = 5.0  # well past the board's watchdog, since reopening resets many boards
_START_UP_S = 20.0  # a board that was reset may be silent for so long, banner or not

log = logging.getLogger("rtresp")


class Arrival(NamedTuple):
    at: float
    """By `time.monotonic`."""
    data: bytes | None
    """None marks a break: what follows does not continue what came before."""


class ModemLines(NamedTuple):
    """Whether each is asserted while the port is open. Either can hold a board in reset."""

    dtr: bool = True
    rts: bool = True


USUAL_LINES = ModemLines()


class Port:
    """The system's buffer holds a fraction of a second, so reading never waits for the engine."""

    def __init__(self, name: str, baud: int, lines: ModemLines = USUAL_LINES) -> None:
        self.name, self.baud, self._lines = name, baud, lines
        self.is_streaming = False
        """Set it once the board has begun. A silence then has the port opened again."""
        self._starting_until = -math.inf
        self._has_heard = False  # since the port was last opened
        try:
            self._serial: serial.Serial | None = self._open()
        except Exception as error:  # pyserial lets termios errors and others through
            raise refusal(f"cannot open {name or 'a port with no name'}: {_why(error)}") from None
        self._arrivals: deque[Arrival] = deque()
        self._backlog = 0
        self._has_overflowed = False
        self._news = threading.Condition()
        self._writing = threading.Lock()
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._serve, name="rtresp-serial", daemon=True)
        self._reader.start()

    @property
    def is_connected(self) -> bool:
        return self._serial is not None

    def take(self, wait_s: float) -> list[Arrival]:
        """All that has arrived, after waiting at most so long for the first of it."""
        with self._news:
            if not self._arrivals and wait_s:
                self._news.wait(wait_s)
            arrivals = list(self._arrivals)
            self._arrivals.clear()
            self._backlog = 0
            if self._has_overflowed:
                self._has_overflowed = False
                log.warning("%s went unread for too long; the oldest samples are lost", self.name)
                arrivals.insert(0, Arrival(arrivals[0].at, None))
        return arrivals

    def write(self, data: bytes) -> bool:
        """Whether the port took every byte, however long the host was held up over it."""
        with self._writing:
            if (port := self._serial) is None:
                return False
            with suppress(OSError):
                if _has_room(port) and port.write(data) == len(data):
                    return True
            with suppress(Exception):  # old commands must not be obeyed later
                port.reset_output_buffer()
        return False

    def close(self) -> None:
        self._closing.set()
        self._reader.join(1.0)

    def _open(self) -> serial.Serial:
        write_wait_s = None if self.name.startswith("rfc2217:") else _WRITE_WAIT_S  # it has none
        port = serial.serial_for_url(
            self.name,
            self.baud,
            timeout=_READ_WAIT_S,
            write_timeout=write_wait_s,
            exclusive=True,
            do_not_open=True,
        )
        port.dtr, port.rts = self._lines
        port.open()
        with suppress(AttributeError, NotImplementedError, ValueError):
            port.set_low_latency_mode(True)  # an FTDI adapter otherwise holds bytes for 16 ms
        # With a descriptor we do the waiting. A socket's `in_waiting` is never above 1, and
        # pyserial checks a write's timeout even after the last byte has gone.
        if _descriptor(port) is not None:
            port.timeout = port.write_timeout = 0
        _set_exclusive(port, True)
        return port

    def _serve(self) -> None:
        while not self._closing.is_set():
            if self._serial is None:
                self._reopen()
                continue
            try:
                self._read(self._serial)
            except Exception as error:
                if self._has_heard or not isinstance(error, TimeoutError):  # once a silence
                    log.warning("lost %s, and trying to reconnect: %s", self.name, error)
                self._put(None)
            self._release()

    def _release(self) -> None:
        with self._writing, suppress(OSError):
            port, self._serial = self._serial, None
            if port:
                _set_exclusive(port, False)  # a pseudo-terminal would stay locked
                port.close()

    def _reopen(self) -> None:
        self._closing.wait(_REOPEN_S)
        with suppress(Exception):
            self._serial = self._open()
            self._starting_until = time.monotonic() + _START_UP_S
            if self._has_heard:
                log.info("reconnected to %s", self.name)
            self._has_heard = False

    def _read(self, port: serial.Serial) -> None:
        descriptor, read_at = _descriptor(port), -math.inf
        waits = 0  # counted and not timed, so that a suspended process is no silent board
        while not self._closing.is_set():
            if descriptor is None:
                data = port.read(max(port.in_waiting, 1))
            elif select.select([descriptor], [], [], _READ_WAIT_S)[0]:
                data = _read_ready(port, descriptor)
            else:
                data = b""
            if not data:
                waits += self.is_streaming
                if waits * _READ_WAIT_S > _SILENCE_S and time.monotonic() > self._starting_until:
                    raise TimeoutError(f"it has sent nothing for {_SILENCE_S:g} s")
                continue
            waits, self._has_heard = 0, True
            self._put(data)
            # Only a hurried board earns a breather, which can hold a sample back.
            before, read_at = read_at, time.monotonic()
            if len(data) < _READ_SIZE // 4 and read_at - before < _HURRIED_S:
                time.sleep(_BREATHER_S)

    def _put(self, data: bytes | None) -> None:
        with self._news:
            self._arrivals.append(Arrival(time.monotonic(), data))
            self._backlog += len(data or b"") + _ARRIVAL_OVERHEAD
            while self._backlog > MAX_BACKLOG:
                self._backlog -= len(self._arrivals.popleft().data or b"") + _ARRIVAL_OVERHEAD
                self._has_overflowed = True
            self._news.notify()


def _descriptor(port: serial.Serial) -> int | None:
    with suppress(OSError):
        return port.fileno()
    return None


def _read_ready(port: serial.Serial, descriptor: int) -> bytes:
    """Another reader may have been quicker. That must not reopen the port, which resets a board."""
    for _ in range(_EMPTY_READS):
        with suppress(serial.SerialException):
            return port.read(_READ_SIZE)
        if not select.select([descriptor], [], [], 0)[0]:
            return b""
    return port.read(_READ_SIZE)


def _has_room(port: serial.Serial) -> bool:
    descriptor = _descriptor(port)
    return descriptor is None or bool(select.select([], [descriptor], [], _WRITE_WAIT_S)[1])


def _set_exclusive(port: serial.Serial, is_exclusive: bool) -> None:
    """pyserial's lock stops only those who ask for it too. This stops all but root."""
    with suppress(ImportError, OSError):
        import fcntl
        import termios

        fcntl.ioctl(port.fileno(), termios.TIOCEXCL if is_exclusive else termios.TIOCNXCL)


def find_ports() -> dict[str, str]:
    """This machine's serial ports with their descriptions, USB first. None is opened."""
    ports = sorted(list_ports.comports(), key=lambda port: (port.vid is None, port))
    return {port.device: "" if port.description == "n/a" else port.description for port in ports}


def refusal(problem: str) -> InputError:
    """The error for a port that cannot be used, with the ports that might be meant."""
    names = list(find_ports())
    listed = ", ".join(names[:8]) + (" and more (see `rtresp ports`)" if names[8:] else "")
    return InputError(f"{problem}. Ports found: {listed or 'none'}")


def _why(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return "no such port; check the name and the cable"
    if code in (errno.EACCES, errno.EPERM):
        return "permission denied; join the port's group (often dialout) and log in again"
    if code in (errno.EAGAIN, errno.EBUSY):
        return "it is in use; close the serial monitor or the other rtresp"
    if code == errno.EISDIR or "Could not configure" in str(error):
        return "it is not a serial port; try one such as /dev/ttyACM0"
    return f"{error}; check the name and --baud, and that no other program has the port"
