"""Blank rows in a table without times, which may space it out or stand for missing samples.

A long run of them is a dropout, and keeps its time. A few here and there are spacing: if that is
wrong, leaving them out moves later times by too little to matter.
"""

from rtresp.errors import InputError
from rtresp.recordings.files import Input

_LONGEST_SPACING = 3  # rows in a run
_FEW = 10  # rows in all
_FEW_SHARE = 0.001  # of the samples, besides those


class BlankRows:
    def __init__(self, origin: Input) -> None:
        self._origin = origin
        self._run = 0  # blank rows since the last sample
        self._first_line = 0  # of that run
        self._has_cells = False  # as ",," has, unlike an empty line
        self._samples = 0
        self._spacing = 0

    def add(self, line: str, number: int) -> None:
        self._first_line = self._first_line if self._run else number
        self._run += 1
        self._has_cells = bool(line.strip())

    def missing_before(self, samples: int) -> int:
        """How many samples are missing between the last ones and these."""
        run, self._run = self._run, 0
        before, self._samples = self._samples, self._samples + samples
        if not run:
            return 0
        if run <= _LONGEST_SPACING:
            self._spacing += run
            is_double_spaced = not self._has_cells and self._spacing >= before - _FEW
            if is_double_spaced or self._spacing <= _FEW + _FEW_SHARE * before:
                self._warn("take no time; if they are missing samples, write NaN in them")
                return 0
            if not self._has_cells:
                raise InputError(
                    f"line {self._first_line}: so many empty lines may be spacing or missing "
                    "samples; delete them, or write NaN in them"
                )
        self._warn("are missing samples; if they only space the table out, delete them")
        return run

    def _warn(self, verdict: str) -> None:
        self._origin.warn(f"blank rows, the first at line {self._first_line}, {verdict}", verdict)
