"""Text as people save it: line ends, separators and the spelling of numbers."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import cast

from rtresp.errors import InputError
from rtresp.recordings.channels import plain
from rtresp.recordings.files import HEAD_BYTES, Input
from rtresp.support.decoding import encoding_of

MAX_LINE_CHARS = 100_000
MAX_COLUMNS = 2048
MAX_TITLE_LINES = 1000
MAX_TITLE_CHARS = 100_000
SEPARATORS = ("\t", ";", ",", "|", " ")

# Small blocks keep a look at a table's head cheap. Large ones pass between threads less often.
_FIRST_BLOCK_BYTES = 1 << 18
_MOST_BLOCK_BYTES = 1 << 20
_LEAST_PIPED_BYTES = 1 << 11

# A spreadsheet's error, such as #VALUE! or #N/A, is a cell and not a comment.
_SHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'[ "]*(?!{_SHEET_ERROR})(?:#|//|%)')
_MISSING = {"", "-", "--", "?", "na", "n/a", "nan", "null", "none", "ovf"}
# Between spaces, a unit stays with its name and a time with its date.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d+(?:[-/.]\d+[-/.]\d+| days?,?) \d+:\S+|[\d.]+ secs?\b'
    r"|\S+(?: [(\[][^)\]]*[)\]])?)"
)
_IN_APOSTROPHES = re.compile(r"^'(.*)'$")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_SECTOR = 256  # a longer run of NULs stands for data that was never written, not for a short cell
_LONG_PADDING = re.compile(f"\0{{{_SECTOR},}}")
_CUT = re.compile(rf"\0{{{_SECTOR}}}|[^\0\s,;|]\0++[^\s,;|]")
_NOT_TEXT = re.compile(r"[\x01-\x08\x0e-\x19]")
# It begins with a word, perhaps after a time of day, or is a date and time alone.
# One stray letter is rather damage.
_MARKER = re.compile(
    r"\W*(?:\d\d?:\d\d:[\d.]+\]? +(?![ap]m\b))?"
    r"(?!(?:nan|inf|ovf)\b)[^\W\d\ufffd](?:[^\W\d]|[\s,;:=]|$)|\d{4}-\d\d-\d\d[\dT :.-]*$",
    re.IGNORECASE,
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_TIDY = str.maketrans("\u2212\uff0d\uff0e", "--.", "'\u2019 \u00a0\u202f")


def text_blocks(origin: Input, encoding: str | None) -> Iterator[str]:
    """Many whole lines at a time, less the last line end. The last block is what follows that."""
    rest, is_first = "", True
    for text in _decoded(origin, encoding):
        text = rest + text.replace("\ufeff", "")
        if "\0" in text:
            if is_first and len(_NOT_TEXT.findall(text)) > len(text) / 100:
                raise InputError("this is not EDF, BDF, .npy or a text table")
            origin.warn("it is padded with NUL bytes; they, and any line they cut, are left out")
            text = _LONG_PADDING.sub("\0" * _SECTOR, text.lstrip("\0") if is_first else text)
        whole, has_end, rest = text.rpartition("\n")
        is_first = is_first and not text
        lines_of(rest)  # refuses an endless line
        if has_end:
            yield printed(whole)
    yield printed(rest.rstrip("\0\x1a"))


def _decoded(origin: Input, encoding: str | None) -> Iterator[str]:
    """A pipe may be live, so little more is awaited than it holds."""
    chosen = encoding or encoding_of(_whole_characters(origin.head))
    characters = codecs.getincrementaldecoder(chosen)("strict" if encoding else "replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    size, done = _FIRST_BLOCK_BYTES, 0
    with cast(io.BufferedIOBase, origin.open()) as stream:
        data = b""
        while more := stream.read1(size - len(data)):
            if len(data := data + more) >= (_LEAST_PIPED_BYTES if origin.is_pipe else size):
                yield decoder.decode(data)
                data, done = b"", done + len(data)
                size = min(max(done // 32, _FIRST_BLOCK_BYTES), _MOST_BLOCK_BYTES)
        yield decoder.decode(data, final=True)


def _whole_characters(head: bytes) -> bytes:
    """A file's head may end within a character. It is cut back by fours, which suits UTF-16."""
    end = len(head)
    while len(head) == HEAD_BYTES and end > HEAD_BYTES // 2 and not head[end - 1 : end].isascii():
        end -= 4
    return head[:end]


def printed(block: str) -> str:
    """Without a terminal's colours or padding. A line that has lost a part becomes a comment."""
    if "\x1b" in block:
        block = _COLOUR.sub("", block)
    if "\0" not in block:
        return block
    lines = block.split("\n")
    return "\n".join("#" if _CUT.search(line) else line.replace("\0", "") for line in lines)


def lines_of(block: str) -> list[str]:
    lines = block.split("\n")
    if max(map(len, lines)) > MAX_LINE_CHARS:
        raise InputError(f"a line is longer than the limit of {MAX_LINE_CHARS} characters")
    return lines


def all_lines(origin: Input, encoding: str | None) -> Iterator[str]:
    return chain.from_iterable(map(lines_of, text_blocks(origin, encoding)))


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    if "'" in line:
        return [_IN_APOSTROPHES.sub(r"\1", cell.strip()) for cell in cells]
    return [cell.strip() for cell in cells]


def cell_at(cells: Sequence[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def find_header(
    lines: Sequence[str], names: Sequence[str]
) -> tuple[int, str, dict[str, int]] | None:
    """The line that has all these plain headings, its separator, and the place of each."""
    for at, line in enumerate(lines[:MAX_TITLE_LINES]):
        for separator in SEPARATORS if names[0] in plain(line) else ():
            headings = list(map(plain, split(line, separator)))
            if set(names) <= set(headings):
                return at, separator, {name: headings.index(name) for name in names}
    return None


def rows_under(lines: Sequence[str], at: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Line number and cells of each row after line `at`. A quoted cell may run over lines."""
    header = lines[at] if at >= 0 else None  # it comes again where files have been joined
    kept = ["" if is_comment(line) or line == header else line for line in lines[at + 1 :]]
    if separator == " ":
        rows = [(n, split(line, " ")) for n, line in enumerate(kept, 1)]
    else:
        ended = (f"{line}\n" for line in kept)
        reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"line {at + 1 + reader.line_num}: {error}") from None
        if rows and rows[-1][1] and "\n" in rows[-1][1][-1] and "".join(kept).count('"') % 2:
            raise InputError("a quotation mark is never closed")
    return ((at + 1 + number, cells) for number, cells in rows if any(cells))


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def is_marker(line: str) -> bool:
    """Whether a line among rows of numbers says something else, such as that a breath begins."""
    return _MARKER.match(line) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or (cell[0] == "#" and bool(re.fullmatch(_SHEET_ERROR, cell)))


@lru_cache(maxsize=64)  # each cell of an untidy row is asked about several times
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


def any_number(cell: str) -> float:
    """Where the decimal mark is not known yet. In doubt, it is a point."""
    return number(cell, "." if is_number(cell, ".") else ",")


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
