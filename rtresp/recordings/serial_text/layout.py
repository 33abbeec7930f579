"""Works out, from a text board's first lines, which values are which channels."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean, median_high
from typing import NamedTuple, Self, TypeAlias

from rtresp.errors import InputError
from rtresp.recordings.channels import choose, is_known, is_time, split_unit, unit_factor
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.serial_text.lines import STAMP, Line
from rtresp.recordings.tables.layout import named_layout
from rtresp.source import CHANNELS

TIME = "time"

_BARE_ORDER = ("pressure", "flow")
_CLOCK_LABEL = re.compile(
    rf"{STAMP}|[nit]|ts|[mu]s|t[_(\[].*|(time|milli|micro|count|seq|sample|index|tick|clock).*"
)
_ROUNDS = 5
_CAREFUL_ROUNDS = 20
_CAREFUL_S = 0.5  # no carrier or breath rises by even steps for so long
_USUALLY = 0.75
_EVEN_SHARE = 0.75
_LEAST_ASIDES = 3

Shape: TypeAlias = tuple[str, ...]
"""The labels of a line."""


class Heard(NamedTuple):
    line: Line
    ends_read: bool
    """Nothing followed it at once, so the board had probably finished a sample."""


class Field(NamedTuple):
    """Where a value is found, and where in the row it goes."""

    place: int
    slot: int
    factor: float


class Column(NamedTuple):
    name: str
    """Its label, or its heading; empty if it has neither."""
    unit: str
    channel: str | None
    """What it is read as, which may be `TIME`."""


@dataclass(frozen=True)
class SampleLayout:
    channels: tuple[str, ...]
    shapes: tuple[Shape, ...]
    """Of the lines that make one sample, in order; and then of any that come now and then."""
    lines_a_sample: int
    columns: tuple[Column, ...]
    """Every value of those lines, with Teleplot's stamps last."""
    fields: tuple[tuple[Field, ...], ...]
    """For each of those lines. A clock's slot follows those of the channels."""
    clock_step: float | None
    """What the board's clock or counter gains in a sample, if it prints one."""
    clock_unit_s: float | None
    """None unless a label or the user says."""
    remarks: tuple[str, ...]
    """What was guessed or left out, for the user to know."""

    def unconverted(self) -> Self:
        """The same, with every value left in the unit that it is printed in."""
        fields = tuple(tuple(each._replace(factor=1.0) for each in line) for line in self.fields)
        return replace(self, fields=fields)


def settle(
    heard: Sequence[Heard], options: ReadOptions, words: Sequence[str], *, is_saved: bool = False
) -> SampleLayout | None:
    """The layout of the last line and its fellows; None if that takes more lines.

    A header may be among the `words`, which are the lines without values. With `is_saved`, no more
    lines will come. Raises InputError if they repeat, but do not hold the channels that are needed.
    """
    lines = [each.line for each in heard]
    if not (cycle := _cycle(lines)):
        return None
    shapes = _from_its_start(cycle, heard) + (_asides(lines, cycle) if is_saved else [])
    columns = [
        _Column(part, place, [line for line in lines if line.labels == shape])
        for part, shape in enumerate(shapes)
        for place in range(len(shape))
    ]
    named = [column for column in columns if column.label != STAMP]
    remarks = [] if any(cycle[0]) else _take_header(named, words, options)
    clock = _clock(columns, named, options, is_saved)
    places = _places(named, clock, options)
    rounds = min(len(column.values) for column in columns)
    careful = max(_CAREFUL_ROUNDS, _CAREFUL_S * (options.rate or 0))
    if (clock or shapes[1:]) and rounds < careful and not is_saved:
        return None

    fields = [list[Field]() for _ in shapes]
    for slot, (name, column) in enumerate(places.items()):
        unit = options.units.get(name) or column.unit
        factor = unit_factor(name, unit) if unit else 1.0
        fields[column.part].append(Field(column.place, slot, factor or 1.0))
        if factor is None:
            remarks.append(f"{name} is in {unit!r}, which is not known, and is taken as it is")
        elif factor != 1 and name not in options.units:
            remarks.append(f"{name} is converted from {unit}")
        if split_unit(column.label)[0] not in ("", name) and name not in options.channels:
            remarks.append(f"{column.label!r} is taken for {name}")
    if clock:
        fields[clock.part].append(Field(clock.place, len(places), 1.0))
        if not clock.label and TIME not in options.channels:
            remarks.append("column 1 is taken for the board's clock or counter")
    remarks += [
        f"{repr(column.label) if column.label else f'column {number}'} is ignored; "
        f"to use it, give --channel NAME={column.label or number}"
        for number, column in enumerate(named, 1)
        if column is not clock and column not in places.values()
    ]
    read_as = {column: name for name, column in {**places, TIME: clock}.items()}
    return SampleLayout(
        tuple(places),
        tuple(shapes),
        len(cycle),
        tuple(
            Column(column.label, column.unit, read_as.get(column))
            for column in sorted(columns, key=lambda each: each.label == STAMP)
        ),
        tuple(map(tuple, fields)),
        steady_step(clock.values) if clock else None,
        unit_factor(TIME, options.units.get(TIME) or clock.unit) if clock else None,
        tuple(remarks),
    )


