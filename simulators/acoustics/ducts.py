"""Plane waves in lossy ducts, in SI units and with time as exp(+iωt).

Each duct takes the impedance at its far end and returns that at its near end. `wall` is the wall's
admittance for each cubic metre of lumen, and zero if it is rigid.
"""

from typing import TypeAlias

import numpy as np
from scipy.special import hankel1e, hankel2e, jve

from rtresp.arrays import Complexes, Floats

Real: TypeAlias = Floats | float
Complex: TypeAlias = Complexes | complex

# Air at 36 °C and one atmosphere.
DENSITY = 1.142
VISCOSITY = 1.89e-5
HEAT_RATIO = 1.4
PRANDTL = 0.71
BULK_MODULUS = HEAT_RATIO * 101_325.0

_LEAST_TAPER = 1e-7  # a cylinder would put the Hankel functions' argument at infinity


def series_impedance(omega: Real, area: Real) -> Complexes:
    """Inertance and viscous resistance of a metre of duct."""
    return np.asarray(1j * omega * DENSITY / area / (1 - _boundary_layer(omega, area)))


def shunt_admittance(omega: Real, area: Real, wall: Complex = 0.0) -> Complexes:
    """Compression of the air, heat loss and the wall's yielding in a metre of duct."""
    thermal = 1 + (HEAT_RATIO - 1) * _boundary_layer(omega * PRANDTL, area)
    return np.asarray(area * (1j * omega / BULK_MODULUS * thermal + wall))


def tube(load: Complex, omega: Real, area: Real, length: Real, wall: Complex = 0.0) -> Complexes:
    """A cylinder that ends in `load`."""
    wave, tanh = _line(omega, area, length, wall)
    return np.asarray((load + wave * tanh) / (1 + load / wave * tanh))


def closed_tube(omega: Real, area: Real, length: Real, wall: Complex = 0.0) -> Complexes:
    """A cylinder with a rigid far end."""
    wave, tanh = _line(omega, area, length, wall)
    return wave / tanh


def constriction(
    load: Complex, omega: Real, area: float, length: float, obstruction: Real, wall: Complex = 0.0
) -> Complexes:
    """Two Bessel horns that narrow to `1 - obstruction` of `area` and widen again.

    The closed form needs one ratio of resistance to inertance along a horn. It is taken at the area
    ∫dx/A ÷ ∫dx/A², which is exact both for inviscid and for Poiseuille flow.
    """
    ratio = 1 / (1 - np.maximum(obstruction, _LEAST_TAPER))
    narrowing = area * 1.5 * (1 + ratio) / (1 + ratio + ratio**2)
    widening = area * np.log(ratio) / (ratio - 1)

    def at(entrance: Real, typical: Real) -> tuple[Complexes, Complexes]:
        series = series_impedance(omega, typical) * typical / entrance
        shunt = shunt_admittance(omega, typical, wall) * entrance / typical
        return series * length / 2, shunt * length / 2

    # A widening horn is a narrowing one with pressure and flow exchanged.
    series, shunt = at(area / ratio, widening)
    throat = 1 / horn(1 / load, shunt, series, ratio)
    return horn(throat, *at(area, narrowing), ratio)


def horn(load: Complex, series: Complex, shunt: Complex, ratio: Real) -> Complexes:
    """A line whose series impedance grows linearly by `ratio` as its shunt admittance falls.

    `series` and `shunt` are the values at the entrance times the length.
    """
    phase = -1j * np.sqrt(series * shunt)
    near = phase / (ratio - 1)
    far = near * ratio

    def cross(m: int, n: int) -> Complexes:
        # Scaled by a factor that cancels, since the plain functions overflow.
        inward = hankel1e(m, near) * hankel2e(n, far) * np.exp(-2j * phase)
        outward = hankel2e(m, near) * hankel1e(n, far)
        return np.asarray(inward - outward)

    wave = phase / shunt
    end = load / (wave * ratio)
    return np.asarray(wave * (cross(1, 0) * end - cross(1, 1)) / (cross(0, 0) * end - cross(0, 1)))


def _line(omega: Real, area: Real, length: Real, wall: Complex) -> tuple[Complexes, Complexes]:
    """The wave impedance, and tanh of the propagation coefficient times the length."""
    series = series_impedance(omega, area)
    propagation = np.sqrt(series * shunt_admittance(omega, area, wall))
    return series / propagation, np.tanh(propagation * length)


def _boundary_layer(omega: Real, area: Real) -> Complexes:
    """The share of a round duct that its wall holds back: 1 if narrow, 0 if wide."""
    x = np.sqrt(-1j * omega * DENSITY / VISCOSITY * area / np.pi)
    return np.asarray(2 * jve(1, x) / (x * jve(0, x)))
