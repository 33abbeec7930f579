"""The heartbeat in Pes: measured around an inspiration, and carried on through it."""

import numpy as np

from rtresp.arrays import Floats, Ints
from rtresp.block import AIRFLOW_HZ

_RADIANS_PER_POINT = 2 * np.pi * np.arange(42, 121, 2) / 60 / AIRFLOW_HZ  # from beats a minute
_MEMORY = 0.95  # from one breath to the next
_LARGEST = 1.25  # of the usual amplitude; more than that is not the heart


class Heart:
    def __init__(self) -> None:
        self._explained = np.zeros(len(_RADIANS_PER_POINT))
        self._amplitudes = np.zeros(len(_RADIANS_PER_POINT))
        self._weight = 0.0

    def ripple(
        self, residual: Floats, design: Floats, used: Ints, size: int, weight: float
    ) -> Floats:
        """The sine, `size` points long, that best explains what `design` left at `used`.

        Its rate is the one that has explained most in recent breaths, each by its `weight`.
        """
        angles = np.outer(_RADIANS_PER_POINT, np.arange(size))
        waves = np.stack((np.cos(angles), np.sin(angles)), axis=2)
        basis = np.linalg.qr(design)[0]
        apart = waves[:, used] - basis @ (basis.T @ waves[:, used])
        products = residual @ apart
        gram = apart.transpose(0, 2, 1) @ apart + 1e-3 * np.eye(2)
        phasors = np.linalg.solve(gram, products[..., None])[..., 0]
        amplitudes = np.hypot(*phasors.T)

        self._explained = _MEMORY * self._explained + weight * (phasors * products).sum(axis=1)
        self._amplitudes = _MEMORY * self._amplitudes + weight * amplitudes
        self._weight = _MEMORY * self._weight + weight
        best = np.argmax(self._explained)
        largest = _LARGEST * self._amplitudes[best] / self._weight
        scale = largest / amplitudes[best] if amplitudes[best] > largest else 1.0
        return np.asarray(scale * waves[best] @ phasors[best], np.float64)
