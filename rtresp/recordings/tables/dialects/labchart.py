"""ADInstruments LabChart's text export.

    Interval=       0.01 s
    ExcelDateTime=  4.5323958e+004  01/02/2024 23:00:00.000
    ChannelTitle=   Flow    Pressure
    UnitName=       L/s     cmH2O
    0.00            0.012   8.01    #* a comment

Each time that recording was restarted, a new block begins with such a header.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import chain, islice, repeat, takewhile

from rtresp.errors import InputError
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.tables import text
from rtresp.recordings.tables.layout import Layout, rate_of
from rtresp.recordings.tables.stamps import Stamps, duration_s, is_stamp

_SETTING = re.compile(r'"?([A-Za-z]+)="? *([\t,;])?')
_COMMENT = re.compile(r'[\t,; ]+"?#[*\d].*')
_EXCEL_ZERO = datetime(1899, 12, 30)
_LINES_TRIED = 20
_MOST_PAUSED_ROWS = 10_000_000  # without a time column, each is a line to be parsed
_LINES_AT_ONCE = 1 << 15

Header = dict[str, list[str]]


def layout_of(lines: Sequence[str], options: ReadOptions) -> Layout | None:
    titles = (at for at, line in enumerate(lines[:_LINES_TRIED]) if "ChannelTitle=" in line[:14])
    if (at := next(titles, None)) is None or not (found := _SETTING.match(lines[at])):
        return None
    separator = found[2] or "\t"
    first_row = at + len(list(takewhile(_is_above_samples, lines[at:])))
    header = dict(_setting(line, separator) for line in lines[:first_row] if _SETTING.match(line))
    labels, units = header["ChannelTitle"], _units(header)
    row = _cells(_COMMENT.sub("", "".join(lines[first_row : first_row + 1])), separator)
    before = ["time" if _is_time(cell) else "" for cell in row[: max(len(row) - len(labels), 0)]]
    time_at = before.index("time") if "time" in before else None
    return Layout(
        separator,
        [*before, *labels],
        ["s"] * len(before) + units,
        first_row,
        rate=_rate(header),
        start=_start(header),
        rewrite=lambda texts, origin: _Joiner(header, separator, time_at).joined(texts),
    )


def _is_above_samples(line: str) -> bool:
    return bool(_SETTING.match(line)) or not line.strip(" \t,;")


def _cells(line: str, separator: str) -> list[str]:
    return text.split(line.rstrip(separator + " "), separator)


def _setting(line: str, separator: str) -> tuple[str, list[str]]:
    name, _, values = line.partition("=")
    return name.strip('"'), _cells(values.removeprefix('"').removeprefix(separator), separator)


def _is_time(cell: str) -> bool:
    """As opposed to a date, which may have a column of its own."""
    return text.is_number(cell) or is_stamp(cell)


def _units(header: Header) -> list[str]:
    """A channel that LabChart does not convert has * for a unit, and the real one in its range."""
    blank = [""] * len(header["ChannelTitle"])
    names, ranges = ([*header.get(key, ()), *blank][: len(blank)] for key in ("UnitName", "Range"))
    return [n.strip("*") or r.partition(" ")[2] for n, r in zip(names, ranges, strict=True)]


def _rate(header: Header) -> float | None:
    interval_s = duration_s("".join(header.get("Interval", ())))
    return rate_of(interval_s) if interval_s else None


def _start(header: Header) -> datetime | None:
    """The day is taken from the number, as the written date may be either way round."""
    with suppress(ValueError, OverflowError):
        days, *written = header.get("ExcelDateTime", [])
        rough = _EXCEL_ZERO + timedelta(days=float(days.replace(",", ".")))
        if not (written and is_stamp(written[0])):
            return rough
        of_day = timedelta(seconds=Stamps().seconds(written[0].partition(" ")[2]))
        return (
            _EXCEL_ZERO + timedelta(round((rough - _EXCEL_ZERO - of_day) / timedelta(1))) + of_day
        )
    return None


class _Joiner:
    """Takes out comments, and counts the times of later blocks as those of the first are.

    Without a time column, the pause before a block is filled with missing samples.
    """

    def __init__(self, first: Header, separator: str, time_at: int | None) -> None:
        self._first, self._separator, self._time_at = first, separator, time_at
        self._header: Header = {}
        """Of a block whose first row has yet to come."""
        self._zero_s = self._shift_s = 0.0
        self._rows = self._paused_rows = 0

    def joined(self, texts: Iterator[str]) -> Iterator[str]:
        for whole in texts:
            if self._header or self._shift_s or "=" in whole or "#" in whole:
                lines = chain.from_iterable(map(self._lines_for, whole.split("\n")))
                while some := list(islice(lines, _LINES_AT_ONCE)):
                    yield "\n".join(some)
            else:
                self._rows += sum(map(bool, whole.split("\n"))) if self._time_at is None else 0
                yield whole

    def _lines_for(self, line: str) -> Iterator[str]:
        if _SETTING.match(line):
            self._header |= [_setting(line, self._separator)]
            yield "#"
            return
        line = _COMMENT.sub("", line)
        cells, at = text.split(line, self._separator), self._time_at
        if not any(map(text.is_number, cells)):
            yield line
            return
        t = None
        if at is not None and text.is_number(text.cell_at(cells, at)):
            t = float(cells[at].replace(",", "."))
        if self._header:
            yield from self._begin_block(t)
        self._rows += 1
        if at is not None and t is not None and self._shift_s:
            decimal = "," if "," in "".join(cells) else "."
            cells[at] = f"{t + self._shift_s:.7f}".replace(".", decimal)
            line = self._separator.join(cells)
        yield line

    def _begin_block(self, t: float | None) -> Iterator[str]:
        """Yields the rows of the pause before it, if there are no times to shift."""
        header, self._header = self._header, {}
        if not self._rows:
            self._zero_s = t or 0.0
            return
        for key in ("Interval", "ChannelTitle", "UnitName"):
            if header.get(key) != self._first.get(key):
                raise InputError(f"a later block has another {key}; export each block by itself")
        begun, resumed, rate = _start(self._first), _start(header), _rate(header)
        after_s = (resumed - begun).total_seconds() if begun and resumed else 0.0
        if after_s > 0 and t is not None:
            self._shift_s = self._zero_s + after_s - t
        elif after_s > 0 and rate and self._time_at is None:
            yield from self._pause(max(round(after_s * rate) - self._rows, 0))
        elif self._time_at is None or t == self._zero_s:  # else its own times go on
            raise InputError(
                "a later block does not say when it began, so the pause before it is not known; "
                "export each block by itself"
            )

    def _pause(self, rows: int) -> Iterator[str]:
        self._rows += rows
        self._paused_rows += rows
        if self._paused_rows > _MOST_PAUSED_ROWS:
            raise InputError(
                f"its pauses are longer than the limit of {_MOST_PAUSED_ROWS:,} samples; "
                "export it with times"
            )
        return repeat(self._separator.join(["NaN"] * len(self._first["ChannelTitle"])), rows)
