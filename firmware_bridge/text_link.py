"""The host's side of the text protocol. The board says little, so much must be inferred."""

import logging
import math
import re
from collections.abc import Callable

from firmware_bridge.link import DEAF_S, HEARTBEAT_S, Link
from firmware_bridge.packets import WATCHDOG_S
from firmware_bridge.steering import Steering
from firmware_bridge.text import TextDecoder, set_line
from firmware_bridge.timeline import Row, UncountedTimeline

_BOOT_WORDS = re.compile(rb"boot|reset|restart|^\W*start|\bready|\brst\b|rtresp", re.IGNORECASE)
_RATE_WINDOW_S = 5.0
_RATE_TOLERANCE = 0.05
_PAUSE_S = 0.3
_WATCHDOG_MARGIN_S = 0.1

log = logging.getLogger("rtresp")


class TextLink(Link):
    def __init__(self, write: Callable[[bytes], bool], steering: Steering, rate: float) -> None:
        super().__init__(write, steering)
        self._rate = rate
        self._decoder = TextDecoder()
        self._timeline: UncountedTimeline | None = None
        self._gaps = 0
        self._heard_at = self._window_from = -math.inf
        self._window_rows = 0
        self._is_board_there = False
        self._sent, self._sent_at = b"", math.inf

    @property
    def timeline(self) -> UncountedTimeline | None:
        return self._timeline

    @property
    def bad_frames(self) -> int:
        return self._decoder.skipped

    def receive(self, data: bytes, now: float) -> None:
        rows: list[Row] = []
        for item in self._decoder.feed(data):
            if not isinstance(item, bytes):
                rows.append(item)
            elif _BOOT_WORDS.search(item):
                self._assume_fallback(f"{item[:40].decode('latin-1')!a} looks like a reset", now)
        if not rows or not self._decoder.layout:
            return
        if self._timeline is None:
            self.channels = self._decoder.layout.channels
            self._timeline = UncountedTimeline(self._rate, len(self.channels))
        self._timeline.add(rows, now)
        self._check_rate(len(rows), now)
        self._heard_at, self._is_board_there = now, True

    def interrupt(self, now: float) -> None:
        self._decoder.interrupt()
        self._is_board_there = False  # what opens next may be a boot loader, or another device
        self._assume_fallback("opening a port again resets many boards", now)

    def keep_alive(self, target: float | None, now: float) -> None:
        if target is None or self._timeline is None or not self._is_board_there:
            return
        gaps, self._gaps = self._gaps, self._timeline.gaps
        if now - self._sent_at > WATCHDOG_S - _WATCHDOG_MARGIN_S:
            self._assume_fallback("the engine was too slow for the board's watchdog", now)
        elif gaps != self._gaps or now - self._heard_at > DEAF_S:
            self._assume_fallback("the board fell silent, and may have reset", now)
        self._steering.step(target, now)
        assert self._steering.level is not None
        line = set_line(self._steering.level)
        if line != self._sent or now - self._sent_at >= HEARTBEAT_S:
            self._sent, self._sent_at = line, now
            if not self._write(line):
                self._assume_fallback("the board is not taking commands", now)
                self._warn_once("a pressure command could not be sent to the board")

    def ask(self, now: float) -> None:
        """Nothing is ever answered."""

    def rest(self, now: float) -> None:
        if self._is_board_there:
            self._write(set_line(self._steering.safe_cmh2o))

    def _assume_fallback(self, reason: str, now: float) -> None:
        if self._steering.level not in (None, self._steering.safe_cmh2o):
            log.warning("%s; starting again from the safe pressure", reason)
        self._steering.resume_from(self._steering.safe_cmh2o, now)

    def _check_rate(self, rows: int, now: float) -> None:
        if now - self._heard_at > _PAUSE_S:  # which also keeps a burst of late lines out
            self._window_from, self._window_rows = now + _PAUSE_S, 0
        if now <= self._window_from:
            return
        self._window_rows += rows
        if (span_s := now - self._window_from) >= _RATE_WINDOW_S:
            rate = self._window_rows / span_s
            self._window_from, self._window_rows = now, 0
            if abs(rate / self._rate - 1) > _RATE_TOLERANCE:
                text = (
                    "the board sends %.0f lines a second but --rate is %g, so times and "
                    "frequencies are wrong; correct --rate, or raise the baud rate at both ends"
                )
                self._warn_once(text, rate, self._rate)