def headings(text: str, width: int, options: ReadOptions) -> list[str] | None:
    """Those of a line that names `width` columns, in lower case; None for a banner."""
    for mark in ",;\t ":
        with suppress(InputError):
            table = named_layout([text, mark.join("0" * width)], options)
            # Words between spaces may as well be a sentence, such as "flow ready".
            is_header = table and (table.separator != " " or all(map(is_known, table.labels)))
            if table and is_header and len(table.labels) == width:
                return [label.lower() for label in table.labels]
    return None


def steady_step(ticks: Sequence[float]) -> float | None:
    """What a column gains in a line, if it rises as evenly as a clock. Losses are passed over."""
    steps = [b - a for a, b in pairwise(ticks) if math.isfinite(b - a)]
    if not steps or (usual := median_high(steps)) < 0:
        return None
    is_whole = all(step.is_integer() for step in steps)
    if is_whole and usual <= 1:  # a counter, or milliseconds at 1,000 Hz and more
        even = [step for step in steps if step in (0, 1)]
    else:
        even = [step for step in steps if abs(step - usual) <= max(usual / 4, is_whole)]
    if len(even) < _EVEN_SHARE * len(steps) or sum(map(bool, even)) < len(steps) / 3:
        return None
    # Noise in whole counts also moves by ones, but goes back as often.
    return fmean(even) if sum(step < 0 for step in steps) <= 1 + len(steps) // 50 else None


class _Column:
    def __init__(self, part: int, place: int, lines: Sequence[Line]) -> None:
        self.part, self.place = part, place
        self.label = lines[-1].labels[place]
        self.values = [line.values[place] for line in lines]
        printed = Counter(line.units[place] for line in lines).most_common(1)[0][0]
        self.unit = printed or (split_unit(self.label)[1] if self.label else "")


def _take_header(columns: list[_Column], words: Sequence[str], options: ReadOptions) -> list[str]:
    """Name bare columns by the last header. Returns a remark for one that does not fit."""
    for text in reversed(words):
        if names := headings(text, len(columns), options):
            for column, name in zip(columns, names, strict=True):
                column.label, column.unit = name, split_unit(name)[1]
            return []
        if sum(map(is_known, re.split(r"[,;\t]", text))) > 1:
            return [f"the header {text!r} is ignored: the lines have {len(columns)} values"]
    return []


