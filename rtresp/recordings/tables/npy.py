"""A NumPy array file: flow alone, or several channels that `--channel` tells apart by number."""

from collections.abc import Iterator
from tokenize import TokenError

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings.channels import choose
from rtresp.recordings.files import Input
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.recording import Recording
from rtresp.recordings.tables.columns import from_columns
from rtresp.recordings.tables.text import MAX_COLUMNS

_BLOCK_VALUES = 1 << 17


def open_npy(origin: Input, options: ReadOptions) -> Recording:
    if origin.is_pipe or origin.is_gzip or origin.is_member:
        raise InputError("a .npy array must be a plain file, not packed or piped")
    whole = _mapped(origin)
    if whole.ndim != 2 or whole.dtype.kind not in "iuf":
        raise InputError("the array must hold real numbers in one or two dimensions")
    size, width = whole.shape
    if not 0 < width <= MAX_COLUMNS:
        raise InputError(f"the array has {width} channels; it may have 1 to {MAX_COLUMNS}")
    places = choose(
        [options.needs] if width == 1 else [""] * width, options.channels, options.needs
    )
    step = _BLOCK_VALUES // width

    def read() -> Iterator[Floats]:
        for first in range(0, size, step):
            # Mapped afresh each time, or every page that was read would stay in memory.
            rows = _mapped(origin)[first : first + step, list(places.values())]
            yield np.array(rows, np.float64)

    known_size = None if "time" in places else size
    return from_columns(origin, read, dict.fromkeys(places, ""), options, size=known_size)


def _mapped(origin: Input) -> Floats:
    """The array with a row for each sample: its longer axis is time."""
    try:
        array: Floats = np.load(origin.path, mmap_mode="r")
    except (ValueError, SyntaxError, TokenError):
        raise InputError("the array is cut short, damaged or not made of numbers") from None
    if array.ndim == 1:
        return array[:, np.newaxis]
    return array.T if array.ndim == 2 and 0 < array.shape[0] < array.shape[1] else array
