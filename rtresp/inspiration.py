"""The rows of `Block.breaths`: what the stages know of each inspiration."""

from typing import cast

import numpy as np

from rtresp.arrays import Floats
from rtresp.dsp.jit import Record


class Inspiration(Record):
    """All floats, so that a table of them travels as a plain array. NaN is not measured."""

    row: float  # of the tick in which it ended
    t: float
    ti: float
    volume: float
    peak_flow: float
    usual_peak_flow: float  # over the four minutes or so before it
    cubic_score: float  # Huang's weighted cubic, whatever the profile's index
    flatness: float
    ifl_score: float
    fl_index: float
    clipped: float
    vibration: float  # RMS above the preceding expiration's, cmH2O
    modulus: float  # mean at the lowest carrier
    # The expiration before it:
    te: float
    expiratory_peak: float  # as a positive flow
    expiratory_mean: float
    expiratory_modulus: float


_DTYPE = Inspiration.dtype()
COLUMNS: dict[str, int] = {name: i for i, name in enumerate(Inspiration.__annotations__)}


def new_table(rows: int) -> Floats:
    return np.empty((rows, len(COLUMNS)))


def inspirations(table: Floats) -> list[Inspiration]:
    """The rows of `table` by field name, for a kernel. They share its memory."""
    return cast(list[Inspiration], table.view(_DTYPE)[:, 0])


def columns(table: Floats, *names: str) -> list[list[float]]:
    """Some fields of each row, for plain Python."""
    rows: list[list[float]] = table[:, [COLUMNS[name] for name in names]].tolist()
    return rows
