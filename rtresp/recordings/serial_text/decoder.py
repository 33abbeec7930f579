"""A board's lines of text, as for Arduino's serial plotter or Teleplot, gathered into samples."""

import math
import re
from collections import Counter, deque
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from rtresp.errors import InputError
from rtresp.recordings.channels import is_known
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.serial_text.damage import Damage, is_numerals
from rtresp.recordings.serial_text.layout import Field, Heard, SampleLayout, Shape, headings, settle
from rtresp.recordings.serial_text.lines import MAX_LINE, STAMP, Line, parse_line
from rtresp.recordings.tables.layout import is_flow_first
from rtresp.recordings.tables.text import printed

Row: TypeAlias = tuple[float, ...]
"""One sample of every channel."""

_MOST_UNDECIDED = 8000
_LINES_BETWEEN_TRIES = 0.1  # of those held, so that a long wait stays cheap
_LINE_END = re.compile(rb"[\r\n]")
# A port may open in the middle of a line. One that begins like this has lost no value.
_WHOLE_START = re.compile(r"[>(\[{]|[a-z ]*pressure:", re.IGNORECASE)
_PADDING = bytes(4)  # it stands between lines; a NUL or two may be noise as the port opens
_TIMES_BEFORE_REMARK = 3  # once may be damage
_MOST_STRANGERS = 256
_NOT_ALWAYS = "it is not in every sample"
_MOST_WORDS = 32  # lines of a banner, among which a header is looked for
_ORDER_SEEN_S = 10.0  # a few breaths show which of two bare columns is the flow
_ORDER_SEEN_ROWS = 250  # at the least
_LEAST_CMH2O = 2.0  # a column that rests under it may be an idle flow
_FIRST_LABEL = re.compile(r">?([a-z_][\w.-]*)(?:,[^:=]*)?[:=] ?[-+.]?\d", re.IGNORECASE)


