"""What a serial monitor saved of a board's text protocol, perhaps with the monitor's own stamps.

    23:00:00.040 -> pressure:8.02,flow:0.310
    [2024-02-01 23:00:00.040] 8.02,0.310
    >flow:0.310

The decoder of a live port finds the samples, and each is rewritten as a row of an ordinary table.
Bare columns without stamps are such a table already.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rtresp.recordings.channels import is_known
from rtresp.recordings.files import Input
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.serial_text.decoder import Gatherer, Row, settle_saved
from rtresp.recordings.serial_text.layout import TIME, SampleLayout
from rtresp.recordings.serial_text.lines import STAMP, parse_line
from rtresp.recordings.tables.layout import Layout, guessed
from rtresp.recordings.writing import LABELS

_CLOCK = r"(?:\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_LABELLED = r"[>{(]|[A-Za-z_][^\t:=]{0,80}[:=]"
_STAMP = re.compile(rf"\[({_CLOCK})\] ?|({_CLOCK})(?: -?> ?|[ \t]+(?={_LABELLED}))")
_WRAPPED = re.compile(r" *[$<(\[{]")
_LINES_TRIED = 400
_LINES_TO_AGREE = 3
_LEAST_SHARE = 0.1  # of the lines; fewer labelled ones are a table's title


def layout_of(lines: Sequence[str], options: ReadOptions) -> Layout | None:
    stamps, bodies = zip(*map(_unstamped, lines[:_LINES_TRIED]), strict=True)
    read = [
        (stamp, line) for stamp, line in zip(stamps, map(parse_line, bodies), strict=True) if line
    ]
    labelled = [line for _, line in read if any(line.labels)]
    is_stamped = sum(bool(stamp) for stamp, _ in read) > len(read) / 2
    # Settings above a table, such as "rate: 100", are labelled too, but do not recur.
    seen = Counter(label for line in labelled for label in line.labels)
    is_labelled = max(seen.values(), default=0) >= max(_LINES_TO_AGREE, len(read) - len(labelled))
    is_labelled &= len(labelled) > _LEAST_SHARE * sum(map(bool, bodies))
    wrapped = [body for body in bodies if _WRAPPED.match(body) and parse_line(body)]
    is_wrapped = len(wrapped) > max(len(read) / 2, _LINES_TO_AGREE)
    if not (is_labelled or is_stamped or is_wrapped):
        return None
    samples = settle_saved(bodies, options)
    return _table_layout(samples, is_stamped, options) if samples else None


def _unstamped(line: str) -> tuple[str, str]:
    found = _STAMP.match(line)
    return (found[1] or found[2], line[found.end() :]) if found else ("", line)


def _table_layout(samples: SampleLayout, is_stamped: bool, options: ReadOptions) -> Layout:
    """The board's columns keep their numbers, and the table's reader picks those that were read."""
    # The board's own clock is better than the monitor's, unless it only counts.
    only_counts = samples.clock_step == 1 and not (samples.clock_unit_s or options.rate)
    has_clock = any(each.channel == TIME for each in samples.columns)
    is_stamped &= not has_clock or (only_counts and TIME not in options.channels)
    labels, units, slots = [], [], []
    for name, unit, channel in samples.columns:
        is_read = channel is not None and not (channel == TIME and is_stamped)
        if name == STAMP and not is_read:
            continue
        if not (channel and is_read):
            name = "" if is_known(name) else name
        elif channel not in options.channels and not is_known(name):
            name = LABELS.get(channel, channel)
        labels.append(name)
        units.append(unit)
        slots.append((*samples.channels, TIME).index(channel) if is_read else None)
    guess = ""
    if not any(each.name for each in samples.columns) and not options.channels:
        guess = guessed(labels)
    rows = _Rows(samples.unconverted(), slots, is_stamped)
    labels, units = labels + [TIME] * is_stamped, units + ["s"] * is_stamped
    return Layout("\t", labels, units, 0, rewrite=rows.rewrite, guess=guess, is_from_board=True)


@dataclass(frozen=True)
class _Rows:
    samples: SampleLayout
    slots: list[int | None]
    """For each column of the table, its place in a decoded row."""
    is_stamped: bool

    def rewrite(self, blocks: Iterator[str], origin: Input) -> Iterator[str]:
        remarks: list[str] = []
        gatherer, number, stamp = Gatherer(self.samples, remarks), 0, ""
        for block in blocks:
            written = []
            for line in block.split("\n"):
                number += 1
                new_stamp, body = _unstamped(line)
                stamp = new_stamp or stamp
                skipped, damaged = gatherer.skipped, gatherer.damaged
                rows = gatherer.take(body) if body.strip() else []
                written += [self._written(row, stamp) for row in rows]
                if gatherer.damaged > damaged:
                    origin.warn(f"damaged lines are missing samples, first line {number}", "damage")
                elif gatherer.skipped > skipped and gatherer.has_begun:
                    origin.warn(f"lines without samples are skipped, first line {number}", "words")
            while remarks:
                origin.warn(remarks.pop())
            if written:
                yield "\n".join(written)
        yield "".join(self._written(row, stamp) for row in gatherer.flush())

    def _written(self, row: Row, stamp: str) -> str:
        cells = ["nan" if slot is None else repr(row[slot]) for slot in self.slots]
        return "\t".join([*cells, stamp] if self.is_stamped else cells)
