"""Order statistics of short windows, without allocation."""

from rtresp.arrays import Floats
from rtresp.dsp.jit import inline


@inline
def sort(values: Floats, count: int) -> None:
    """Sort the first `count` values in place. Insertion sort is the fastest at these sizes."""
    for i in range(1, count):
        value = values[i]
        j = i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value


@inline
def median_and_mad(values: Floats) -> tuple[float, float]:
    """Of an odd number of values, which are left sorted."""
    sort(values, len(values))
    middle = len(values) // 2
    median = values[middle]
    # The values nearest the median are a run of the sorted ones: take the tightest such run.
    mad = values[-1] - values[0]
    for low in range(middle + 1):
        mad = min(mad, max(median - values[low], values[low + middle] - median))
    return median, mad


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
