"""A board's clock or counter, which starts again from zero when it runs out of digits."""

import math
from collections.abc import Iterator

import numpy as np

from rtresp.arrays import Floats

_MOST_LOST = 32  # rows, across a rollover; a longer way round is rather a reset


def unrolled(blocks: Iterator[Floats]) -> Iterator[Floats]:
    """The first column is time. It is made to run on past a power of two or of ten."""
    added, last = 0.0, math.nan
    for rows in blocks:
        times = np.concatenate([[last], rows[:, 0]])
        steps = np.diff(times)
        rises = steps[steps > 0]
        rows[:, 0] += added
        for at in np.flatnonzero((steps < 0) & (times[:-1] >= 1)) if len(rises) else ():
            for base in (2.0, 10.0):
                period = base ** (math.floor(math.log(times[at] + 0.5, base)) + 1)
                is_near = steps[at] + period <= _MOST_LOST * np.median(rises)
                if is_near and -steps[at] > period / 2:
                    rows[at:, 0] += period
                    added += period
                    break
        last = times[-1]
        yield rows
