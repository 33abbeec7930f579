"""Tells systemd that the engine is ready and still at work, by the datagrams of sd_notify(3)."""

import logging
import math
import os
import socket
import time
from contextlib import suppress
from typing import Self

_BEATS_A_TIMEOUT = 4


class Supervisor:
    """Does nothing unless systemd has asked, through the environment. It never blocks."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._interval_s = _timeout_s() / _BEATS_A_TIMEOUT
        self._beat_at = -math.inf
        self._has_warned = False

    def __enter__(self) -> Self:
        self._send(b"READY=1")
        return self

    def __exit__(self, *_: object) -> None:
        self._send(b"STOPPING=1")

    def beat(self) -> None:
        """Call it from the loop that does the work: a thread of its own would outlive a hang."""
        if self._interval_s and (now := time.monotonic()) - self._beat_at >= self._interval_s:
            self._beat_at = now
            self._send(b"WATCHDOG=1")

    def _send(self, text: bytes) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(text, socket.MSG_DONTWAIT, self._address)
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                logging.getLogger("rtresp").warning("cannot notify systemd: %s", error)


def _timeout_s() -> float:
    """The unit's `WatchdogSec`; 0 if it has none, or if that watches another process."""
    with suppress(KeyError, ValueError):
        if int(os.environ.get("WATCHDOG_PID", os.getpid())) == os.getpid():
            return max(int(os.environ["WATCHDOG_USEC"]), 0) / 1e6
    return 0.0