class TextDecoder:
    """Finds samples in bytes that arrive in any pieces. No input makes it raise.

    The first lines that repeat settle the layout. Until then, lines are held back.
    """

    def __init__(self, options: ReadOptions | None = None) -> None:
        self.layout: SampleLayout | None = None
        self.problem: str | None = None
        """Why lines that repeat have settled nothing."""
        self._skipped = 0
        self.remarks: list[str] = []
        """What was guessed or left out. The caller may take them."""
        self._options = options or ReadOptions()
        self._partial = b""
        self._may_be_cut = True
        self._undecided: list[tuple[str, Line | None]] = []
        self._heard: list[Heard] = []
        self._words: deque[str] = deque(maxlen=_MOST_WORDS)
        self._next_try = 0
        self._gatherer: Gatherer | None = None
        self._watched: list[Row] | None = None
        """The latest rows, while the order of two bare columns is only assumed."""

    @property
    def skipped(self) -> int:
        """Lines that were not samples, damaged ones included."""
        return self._skipped + (self._gatherer.skipped if self._gatherer else 0)

    @property
    def is_learning(self) -> bool:
        """Most lines so far hold values, but too few have come to settle the layout."""
        return len(self._heard) > len(self._undecided) / 2

    @property
    def buffered(self) -> int:
        """Bytes of the unfinished line: at most one over `MAX_LINE`."""
        return len(self._partial)

    def interrupt(self) -> None:
        """The next bytes do not continue the last."""
        self._partial, self._may_be_cut = b"", True
        if self._gatherer:
            self._gatherer.interrupt()

    def feed(self, data: bytes) -> list[Row]:
        """A row for each sample, with NaN for what was damaged. A clock's tick comes last in it."""
        rows: list[Row] = []
        *whole, rest = _LINE_END.split(data)
        last = max((i for i, piece in enumerate(whole) if piece), default=0)
        for i, piece in enumerate(whole):
            text, self._partial = _as_text(self._extended(piece)), b""
            may_be_cut, self._may_be_cut = self._may_be_cut, False
            if text.strip():
                rows += self._take(text, may_be_cut, ends_read=i == last and not rest)
        self._partial = self._extended(rest)
        self._watch_order(rows)
        return rows

    def _extended(self, piece: bytes) -> bytes:
        if not self._partial:
            self._may_be_cut &= not piece.startswith(_PADDING)
            piece = piece.lstrip(b"\0")
        return self._partial + piece[: MAX_LINE + 1 - len(self._partial)]

    def _watch_order(self, rows: list[Row]) -> None:
        """The columns are never swapped in mid-run, since the pressure may be steered by them."""
        if self._watched is None:
            return
        self._watched += rows
        if len(self._watched) < max(_ORDER_SEEN_ROWS, _ORDER_SEEN_S * (self._options.rate or 0)):
            return
        seen, self._watched = np.array(self._watched)[:, :2], []
        first, second = seen[(np.abs(seen) < 1e12).all(axis=1)].T
        if len(first) and is_flow_first(first, second) and second.mean() > _LEAST_CMH2O:
            assert self.layout
            read = [each.channel for each in self.layout.columns]
            self._watched = None
            self.remarks.append(
                "flow seems to come first in each line, but pressure is read first; if so, give "
                f"--channel flow={read.index('pressure') + 1} "
                f"--channel pressure={read.index('flow') + 1}"
            )

    def _take(self, text: str, may_be_cut: bool, ends_read: bool) -> list[Row]:
        line = parse_line(text)
        if not line:
            self._note_words(text.strip())
        if may_be_cut and not (line and _WHOLE_START.match(text)):
            self._skipped += 1
            if line and not self.layout:  # its values may be cut, but its labels tell the order
                self._heard.append(Heard(line, ends_read))
            return []
        if self._gatherer:
            return self._gatherer.add(text, line)
        if len(self._undecided) == _MOST_UNDECIDED:
            self._skipped += len(self._undecided)
            self._undecided, self._heard, self._next_try = [], [], 0
        self._undecided.append((text, line))
        if not line:
            return []
        self._heard.append(Heard(line, ends_read))
        if not (layout := self._settled()):
            return []
        self.layout, self._gatherer = layout, Gatherer(layout, self.remarks)
        self.remarks += layout.remarks
        is_assumed = not (any(each.name for each in layout.columns) or self._options.channels)
        self._watched = [] if is_assumed and len(layout.channels) == 2 else None
        held, self._undecided, self._heard = self._undecided, [], []
        return [row for each in held for row in self._gatherer.add(*each)]

    def _settled(self) -> SampleLayout | None:
        if len(self._heard) < self._next_try:
            return None
        self._next_try = int(len(self._heard) * (1 + _LINES_BETWEEN_TRIES))
        try:
            return settle(self._heard, self._options, self._words)
        except InputError as error:
            self.problem = str(error)
            return None

    def _note_words(self, text: str) -> None:
        """A header that comes after the first samples cannot be obeyed, but may show a mistake."""
        if text in self._words:
            return
        self._words.append(text)
        layout = self.layout
        if not layout or any(each.name for each in layout.columns) or self._options.channels:
            return
        names = headings(text, len(layout.columns), self._options) or ()
        read = [each.channel or "nothing" for each in layout.columns]
        if names and list(names) != read:
            self.remarks.append(
                f"the header {text!r} came too late, and the columns are read as "
                f"{', '.join(read)}; if that is wrong, give --channel flow=NUMBER and the like"
            )


def settle_saved(texts: Sequence[str], options: ReadOptions) -> SampleLayout | None:
    """The layout of a capture that begins with these lines. Raises InputError as `settle` does."""
    lines = [parse_line(text) for text in texts]
    words = [text.strip() for text, line in zip(texts, lines, strict=True) if not line]
    heard = [Heard(line, ends_read=False) for line in lines if line]
    for commonest, _ in Counter(each.line.labels for each in heard).most_common(1):
        for end in range(len(heard), 0, -1):  # back past any damage
            if heard[end - 1].line.labels == commonest and (
                layout := settle(heard[:end], options, words[:_MOST_WORDS], is_saved=True)
            ):
                return layout
    return None


