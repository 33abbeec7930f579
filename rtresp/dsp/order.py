"""Order statistics of short windows."""

import math

import numpy as np

from rtresp.arrays import Floats
from rtresp.dsp.jit import inline, kernel


@inline
def sort(values: Floats, count: int) -> None:
    """Sort the first `count` values in place. For a few dozen, without allocation."""
    for i in range(1, count):
        value = values[i]
        j = i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value


@kernel
def median_and_mad(unsorted: Floats) -> tuple[float, float]:
    """Of an odd number of values."""
    values = np.empty(len(unsorted))
    _sort_by_rank(unsorted, values)
    middle = len(values) // 2
    median = values[middle]
    # The values nearest the median are a run of the sorted ones: take the tightest such run.
    mad = values[-1] - values[0]
    for low in range(middle + 1):
        mad = min(mad, max(median - values[low], values[low + middle] - median))
    return median, mad


@inline
def _sort_by_rank(values: Floats, into: Floats) -> None:
    """Counting the smaller values vectorises, and has no branch to mispredict as `sort` has."""
    for i in range(len(into)):
        into[i] = math.nan
    for value in values:
        rank = 0
        for i in range(len(values)):
            rank += values[i] < value
        into[rank] = value
    for i in range(1, len(into)):  # equal values have taken one place, and left the next free
        if math.isnan(into[i]):
            into[i] = into[i - 1]


@inline
def replace_sorted(values: Floats, count: int, old: float, new: float) -> None:
    """Put `new` among `count` sorted values, in place of `old` or, if that is absent, as well."""
    i = 0
    while i < count and values[i] != old:
        i += 1
    while i > 0 and values[i - 1] > new:
        values[i] = values[i - 1]
        i -= 1
    while i + 1 < count and values[i + 1] < new:
        values[i] = values[i + 1]
        i += 1
    values[i] = new
