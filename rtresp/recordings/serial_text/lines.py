"""The grammar of one line of text from a board, on a live port or in a saved capture.

A line is numbers, each perhaps with a label before it and a unit after it:

    pressure:8.02,flow:0.310        as for Arduino's serial plotter
    Mask pressure = 8.02 cmH2O | Flow rate = 18.6 L/min
    {"t": 1500, "P": 8.02, "F": 0.310}
    (8.02, 0.310)                   bare columns
    >flow:0.310                     Teleplot; in full, `>flow,chart:1500:0.310§L/s|flags`

A number that runs into other characters was damaged on the wire, and its line holds no values.
What the fields mean is the caller's business.
"""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from rtresp.recordings.channels import channel_of_unit, is_known

MAX_LINE = 256
"""The length of a line, without its end. A longer one holds no values."""
STAMP = "@"
"""The label under which Teleplot's time stamp joins a line's fields."""

_DIGITS = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_VALUE = rf"[-+]?(?:{_DIGITS}|(?:nan|inf(?:inity)?|ovf|null|none)\b)"  # Arduino prints "ovf"
# A digit within a word, as in cmH2O, is no number. In "P8.02" its point shows that it is one.
_NUMBER = re.compile(rf"((?:(?<![\w.+-])|(?<=[a-z])(?=-?\d+\.\d)){_VALUE})", re.I | re.ASCII)
_TELEPLOT = re.compile(
    rf">([a-z_][^:=,|]*)(?:,[^:=,|]*)?: *(?:({_DIGITS}):)?({_VALUE})(?:§([^|]*))?(?:\|[a-z,]*)?",
    re.IGNORECASE,
)
_JSON_TEXT = re.compile(rf'"[^"]*": *"(?!{_VALUE}")[^"]*",? *', re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"([:=] *-?\d+),(\d+)(?=[ \t;|]|$)")
_PAIRS = (("(", ")"), ("[", "]"), ("{", "}"))

_SIGNS = "%°·\ufffd"  # the last stands for a sign in another encoding than UTF-8
_WORD = r"[^\W\d][\w/.'·-]*+"
_LABEL = re.compile(
    rf"""(?<![^\s,;|:/>$"'(\[\]{{])
    (?P<label> {_WORD} (?: [ ] {_WORD} )* (?: [ ]? [(\[] [^()\[\]]* [)\]] )? )
    (?: "? [ \t]* (?P<mark> [:=] | -> ) [ \t]* ["'(\[]? | [ \t,;]* ) \Z""",
    re.VERBOSE,
)
_UNIT = re.compile(rf"([ \t]*)[(\[]?((?:[^\W\d]|[{_SIGNS}])[\w/.{_SIGNS}-]*+)[)\]]?(?![ \t]*[:=])")
_OTHER_UNIT = re.compile(r"[%°].*|.+/.+|C|m?V|m?[lL]|Hz|(?i:bpm|rpm|psi|counts|ticks)")
_AFTER_NUMBER = re.compile(r"""[\s,;|/"')\]}>]|\Z""")
_AFTER_UNIT = re.compile(r" *(?:[\t,;|]|\Z)")
_OPENING = re.compile(r"[$<(\[{ ]*")
_SEPARATOR = re.compile(r"[ \t]*[,;|/][ \t]*|[ \t]+")
_CLOSING = re.compile(r"[\s,;|)\]}>]*")


class Line(NamedTuple):
    """The fields of a line, in order."""

    labels: tuple[str, ...]
    """In lower case; empty for a bare number."""
    values: tuple[float, ...]
    """NaN where the board printed no finite number."""
    units: tuple[str, ...]
    """As printed; mostly empty."""


def parse_line(line: str) -> Line | None:
    """The values in a line, or None if it is anything else: a banner, a log line or damage."""
    if len(line) > MAX_LINE or (text := line.strip()).startswith("#"):
        return None
    if not text.isascii():  # a no-break space or a true minus sign is as good as a plain one
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if teleplot := _TELEPLOT.fullmatch(text):
        label, stamp, value, unit = teleplot.groups("")
        label = label.strip().lower()
        if stamp:
            return Line((label, STAMP), (_number(value), float(stamp)), (unit, "ms"))
        return Line((label,), (_number(value),), (unit,))
    if '"' in text:
        text = _JSON_TEXT.sub("", text)
    parts = _NUMBER.split(_DECIMAL_COMMA.sub(r"\1.\2", text))
    if len(parts) == 1 or not (names := _labels_and_units(tuple(parts[::2]))):
        return None
    return Line(names[0], tuple(map(_number, parts[1::2])), names[1])


@lru_cache(maxsize=256)  # from line to line, only the numbers change
def _labels_and_units(gaps: tuple[str, ...]) -> tuple[tuple[str, ...], tuple[str, ...]] | None:
    """From what stands before, between and after the numbers of a line."""
    whole = "".join(gaps)
    if any(whole.count(opening) != whole.count(closing) for opening, closing in _PAIRS):
        return None
    after = [_unit_and_rest(gap) for gap in gaps[1:]]
    units, rests = tuple(unit for unit, _ in after), [rest for _, rest in after]
    if not all(map(_AFTER_NUMBER.match, rests)):
        return None

    labels, are_marked = [], True
    for place, before in enumerate((gaps[0], *rests[:-1])):
        if found := _LABEL.search(before):
            labels.append(found["label"].strip("'").lower())
            are_marked &= bool(found["mark"])
        elif (_SEPARATOR if place else _OPENING).fullmatch(before):
            named = channel_of_unit(units[place])
            labels.append(named if named in ("flow", "pressure") else "")
        else:
            return None

    # Without a colon or the like, only a channel's name tells "flow 0.3" from "version 1.2".
    if not are_marked and not (all(labels) and any(map(is_known, labels))):
        return None
    if not any(labels) and (any(units) or not _CLOSING.fullmatch(rests[-1])):
        return None
    if any(map(str.isdigit, rests[-1])):
        return None
    return tuple(labels), units


def _unit_and_rest(gap: str) -> tuple[str, str]:
    """The word after a number is its unit, unless that word may begin the next label."""
    if found := _UNIT.match(gap):
        space, word, rest = found[1], found[2], gap[found.end() :]
        stands_alone = space and _AFTER_UNIT.match(rest) and not is_known(word)
        if stands_alone or channel_of_unit(word) or _OTHER_UNIT.fullmatch(word):
            return word, rest
    return "", gap


def _number(text: str) -> float:
    value = math.nan if text[-1].isalpha() else float(text)
    return value if math.isfinite(value) else math.nan
