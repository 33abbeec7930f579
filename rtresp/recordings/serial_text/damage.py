"""Lines that were damaged on the wire, and how many samples they stand for."""

import re

from rtresp.recordings.tables.text import is_marker

_NOT_NUMERAL = re.compile(r"[^0-9+.,;| \t()\[\]<>-]")


def is_numerals(line: str) -> bool:
    """Whether a line that does not parse was a row of numbers, and not a board's message."""
    has_few_others = len(_NOT_NUMERAL.findall(line)) <= len(line) / 4
    return has_few_others and any(map(str.isdigit, line)) and not is_marker(line)


class Damage:
    """A run of damaged lines. Damage can split a line or join two, so length tells how many."""

    def __init__(self) -> None:
        self._length = self._lines = 0
        self._sound_length = 0

    def lines_lost(self, line: str) -> int:
        """How many more lines are lost, now that this one belongs to the run."""
        self._length += len(line)
        lines = round(self._length / (self._sound_length or self._length))
        before, self._lines = self._lines, max(lines, self._lines, 1)
        return self._lines - before

    def end(self, sound_length: int) -> None:
        """A sound line of this length has come."""
        self._length, self._lines, self._sound_length = 0, 0, sound_length
