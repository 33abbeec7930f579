"""The rows of a text table as numbers: in bulk, and cell by cell only where they are untidy."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings.files import Input
from rtresp.recordings.tables import text
from rtresp.recordings.tables.layout import Layout, is_numerals, is_value
from rtresp.recordings.tables.stamps import Stamps

if TYPE_CHECKING:
    from rtresp.recordings.tables.clean_rows import CleanRows

_CAREFUL_LINES = 256  # an untidy block is halved down to this before going cell by cell
_COMPILED_AFTER = 50_000  # lines; a short table is not worth the wait for a compiler
_UNTIDY_SHARE = 1 / 16  # of a block's lines, beyond which numpy's parser may know better


class RowParser:
    """For one pass over a table. `stamps` reads its time column, if that is not plain numbers."""

    def __init__(
        self,
        origin: Input,
        layout: Layout,
        places: Mapping[str, int],
        decimal: str,
        stamps: Stamps | None,
    ) -> None:
        self._origin, self._layout, self._decimal, self._stamps = origin, layout, decimal, stamps
        self._columns, self._timed = list(places.values()), "time" in places
        self._latest = -math.inf
        self._first_empty = 0

    def read(self, blocks: Iterator[str]) -> Iterator[Floats]:
        """Blocks of rows, with the chosen columns."""
        seen = 0
        for block, is_last in _with_last(blocks):
            is_midway = seen >= _COMPILED_AFTER and not is_last
            compiled = self._compiled(block, seen + 1) if is_midway else None
            rows, count = compiled or self._interpreted(block, seen, is_last)
            if len(rows := self._with_time(rows)):
                self._latest = rows[-1, 0] if self._timed else -math.inf
                yield rows
            seen += count

    @cached_property
    def _clean_rows(self) -> "CleanRows | None":
        """None for a table that the compiled parser cannot read."""
        from rtresp.recordings.tables.clean_rows import CleanRows

        separator, width = self._layout.separator, len(self._layout.labels)
        is_plain = not self._stamps and separator != self._decimal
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
        if len(untidy) > _UNTIDY_SHARE * len(rows) or len(self._layout.labels) == 1:
            return None
        lines, kept = text.lines_of(block), np.ones(len(rows), bool)
        for at in untidy.tolist():
            row = self._row(lines[at], first_number + at)
            rows[at], kept[at] = row or math.nan, bool(row)
        return rows[kept], len(lines)

    def _interpreted(self, block: str, seen: int, is_last: bool) -> tuple[Floats, int]:
        lines = text.lines_of(block)
        skip = max(self._layout.first_row - seen, 0)
        if not lines[skip:]:
            return np.empty((0, len(self._columns))), len(lines)
        if len(self._layout.labels) == 1:
            self._check_empty_lines(lines[skip:], seen + skip + 1)
        parse = self._unfinished if is_last else self._rows
        return parse(lines[skip:], seen + skip + 1), len(lines)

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
        if cells != width * len(lines) or "#" in whole or not whole.strip():
            raise ValueError
        if self._decimal == ",":
            if separator == ",":
                raise ValueError
            # A point may group thousands, so it must not pass for a decimal mark.
            lines = whole.replace(".", "_").replace(",", ".").split("\n")
        rows = np.loadtxt(
            lines,
            delimiter=separator.strip(" ") or None,
            comments=None,
            quotechar='"',
            usecols=self._columns,
            converters={self._columns[0]: self._stamps.seconds} if self._stamps else None,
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
        if self._layout.is_from_board and not self._is_sound(cells):
            return self._damaged(line, number)
        if not any(map(is_value, cells)) and not all(map(text.is_missing, cells)):
            self._origin.warn(f"lines without numbers are skipped, first line {number}", "words")
            return None
        if self._stamps and not any(cell.strip("0.,") for cell in cells) and all(cells):
            self._origin.warn("rows of zeros are padding, and are left out")
            return None
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            hint = "; decimal commas need quotes or another separator" * (separator == ",")
            raise InputError(f"line {number} has {len(cells)} cells and the header {width}{hint}")
        cells += [""] * (width - len(cells))
        return [self._cell(cells[column], column, number) for column in self._columns]

    def _is_sound(self, cells: list[str]) -> bool:
        width = len(self._layout.labels)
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
        is_time = self._stamps and column == self._columns[0]
        try:
            if self._stamps and is_time:
                return math.nan if text.is_missing(cell) else self._stamps.seconds(cell)
            return text.number(cell, self._decimal)
        except ValueError:
            hint = "; check --decimal" * text.is_number(cell)
            raise InputError(
                f"line {number}, column {column + 1}: {cell[:40]!r} is not a "
                f"{'time' if is_time else 'number'}{hint}"
            ) from None


def _with_last(blocks: Iterator[str]) -> Iterator[tuple[str, bool]]:
    block = next(blocks)
    for following in blocks:
        yield block, False
        block = following
    yield block, True
