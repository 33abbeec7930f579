"""Ring buffers: a fixed array, indexed by a running count. Its length is a power of two."""

import math

from rtresp.arrays import Floats
from rtresp.dsp.jit import inline
from rtresp.dsp.order import sort


def ring_size(at_least: int) -> int:
    return 1 << max(int(at_least) - 1, 0).bit_length()


@inline
def put(ring: Floats, index: int, value: float) -> None:
    ring[index & (len(ring) - 1)] = value


@inline
def at(ring: Floats, index: int) -> float:
    """The value that was put at `index`, if fewer than `len(ring)` have followed it."""
    value: float = ring[index & (len(ring) - 1)]
    return value


@inline
def between(ring: Floats, position: float) -> float:
    """The value at a fractional index of zero or more, by linear interpolation."""
    index = int(position)
    before = at(ring, index)
    return before + (position - index) * (at(ring, index + 1) - before)


@inline
def mean_between(ring: Floats, start: float, end: float) -> float:
    """Of the values from one fractional index to another; NaN if there are none."""
    total = 0.0
    points = range(math.ceil(start), math.floor(end) + 1)
    if not len(points) or math.isnan(at(ring, points.start)):  # one NaN settles the sum
        return math.nan
    for index in points:
        total += at(ring, index)
    return total / len(points)


@inline
def median_between(ring: Floats, start: float, end: float, step: int, scratch: Floats) -> float:
    """The upper median of every `step`-th value, as far as they fit into `scratch`."""
    count = min(max(int(end - start) // step, 1), len(scratch))
    for i in range(count):
        scratch[i] = at(ring, math.ceil(start) + i * step)
    sort(scratch, count)
    return float(scratch[count // 2])
