"""Samples and events as CSV that the readers take without any option."""

from collections.abc import Iterable, Mapping
from typing import IO

import numpy as np

from rtresp.recordings.writing import CHUNK, LABELS, UNITS
from rtresp.source import Source, TimedEvent


def write_table(file: IO[bytes], source: Source, units: Mapping[str, str] = UNITS) -> None:
    """A row a sample, written as it is read. A missing sample is `nan`."""
    headings = [
        LABELS.get(name, name) + (f" ({units[name]})" if units.get(name) else "")
        for name in source.channels
    ]
    file.write(",".join(["time (s)", *headings]).encode() + b"\n")
    row, position = "%.6f" + ",%.7g" * len(headings) + "\n", 0
    for chunk in filter(None, source.chunks(CHUNK)):
        columns = [chunk[name] for name in source.channels]
        size = len(columns[0])
        table = np.column_stack([np.arange(position, position + size) / source.rate, *columns])
        file.write((row * size % tuple(table.ravel().tolist())).encode())
        position += size


def write_events(file: IO[bytes], events: Iterable[TimedEvent]) -> None:
    file.write(b"onset (s),duration (s),kind,cause\n")
    for each in events:
        label = f"{text_cell(each.kind)},{text_cell(each.cause)}"
        row = f"{each.t:.3f},{each.duration or 0:.3f},{label}\n"
        file.write(row.encode())


def text_cell(text: str | None) -> str:
    """Text that a spreadsheet shows as text, and does not run as a formula."""
    text = text or ""
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text
