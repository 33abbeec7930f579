"""Up to four filters side by side.

A kernel takes a section out of its record with `hold`, steps it in registers with `advance`, and
puts it back with `keep`. Stepping it in the record would wait on memory at every sample.
"""

from collections.abc import Sequence

import numpy as np

from rtresp.arrays import Floats
from rtresp.dsp.filters import DENORMAL_GUARD
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.jit.lanes import WIDTH, Lanes, StoredLanes, everywhere, load, multiply_add, store
from rtresp.dsp.ring import ring_size

Held = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


class Section(Record):
    """A second-order section of each filter, in direct form II. `a1` and `a2` are negated."""

    b0: StoredLanes
    b1: StoredLanes
    b2: StoredLanes
    a1: StoredLanes
    a2: StoredLanes
    w1: StoredLanes
    w2: StoredLanes


class Delayed(Record):
    """One place in the history of a filter with a finite response."""

    values: StoredLanes


def side_by_side(filters: Sequence[Floats]) -> list[Section]:
    """The sections in order, for filters of one length from `design`. Spare lanes give zero."""
    table = np.zeros((len(filters[0]), 6, WIDTH))
    table[:, :, : len(filters)] = np.stack(filters, axis=-1)
    return [Section.new(b0=b0, b1=b1, b2=b2, a1=-a1, a2=-a2) for b0, b1, b2, _, a1, a2 in table]


@inline
def hold(s: Section) -> Held:
    return load(s.b0), load(s.b1), load(s.b2), load(s.a1), load(s.a2), load(s.w1), load(s.w2)


@inline
def advance(held: Held, x: Lanes) -> tuple[Held, Lanes]:
    b0, b1, b2, a1, a2, w1, w2 = held
    w = multiply_add(a1, w1, multiply_add(a2, w2, x + everywhere(DENORMAL_GUARD)))
    y = multiply_add(b0, w, multiply_add(b1, w1, b2 * w2))
    return (b0, b1, b2, a1, a2, w, w1), y


@inline
def keep(section: Section, held: Held) -> None:
    store(section.w1, held[5])
    store(section.w2, held[6])


@inline
def settle_lane(s: Section, lane: int, x: float) -> float:
    """Put one filter in the state that a constant `x` would have left, and return its output."""
    s.w1[lane] = s.w2[lane] = x / (1 - s.a1[lane] - s.a2[lane])
    return float((s.b0[lane] + s.b1[lane] + s.b2[lane]) * s.w1[lane])


def history_size(taps: int) -> int:
    """A ring, and a copy of it behind, so that the latest values always lie in one run."""
    return 2 * ring_size(taps)


@inline
def delay(history: list[Delayed], count: int, x: Lanes) -> None:
    """Take `x`, which `count` values came before. `history` has `history_size` places."""
    ring = len(history) // 2
    store(history[count & (ring - 1)].values, x)
    store(history[(count & (ring - 1)) + ring].values, x)


@inline
def convolve(history: list[Delayed], taps: Floats, count: int) -> Lanes:
    """The values up to the one with this `count`, weighted by an odd number of symmetric `taps`."""
    ring, half = len(history) // 2, len(taps) // 2
    middle = (count & (ring - 1)) + (ring - half)
    total = everywhere(taps[half]) * load(history[middle].values)
    for step in range(half):
        # Unsigned, or numba would test each index for being negative.
        newer, older = np.uintp(middle + 1 + step), np.uintp(middle - 1 - step)
        pair = load(history[newer].values) + load(history[older].values)
        total = multiply_add(everywhere(taps[half + 1 + step]), pair, total)
    return total
