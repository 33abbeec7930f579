"""The yielding walls of lung and pharynx, whose values the paper gives only in figures."""

from typing import NamedTuple

import numpy as np

from rtresp.arrays import Complexes
from simulators.acoustics.ducts import Real


class Walls(NamedTuple):
    """Specific values: each relates pressure to the relative change of the lumen's area."""

    lung_stiffness: float
    """kg/(m·s²)."""
    lung_inertance: float
    """kg/m."""
    lung_resistance_empty: float
    """kg/(m·s), at the end of expiration."""
    lung_resistance_full: float
    """kg/(m·s), at the end of inspiration."""
    pharynx_resonance_hz: float
    """The same at any stiffness, since inertance and resistance are proportional to it."""
    pharynx_damping: float
    """Share of critical damping."""

    def lung(self, omega: Real, inflation: Real) -> Complexes:
        """Admittance for each cubic metre of lung."""
        empty, full = self.lung_resistance_empty, self.lung_resistance_full
        reactance = omega * self.lung_inertance - self.lung_stiffness / omega
        return np.asarray(1 / (empty + (full - empty) * inflation + 1j * reactance))

    def pharynx(self, omega: Real, stiffness: Real) -> Complexes:
        """Admittance for each cubic metre of pharynx."""
        tuning = omega / (2 * np.pi * self.pharynx_resonance_hz)
        response = 1 / (1 - tuning**2 + 2j * self.pharynx_damping * tuning)
        return np.asarray(1j * omega * response * (1 / stiffness))


FITTED = Walls(
    lung_stiffness=3119.0,
    lung_inertance=0.1998,
    lung_resistance_empty=637.1,
    lung_resistance_full=1143.0,
    pharynx_resonance_hz=19.04,
    pharynx_damping=0.08959,
)
"""From `python -m simulators.acoustics.fit`."""
