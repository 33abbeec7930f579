"""Columns in memory as a recording: a DataFrame, or arrays by name. It needs no pandas."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Protocol, runtime_checkable

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings.channels import choose, explain_choice, is_time, split_unit
from rtresp.recordings.files import Input
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.recording import Recording
from rtresp.recordings.tables.columns import from_columns


@runtime_checkable
class Frame(Protocol):
    """A DataFrame of pandas or Polars."""

    @property
    def columns(self) -> Any: ...
    def __getitem__(self, name: Any, /) -> Any: ...


def open_frame(frame: Frame | Mapping[str, Any], options: ReadOptions) -> Recording:
    """Its columns are named, and their units given, as in a text table's header."""
    origin = Input.in_memory(type(frame).__name__)
    names = frame if isinstance(frame, Mapping) else frame.columns
    columns = [(str(name), frame[name]) for name in names]
    if (index := getattr(frame, "index", None)) is not None:
        name = str(index.name or "")
        if is_time(name) or index.dtype.kind in "mM":
            columns.append((name if is_time(name) else "time", index))
    labels = [label for label, _ in columns]
    all_units = [split_unit(label)[1] for label in labels]
    with origin.named_errors():
        places = choose(labels, options.channels, options.needs, all_units)
        explain_choice(origin, labels, all_units, places, options.channels)
        units = {name: all_units[place] for name, place in places.items()}
        arrays, start = {name: columns[place][1] for name, place in places.items()}, None
        if "time" in arrays and (clock := _clock(arrays["time"])):
            (arrays["time"], start), units["time"] = clock, "s"
        try:
            rows = np.stack([np.asarray(each, np.float64) for each in arrays.values()], axis=1)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if rows.ndim != 2:
            named = ", ".join(repr(labels[place]) for place in places.values())
            raise InputError(f"{named} must be single columns of numbers, of one length")
        if "time" in arrays and not (np.diff(rows[:, 0]) >= 0).all():
            raise InputError("time goes back, or a row has none; sort the rows, and drop those")
        return from_columns(origin, lambda: iter([rows]), units, options, start)


def _clock(column: Any) -> tuple[Floats, datetime | None] | None:
    """Dates or durations as seconds from the first, and that first date. None for numbers."""
    local = getattr(column, "dt", column)
    times = np.asarray(local.tz_localize(None) if getattr(local, "tz", None) else column)
    if times.dtype.kind not in "mM" or not len(times):
        return None
    start = times[0].astype("datetime64[us]").item() if times.dtype.kind == "M" else None
    if getattr(local, "tz", None):  # the local clock jumps when summer time begins
        times = np.asarray(local.tz_convert(None))
    return (times - times[0]) / np.timedelta64(1, "s"), start
