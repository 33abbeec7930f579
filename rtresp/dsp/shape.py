"""Huang's five indices of an inspiration that is scaled to 100 points and a peak of 1."""

import math

import numpy as np

from rtresp.arrays import Floats
from rtresp.dsp.jit import inline, kernel
from rtresp.dsp.lanes import WIDTH, everywhere, lanes

POINTS = 100
_MIDDLE = (25, 75)
_END_WEIGHT = 50.0
_PEAK_WEIGHT = 200.0
_PLATEAU = 0.98
_X = np.linspace(-1, 1, POINTS)


@kernel
def fit_polynomial(shape: Floats, degree: int, weighted: bool) -> Floats:
    """The least-squares polynomial's value at each point, for a degree of up to three."""
    peak = _peak(shape)
    low = high = projections = everywhere(0.0)  # the sums for powers 0 to 3, and for 4 to 6
    for i in range(POINTS):
        weight, x = 1.0, _X[i]
        if weighted and i == peak:
            weight = _PEAK_WEIGHT
        elif weighted and (i == 0 or i == POINTS - 1):
            weight = _END_WEIGHT
        cube = weight * x * x * x
        powers = lanes(weight, weight * x, weight * x * x, cube)
        low = low + powers
        high = high + lanes(cube * x, cube * x * x, cube * x * x * x, 0.0)
        projections = projections + powers * everywhere(shape[i])
    terms = degree + 1
    system = np.empty((terms, terms + 1))
    for row in range(terms):
        system[row, terms] = projections[row]
        for column in range(terms):
            power = row + column
            system[row, column] = low[power] if power < WIDTH else high[power - WIDTH]
    _solve(system)

    curve = np.zeros(POINTS)
    for power in range(degree, -1, -1):
        for i in range(POINTS):
            curve[i] = curve[i] * _X[i] + system[power, terms]
    return curve


@inline
def _peak(shape: Floats) -> int:
    """The highest point or, on a plateau, its middle: else noise would place the weight."""
    highest = 0
    for i in range(POINTS):
        if shape[i] > shape[highest]:
            highest = i
    top = _PLATEAU * shape[highest]
    total = count = 0
    for i in range(POINTS):
        if shape[i] >= top:
            total += i
            count += 1
    middle = (2 * total + count) // (2 * count)
    return middle if shape[middle] >= top else highest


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
    mean = 0.0
    for value in shape:
        mean += value
    mean /= POINTS
    squares = 0.0
    for i in range(*_MIDDLE):
        squares += (shape[i] - mean) ** 2
    return math.sqrt(squares / (_MIDDLE[1] - _MIDDLE[0])) / mean
