"""What a table says about its columns outside their names: above the header, and in its cells."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from rtresp.recordings.channels import choose, unit_factor
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.tables import text
from rtresp.recordings.tables.layout import Layout, is_value, rate_of
from rtresp.recordings.tables.stamps import Stamps, duration_s, is_stamp

_TITLE_LINES = 20  # of a capture, whose samples have no first row
_ROWS_TRIED = 200
_AMOUNT = r"[^\w.]*(?P<amount>\d+(?: \d{3})*(?:[.,]\d+)?(?:e[+-]?\d+)?)(?![\d:/-]|[.,]\d)"
# A word before a colon or an equals sign names the next setting, and is no unit.
_AFTER = (
    r"(?:[ \t,;\"(\[]*(?:(?:samples?|sa?)? ?(?:/|per ) ?(?P<per>[a-z]+)"
    r"|(?P<after>k?hz|[^\W\d]++(?! *[:=]))))?"
)
# After another word, "rate" may be an oscillation's and "FS" a sensor's full scale.
_RATE = re.compile(
    r"(?:\b(?:(?:sampl(?:e|ing)|data|acquisition|log(?:ging)?)[ _-]?(?:rate|freq[a-z]*)"
    r"|s(?:rate|freq))|(?:^\W*|[,;:|(\t#] *)(?:fs|rate(?=.*hz))|\bfs(?=\W*[\d.,]+ *k?hz))"
    rf"(?:[ _(\[]*(?P<before>k?hz))?{_AMOUNT}{_AFTER}",
    re.IGNORECASE,
)
_INTERVAL = re.compile(
    rf"\b(?:sampl(?:e|ing)[ _-]?(?:interval|period)|dt)(?:[ _(\[]+(?P<before>\w?s)\b)?{_AMOUNT}"
    + _AFTER,
    re.IGNORECASE,
)
_UNIT = re.compile(r"\bunits? *[=:] *([^,;]+)", re.IGNORECASE)


def with_title(layout: Layout, lines: Sequence[str], options: ReadOptions) -> Layout:
    """Adds the rate and the units that the lines above the samples state."""
    title = [line[:2000] for line in lines[: layout.first_row or _TITLE_LINES]]
    rates = set(filter(None, map(_stated_rate, title)))
    if len(rates) == 1 and not (layout.rate or options.rate):
        layout = replace(layout, rate=rates.pop())
    for line in filter(_UNIT.search, title):
        if len(cells := text.split(line, layout.separator)) == len(layout.units):
            stated = (found[1].strip() if (found := _UNIT.search(cell)) else "" for cell in cells)
            units = [own or said for own, said in zip(layout.units, stated, strict=True)]
            layout = replace(layout, units=units)
    return layout


def choose_columns(layout: Layout, lines: Sequence[str], options: ReadOptions) -> dict[str, int]:
    """As `choose`; but a column of words is no channel, and one of rising times is the time."""
    asked = dict(options.channels)
    places = choose(layout.labels, asked, options.needs, layout.units)
    for name in places.keys() - asked.keys() - {"time", options.needs}:
        if any(map(is_value, cells_in(lines, layout, [places[name]]))):
            continue
        has_words = not all(map(text.is_missing, cells_in(lines, layout, [places[name]])))
        # A ventilator's "Trigger" is empty but for a word at each breath, which may come late.
        if has_words or name == "trigger":
            asked[name] = "none"
            places = choose(layout.labels, asked, options.needs, layout.units)
    if "time" in places or "time" in asked or options.rate or layout.rate:
        return places
    for column in range(len(layout.labels)):
        if column not in places.values() and _holds_time(lines, layout, column):
            return {"time": column, **places}
    return places


def cells_in(lines: Sequence[str], layout: Layout, columns: list[int]) -> Iterator[str]:
    for line in lines[layout.first_row :]:
        row = [] if text.is_comment(line) else text.split(line, layout.separator)
        if len(row) > max(columns):
            yield from (row[column] for column in columns)


def _holds_time(lines: Sequence[str], layout: Layout, column: int) -> bool:
    """Whether it never falls, and has stamps, a time's unit, or the first place and no heading."""
    is_likely = unit_factor("time", layout.units[column]) or not (column or layout.labels[0])
    tried = lines[: layout.first_row + (_ROWS_TRIED if is_likely else 3)]
    if not (is_likely or any(map(is_stamp, cells_in(tried, layout, [column])))):
        return False
    cells = list(islice(filter(is_value, cells_in(lines, layout, [column])), _ROWS_TRIED))
    with suppress(ValueError):
        stamps = Stamps()
        times = [
            stamps.seconds(cell) if is_stamp(cell) else text.any_number(cell) for cell in cells
        ]
        return len(set(times)) > 1 and times == sorted(times)
    return False


def _stated_rate(line: str) -> float | None:
    """In Hz, from such as "# samplerate,25", "Fs = 1 kHz" or "Sample interval: 40 ms"."""
    if not (found := _RATE.search(line) or _INTERVAL.search(line)):
        return None
    amount = found["amount"].replace(" ", "")
    unit = (found["before"] or found["after"] or "").lower()
    if re.fullmatch(r"[1-9]\d*,\d{3}", amount):  # thousands, or a decimal comma?
        return None
    if not 0 < (value := float(amount.replace(",", "."))) < math.inf:
        return None
    if interval_s := duration_s(f"{value:.12f} {unit}"):  # people also write "sample rate: 40 ms"
        return rate_of(interval_s)
    is_full_scale = re.match(r"\W*fs", found[0], re.IGNORECASE) and unit not in ("", "hz", "khz")
    if found.re is not _RATE or is_full_scale:
        return None
    per_s = duration_s(f"1 {(found['per'] or 's').lower()}") or 1.0
    return value * (1000 if unit == "khz" else 1) / per_s
