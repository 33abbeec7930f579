"""A text table of samples as a recording: its dialect, its columns and how they are spelt."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from rtresp.arrays import Floats
from rtresp.recordings.channels import explain_choice, is_thermal, living_flow, rival_flows
from rtresp.recordings.files import Input
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.recording import Recording
from rtresp.recordings.tables import text
from rtresp.recordings.tables.columns import from_columns
from rtresp.recordings.tables.dialects import DIALECTS
from rtresp.recordings.tables.headings import cells_in, choose_columns, with_title
from rtresp.recordings.tables.layout import Layout, find_layout, is_value
from rtresp.recordings.tables.rollover import unrolled
from rtresp.recordings.tables.row_parser import RowParser
from rtresp.recordings.tables.stamps import Stamps, is_stamp

_SAMPLE_LINES = 200


def open_table(origin: Input, options: ReadOptions) -> Recording:
    lines, blocks = _first_lines(text.text_blocks(origin, options.encoding))
    known = (dialect(lines, options) for dialect in DIALECTS)
    layout = next(filter(None, known), None) or find_layout(lines, options)
    layout = with_title(layout, lines, options)
    lines, blocks = _first_lines(layout.rewrite(blocks, origin))
    unread = [blocks] if origin.is_pipe else []

    places = choose_columns(layout, lines, options)
    rivals = rival_flows(layout.labels, options.channels, places)
    if rivals and not _changes(lines, layout, rivals[0]):
        shares = _changing_shares(origin, layout, rivals, lines, options)
        places["flow"] = living_flow(origin, layout.labels, shares)
    if layout.guess:
        origin.warn(layout.guess)
    explain_choice(origin, layout.labels, layout.units, places, options.channels)
    units = {name: layout.units[place] for name, place in places.items()}
    cells = cells_in(lines, layout, list(places.values()))
    decimal = options.decimal or text.find_decimal(cells, layout.separator)

    stamps = None
    times = cells_in(lines, layout, [places["time"]]) if "time" in places else ()
    if is_stamp(first_time := next(filter(is_value, times), "")):
        stamps, units["time"] = Stamps(), "s"
        with suppress(ValueError):  # the parser will name the line
            stamps.seconds(first_time)
    if layout.rate and "time" not in places:
        if options.rate and not math.isclose(options.rate, layout.rate, rel_tol=1e-3):
            origin.warn(f"--rate is ignored, as the file gives its own ({layout.rate:g} Hz)")
        options = replace(options, rate=layout.rate)

    def read() -> Iterator[Floats]:
        parser = RowParser(origin, layout, places, decimal, stamps and Stamps(stamps.start))
        afresh = layout.rewrite(text.text_blocks(origin, options.encoding), origin)
        rows = parser.read(unread.pop() if unread else afresh)
        return unrolled(rows) if layout.is_from_board and "time" in places else rows

    start = (stamps and stamps.start) or layout.start
    recording = from_columns(origin, read, units, options, start)
    if "flow" in places and is_thermal(layout.labels[places["flow"]]):
        return replace(recording, profile="thermistor")
    return recording


def _first_lines(blocks: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    """Enough lines to show the layout, and all the blocks again."""
    taken, lines = [], []
    for block in blocks:
        taken.append(block)
        lines += text.lines_of(block)
        if len(lines) > text.MAX_TITLE_LINES + _SAMPLE_LINES or len(taken) > 64:
            break
    return lines, chain(taken, blocks)


def _changing_shares(
    origin: Input, layout: Layout, columns: list[int], lines: list[str], options: ReadOptions
) -> dict[int, float]:
    """In what share of the text each column changes. Of a pipe only its first `lines` tell."""
    changes, total = dict.fromkeys(columns, 0), 0
    again = layout.rewrite(text.text_blocks(origin, options.encoding), origin)
    for block in [lines] if origin.is_pipe else map(text.lines_of, again):
        tried = block[0 if total else layout.first_row :]
        tried = tried[:: len(tried) // _SAMPLE_LINES + 1]
        total += len(block)
        for column in columns:
            changes[column] += len(block) * _changes(tried, replace(layout, first_row=0), column)
    return {column: changed / total for column, changed in changes.items()}


def _changes(lines: Sequence[str], layout: Layout, column: int) -> bool:
    return sum(map(text.is_number, set(cells_in(lines, layout, [column])))) > 1
