"""Huang's five indices of an inspiration that is scaled to 100 points and a peak of 1."""

import math

import numpy as np

from rtresp.arrays import Floats
from rtresp.dsp.jit import inline, kernel
from rtresp.dsp.jit.lanes import WIDTH, everywhere, lanes

POINTS = 100  # a multiple of WIDTH
_MIDDLE = (25, 75)
_END_WEIGHT = 50.0
_PEAK_WEIGHT = 200.0
_PLATEAU = 0.98
_X = np.linspace(-1, 1, POINTS)
_POWERS = np.vander(_X, 7, increasing=True)
_POWER_SUMS = _POWERS.sum(axis=0)


@kernel
def fit_polynomial(shape: Floats, degree: int, weighted: bool) -> Floats:
    """The least-squares polynomial's value at each point, for a degree of up to three."""
    terms = degree + 1
    projections = everywhere(0.0)
    for i in range(POINTS):
        powers = lanes(1.0, _POWERS[i, 1], _POWERS[i, 2], _POWERS[i, 3])
        projections = projections + powers * everywhere(shape[i])
    system = np.empty((terms, terms + 1))
    for row in range(terms):
        system[row, terms] = projections[row]
        for column in range(terms):
            system[row, column] = _POWER_SUMS[row + column]
    if weighted:
        peak = _peak(shape)
        _weigh(system, shape, peak, _PEAK_WEIGHT)
        for end in 0, POINTS - 1:
            if end != peak:
                _weigh(system, shape, end, _END_WEIGHT)
    _solve(system)

    a, b = system[0, terms], system[1, terms] if degree > 0 else 0.0
    c, d = system[2, terms] if degree > 1 else 0.0, system[3, terms] if degree > 2 else 0.0
    curve = np.empty(POINTS)
    for i in range(POINTS):
        curve[i] = ((d * _X[i] + c) * _X[i] + b) * _X[i] + a
    return curve


@inline
def _weigh(system: Floats, shape: Floats, point: int, weight: float) -> None:
    """Raise the weight of one point in the normal equations, where it has been 1."""
    terms = len(system)
    for row in range(terms):
        system[row, terms] += (weight - 1) * _POWERS[point, row] * shape[point]
        for column in range(terms):
            system[row, column] += (weight - 1) * _POWERS[point, row + column]


@inline
def _peak(shape: Floats) -> int:
    """The highest point or, on a plateau, its middle: else noise would place the weight."""
    height = shape[0]
    for i in range(0, POINTS, WIDTH):  # each step then waits for only one comparison
        height = max(height, max(max(shape[i], shape[i + 1]), max(shape[i + 2], shape[i + 3])))
    top = _PLATEAU * height
    total = count = 0
    for i in range(POINTS):
        total += i * (shape[i] >= top)
        count += shape[i] >= top
    middle = (2 * total + count) // (2 * count)
    if shape[middle] >= top:
        return middle
    highest = 0
    while shape[highest] < height:
        highest += 1
    return highest


@inline
def _solve(system: Floats) -> None:
    """Gauss-Jordan on an augmented matrix. Normal equations need no pivoting."""
    size = len(system)
    for pivot in range(size):
        for column in range(size, pivot - 1, -1):
            system[pivot, column] /= system[pivot, pivot]
        for row in range(size):
            if row != pivot:
                for column in range(size, pivot - 1, -1):
                    system[row, column] -= system[row, pivot] * system[pivot, column]


@kernel
def residual_score(shape: Floats, degree: int, weighted: bool) -> float:
    """Sum of absolute residuals over the middle half. The weights go into the fit alone."""
    curve = fit_polynomial(shape, degree, weighted)
    score = 0.0
    for i in range(*_MIDDLE):
        score += abs(curve[i] - shape[i])
    return score


@kernel
def flatness(shape: Floats) -> float:
    """RMS distance of the middle half from the mean flow, over that mean. Low is flat."""
    sums = everywhere(0.0)
    for i in range(0, POINTS, WIDTH):
        sums = sums + lanes(shape[i], shape[i + 1], shape[i + 2], shape[i + 3])
    mean: float = (sums[0] + sums[1] + sums[2] + sums[3]) / POINTS
    squares = 0.0
    for i in range(*_MIDDLE):
        squares += (shape[i] - mean) ** 2
    return math.sqrt(squares / (_MIDDLE[1] - _MIDDLE[0])) / mean
