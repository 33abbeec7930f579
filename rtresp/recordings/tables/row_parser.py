"""The rows of a text table as numbers: by pyarrow if they are clean, and else cell by cell."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from copy import copy
from itertools import islice, repeat
from typing import TypeAlias

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings.files import Input
from rtresp.recordings.serial_text.damage import Damage, is_numerals
from rtresp.recordings.tables import text
from rtresp.recordings.tables.blank_rows import BlankRows
from rtresp.recordings.tables.clean_rows import CleanParser, CleanRows
from rtresp.recordings.tables.layout import Layout, is_sound, is_value
from rtresp.recordings.tables.stamps import Stamps

_SHORT_CHARS = 8192  # an untidy block is halved down to this before going cell by cell
_BLOCKS_AHEAD = 6  # more than the engine takes at once, or the threads would only take turns
_ROWS_AT_ONCE = 1 << 16

Row: TypeAlias = list[float]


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
        self._clean = CleanParser(layout, self._columns, decimal, stamps is not None)
        self._worker = ThreadPoolExecutor(1, "rtresp-table")
        self._number = layout.first_row  # of the last line that was read
        self._latest = -math.inf
        self._blanks = BlankRows(origin)
        self._damage = Damage()
        self._missing = [math.nan] * len(places)

    def read(self, blocks: Iterator[str]) -> Iterator[Floats]:
        """Blocks of rows, with the chosen columns."""
        try:
            for rows in self._parsed(_after_lines(blocks, self._layout.first_row)):
                if len(rows := self._with_time(rows)):
                    self._latest = rows[-1, 0] if self._timed else -math.inf
                    yield rows
        finally:
            self._worker.shutdown(wait=False, cancel_futures=True)

    def _parsed(self, blocks: Iterator[str]) -> Iterator[Floats]:
        """Later blocks are parsed on another thread while the engine analyses this one."""
        coming = deque[tuple[str, Future[CleanRows | None] | None]]()
        most_ahead = 1 if self._origin.is_pipe else _BLOCKS_AHEAD  # a pipe may be live
        for count, block in enumerate(blocks, 1):
            coming.append((block, self._begin(block)))
            # The lead grows slowly, so that a look at the table's head stays cheap.
            if len(coming) > min(1 + count // 3, most_ahead):
                yield from self._block(*coming.popleft())
        while len(coming) > 1:
            yield from self._block(*coming.popleft())
        for last, _ in coming:
            yield from self._unfinished(last)

    def _begin(self, block: str) -> Future[CleanRows | None] | None:
        return self._worker.submit(self._clean.parse, block) if len(block) > _SHORT_CHARS else None

    def _block(self, block: str, begun: Future[CleanRows | None] | None) -> Iterator[Floats]:
        clean = begun.result() if begun else None
        if clean and (rows := self._with_stamps(clean)) is not None:
            self._number += clean.lines
            self._damage.end(len(block) // len(rows))
            yield from _as_arrays(self._missing_before(len(rows)))
            yield rows
        elif begun and (middle := block.find("\n", len(block) // 2)) >= 0:
            for half in block[:middle], block[middle + 1 :]:
                yield from self._block(half, self._begin(half))
        else:
            yield from _as_arrays(self._cell_by_cell(block))

    def _with_stamps(self, clean: CleanRows) -> Floats | None:
        if not self._stamps:
            return clean.numbers
        stamps = copy(self._stamps)  # if one is no stamp, those before it will be read again
        try:
            times = list(map(stamps.seconds, clean.stamps))
        except ValueError:
            return None
        self._stamps = stamps
        return np.column_stack([times, clean.numbers])

    def _with_time(self, rows: Floats) -> Floats:
        if not self._timed or (has_time := np.abs(rows[:, 0]) < 1e20).all():
            return rows
        if np.isfinite(rows[~has_time]).any():
            self._origin.warn("rows without a time are left out")
        return rows[has_time]

    def _missing_before(self, samples: int) -> Iterator[Row]:
        return repeat(self._missing, self._blanks.missing_before(samples))

    def _cell_by_cell(self, block: str) -> Iterator[Row]:
        for line in text.lines_of(block):
            self._number += 1
            if text.is_comment(line):
                continue
            if not any(cells := text.split(line, self._layout.separator)):
                if not self._timed and (line.strip() or len(self._layout.labels) == 1):
                    self._blanks.add(line, self._number)
            elif rows := self._rows_in(line, cells):
                yield from self._missing_before(len(rows))
                yield from rows

    def _unfinished(self, line: str) -> Iterator[Floats]:
        """The text after the last line end, which a logger may have been stopped in."""
        number = self._number + 1
        is_short = len(text.split(line, self._layout.separator)) <= max(self._columns)
        with suppress(InputError):
            found = list(_as_arrays(self._cell_by_cell(line)))
            # A time that has lost its last digits goes back.
            if not (found and (is_short or found[-1][-1, 0] < self._latest)):
                yield from found
                return
        self._origin.warn(f"the last line, {number}, is cut short and is left out")

    def _rows_in(self, line: str, cells: list[str]) -> list[Row]:
        """One row as a rule, none for a remark, and perhaps several for a damaged line."""
        separator, width = self._layout.separator, len(self._layout.labels)
        if cells == self._layout.labels:
            return []
        if self._layout.is_from_board and not self._is_sound(cells):
            return self._lost(line, len(cells) == width) if is_numerals(line) else self._skipped()
        is_marker = len(cells) != width and 0 in self._columns and text.is_marker(line)
        is_rule = width > 1 and not line.strip("- ") and len(cells) == 1
        has_samples = any(map(is_value, cells)) or all(map(text.is_missing, cells))
        # A number that is spelt like "(0.25)" is an error, and no remark.
        if is_marker or is_rule or not (has_samples or (len(cells) == width and is_numerals(line))):
            return self._skipped()
        if self._stamps and not any(cell.strip("0.,") for cell in cells) and all(cells):
            self._origin.warn("rows of zeros are padding, and are left out")
            return []
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            hint = "; decimal commas need quotes or another separator" * (separator == ",")
            raise InputError(
                f"line {self._number} has {len(cells)} cells and the header {width}{hint}"
            )
        self._damage.end(len(line))
        return [[self._cell(text.cell_at(cells, column), column) for column in self._columns]]

    def _is_sound(self, cells: list[str]) -> bool:
        width = len(self._layout.labels)
        if len(cells) < width or any(cells[width:]):
            return False
        return is_sound(cells[at] for at in self._columns)

    def _skipped(self) -> list[Row]:
        self._origin.warn(f"lines without samples are skipped, first line {self._number}", "words")
        return []

    def _lost(self, line: str, has_all_cells: bool) -> list[Row]:
        self._origin.warn(f"damaged lines are missing samples, first line {self._number}", "damage")
        return [self._missing] * (1 if has_all_cells else self._damage.lines_lost(line))

    def _cell(self, cell: str, column: int) -> float:
        is_time = self._stamps and column == self._columns[0]
        try:
            if self._stamps and is_time:
                return math.nan if text.is_missing(cell) else self._stamps.seconds(cell)
            return text.number(cell, self._decimal)
        except ValueError:
            hint = "; check --decimal" * text.is_number(cell)
            raise InputError(
                f"line {self._number}, column {column + 1}: {cell[:40]!r} is not a "
                f"{'time' if is_time else 'number'}{hint}"
            ) from None


def _as_arrays(rows: Iterator[Row]) -> Iterator[Floats]:
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        yield np.array(some)


def _after_lines(blocks: Iterator[str], count: int) -> Iterator[str]:
    for block in blocks:
        *skipped, rest = block.split("\n", count)
        if len(skipped) == count:
            yield rest
            break
        count -= len(skipped) + 1
    yield from blocks
