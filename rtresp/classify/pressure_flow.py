"""One inspiration's flow against the pressure that drives it: criteria and models.

After chapter VI of Morgenstern's thesis. Pressures are in cmH2O; flow may be in any unit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtresp.arrays import Floats
from rtresp.profile import CurveModel

_LEAST_POINTS = 5
_LEAST_PRESSURE = 0.02  # of the peak; nearer to zero, logarithms amplify the noise
_GRID = np.linspace(0, 1, 200)
# Measured flow is never exactly level, and the thesis states no tolerance. A fifth was chosen over
# a tenth on five simulated patients, who are not among those of docs/evidence.md.
_FLAT = 0.2  # a slope within this share of peak flow over peak pressure counts as zero
_UNDER_WAY = 0.3  # of the peak flow: an airway that has yet to open is no plateau
_CLASSICAL_CMH2O = 1.0
_LEVEL_3_CMH2O, _LEVEL_4_CMH2O = 0.75, 2.0
_LINEAR_EXPONENT = 0.8
_STEPS, _HALVINGS, _CONVERGED = 20, 8, 1e-4


@dataclass(frozen=True)
class Curve:
    """Flow at pressures that are positive and strictly rising."""

    pressure: Floats
    flow: Floats

    @property
    def resistance(self) -> float:
        """At peak pressure."""
        return float(self.pressure[-1] / self.flow[-1])

    @cached_property
    def stall(self) -> float:
        """The longest rise of pressure that brings no more flow."""
        return self._longest_span(_FLAT)

    @property
    def is_limited(self) -> bool:
        """The classical criterion."""
        return self.stall >= _CLASSICAL_CMH2O

    @property
    def clark(self) -> int:
        """Clark's level: 1 linear, 2 bent, 3 a plateau, 4 a long plateau or falling flow."""
        if self.stall <= _LEVEL_3_CMH2O:
            exponent = _fit_power(self, np.log(self.pressure))[1]
            return 1 if exponent >= _LINEAR_EXPONENT else 2
        falls = self._longest_span(-_FLAT) >= _CLASSICAL_CMH2O
        return 4 if falls or self.stall >= _LEVEL_4_CMH2O else 3

    def _longest_span(self, slope: float) -> float:
        """Of pressure, over which flow stays under a line of this relative slope."""
        low, high = self.pressure[0], self.pressure[-1]
        pressure = low + (high - low) * _GRID
        flow = np.interp(pressure, self.pressure, self.flow) / self.flow.max()
        excess = np.where(flow < _UNDER_WAY, -np.inf, flow - slope * pressure / high)
        first = int(np.argmax(flow >= _UNDER_WAY))
        records = np.flatnonzero(excess[first:] == np.maximum.accumulate(excess[first:])) + first
        return float((np.append(pressure[records[1:] - 1], high) - pressure[records]).max())


def rising_curve(pressure: Floats, flow: Floats) -> Curve | None:
    """An inspiration's samples up to peak pressure, without hysteresis. None if too few."""
    is_record = pressure > np.maximum.accumulate(np.append(0.0, pressure[:-1]))
    kept = is_record & (pressure > _LEAST_PRESSURE * pressure.max()) & (flow > 0)
    return Curve(pressure[kept], flow[kept]) if kept.sum() >= _LEAST_POINTS else None


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    curve: Curve
    """What the model predicts at the measured pressures."""
    error: float
    """RMS, in the unit of flow."""


def fit(curve: Curve, model: CurveModel) -> Fit:
    """By least squares in flow."""
    coefficients, flow = MODELS[model](curve)
    error = float(np.sqrt(np.mean((flow - curve.flow) ** 2)))
    return Fit(coefficients, Curve(curve.pressure, flow), error)


def _exponential(curve: Curve) -> tuple[Floats, Floats]:
    """Morgenstern's a·P^b·exp(c·P)."""
    log_pressure = np.log(curve.pressure)
    log_a, b, c = _fit_power(curve, log_pressure, curve.pressure)
    return np.array([np.exp(log_a), b, c]), np.exp(log_a + b * log_pressure + c * curve.pressure)


def _hyperbolic(curve: Curve) -> tuple[Floats, Floats]:
    """Hudgel's alpha·P / (beta + P). Beta is found on ever finer grids, and alpha follows."""
    centre = curve.pressure[-1]
    for decades in (3.0, 0.2, 0.01, 0.0005):
        betas = centre * np.logspace(-decades, decades, 41)
        shapes = curve.pressure / (betas[:, None] + curve.pressure)
        alphas = shapes @ curve.flow / (shapes**2).sum(axis=1)
        flows = alphas[:, None] * shapes
        best = np.argmin(((flows - curve.flow) ** 2).sum(axis=1))
        centre = betas[best]
    return np.array([alphas[best], centre]), flows[best]


def _cubic(curve: Curve) -> tuple[Floats, Floats]:
    """Mansour's A·P³ + B·P² + C·P + D."""
    powers = np.vander(curve.pressure, 4)
    coefficients = _solve(powers, curve.flow)
    return coefficients, powers @ coefficients


MODELS: dict[CurveModel, Callable[[Curve], tuple[Floats, Floats]]] = {
    "exponential": _exponential,
    "hyperbolic": _hyperbolic,
    "cubic": _cubic,
}
"""Each gives its coefficients and the flow that they predict."""


def _fit_power(curve: Curve, *terms: Floats) -> Floats:
    """The k of flow = exp(k0 + k1·term1 + ...): Gauss-Newton steps from a fit of logarithms."""
    design = np.column_stack((np.ones(len(curve.flow)), *terms))
    flow = np.maximum(curve.flow, 1e-6 * curve.flow.max())  # a cubic's may dip below zero
    weights = _solve(design * flow[:, None], flow * np.log(flow))
    with np.errstate(over="ignore"):
        residual = flow - np.exp(design @ weights)
        for _ in range(_STEPS):
            error = residual @ residual
            step = _solve(design * (flow - residual)[:, None], residual)
            for _ in range(_HALVINGS):
                trial = flow - np.exp(design @ (weights + step))
                if trial @ trial < error:
                    weights, residual = weights + step, trial
                    break
                step /= 2
            if residual @ residual >= (1 - _CONVERGED) * error:
                break
    return weights


def _solve(design: Floats, target: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(design, target, rcond=None)[0], np.float64)