def _asides(lines: Sequence[Line], cycle: list[Shape]) -> list[Shape]:
    """The lines of channels that are sampled more slowly than the rest."""
    taken = {label for shape in cycle for label in shape} - {STAMP} | {""}
    asides = []
    for shape, count in Counter(line.labels for line in lines).most_common():
        is_channel = any(is_known(label) and not is_time(label) for label in shape)
        if is_channel and count >= _LEAST_ASIDES and taken.isdisjoint(shape) and all(cycle[0]):
            asides.append(shape)
            taken |= set(shape) - {STAMP}
    return asides


def _cycle(lines: Sequence[Line]) -> list[Shape]:
    """The last line's shape and those that take turns with it, once they have come round enough."""
    last = lines[-1].labels
    turns = [i for i, line in enumerate(lines) if line.labels == last][-_ROUNDS:]
    if len(turns) < _ROUNDS:
        return []
    rounds = [[line.labels for line in lines[a:b]] for a, b in pairwise(turns)]
    seen = Counter(shape for each in rounds for shape in set(each))
    usual = {shape for shape, count in seen.items() if count >= _USUALLY * len(rounds)}
    shapes = max(([shape for shape in each if shape in usual] for each in rounds), key=len)
    labels = [label for shape in shapes for label in shape if label != STAMP]
    if len(set(labels)) == len(labels) and all(labels):
        return shapes
    named = [label for label in last if label]
    return [last] if len(set(named)) == len(named) else []


def _from_its_start(shapes: list[Shape], heard: Sequence[Heard]) -> list[Shape]:
    """A board rests between samples. If that does not show, the first line heard begins one."""
    first = shapes.index(next(each.line.labels for each in heard if each.line.labels in shapes))
    shapes = shapes[first:] + shapes[:first]
    rests = Counter(each.line.labels for each in heard if each.ends_read)
    start = max(range(len(shapes)), key=lambda i: rests[shapes[i - 1]])
    return shapes[start:] + shapes[:start]


def _clock(
    columns: list[_Column], named: list[_Column], options: ReadOptions, is_saved: bool
) -> _Column | None:
    def keeps_time(column: _Column) -> bool:
        # A file's reader sees the rows on both sides of each, and so can bear more jitter.
        is_named = is_time(column.label) or column.label == STAMP or bool(asked)
        rises = is_saved and is_named and column.values[-1] > column.values[0]
        return rises or bool(steady_step(column.values))

    if (asked := options.channels.get(TIME, "").lower()) == "none":
        return None
    if asked:
        for number, column in enumerate(named, 1):
            if asked in (str(number), column.label) and keeps_time(column):
                return column
        raise InputError(f"--channel time={asked} names no value that rises by even steps")
    candidates = [
        column
        for column in columns
        if _CLOCK_LABEL.fullmatch(column.label) or is_time(column.label)
    ]
    candidates.sort(key=lambda column: not is_time(column.label))  # a time beats a counter
    first = named[0]
    # Of two columns, the first may be a pressure that the blower is raising evenly.
    could_be = named[2:] or (named[1:] and all(value.is_integer() for value in first.values))
    if could_be and not first.label and "1" not in options.channels.values():
        candidates.append(first)
    return next((column for column in candidates if keeps_time(column)), None)


def _places(
    named: list[_Column], clock: _Column | None, options: ReadOptions
) -> dict[str, _Column]:
    labels, asked = [column.label for column in named], {**options.channels, TIME: "none"}
    if any(labels):
        usual = {name: name for name in CHANNELS if name in labels}
    else:
        free = [str(n) for n, column in enumerate(named, 1) if column is not clock]
        free = [number for number in free if number not in asked.values()]
        names = [name for name in _BARE_ORDER if name not in asked]
        usual = dict(zip(names[-len(free) :], free, strict=False))  # one column alone is flow
    taken = {label.lower() for label in asked.values()}
    usual = {name: label for name, label in usual.items() if label not in taken}
    places = choose(labels, usual | asked, options.needs, [column.unit for column in named])
    return {name: named[place] for name, place in places.items()}
