"""Scripted spans as a level over time."""

from collections.abc import Iterable

import numpy as np

from rtresp.arrays import Floats


class Envelope:
    """The sum of spans (start, end, height), each rising and falling within its own bounds."""

    def __init__(self, spans: Iterable[tuple[float, float, float]], ramp_s: float) -> None:
        shapes = []
        for start, end, height in spans:
            ramp = min(ramp_s, (end - start) / 3)
            shapes.append(([start, start + ramp, end - ramp, end], [0, height, height, 0]))
        self._times = np.unique([0.0, *(t for corners, _ in shapes for t in corners)])
        self._levels = np.zeros_like(self._times)
        for corners, heights in shapes:
            self._levels += np.interp(self._times, corners, heights)

    def __call__(self, t: Floats) -> Floats:
        if len(self._times) == 1:
            return np.zeros(len(t))
        return np.asarray(np.interp(t, self._times, self._levels))
