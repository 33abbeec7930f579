"""Ring buffers: a fixed array, indexed by a running count. Its length is a power of two."""

from rtresp.arrays import Floats
from rtresp.dsp.jit import inline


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
