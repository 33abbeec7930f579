"""The grammar of one line of text from a board, on a live port or in a saved capture.

    pressure:8.02,flow:0.310        labels, as for Arduino's serial plotter; `=` will do for `:`
    Pressure: 8.02 cmH2O            a unit after a labelled value
    1500,8.02,0.310                 bare columns, parted by commas, semicolons, tabs or spaces
    >flow:0.310                     Teleplot; in full, `>flow,chart:1500:0.310§L/s|flags`

What the fields mean is the caller's business.
"""

import math
import re
from typing import NamedTuple

MAX_LINE = 256
"""Bytes in a line, without its end. A longer one holds no values."""

_NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf|ovf)"  # Arduino prints "ovf"
_END = r"(?:[ \t]*[,;][ \t]*|[ \t]+|\Z)"
_SIGNS = "%°µμ·²³¹⁻₂"  # as in cmH₂O and L·s⁻¹
_FIELD = re.compile(
    rf"""
    (?: (?P<teleplot> > )? (?P<label> [a-z_][\w()\[\]/.-]* ) (?(teleplot) (?: , [^:=,|]* )? )
        [ \t]* [:=] [ \t]*
        (?: (?P<stamp> \d+(?:\.\d+)? ) : )? )?
    (?P<value> {_NUMBER} )
    (?(label)
        (?: (?: § | [ \t]+ (?! {_NUMBER} {_END} ) )
            (?P<unit> [a-z{_SIGNS}][\w/.{_SIGNS}-]*+ ) (?! [ \t]* [:=] ) )?
        (?: \| [a-z,]* \Z )?
    )
    {_END}
    """,
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)


class Line(NamedTuple):
    """The fields of a line, in order."""

    labels: tuple[str, ...]
    """In lower case; empty for a bare number."""
    values: tuple[float, ...]
    """NaN where the board printed no finite number."""
    units: tuple[str, ...]
    """As printed; mostly empty."""
    stamp_ms: float | None = None
    """Teleplot's time stamp."""


def parse_line(line: bytes | str) -> Line | None:
    """The values in a line, or None if it is anything else: a banner, a log line or damage."""
    if len(line) > MAX_LINE:
        return None
    text = (line if isinstance(line, str) else _decoded(line)).strip(" \t\r\n")
    labels, values, units, stamp_ms, at = [], [], [], None, 0
    while at < len(text):
        if not (field := _FIELD.match(text, at)):
            return None
        _, label, stamp, value, unit = field.groups("")
        if stamp and not text.startswith(">"):  # rather a time of day, or damage
            return None
        labels.append(label.lower())
        values.append(_number(value))
        units.append(unit)
        stamp_ms, at = float(stamp) if stamp else stamp_ms, field.end()
    return Line(tuple(labels), tuple(values), tuple(units), stamp_ms) if values else None


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")


def _number(text: str) -> float:
    value = math.nan if text[-1] in "fF" else float(text)
    return value if math.isfinite(value) else math.nan
