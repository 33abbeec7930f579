"""Blocks of text in which every line is a row of plain numbers, parsed by pyarrow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtresp.arrays import Floats
from rtresp.recordings.tables import text
from rtresp.recordings.tables.layout import Layout


class CleanRows(NamedTuple):
    lines: int
    numbers: Floats
    stamps: list[str]
    """The time column as it is written, if it is not among the numbers."""


class CleanParser:
    """It has no state, and pyarrow releases the GIL, so it can work ahead on another thread."""

    def __init__(
        self, layout: Layout, columns: Sequence[int], decimal: str, has_stamps: bool
    ) -> None:
        self._layout, self._decimal = layout, decimal
        self._columns = list(map(str, columns))
        self._stamp_columns = self._columns[:1] if has_stamps else []
        self._number_columns = self._columns[1:] if has_stamps else self._columns

    def parse(self, block: str) -> CleanRows | None:
        """None unless every line is clean."""
        layout = self._layout
        may_have_comment = "#" in block or "%" in block or "/" in block
        if may_have_comment and any(map(text.is_comment, block.split("\n"))):
            return None
        if layout.separator == " ":
            return self._parsed(_single_spaced(block))
        if layout.is_from_board:  # a short line is damaged
            return self._parsed(block)
        return self._parsed(block) or self._parsed(_evened(block, layout))

    def _parsed(self, block: str) -> CleanRows | None:
        import pyarrow as pa  # only a long table needs it
        from pyarrow import csv

        data = block.encode()
        names = list(map(str, range(len(self._layout.labels))))
        types = dict.fromkeys(self._number_columns, pa.float64())
        types |= dict.fromkeys(self._stamp_columns, pa.string())
        pool = pa.system_memory_pool()  # its own would reserve a gigabyte of addresses
        try:
            table = csv.read_csv(
                pa.py_buffer(data),
                csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                csv.ParseOptions(delimiter=self._layout.separator),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=self._columns,
                    null_values=["", "NA"],
                    decimal_point=self._decimal,
                ),
                pool,
            )
        except pa.ArrowInvalid:
            return None
        lines = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))) + 1
        # An empty line may be a lone column's empty cell, and an open quote swallows lines.
        if not len(table) or (len(table) < lines and (len(names) == 1 or '"' in block)):
            return None
        (batch,) = table.select(self._number_columns).combine_chunks(pool).to_batches()
        numbers = np.array(batch.to_tensor(null_to_nan=True, row_major=False, memory_pool=pool))
        if all(column.null_count for column in batch.columns) and np.isnan(numbers).all(1).any():
            return None  # such a line may be blank, or hold only words
        return CleanRows(lines, numbers, table[0].to_pylist() if self._stamp_columns else [])


def _single_spaced(block: str) -> str:
    block = block.replace("\t", " ")
    while "  " in block:
        block = block.replace("  ", " ")
    return block.replace("\n ", "\n").replace(" \n", "\n").strip(" ")


def _evened(block: str, layout: Layout) -> str:
    """Some programs leave off the empty cells at the end of a row, and others add one."""
    separator, full = layout.separator, len(layout.labels) - 1
    lines = (line.rstrip(separator) for line in block.split("\n"))
    return "\n".join([line + separator * (full - line.count(separator)) for line in lines])
