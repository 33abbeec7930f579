"""A text table of samples: parsed in bulk, and cell by cell only where it is untidy."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings import text
from rtresp.recordings.channels import choose, explain_choice
from rtresp.recordings.columns import from_columns
from rtresp.recordings.files import Input
from rtresp.recordings.layout import find_layout, is_numerals, is_value
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.recording import Recording
from rtresp.recordings.rollover import unrolled
from rtresp.recordings.sample_dialects import DIALECTS
from rtresp.recordings.stamps import Stamps, is_stamp

if TYPE_CHECKING:
    from rtresp.recordings.clean_rows import CleanRows

_SAMPLE_LINES = 200
_CAREFUL_LINES = 256  # an untidy block is halved down to this before going cell by cell
_COMPILED_AFTER = 50_000  # lines; a short table is not worth the wait for a compiler
_UNTIDY_SHARE = 1 / 16  # of a block's lines, beyond which numpy's parser may know better


def open_table(origin: Input, options: ReadOptions) -> Recording:
    table = _Table(origin, options)
    if (rate := table.layout.rate) and "time" not in table.units:
        if options.rate and not math.isclose(options.rate, rate, rel_tol=1e-3):
            origin.warn(f"--rate is ignored, as the file gives its own ({rate:g} Hz)")
        options = replace(options, rate=rate)
    start = table.stamps.start or table.layout.start
    rolls_over = table.layout.is_from_board and "time" in table.units
    read = (lambda: unrolled(table.read())) if rolls_over else table.read
    return from_columns(origin, read, table.units, options, start)


class _Table:
    def __init__(self, origin: Input, options: ReadOptions) -> None:
        self._origin, self._encoding = origin, options.encoding
        lines, blocks = _first_lines(text.text_blocks(origin, options.encoding))
        known = (dialect(lines, options) for dialect in DIALECTS)
        layout = self.layout = next(filter(None, known), None) or find_layout(lines, options)
        lines, blocks = _first_lines(layout.rewrite(blocks, origin))
        self._unread = [blocks] if origin.is_pipe else []
        places = choose(layout.labels, options.channels, options.needs, layout.units)
        if layout.guess:
            origin.warn(layout.guess)
        explain_choice(origin, layout.labels, layout.units, places, options.channels)
        self._columns = list(places.values())
        self._timed = "time" in places
        self.units = {name: layout.units[place] for name, place in places.items()}

        def cells_in(columns: list[int]) -> Iterator[str]:
            for line in lines[layout.first_row :]:
                row = [] if text.is_comment(line) else text.split(line, layout.separator)
                if len(row) > max(self._columns):
                    yield from (row[column] for column in columns)

        cells = cells_in(self._columns)
        self._decimal = options.decimal or text.find_decimal(cells, layout.separator)
        first_time = next(filter(is_value, cells_in(self._columns[:1])), "")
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
        blocks = self._unread.pop() if self._unread else self._blocks()
        seen, self._first_empty = 0, 0
        for block, is_last in _with_last(blocks):
            compiled = (
                None if is_last or seen < _COMPILED_AFTER else self._compiled(block, seen + 1)
            )
            rows, count = compiled or self._interpreted(block, seen, is_last)
            if len(rows := self._with_time(rows)):
                self._latest = rows[-1, 0] if self._timed else -math.inf
                yield rows
            seen += count

    @cached_property
    def _clean_rows(self) -> "CleanRows | None":
        """None for a table that the compiled parser cannot read."""
        from rtresp.recordings.clean_rows import CleanRows

        separator, width = self.layout.separator, len(self.layout.labels)
        is_plain = not self._stamped and separator != self._decimal
        if not is_plain or len(set(self._columns)) < len(self._columns):
            return None
        return CleanRows(separator, self._decimal, width, self._columns)

    def _compiled(self, block: str, first_number: int) -> tuple[Floats, int] | None:
        """The rows of a block and the count of its lines, if nearly all of those are clean."""
        if not self._clean_rows or self._first_empty:
            return None
        rows, untidy = self._clean_rows.parse(block)
        if not len(untidy):
            return rows, len(rows)
        if len(untidy) > _UNTIDY_SHARE * len(rows) or len(self.layout.labels) == 1:
            return None
        lines, kept = text.lines_of(block), np.ones(len(rows), bool)
        for at in untidy.tolist():
            row = self._row(lines[at], first_number + at)
            rows[at], kept[at] = row or math.nan, bool(row)
        return rows[kept], len(lines)

    def _interpreted(self, block: str, seen: int, is_last: bool) -> tuple[Floats, int]:
        lines = text.lines_of(block)
        skip = max(self.layout.first_row - seen, 0)
        if not lines[skip:]:
            return np.empty((0, len(self._columns))), len(lines)
        if len(self.layout.labels) == 1:
            self._check_empty_lines(lines[skip:], seen + skip + 1)
        parse = self._unfinished if is_last else self._rows
        return parse(lines[skip:], seen + skip + 1), len(lines)

    def _blocks(self) -> Iterator[str]:
        return self.layout.rewrite(text.text_blocks(self._origin, self._encoding), self._origin)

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
        separator, width = self.layout.separator, len(self.layout.labels)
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
        cells = text.split(lines[0], self.layout.separator)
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
        separator, width = self.layout.separator, len(self.layout.labels)
        cells = text.split(line, separator)
        if cells == self.layout.labels:
            return None
        if self.layout.is_from_board and not self._is_sound(cells):
            return self._damaged(line, number)
        if not any(map(is_value, cells)) and not all(map(text.is_missing, cells)):
            self._origin.warn(f"lines without numbers are skipped, first line {number}", "words")
            return None
        if self._stamped and not any(cell.strip("0.,") for cell in cells) and all(cells):
            self._origin.warn("rows of zeros are padding, and are left out")
            return None
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            hint = "; decimal commas need quotes or another separator" * (separator == ",")
            raise InputError(f"line {number} has {len(cells)} cells and the header {width}{hint}")
        cells += [""] * (width - len(cells))
        return [self._cell(cells[column], column, number) for column in self._columns]

    def _is_sound(self, cells: list[str]) -> bool:
        width = len(self.layout.labels)
        if len(cells) < width or any(cells[width:]):
            return False
        return all(is_value(cells[at]) or text.is_missing(cells[at]) for at in self._columns)

    def _damaged(self, line: str, number: int) -> list[float] | None:
        if not is_numerals(line):
            self._origin.warn(f"lines without samples are skipped, first line {number}", "words")
            return None
        self._origin.warn(f"damaged lines are missing samples, first line {number}", "damage")
        return [math.nan] * len(self._columns)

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


def _first_lines(blocks: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    """Enough lines to show the layout, and all the blocks again."""
    taken, lines = [], []
    for block in blocks:
        taken.append(block)
        lines += text.lines_of(block)
        if len(lines) > text.MAX_TITLE_LINES + _SAMPLE_LINES or len(taken) > 64:
            break
    return lines, chain(taken, blocks)


def _with_last(blocks: Iterator[str]) -> Iterator[tuple[str, bool]]:
    block = next(blocks)
    for following in blocks:
        yield block, False
        block = following
    yield block, True
