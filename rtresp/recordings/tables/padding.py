"""Rows of zeros that a logger left in space which it had set aside and never filled."""

from collections.abc import Iterator

import numpy as np

from rtresp.arrays import Floats
from rtresp.recordings.files import Input

_FAR_ROWS = 1e6
_LONG_RUN = 50  # rows; a real signal does not rest at exactly zero for so long


def without_padding(blocks: Iterator[Floats], origin: Input) -> Iterator[Floats]:
    """The first column is time. Padding has no values, and a time that does not belong."""
    first = None
    is_under_way = False
    for rows in blocks:
        if first is None and len(rows):
            blank = int(np.argmax(np.append((rows != 0).any(axis=1), True)))
            # One such row may be a sample, unless the next is far from it.
            is_far = len(rows) > 2 and rows[1, 0] > _FAR_ROWS * np.ptp(rows[1:3, 0]) > 0
            if blank > 1 or (blank and is_far):
                _warn(origin)
                rows = rows[blank:]
            first = rows[0, 0] if len(rows) else None
        if first is not None and len(rows):
            is_early = rows[:, 0] <= first
            if is_early.any():
                after = np.logical_or.accumulate(~is_early) | is_under_way
                padding = is_early & after & ~np.nan_to_num(rows[:, 1:]).any(axis=1)
                if padding.any():
                    _warn(origin)
                    rows = rows[~padding]
            is_under_way = is_under_way or not is_early.all()
        yield rows


def noting_zeros(blocks: Iterator[Floats], origin: Input, first_value: int) -> Iterator[Floats]:
    """Zeros at the end that keep their place in time are passed on, and pointed out."""
    zeros = 0
    for rows in blocks:
        if len(rows) and rows[-1, first_value:].any():
            zeros = 0
        else:
            live = np.flatnonzero(rows[:, first_value:].any(axis=1))
            zeros = len(rows) - 1 - int(live[-1]) if len(live) else zeros + len(rows)
        yield rows
    if zeros >= _LONG_RUN:
        origin.warn(f"the last {zeros} rows are all zero; if they are padding, delete them")


def _warn(origin: Input) -> None:
    origin.warn("rows of zeros whose time stands still or goes back are padding, and are left out")
