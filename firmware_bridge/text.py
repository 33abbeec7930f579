"""The text protocol: one sample a line, as for Arduino's serial plotter."""

import math
import re
from collections import Counter
from typing import NamedTuple

from firmware_bridge.timeline import Row
from rtresp.source import CHANNELS

MAX_LINE = 256
"""Bytes in a line, without its end. A longer one is skipped."""

_UNLABELLED = ("pressure", "flow")
_LINES_TO_AGREE = 5
_MOST_UNDECIDED = 200
_NUMBER = rb"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf|ovf)"  # Arduino prints "ovf"
_FIELD = re.compile(rb"(?:([a-z_][\w()/.-]*):)?(%b)" % _NUMBER)
_AFTER_COLON = re.compile(rb":[ \t]+")
_BETWEEN_FIELDS = re.compile(rb"[ \t]*,[ \t]*|[ \t]+")
_LINE_END = re.compile(rb"[\r\n]")
_READING = re.compile(rb"(?:%b): ?[-+.]?\d" % "|".join(CHANNELS).encode())
_NUMERALS = b"0123456789+-., \t"


class Layout(NamedTuple):
    channels: tuple[str, ...]
    bare_values: int
    """In a line without labels; 0 if lines have them."""


class _Fields(NamedTuple):
    layout: Layout
    values: Row


def set_line(cmh2o: float) -> bytes:
    return b"set:%.2f\n" % cmh2o


class TextDecoder:
    """Finds samples in bytes that arrive in any pieces. No input makes it raise.

    The first five lines of one layout settle the channels. Until then, lines are held back.
    """

    def __init__(self) -> None:
        self.layout: Layout | None = None
        self.skipped = 0
        """Lines that were not samples, damaged ones included."""
        self._partial = b""
        self._may_be_cut = True
        self._undecided: list[tuple[bytes, _Fields | None]] = []
        self._usual_length = 0
        self._damaged_bytes = self._damaged_rows = 0  # of the present run of damaged lines

    @property
    def buffered(self) -> int:
        """Bytes of the unfinished line: at most one over `MAX_LINE`."""
        return len(self._partial)

    def interrupt(self) -> None:
        """The next bytes do not continue the last."""
        self._partial, self._may_be_cut = b"", True

    def feed(self, data: bytes) -> list[Row | bytes]:
        """A row for each sample, of NaN if it was damaged, and the text of each other line."""
        found: list[Row | bytes] = []
        *whole, rest = _LINE_END.split(data)
        for piece in whole:
            line, self._partial = self._extended(piece), b""
            may_be_cut, self._may_be_cut = self._may_be_cut, False
            if line.strip():
                found += self._take(line, may_be_cut)
        self._partial = self._extended(rest)
        return found

    def _extended(self, piece: bytes) -> bytes:
        return self._partial + piece[: MAX_LINE + 1 - len(self._partial)]

    def _take(self, line: bytes, may_be_cut: bool) -> list[Row | bytes]:
        fields = _parse(line)
        if may_be_cut and not (fields and line.lower().startswith(b"pressure:")):
            self.skipped += 1
            return [line]
        if self.layout:
            return self._judge(self.layout, line, fields)
        self._undecided.append((line, fields))
        if len(self._undecided) > _MOST_UNDECIDED:
            del self._undecided[0]
            self.skipped += 1
        votes = Counter(each.layout for _, each in self._undecided if each)
        if not fields or votes[fields.layout] < _LINES_TO_AGREE:
            return []
        self.layout, held, self._undecided = fields.layout, self._undecided, []
        return [item for each in held for item in self._judge(fields.layout, *each)]

    def _judge(self, layout: Layout, line: bytes, fields: _Fields | None) -> list[Row | bytes]:
        if fields and _fits(fields.layout, layout):
            self._usual_length = len(line)
            self._damaged_bytes = self._damaged_rows = 0
            return [fields.values]
        self.skipped += 1
        if not self._usual_length or not _was_a_sample(line, layout):
            return [line]
        # Damage can also split a line or join two, so length tells how many samples there were.
        self._damaged_bytes += len(line)
        rows = max(round(self._damaged_bytes / self._usual_length), 1) - self._damaged_rows
        self._damaged_rows += rows
        return [(math.nan,) * len(layout.channels)] * rows


def _parse(line: bytes) -> _Fields | None:
    if len(line) > MAX_LINE:
        return None
    labels, values = [], []
    for text in _BETWEEN_FIELDS.split(_AFTER_COLON.sub(b":", line.lower().strip().rstrip(b","))):
        if not (field := _FIELD.fullmatch(text)):
            return None
        value = math.nan if field[2].endswith(b"ovf") else float(field[2])
        labels.append((field[1] or b"").decode())
        values.append(value if math.isfinite(value) else math.nan)
    if not any(labels):
        return _Fields(Layout(_UNLABELLED[: len(values)], len(values)), tuple(values[:2]))
    by_label = dict(zip(labels, values, strict=True))
    channels = tuple(name for name in CHANNELS if name in by_label)
    if not channels or not all(labels) or len(by_label) < len(labels):
        return None
    return _Fields(Layout(channels, 0), tuple(by_label[name] for name in channels))


def _fits(found: Layout, usual: Layout) -> bool:
    """A board may drop or add its labels, but a value too many means that two lines have joined."""
    widths = (0, usual.bare_values or len(usual.channels))
    return found.channels == usual.channels and found.bare_values in widths


def _was_a_sample(line: bytes, layout: Layout) -> bool:
    if len(line) > MAX_LINE:
        return False
    if _READING.search(line.lower()):
        return True
    others = len(line.translate(None, _NUMERALS))
    has_digit = any(byte in b"0123456789" for byte in line)
    return bool(layout.bare_values) and has_digit and others <= len(line) / 4
