"""SOMNOmedics Domino's text export of one signal.

Signal Type: Flow_TH_Type
Start Time: 01-02-2024 23:00:00
Sample Rate: 32
Unit:

Data:
01.02.2024 23:00:00,000; 5      the date, or the whole stamp, may be left out
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from rtresp.errors import InputError
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.tables.layout import Layout

_LINES_TRIED = 20
_HALF_DAY = re.compile("[AP]M", re.IGNORECASE)


def layout_of(lines: Sequence[str], options: ReadOptions) -> Layout | None:
    parts = [line.partition(":") for line in lines[:_LINES_TRIED]]
    names = [name.strip('" ').lower() for name, _, _ in parts]
    if not {"signal type", "sample rate", "data"} <= set(names):
        return None
    said = {name: part[2].strip('"; \t') for name, part in zip(names, parts, strict=True)}
    rows = (at for at in range(names.index("data") + 1, len(lines)) if lines[at].strip())
    row = next(rows, None)
    try:
        rate = float(said["sample rate"].replace(",", "."))
    except ValueError:
        rate = 0.0
    if row is None or not rate > 0:
        raise InputError("the Domino header is damaged, or has no samples under it")
    time = ["time"] if ":" in lines[row] else []
    labels = [*time, said["signal type"].removesuffix("_Type")]
    units = [""] * len(time) + [said.get("unit", "")]
    separator = "\t" if "\t" in lines[row] and ";" not in lines[row] else ";"
    return Layout(separator, labels, units, row, rate, _start(said.get("start time", "")))


def _start(stamp: str) -> datetime | None:
    """The day comes first, unless a clock of twelve hours marks the export as American."""
    form = "%m/%d/%Y %I:%M:%S %p" if _HALF_DAY.search(stamp) else "%d/%m/%Y %H:%M:%S"
    with suppress(ValueError):
        return datetime.strptime(re.sub("[-.]", "/", stamp), form)
    with suppress(ValueError):
        return datetime.fromisoformat(stamp)
    return None
