"""A text table of samples: parsed in bulk, and cell by cell only where a block is untidy."""

import math
import warnings
from collections.abc import Iterator
from itertools import chain

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings import text
from rtresp.recordings.channels import choose, overlooked_pressure
from rtresp.recordings.columns import from_columns
from rtresp.recordings.files import Input
from rtresp.recordings.layout import find_layout, is_value
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.recording import Recording
from rtresp.recordings.stamps import Stamps, is_stamp

_SAMPLE_LINES = 200
_CAREFUL_LINES = 256  # an untidy block is halved down to this before going cell by cell


def open_table(origin: Input, options: ReadOptions) -> Recording:
    table = _Table(origin, options)
    return from_columns(origin, table.read, table.units, options, table.stamps.start)


class _Table:
    def __init__(self, origin: Input, options: ReadOptions) -> None:
        self._origin, self._encoding = origin, options.encoding
        blocks = text.line_blocks(origin, options.encoding)
        taken: list[list[str]] = []
        for block in blocks:
            taken.append(block)
            if sum(map(len, taken)) > text.MAX_TITLE_LINES + _SAMPLE_LINES or len(taken) > 64:
                break
        self._unread = [chain(taken, blocks)] if origin.is_pipe else []
        lines = list(chain.from_iterable(taken))
        layout = self._layout = find_layout(lines, options)
        places = choose(layout.labels, options.channels, options.needs)
        if doubt := overlooked_pressure(layout.labels, layout.units, places, options.channels):
            origin.warn(doubt)
        self._columns = list(places.values())
        self._timed = "time" in places
        self.units = {name: layout.units[place] for name, place in places.items()}

        sample = (line for line in lines[layout.first_row :] if not text.is_comment(line))
        rows = [text.split(line, layout.separator) for line in sample]
        rows = [row for row in rows if len(row) > max(self._columns)]
        cells = (row[column] for row in rows for column in self._columns)
        self._decimal = options.decimal or text.find_decimal(cells, layout.separator)
        first_time = next(filter(is_value, (row[self._columns[0]] for row in rows)), "")
        self._stamped = self._timed and is_stamp(first_time)
        self.stamps = Stamps()
        self._latest = -math.inf
        self._first_empty = 0
        if self._stamped:
            self.units["time"] = "s"
            self._cell(first_time, self._columns[0], layout.first_row + 1)

    def read(self) -> Iterator[Floats]:
        """Blocks of rows, with the chosen columns."""
        self.stamps = Stamps(self.stamps.start)
        blocks = (
            self._unread.pop() if self._unread else text.line_blocks(self._origin, self._encoding)
        )
        seen, self._first_empty = 0, 0
        for lines, is_last in _with_last(blocks):
            skip = max(self._layout.first_row - seen, 0)
            if lines[skip:]:
                if len(self._layout.labels) == 1:
                    self._check_empty_lines(lines[skip:], seen + skip + 1)
                parse = self._unfinished if is_last else self._rows
                rows = self._with_time(parse(lines[skip:], seen + skip + 1))
                self._latest = rows[-1, 0] if self._timed and len(rows) else -math.inf
                yield rows
            seen += len(lines)

    def _check_empty_lines(self, lines: list[str], first_number: int) -> None:
        """In a lone column, an empty line among the samples may be an empty cell."""
        for number, line in enumerate(lines, first_number):
            if not line.strip():
                self._first_empty = self._first_empty or number
            elif self._first_empty:
                self._origin.warn(
                    f"empty lines are skipped, first line {self._first_empty}; "
                    "if they are missing samples, write NaN in them, or later times come early"
                )
                return

    def _with_time(self, rows: Floats) -> Floats:
        if not self._timed or (has_time := np.abs(rows[:, 0]) < 1e20).all():
            return rows
        if np.isfinite(rows[~has_time]).any():
            self._origin.warn("rows without a time are left out")
        return rows[has_time]

    def _rows(self, lines: list[str], number: int) -> Floats:
        try:
            return self._in_bulk(lines)
        except ValueError:
            if len(lines) <= _CAREFUL_LINES:
                return self._cell_by_cell(lines, number)
        half = len(lines) // 2
        return np.concatenate(
            [self._rows(lines[:half], number), self._rows(lines[half:], number + half)]
        )

    def _in_bulk(self, lines: list[str]) -> Floats:
        """Raises ValueError unless every line is a full row of plain numbers."""
        separator, width = self._layout.separator, len(self._layout.labels)
        whole = "\n".join(lines)
        cells = len(whole.split()) if separator == " " else whole.count(separator) + len(lines)
        if cells != width * len(lines) or "#" in whole:
            raise ValueError
        if self._decimal == ",":
            if separator == ",":
                raise ValueError
            # A point may group thousands, so it must not pass for a decimal mark.
            lines = whole.replace(".", "_").replace(",", ".").split("\n")
        with warnings.catch_warnings(action="ignore"):  # numpy's, about lines that are all blank
            rows = np.loadtxt(
                lines,
                delimiter=separator.strip(" ") or None,
                comments=None,
                quotechar='"',
                usecols=self._columns,
                converters={self._columns[0]: self.stamps.seconds} if self._stamped else None,
                ndmin=2,
            )
        if len(rows) != len(lines):
            raise ValueError
        return rows

    def _cell_by_cell(self, lines: list[str], first_number: int) -> Floats:
        rows = (self._row(line, number) for number, line in enumerate(lines, first_number))
        return np.array([row for row in rows if row]).reshape(-1, len(self._columns))

    def _unfinished(self, lines: list[str], number: int) -> Floats:
        """The text after the last line end, which a logger may have been stopped in."""
        cells = text.split(lines[0], self._layout.separator)
        try:
            if not lines[0].strip() or len(cells) > max(self._columns):
                rows = self._cell_by_cell(lines, number)
                if not (rows[:, 0] < self._latest).any():  # a time that has lost its last digits
                    return rows
        except InputError:
            pass
        self._origin.warn(f"the last line, {number}, is cut short and is left out")
        return np.empty((0, len(self._columns)))

    def _row(self, line: str, number: int) -> list[float] | None:
        if not line.strip() or text.is_comment(line):
            return None
        separator, width = self._layout.separator, len(self._layout.labels)
        cells = text.split(line, separator)
        if cells == self._layout.labels:
            return None
        if not any(map(is_value, cells)) and not all(map(text.is_missing, cells)):
            self._origin.warn(f"lines without numbers are skipped, first line {number}", "words")
            return None
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            hint = "; decimal commas need quotes or another separator" * (separator == ",")
            raise InputError(f"line {number} has {len(cells)} cells and the header {width}{hint}")
        cells += [""] * (width - len(cells))
        return [self._cell(cells[column], column, number) for column in self._columns]

    def _cell(self, cell: str, column: int, number: int) -> float:
        is_time = self._stamped and column == self._columns[0]
        try:
            if is_time:
                return math.nan if text.is_missing(cell) else self.stamps.seconds(cell)
            return text.number(cell, self._decimal)
        except ValueError:
            hint = "; check --decimal" * text.is_number(cell)
            raise InputError(
                f"line {number}, column {column + 1}: {cell[:40]!r} is not a "
                f"{'time' if is_time else 'number'}{hint}"
            ) from None


def _with_last(blocks: Iterator[list[str]]) -> Iterator[tuple[list[str], bool]]:
    block = next(blocks)
    for following in blocks:
        yield block, False
        block = following
    yield block, True
