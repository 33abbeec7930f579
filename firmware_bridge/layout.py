"""Works out, from a text board's first lines, which values are which channels."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from firmware_bridge.line_clock import steady_step
from rtresp.errors import InputError
from rtresp.recordings import ReadOptions
from rtresp.recordings.channels import choose, split_unit, unit_factor
from rtresp.recordings.tables.serial_lines import Line
from rtresp.source import CHANNELS

TIME = "time"
STAMP = "@"
"""The label under which Teleplot's time stamp joins a line's fields."""

_BARE_ORDER = ("pressure", "flow")
_CLOCK_LABEL = re.compile(
    rf"{STAMP}|[nit]|ts|[mu]s|t[_(\[].*|(time|milli|micro|count|seq|sample|index|tick|clock).*"
)
_ROUNDS = 5
_CAREFUL_ROUNDS = 20
_CAREFUL_S = 0.5  # no carrier or breath rises by even steps for so long
_USUALLY = 0.75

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


@dataclass(frozen=True)
class Layout:
    channels: tuple[str, ...]
    shapes: tuple[Shape, ...]
    """Of the lines that make one sample, in order."""
    fields: tuple[tuple[Field, ...], ...]
    """For each of those lines. A clock's slot follows those of the channels."""
    clock_step: float | None
    """What the board's clock or counter gains in a sample, if it prints one."""
    clock_unit_s: float | None
    """None unless a label or the user says."""
    remarks: tuple[str, ...]
    """What was guessed or left out, for the user to know."""


def settle(heard: Sequence[Heard], options: ReadOptions) -> Layout | None:
    """The layout of the last line and its fellows; None if that takes more lines.

    Raises InputError if they repeat, but do not hold the channels that are needed.
    """
    lines = [each.line for each in heard]
    if not (shapes := _cycle(lines)):
        return None
    shapes = _from_its_start(shapes, heard)
    columns = [
        _Column(part, place, [line for line in lines if line.labels == shape])
        for part, shape in enumerate(shapes)
        for place in range(len(shape))
    ]
    named = [column for column in columns if column.label != STAMP]
    clock = _clock(columns, named, options)
    places = _places(named, clock, options)
    rounds = min(len(column.values) for column in columns)
    careful = max(_CAREFUL_ROUNDS, _CAREFUL_S * (options.rate or 0))
    if (clock or shapes[1:]) and rounds < careful:
        return None

    remarks, fields = [], [list[Field]() for _ in shapes]
    for slot, (name, column) in enumerate(places.items()):
        unit = options.units.get(name) or column.unit
        factor = unit_factor(name, unit) if unit else 1.0
        fields[column.part].append(Field(column.place, slot, factor or 1.0))
        if factor is None:
            remarks.append(f"{name} is in {unit!r}, which is not known, and is taken as it is")
        elif factor != 1 and name not in options.units:
            remarks.append(f"{name} is converted from {unit}")
        if column.label not in ("", name) and name not in options.channels:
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
    return Layout(
        tuple(places),
        tuple(shapes),
        tuple(map(tuple, fields)),
        steady_step(clock.values) if clock else None,
        unit_factor(TIME, options.units.get(TIME) or clock.unit) if clock else None,
        tuple(remarks),
    )


class _Column:
    def __init__(self, part: int, place: int, lines: Sequence[Line]) -> None:
        self.part, self.place = part, place
        self.label = lines[-1].labels[place]
        self.values = [line.values[place] for line in lines]
        printed = Counter(line.units[place] for line in lines).most_common(1)[0][0]
        self.unit = printed or (split_unit(self.label)[1] if self.label else "")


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


def _clock(columns: list[_Column], named: list[_Column], options: ReadOptions) -> _Column | None:
    if (asked := options.channels.get(TIME, "").lower()) == "none":
        return None
    if asked:
        for number, column in enumerate(named, 1):
            if asked in (str(number), column.label) and steady_step(column.values):
                return column
        raise InputError(f"--channel time={asked} names no value that rises by even steps")
    candidates = [column for column in columns if _CLOCK_LABEL.fullmatch(column.label)]
    first = named[0]
    # Of two columns, the first may be a pressure that the blower is raising evenly.
    could_be = named[2:] or (named[1:] and all(value.is_integer() for value in first.values))
    if could_be and not first.label and "1" not in options.channels.values():
        candidates.append(first)
    return next((column for column in candidates if steady_step(column.values)), None)


def _places(
    named: list[_Column], clock: _Column | None, options: ReadOptions
) -> dict[str, _Column]:
    labels, asked = [column.label for column in named], {**options.channels, TIME: "none"}
    if any(labels):
        usual = {name: name for name in CHANNELS if name in labels}
    else:
        free = [str(n) for n, column in enumerate(named, 1) if column is not clock]
        free = [number for number in free if number not in asked.values()]
        usual = dict(zip([name for name in _BARE_ORDER if name not in asked], free, strict=False))
    taken = {label.lower() for label in asked.values()}
    usual = {name: label for name, label in usual.items() if label not in taken}
    return {name: named[place] for name, place in choose(labels, usual | asked).items()}
