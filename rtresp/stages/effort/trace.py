"""The recent past of a signal, which can be read at any time whatever its own rate."""

import numpy as np

from rtresp.arrays import Floats

_KEPT_S = 24.0  # the longest inspiration, what leads up to it, and the filters' delay
_LONGEST_GAP_S = 0.35


class Trace:
    def __init__(self) -> None:
        self._times: Floats = np.empty(0)
        self._values: Floats = np.empty(0)

    def extend(self, times: Floats, values: Floats) -> None:
        """Add the values that are not NaN, and forget what lies long before them."""
        known = ~np.isnan(values)
        kept = np.searchsorted(self._times, self._times[-1] - _KEPT_S) if len(self._times) else 0
        self._times = np.concatenate((self._times[kept:], times[known]))
        self._values = np.concatenate((self._values[kept:], values[known]))

    def read(self, times: Floats, now: float) -> Floats | None:
        """As known at `now`, with the last value held. None if there is a gap among `times`."""
        first, last = times[0], min(times[-1], now)
        span = slice(*np.searchsorted(self._times, [first - _LONGEST_GAP_S, now]))
        known = self._times[span]
        edges = np.concatenate(([first], np.clip(known, first, last), [last]))
        if not len(known) or np.diff(edges).max() > _LONGEST_GAP_S:
            return None
        return np.asarray(np.interp(times, known, self._values[span]), np.float64)
