"""Biopac AcqKnowledge's and Student Lab's text export, with its header.

bench.acq
5 msec/sample
2 channels
Airflow         a name and then a unit for each channel
liters/sec
...
min  CH1   CH2  these two lines and the time column are optional
     3000  3000
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import pairwise

from rtresp.errors import InputError
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.tables import text
from rtresp.recordings.tables.layout import Layout, rate_of
from rtresp.recordings.tables.stamps import duration_s

_INTERVAL = re.compile(r'"?([\d.,eE+-]+ *\w+)/sample')
_CHANNELS = re.compile(r'"?(\d{1,4}) channels?\b')
_COUNT = re.compile(r"\d+( samples)?")
_LINES_TRIED = 10


def layout_of(lines: Sequence[str], options: ReadOptions) -> Layout | None:
    for at, (line, following) in enumerate(pairwise(lines[:_LINES_TRIED])):
        if (interval := _INTERVAL.match(line)) and (channels := _CHANNELS.match(following)):
            return _layout(lines, at + 2, int(channels[1]), duration_s(interval[1]))
    return None


def _layout(lines: Sequence[str], at: int, count: int, interval_s: float | None) -> Layout:
    described = [line.strip('\t,;" ') for line in lines[at : at + 2 * count]]
    row = at + 2 * count
    if not interval_s or len(lines) < row + 3:
        raise InputError("the Biopac header is damaged, or has no samples under it")
    separator = next((mark for mark in "\t;," if mark in lines[row]), "\t")
    if re.search(r"\bCH\d", lines[row]):
        cells = text.split(lines[row := row + 1], separator)
        counts = [int(cell.split()[0]) for cell in cells if _COUNT.fullmatch(cell)]
        is_counts = len(counts) == len(list(filter(None, cells))) == count and min(counts) > 1
        if is_counts and (not cells[0] or max(counts) >= len(lines) - row - 2):
            row += 1
    width = len(text.split(lines[row].rstrip(separator + " "), separator))
    # Its times have six digits, which late in a night cannot tell one sample from the next.
    before = [""] * (width > count)
    labels, units = [*before, *described[::2]], [*before, *described[1::2]]
    return Layout(separator, labels, units, row, rate_of(interval_s), _start(lines[:at]))


def _start(lines: Sequence[str]) -> datetime | None:
    for line in lines:
        with suppress(ValueError):
            return datetime.fromisoformat(line.partition("Recording on:")[2].strip('\t,;" '))
    return None
