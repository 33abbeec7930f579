"""What stands between Pes and the pressure that moves air: delay, recoil and the heartbeat."""

from collections import deque
from statistics import median

import numpy as np

from rtresp.arrays import Floats
from rtresp.block import AIRFLOW_HZ
from rtresp.stages.effort.heart import Heart

MAX_LEAD, MAX_LAG = 8, 14
"""Points of the airflow's grid by which Pes may be early or late."""
LAGS = np.arange(-MAX_LEAD, MAX_LAG + 1)

_MEMORY = 0.95  # from one breath to the next
_FLANK = 0.6  # of the peak flow; above it the airway may be collapsing
_RECENT_BREATHS = 13
_MOST_UNEXPLAINED = 0.3  # of the variance
_NOISE_CMH2O = 0.15
_TAIL = 2  # points after the inspiration


class Lungs:
    """Fits pressure = P0 + E·volume + R·flow at each lag, and pools the fits over breaths.

    R differs between inspiration and expiration. With one R, a wrong lag makes up the difference.
    """

    def __init__(self) -> None:
        self._misfit = np.zeros(len(LAGS))
        self._elastances = np.zeros(len(LAGS))
        self._weight = 0.0
        self._heart = Heart()
        self._unexplained: deque[float] = deque(maxlen=_RECENT_BREATHS)

    @property
    def best(self) -> int:
        """The place in `LAGS` of the delay of Pes."""
        return int(np.argmin(self._misfit))

    @property
    def elastance(self) -> float:
        """cmH2O for each unit of volume."""
        return max(float(self._elastances[self.best]) / self._weight, 0.0)

    @property
    def explains_pes(self) -> bool:
        """False for a sensor that gives only noise or the heartbeat."""
        return median(self._unexplained) < _MOST_UNEXPLAINED

    def split(self, pressures: Floats, flow: Floats, inspiration: slice) -> tuple[Floats, Floats]:
        """Learn from a breath, and return the pressure that moved air, and the heart's ripple.

        `pressures` has a row for each of `LAGS`.
        """
        peak = flow[inspiration].max()
        high = inspiration.start + np.flatnonzero(flow[inspiration] >= _FLANK * peak)
        used = np.r_[: high[0], high[-1] + 1 : inspiration.stop + _TAIL]
        volume = (np.cumsum(flow) - flow / 2) / AIRFLOW_HZ
        inward, outward = np.maximum(flow, 0), np.minimum(flow, 0)
        design = np.column_stack((np.ones(len(flow)), volume, inward, outward))[used]
        observed = pressures[:, used].T
        weights = _fit(design, observed)
        residuals = observed - design @ weights
        misfit = np.mean(residuals**2, axis=0)
        # Breaths through an open airway obey the equation best, so they count most.
        weight = 1 / (misfit.min() + _NOISE_CMH2O**2) ** 2
        self._misfit = _MEMORY * self._misfit + weight * misfit
        self._elastances = _MEMORY * self._elastances + weight * weights[1]
        self._weight = _MEMORY * self._weight + weight
        self._unexplained.append(misfit[self.best] / (pressures[self.best].var() + 1e-12))

        ripple = self._heart.ripple(residuals[:, self.best], design, used, len(flow), weight)
        return pressures[self.best] - self.elastance * volume - ripple, ripple


def _fit(design: Floats, observed: Floats) -> Floats:
    """Least squares with no negative elastance (column 1), which could stand in for a delay."""
    free = np.linalg.lstsq(design, observed, rcond=None)[0]
    without = np.linalg.lstsq(np.delete(design, 1, axis=1), observed, rcond=None)[0]
    return np.where(free[1] < 0, np.insert(without, 1, 0.0, axis=0), free)
