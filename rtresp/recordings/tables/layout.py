"""Where a table of samples begins, how it is separated and what its columns are called."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import accumulate

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings.channels import is_known, plain, split_unit
from rtresp.recordings.files import Input
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.tables import text
from rtresp.recordings.tables.stamps import is_stamp

_ROWS_TRIED = 8
_ROWS_JUDGED = 1000
_MOST_DAMAGED = 0.25  # of the rows; more are rather spelt in a way that we do not know
_COMMA_NUMBER = re.compile(r"-?\d+(,\d+)?")


@dataclass(frozen=True)
class Layout:
    separator: str
    labels: list[str]
    """Empty strings for a table without a header."""
    units: list[str]
    first_row: int
    """Lines before the samples."""
    rate: float | None = None
    start: datetime | None = None
    """These two as the lines above the samples give them."""
    rewrite: Callable[[Iterator[str], Input], Iterator[str]] = lambda blocks, origin: blocks
    """Turns blocks of the text into those of a plain table."""
    guess: str = ""
    """A warning, if the labels are not the file's."""
    is_from_board: bool = False
    """Its lines came over a wire, and may be damaged; its clock may roll over."""


def rate_of(interval_s: float) -> float:
    """The whole rate, if the interval is that rate's in few digits."""
    rate = 1 / interval_s
    return float(round(rate)) if abs(rate - round(rate)) < 1e-4 * rate else rate


def find_layout(lines: Sequence[str], options: ReadOptions) -> Layout:
    return named_layout(lines, options) or _unnamed(lines, _reach(lines), options)


def named_layout(lines: Sequence[str], options: ReadOptions) -> Layout | None:
    """The header is the line that names most channels, and has numbers under it."""
    asked = {plain(label) for label in options.channels.values() if not label.isdecimal()}
    best, best_score = None, (0, 0)
    reach = _reach(lines)
    for at, line in enumerate(lines[:reach]):
        if best and (line.lstrip(' "+-.')[:1].isdigit() or _are_samples(lines, at, best)):
            break
        bare = line.lstrip("#/% ")
        for separator in text.SEPARATORS if any(map(str.isalpha, line)) else ():
            labels = _cells(bare, separator)
            named = sum(is_known(label) or _is_asked(label, asked) for label in labels)
            layout = _under(lines, at, separator, labels) if named else None
            if layout and best_score[1] == at and best and not _is_full(lines, layout):
                continue  # "Elapsed time" is not two headings
            if layout and (score := (named, at)) > best_score:
                best, best_score = layout, score
    return best


def guessed(labels: Sequence[str]) -> str:
    return (
        f"it has no header, so its columns are taken as {', '.join(filter(None, labels))}; "
        "--channel flow=NUMBER and the like say otherwise"
    )


def is_flow_first(first: Floats, second: Floats) -> bool:
    """Flow swings about zero and pressure does not, which shows if they are the other way round."""
    first_rests, second_rests = (abs(each.mean()) > 2 * each.std() for each in (first, second))
    return bool(second_rests and not first_rests)


def is_value(cell: str) -> bool:
    return text.is_number(cell) or is_stamp(cell)


def is_sound(cells: Iterable[str]) -> bool:
    return all(is_value(cell) or text.is_missing(cell) for cell in cells)


def _is_full(lines: Sequence[str], layout: Layout) -> bool:
    return len(text.split(lines[layout.first_row], layout.separator)) >= len(layout.labels)


def _are_samples(lines: Sequence[str], at: int, layout: Layout) -> bool:
    """Whether full rows of several numbers follow, which no list of settings has."""
    rows = (text.split(line, layout.separator) for line in lines[at : at + _ROWS_TRIED])
    return all(len(row) == len(layout.labels) and sum(map(is_value, row)) > 1 for row in rows)


def _reach(lines: Sequence[str]) -> int:
    """How many of the first lines could be the header."""
    sizes = accumulate(map(len, lines[: text.MAX_TITLE_LINES]), initial=0)
    return sum(size <= text.MAX_TITLE_CHARS for size in sizes)


def _is_asked(label: str, asked: set[str]) -> bool:
    return plain(label) in asked or plain(split_unit(label)[0]) in asked


def _cells(line: str, separator: str) -> list[str]:
    cells = text.split(line, separator)
    if len(cells) > text.MAX_COLUMNS:
        raise InputError(f"{len(cells)} columns are more than the limit of {text.MAX_COLUMNS}")
    return cells


def _under(lines: Sequence[str], at: int, separator: str, labels: list[str]) -> Layout | None:
    """The layout if line `at` is the header: perhaps a row of units follows, and then values."""
    if all(is_value(label) for label in labels[1:] if label) and any(labels[1:]):
        return None  # a title such as "Pressure, 10"
    units = [split_unit(label)[1] for label in labels]
    wordy = 0
    for row in range(at + 1, min(len(lines), at + text.MAX_TITLE_LINES)):
        cells = text.split(lines[row], separator)
        if text.is_comment(lines[row]) or not any(map(plain, cells)):
            continue
        if any(map(is_value, cells)) or all(map(text.is_missing, cells)):
            return Layout(separator, labels, units, row)
        if (wordy := wordy + 1) > 2:
            break
        for i, cell in enumerate(cells[: len(units)]):
            units[i] = units[i] or cell.strip("()[]-")
    return None


