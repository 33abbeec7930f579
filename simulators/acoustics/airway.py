"""Nasopharynx, oropharynx, trachea and lung as four ducts in a row, with a leak beside them.

The model departs from the paper in these ways:

- A wall's admittance per length is A / (w + iωm + s/iω). Equation 4 has no area A, but the units of
  s = A·dP/dA need it.
- The horns' walls yield, so that obstruction and softening combine. The paper's horns are rigid.
- Viscous and thermal losses are the full Bessel-function ones, not an approximation.
- The pharynx does not narrow with each breath unless the caller varies `obstruction`.
- The pharynx's resistance and inertance are proportional to its stiffness, in place of the paper's
  linear interpolation.
"""

import numpy as np
from numpy.typing import ArrayLike

from rtresp.arrays import Complexes, Floats
from rtresp.errors import InputError
from simulators.acoustics.ducts import DENSITY, closed_tube, constriction, series_impedance, tube
from simulators.acoustics.walls import FITTED, Walls

CMH2O_S_PER_L = 98_066.5
"""In Pa·s/m³."""

# The paper's geometry, in metres.
AIRWAY_AREA = np.pi * 0.009**2
LUNG_AREA = np.pi * 0.075**2
NASOPHARYNX_LENGTH = 0.04
OROPHARYNX_LENGTH = 0.04
TRACHEA_LENGTH = 0.12
LUNG_LENGTH = 0.09
TIDAL_LENGTH = 0.035

# Assumed: the paper gives its leak no length, and has no nose.
_LEAK_LENGTH = 0.02
_NOSE_LENGTH = 0.07
_NOSE_AREA = 1.5e-4


def airway_impedance(
    hz: ArrayLike,
    *,
    obstruction: ArrayLike = 0.0,
    wall_stiffness: ArrayLike = 70_000.0,
    leak_mm2: ArrayLike = 0.0,
    inflation: ArrayLike = 0.0,
    walls: Walls = FITTED,
) -> Complexes:
    """Pressure over flow behind the nose in cmH2O·s/L, with inertive phase positive.

    `obstruction` is the share of the oropharynx's area that is lost at its narrowest.
    `wall_stiffness` is that of its wall in kg/(m·s²), and infinite if rigid. `inflation` runs from
    0 at the end of expiration to 1 at the end of inspiration. The arguments broadcast.
    """
    omega = _angular(hz)
    lost, stiffness, leak, filled = (
        np.asarray(value, float) for value in (obstruction, wall_stiffness, leak_mm2, inflation)
    )
    _require((lost >= 0) & (lost < 1), "obstruction must be at least 0 and under 1")
    _require(stiffness > 0, "wall_stiffness must be above 0")
    _require(np.isfinite(leak) & (leak >= 0), "leak_mm2 must be finite and at least 0")
    _require((filled >= 0) & (filled <= 1), "inflation must be from 0 to 1")

    lung_length = LUNG_LENGTH + TIDAL_LENGTH * filled
    z = closed_tube(omega, LUNG_AREA, lung_length, walls.lung(omega, filled))
    z = tube(z, omega, AIRWAY_AREA, TRACHEA_LENGTH)
    z = constriction(
        z, omega, AIRWAY_AREA, OROPHARYNX_LENGTH, lost, walls.pharynx(omega, stiffness)
    )
    z = tube(z, omega, AIRWAY_AREA, NASOPHARYNX_LENGTH)
    return np.asarray(z / (1 + z * _leak_admittance(omega, leak * 1e-6)) / CMH2O_S_PER_L)


def nose_impedance(hz: ArrayLike, resistance: ArrayLike = 7.0) -> Complexes:
    """Both nasal passages in cmH2O·s/L, to add to `airway_impedance`."""
    resistance = np.asarray(resistance, float)
    _require(
        np.isfinite(resistance) & (resistance >= 0), "resistance must be finite and at least 0"
    )
    inertance = DENSITY * _NOSE_LENGTH / _NOSE_AREA / CMH2O_S_PER_L
    return np.asarray(resistance + 1j * _angular(hz) * inertance)


def _leak_admittance(omega: Floats, area: Floats) -> Complexes:
    """A short round channel to the room, with no steady flow through it."""
    is_open = area > 0
    return is_open / (series_impedance(omega, np.where(is_open, area, 1.0)) * _LEAK_LENGTH)


def _angular(hz: ArrayLike) -> Floats:
    hz = np.asarray(hz, float)
    _require(np.isfinite(hz) & (hz > 0), "hz must be finite and above 0")
    return np.asarray(2 * np.pi * hz)


def _require(holds: ArrayLike, message: str) -> None:
    if not np.all(holds):
        raise InputError(message)
