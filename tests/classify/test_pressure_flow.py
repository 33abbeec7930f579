import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from rtresp.classify.pressure_flow import MODELS, Curve, fit, rising_curve

P = np.linspace(0.1, 8, 80)


def plateau(length, slope=0.0):
    """Linear, and then `length` cmH2O at another slope, in shares of the first."""
    knee = 8 - length
    return Curve(P, 0.1 * (np.minimum(P, knee) + slope * np.maximum(P - knee, 0)))


@pytest.mark.parametrize(
    ("curve", "limited", "clark"),
    [
        (Curve(P, 0.1 * P), False, 1),
        (Curve(P, 0.1 * P**0.81), False, 1),
        (Curve(P, 0.1 * P**0.79), False, 2),
        (Curve(P, 0.1 * P**0.5), False, 2),
        (plateau(0.9), False, 3),
        (plateau(1.1), True, 3),
        (plateau(1.9), True, 3),
        (plateau(2.1), True, 4),
        (plateau(0.9, -0.5), False, 3),
        (plateau(1.2, -0.5), True, 4),
        (Curve(P, 0.001 + 0.1 * np.maximum(P - 3, 0)), False, 1),  # an airway that opens late
    ],
)
@pytest.mark.parametrize("unit", [1, 6e4])
def test_criteria(curve, limited, clark, unit):
    scaled = Curve(curve.pressure, unit * curve.flow)
    assert (scaled.is_limited, scaled.clark) == (limited, clark)


def test_stall_begins_where_the_slope_is_a_fifth_of_the_mean():
    # The slope of P / (1 + P) is 1 / (1 + P)², and peak flow over peak pressure is 1 / 9.
    assert Curve(P, P / (1 + P)).stall == pytest.approx(9 - np.sqrt(45), abs=0.06)


def test_resistance_is_at_peak_pressure():
    assert plateau(3).resistance == pytest.approx(8 / 0.5)


def test_the_curve_ends_at_peak_pressure_and_never_turns_back():
    pressure = np.array([0, 1, 2, 1.5, 3, 4, 5, 4, 2.0])
    curve = rising_curve(pressure, np.arange(9.0))
    assert curve.pressure.tolist() == [1, 2, 3, 4, 5]
    assert curve.flow.tolist() == [1, 2, 4, 5, 6]
    assert rising_curve(-pressure, np.arange(9.0)) is None


EQUATIONS = {
    "exponential": (lambda p, a, b, c: a * p**b * np.exp(c * p), (0.2, 1.2, -0.3)),
    "hyperbolic": (lambda p, alpha, beta: alpha * p / (beta + p), (0.6, 2.5)),
    "cubic": (lambda p, a, b, c, d: ((a * p + b) * p + c) * p + d, (0.001, -0.025, 0.18, 0.01)),
}


@pytest.mark.parametrize("model", MODELS)
def test_each_model_recovers_its_own_coefficients(model):
    equation, coefficients = EQUATIONS[model]
    found = fit(Curve(P, equation(P, *coefficients)), model)
    assert_allclose(found.coefficients, coefficients, rtol=1e-3)
    assert found.error < 1e-5


@pytest.mark.parametrize("model", MODELS)
def test_each_fit_is_the_least_squares_one(model):
    equation, guess = EQUATIONS[model]
    curve = plateau(4, -0.2)
    best = equation(P, *curve_fit(equation, P, curve.flow, guess)[0])
    found = fit(curve, model)
    assert_allclose(found.curve.flow, best, atol=1e-3)
    assert found.error == pytest.approx(np.sqrt(np.mean((best - curve.flow) ** 2)), rel=1e-3)
