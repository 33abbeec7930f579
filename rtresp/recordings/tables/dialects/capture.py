"""What a serial monitor saved of a board's text protocol, perhaps with the monitor's own stamps.

    23:00:00.040 -> pressure:8.02,flow:0.310
    [2024-02-01 23:00:00.040] 8.02,0.310
    >flow:0.310

Each sample is rewritten as a row of an ordinary table. Bare columns without stamps are one already.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from rtresp.recordings.channels import is_known, is_time, split_unit
from rtresp.recordings.files import Input
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.tables.layout import Layout, is_numerals, named_layout, unnamed_columns
from rtresp.recordings.tables.serial_lines import Line, parse_line

_CLOCK = r"(?:\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_STAMP = re.compile(rf"\[({_CLOCK})\] ?|({_CLOCK})(?: -?> ?|[ \t]+(?=>?[A-Za-z_]\S* *[:=]))")
_COUNTER = re.compile(r"[ni]|(count|seq|sample|index).*")
_LINES_TRIED = 400
_LINES_TO_AGREE = 3


def layout_of(lines: Sequence[str], options: ReadOptions) -> Layout | None:
    stamps, bodies = zip(*map(_unstamped, lines[:_LINES_TRIED]), strict=True)
    read = [(stamp, parse_line(body)) for stamp, body in zip(stamps, bodies, strict=True)]
    parsed = [line for _, line in read if line]
    labelled = [line for line in parsed if all(line.labels)]
    is_stamped = sum(bool(stamp and line) for stamp, line in read) > len(parsed) / 2
    # Settings above a table, such as "rate: 100", are labelled too, but do not recur.
    seen = Counter(label for line in labelled for label in line.labels)
    if not seen or max(seen.values()) < max(_LINES_TO_AGREE, len(parsed) - len(labelled)):
        return _bare(bodies, parsed, options) if is_stamped else None
    units = {k: unit for line in labelled for k, unit in zip(line.labels, line.units, strict=True)}
    often = max(seen.values()) / 2
    keys = [key for key in units if seen[key] > often]
    keys += [key for key in units if key not in keys and seen[key] > 2 and is_known(key)]
    columns = [(key, units[key] or split_unit(key)[1]) for key in keys]
    is_teleplot = any(line.stamp_ms is not None for line in labelled)
    if not (is_stamped or is_teleplot or any(map(is_time, keys)) or "time" in options.channels):
        counters = [at for at, key in enumerate(keys) if _counts_lines(key, labelled)]
        for at in counters[:1]:
            columns[at] = ("time", "")
    return _layout(columns, _Rows(keys, True, is_stamped, is_teleplot))


def _counts_lines(key: str, lines: Sequence[Line]) -> bool:
    values = [line.values[line.labels.index(key)] for line in lines if key in line.labels]
    ones = sum(after - before == 1 for before, after in pairwise(values))
    return bool(_COUNTER.fullmatch(key)) and ones > 0.8 * len(values)


def _bare(bodies: Sequence[str], parsed: Sequence[Line], options: ReadOptions) -> Layout:
    [(width, _)] = Counter(len(line.values) for line in parsed).most_common(1)
    header = named_layout(bodies, options)
    if not header or len(header.labels) != width:
        rows = [line.values for line in parsed if len(line.values) == width]
        header = unnamed_columns(",", rows, 0, options)
    columns = list(zip(header.labels, header.units, strict=True))
    return _layout(columns, _Rows(header.labels, False, True, False), header.guess)


def _layout(columns: list[tuple[str, str]], rows: "_Rows", guess: str = "") -> Layout:
    """The time of the monitor comes last, so that the board's columns keep their numbers."""
    if any(is_time(label) for label, _ in columns):  # the board's own is the better clock
        rows.is_stamped = rows.is_teleplot = False
    elif rows.is_stamped or rows.is_teleplot:
        columns = [*columns, ("time", "ms" if rows.is_teleplot else "s")]
    labels, units = map(list, zip(*columns, strict=True))
    return Layout("\t", labels, units, 0, rewrite=rows.rewrite, guess=guess, is_from_board=True)


def _unstamped(line: str) -> tuple[str, str]:
    found = _STAMP.match(line)
    return (found[1] or found[2], line[found.end() :]) if found else ("", line)


@dataclass
class _Rows:
    keys: list[str]
    is_labelled: bool
    is_stamped: bool
    is_teleplot: bool

    def rewrite(self, blocks: Iterator[str], origin: Input) -> Iterator[str]:
        sample: dict[int, float] = {}
        time, number, has_begun = "", 0, False
        places = {key: place for place, key in enumerate(self.keys)}
        for block in blocks:
            rows = []
            for line in block.split("\n"):
                number += 1
                stamp, body = _unstamped(line)
                values, stamp_ms = self._values(body, places)
                if values is None and has_begun and self._was_a_sample(body):
                    origin.warn(f"damaged lines are missing samples, first line {number}", "damage")
                    values = self._lost(body)
                if not values:
                    if has_begun and values is None and body.strip():
                        origin.warn(
                            f"lines without samples are skipped, first line {number}", "log"
                        )
                    continue
                # A board that prints one value a line begins a sample when a label comes again.
                if sample.keys() & values.keys():
                    rows.append(self._row(sample, time))
                    sample = {}
                if not sample:
                    time = repr(stamp_ms or 0.0) if self.is_teleplot else stamp
                sample |= values
                has_begun = True
                if len(sample) == len(self.keys):
                    rows.append(self._row(sample, time))
                    sample = {}
            if rows:
                yield "\n".join(rows)
        yield self._row(sample, time) if sample else ""

    def _values(
        self, body: str, places: dict[str, int]
    ) -> tuple[dict[int, float] | None, float | None]:
        if not (line := parse_line(body)):
            return None, None
        if not any(line.labels):
            is_whole = len(line.values) == len(self.keys)
            return dict(enumerate(line.values)) if is_whole else None, None
        if not all(line.labels) or len(set(line.labels)) < len(line.labels):
            return None, None
        pairs = zip(line.labels, line.values, strict=True)
        return {places[key]: value for key, value in pairs if key in places}, line.stamp_ms

    def _was_a_sample(self, body: str) -> bool:
        if self.is_labelled:
            return bool(self._named_in(body))
        return is_numerals(body)

    def _lost(self, body: str) -> dict[int, float]:
        return dict.fromkeys(self._named_in(body) or range(len(self.keys)), math.nan)

    def _named_in(self, body: str) -> list[int]:
        patterns = (rf"{re.escape(key)} *[:=] *[-+.]?\d" for key in self.keys if self.is_labelled)
        return [place for place, each in enumerate(patterns) if re.search(each, body.lower())]

    def _row(self, sample: dict[int, float], time: str) -> str:
        cells = [repr(sample.get(place, math.nan)) for place in range(len(self.keys))]
        return "\t".join([*cells, time] if self.is_stamped or self.is_teleplot else cells)
