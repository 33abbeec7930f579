"""Text as people save it: encodings, line ends, separators and the spelling of numbers."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator

from rtresp.errors import InputError
from rtresp.recordings.files import Input

MAX_LINE_CHARS = 100_000
MAX_COLUMNS = 2048
MAX_TITLE_LINES = 1000
MAX_TITLE_CHARS = 100_000
SEPARATORS = ("\t", ";", ",", "|", " ")

# A spreadsheet's error, such as #VALUE! or #N/A, is a cell and not a comment.
_SHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'[ "]*(?!{_SHEET_ERROR})(?:#|//|%)')
_MISSING = {"", "-", "--", "?", "na", "n/a", "nan", "null", "none"}
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Between spaces, a unit stays with its name and a time with its date.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+|\S+(?: [(\[][^)\]]*[)\]])?)')
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_TIDY = str.maketrans({"\u2212": "-", **dict.fromkeys("'\u2019 \u00a0\u202f")})


def line_blocks(origin: Input, encoding: str | None) -> Iterator[list[str]]:
    """The lines of a text, many at a time. The last is "" if the text ends with a line end."""
    size = 1 << 11 if origin.is_pipe else 1 << 18  # a pipe may be live
    chosen = encoding or _encoding(origin.head)
    with io.TextIOWrapper(origin.open(), chosen, "strict" if encoding else "replace") as stream:
        rest = ""
        while text := stream.read(size):
            lines = (rest + text.replace("\ufeff", "")).split("\n")
            if max(map(len, lines)) > MAX_LINE_CHARS:
                raise InputError(f"a line is longer than the limit of {MAX_LINE_CHARS} characters")
            rest = lines.pop()
            if lines:
                yield lines
        yield [rest.rstrip("\0\x1a")]


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or (cell[0] == "#" and bool(re.fullmatch(_SHEET_ERROR, cell)))


def number(cell: str, decimal: str) -> float:
    """The value of a cell, or NaN for an empty one. Raises ValueError for anything else."""
    if is_missing(cell):
        return math.nan
    cell = cell.translate(_TIDY)
    grouping = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(grouping, "")
    if grouping in cell or "_" in cell:
        raise ValueError(cell)
    return float(cell.replace(",", "."))


def is_number(cell: str, decimals: str = ".,") -> bool:
    for decimal in decimals:
        try:
            return not math.isnan(number(cell, decimal))
        except ValueError:
            continue
    return False


def find_decimal(cells: Iterable[str], separator: str) -> str:
    """The decimal mark of these cells. 1,234 alone could be either, and is refused."""
    doubtful = None
    for cell in cells:
        point, comma = is_number(cell, "."), is_number(cell, ",")
        if point != comma:
            return "." if point else ","
        if point and ("," in cell or ("." in cell and separator == ";")):
            doubtful = cell
    if doubtful:
        raise InputError(f"{doubtful!r} can be read two ways; give --decimal . or --decimal ,")
    return "."


def _encoding(head: bytes) -> str:
    for mark, name in _BOMS:
        if head.startswith(mark):
            return name
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in head.rstrip(b"\0"):
        raise InputError("this is not EDF, BDF, .npy or a text table")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # digits and separators are the same in every code page
    return "utf-8"
