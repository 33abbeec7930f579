"""Huang's five indices of an inspiration that is scaled to 100 points and a peak of 1."""

import math

import numpy as np

from rtresp.arrays import Floats
from rtresp.dsp.jit import inline, kernel

POINTS = 100
_MIDDLE = (25, 75)
_END_WEIGHT = 50.0
_PEAK_WEIGHT = 200.0
_PLATEAU = 0.98
_X = np.linspace(-1, 1, POINTS)


@kernel
def fit_polynomial(shape: Floats, degree: int, weighted: bool) -> Floats:
    """The least-squares polynomial's value at each point."""
    peak = _peak(shape)
    terms = degree + 1
    moments = np.zeros(2 * terms - 1)
    system = np.zeros((terms, terms + 1))
    for i in range(POINTS):
        term = 1.0
        if weighted and i == peak:
            term = _PEAK_WEIGHT
        elif weighted and (i == 0 or i == POINTS - 1):
            term = _END_WEIGHT
        for power in range(len(moments)):
            moments[power] += term
            if power < terms:
                system[power, terms] += term * shape[i]
            term *= _X[i]
    for row in range(terms):
        for column in range(terms):
            system[row, column] = moments[row + column]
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
        mean += value / POINTS
    squares = 0.0
    for i in range(*_MIDDLE):
        squares += (shape[i] - mean) ** 2
    return math.sqrt(squares / (_MIDDLE[1] - _MIDDLE[0])) / mean