def _begins_rows(table: list[list[str]]) -> bool:
    """A board may log a line among its first samples."""
    have_values = [any(map(is_value, cells)) for cells in table]
    return is_value(table[0][0]) and all(have_values[:2]) and have_values.count(False) < 2


def _is_row(cells: list[str], width: int) -> bool:
    """Samples, though some or all are missing; not the ",0,1" that pandas writes."""
    return len(cells) == width and is_sound(cells) and cells != ["", *map(str, range(width - 1))]


def _is_cut(lines: list[str], width: int, separators: list[str]) -> bool:
    """A capture begins in the middle of a line, which then has fewer cells than those after it."""
    for mark in separators if len(lines) == _ROWS_TRIED else ():
        rows = [text.split(line, mark) for line in lines[1:]]
        is_number = mark == "," and all(map(_COMMA_NUMBER.fullmatch, lines))
        if not is_number and all(sum(map(is_value, row)) > width for row in rows):
            return True
    return False


def _without_header(
    rows: list[list[str]], separator: str, first_row: int, options: ReadOptions
) -> Layout:
    """Numbers alone are as in a board's text protocol: perhaps a time, then pressure and flow."""
    width = len(rows[0])
    if not any(row[-1] for row in rows[:_ROWS_TRIED]):  # each line ends with a separator
        rows = [row[:-1] for row in rows]
    layout = Layout(separator, [""] * width, [""] * width, first_row)
    if len(rows[0]) == 1:
        return replace(layout, labels=["flow", *layout.labels[1:]])
    damaged = sum(not is_sound(row) for row in rows)
    layout = replace(layout, is_from_board=damaged <= _MOST_DAMAGED * len(rows))
    if options.channels.keys() & {"flow", "pressure"} or not (names := _likely_names(rows)):
        return layout
    return replace(layout, labels=names + layout.labels[len(names) :], guess=guessed(names))


def _likely_names(rows: list[list[str]]) -> list[str]:
    """Nothing, if the values could as well be others. A stamp stands as the number of its row."""
    numbers = [
        [n if is_stamp(cell) else text.any_number(cell) for cell in row]
        for n, row in enumerate(rows)
        if all(map(is_value, row))
    ]
    table = np.array([row for row in numbers if np.isfinite(row).all()])
    if len(table) <= _ROWS_TRIED:
        return []
    steps = np.diff(table[:, 0])
    is_steady = np.mean(np.abs(steps - np.median(steps)) < 0.6 * np.median(steps)) > 0.9
    time = ["time"] if is_steady else []
    values = table[:, len(time) :].T
    if len(values) == 1:
        return [*time, "flow"]
    return [*time, "pressure", "flow"] if len(values) == 2 and not is_flow_first(*values) else []


def _above(
    lines: Sequence[str], before: list[int], rows: list[int], separator: str, options: ReadOptions
) -> Layout:
    """The line above these `rows` of samples is their header, if it has a word for each column."""
    below = [text.split(lines[row], separator) for row in rows[:_ROWS_JUDGED]]
    width, first_row = len(below[0]), rows[0]
    while before and _is_row(_cells(lines[before[-1]], separator), width):
        first_row = before.pop()
    labels = _cells(lines[before[-1]], separator) if before else []
    is_title = width > 1 and not any(labels[1:])
    if len(labels) == width and not is_title and not any(map(is_value, labels)):
        return Layout(separator, labels, [split_unit(each)[1] for each in labels], first_row)
    full = [cells for cells in below if len(cells) == width]
    return _without_header(full, separator, first_row, options)


def _unnamed(lines: Sequence[str], reach: int, options: ReadOptions) -> Layout:
    """A table with no header, or with names that mean nothing to us."""
    decimal = options.decimal
    separators = [mark for mark in text.SEPARATORS if mark != decimal]
    rows = [i for i, line in enumerate(lines) if any(map(str.isalnum, line))]
    rows = [i for i in rows if not text.is_comment(lines[i])]
    for n, at in enumerate(row for row in rows if row <= reach):
        tried = [lines[row] for row in rows[n : n + _ROWS_TRIED]]
        for separator in (*(mark for mark in separators if mark in lines[at].strip()), "\t"):
            table = [_cells(line, separator) for line in tried]
            if _begins_rows(table) and not _is_cut(tried, len(table[0]), separators):
                is_doubtful = separator == "," and not (n or decimal)
                if is_doubtful and all(map(_COMMA_NUMBER.fullmatch, tried)):
                    raise InputError(
                        f"{tried[0]!r} is one number or two; give --decimal , or --decimal ."
                    )
                return _above(lines, rows[:n], rows[n:], separator, options)
    if len(lines) > reach + 1:
        raise InputError(
            f"found no table within the limit of {text.MAX_TITLE_LINES} lines "
            f"or {text.MAX_TITLE_CHARS} characters before the header"
        )
    raise InputError("found no rows of numbers; a table needs a flow column with samples under it")
