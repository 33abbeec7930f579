"""Fit the walls to what the paper says in words: python -m simulators.acoustics.fit."""

import numpy as np
from scipy.optimize import least_squares

from rtresp.arrays import Floats
from simulators.acoustics.airway import CMH2O_S_PER_L, LUNG_AREA, LUNG_LENGTH, airway_impedance
from simulators.acoustics.walls import Walls

PAPER_HZ = 20.0
BREATH = np.linspace(0, 1, 21)
"""Inflations."""

_QUIET_PHASE = (-0.15, -0.05)  # in π, as are all phases here
_SOFTENING_RISE = 0.01  # the paper says only "marked"; this is a tenth of a breath's swing
_COMPLIANCE = 0.05  # L/cmH2O; not from the paper, whose 20 Hz says little about slow breathing

# Four targets cannot settle six values, so a weak pull holds them near a plausible start.
# Hardly anything but that pull settles the lung's inertance.
_START = Walls(3000.0, 0.2, 500.0, 700.0, 15.0, 0.3)
_PULL = 1e-4


def fit_walls(*, mirrored: bool = False) -> Walls:
    """The walls nearest to the start that meet the targets.

    `mirrored` supposes that the paper plots the phase of flow against pressure.
    """
    sign = -1 if mirrored else 1
    # The side of the carrier on which the pharynx resonates decides which way softening acts.
    start = np.log(_START._replace(pharynx_resonance_hz=30.0) if mirrored else _START)

    def misfit(logs: Floats) -> Floats:
        walls = Walls(*np.exp(logs))
        z = airway_impedance(PAPER_HZ, wall_stiffness=[[7e4], [3e4]], inflation=BREATH, walls=walls)
        firm, soft = sign * np.angle(z) / np.pi
        compliance = LUNG_AREA * LUNG_LENGTH / walls.lung_stiffness * CMH2O_S_PER_L
        misses = [
            firm.min() - _QUIET_PHASE[0],
            firm.max() - _QUIET_PHASE[1],
            np.mean(soft - firm) - _SOFTENING_RISE,
            compliance - _COMPLIANCE,
        ]
        return np.append(misses, _PULL * (logs - start))

    best = least_squares(misfit, start, diff_step=1e-5, gtol=1e-14).x
    return Walls(*(float(f"{value:.4g}") for value in np.exp(best)))


if __name__ == "__main__":
    print(fit_walls())