class Gatherer:
    """Fills a row from the lines of one sample. A line that fails to come leaves NaN."""

    def __init__(self, layout: SampleLayout, remarks: list[str]) -> None:
        self.skipped = 0
        """Lines that were not samples, damaged ones included."""
        self.damaged = 0
        self._layout, self._remarks = layout, remarks
        self._blank = (math.nan,) * sum(map(len, layout.fields))
        self._row, self._due = list(self._blank), 0
        self._damage = Damage()
        self._known = {"", *(label for shape in layout.shapes for label in shape)}
        self._strangers = Counter[str]()
        labels = "|".join(map(re.escape, sorted(self._known - {"", STAMP})))
        reading = rf"""(?<![a-z])(?:{labels})["']? *(?P<mark>[:=])?[ ,]*[-+.]?\d"""
        self._reading = re.compile(reading, re.IGNORECASE) if labels else None
        self._usual = ""  # the last sound line
        if not labels:  # bare columns may gain the channels' names
            self._known |= set(layout.channels)
        self._place = lru_cache(maxsize=64)(self._find_place)

    def interrupt(self) -> None:
        self._row, self._due = list(self._blank), 0

    @property
    def has_begun(self) -> bool:
        return bool(self._usual)

    def take(self, text: str) -> list[Row]:
        """The rows that this line completes."""
        return self.add(text, parse_line(text))

    def add(self, text: str, line: Line | None) -> list[Row]:
        """The same, for a line that is parsed already."""
        if line and (rows := self._add_values(line, text)) is not None:
            return rows
        self.skipped += 1
        return self._add_other(text, line)

    def flush(self) -> list[Row]:
        """The sample whose last lines never came, if there is one."""
        return [self._finish()] if self._due else []

    def _add_values(self, line: Line, text: str) -> list[Row] | None:
        """The rows that `line` completes; None if it is no part of a sample."""
        if not (found := self._place(line.labels)):
            return None
        part, fields = found
        if line.labels != self._layout.shapes[part]:
            self._note_strangers(line.labels, _NOT_ALWAYS)
        rows = [self._finish()] if part < self._due else []
        for place, slot, factor in fields:
            self._row[slot] = line.values[place] * factor
        if part >= self._layout.lines_a_sample:
            return []
        self._usual, self._due = text, part
        self._damage.end(len(text))
        return rows + self._advance()

    def _add_other(self, text: str, line: Line | None) -> list[Row]:
        """A log line takes no time, and a damaged one keeps its place."""
        if not self._usual or not self._was_a_sample(text):
            if line:
                self._note_strangers(line.labels, _NOT_ALWAYS)
            elif (found := _FIRST_LABEL.match(text)) and is_known(label := found[1]):
                self._note_strangers((label.lower(),), f"{text[:60]!r} cannot be read")
            return []
        self.damaged += 1
        lines = self._damage.lines_lost(text)
        return [row for _ in range(lines) for row in self._advance()]

    def _advance(self) -> list[Row]:
        self._due += 1
        return [self._finish()] if self._due == self._layout.lines_a_sample else []

    def _finish(self) -> Row:
        row, self._row, self._due = tuple(self._row), list(self._blank), 0
        return row

    def _find_place(self, labels: Shape) -> tuple[int, tuple[Field, ...]] | None:
        """Which of a sample's lines has these labels. A board may drop them, or add to them."""
        shapes, fields = self._layout.shapes, self._layout.fields
        if labels in shapes:
            return shapes.index(labels), fields[shapes.index(labels)]
        if not any(labels):
            return (0, fields[0]) if [len(labels)] == list(map(len, shapes)) else None
        if len(set(labels)) < len(labels):  # two lines have joined
            return None
        names = (*self._layout.channels, "time")
        for part, (shape, usual) in enumerate(zip(shapes, fields, strict=True)):
            wanted = [shape[field.place] or names[field.slot] for field in usual]
            if wanted and all(labels) and set(wanted) <= set(labels):
                places = map(labels.index, wanted)
                return part, tuple(f._replace(place=p) for f, p in zip(usual, places, strict=True))
        return None

    def _was_a_sample(self, text: str) -> bool:
        if len(text) > MAX_LINE:
            return False
        if self._reading:
            # "flow 3 low" is a log line, unless the samples too have no colons.
            marks = {bool(found["mark"]) for found in self._reading.finditer(text)}
            return any(marks) or bool(marks and not re.search("[:=]", self._usual))
        return is_numerals(text)

    def _note_strangers(self, labels: Shape, why: str) -> None:
        for label in set(labels) - self._known:
            if label in self._strangers or len(self._strangers) < _MOST_STRANGERS:
                self._strangers[label] += 1
                if self._strangers[label] == _TIMES_BEFORE_REMARK:
                    self._remarks.append(f"{label!r} is ignored: {why}")


def _as_text(line: bytes) -> str:
    """The protocol is UTF-8. A line that NULs have cut stays as it is, and counts as damaged."""
    text = line.decode(errors="replace")
    if len(line) > MAX_LINE:
        return text.ljust(len(line))
    return text if (clean := printed(text)) == "#" else clean
