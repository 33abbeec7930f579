"""The spectrum of a short signal by Burg's method, at the order that Rissanen's MDL chooses."""

import math

import numpy as np

from rtresp.arrays import Floats
from rtresp.block import AIRFLOW_HZ
from rtresp.dsp.jit import inline, kernel

MAX_ORDER = 12
STEP_HZ = 1 / 16
BINS = 65  # up to 4 Hz; the airflow holds nothing above

_ANGLES = np.outer(np.arange(MAX_ORDER + 1), 2 * np.pi * np.arange(BINS) * STEP_HZ / AIRFLOW_HZ)
_COSINES = np.cos(_ANGLES)


@kernel
def burg(signal: Floats, noise: float) -> tuple[Floats, float]:
    """The prediction-error filter [1, a1, ...] with the least MDL, and its error's variance.

    The fit is that expected had white noise of variance `noise` been added. Without it a
    low-passed signal is predicted almost exactly, and the model describes the low-pass filter.
    """
    size = len(signal)
    forward, backward = signal.copy(), signal.copy()
    filters = np.zeros((MAX_ORDER + 1, MAX_ORDER + 1))
    filters[:, 0] = 1.0
    variance = noise
    for value in signal:
        variance += value**2 / size
    best, best_variance, shortest = 0, variance, size * math.log(variance)

    for order in range(1, min(MAX_ORDER, size // 3) + 1):
        last = filters[order - 1]
        reflection = _reflection(
            forward[order:], backward[: size - order], last[: order + 1], noise
        )
        for i in range(size - order):
            ahead, behind = forward[order + i], backward[i]
            forward[order + i] = ahead + reflection * behind
            backward[i] = behind + reflection * ahead
        for i in range(1, order + 1):
            filters[order, i] = last[i] + reflection * last[order - i]
        variance *= 1 - reflection**2
        length = size * math.log(variance) + order * math.log(size)
        if length < shortest:
            best, best_variance, shortest = order, variance, length
    return filters[best, : best + 1], best_variance


@inline
def _reflection(forward: Floats, backward: Floats, taps: Floats, noise: float) -> float:
    """The coefficient that leaves the least forward and backward error."""
    cross = power = 0.0
    for i in range(len(taps)):
        cross += len(forward) * noise * taps[i] * taps[len(taps) - 1 - i]
        power += len(forward) * noise * 2 * taps[i] ** 2
    for i in range(len(forward)):
        cross += forward[i] * backward[i]
        power += forward[i] ** 2 + backward[i] ** 2
    return -2 * cross / power


@kernel
def spectrum_db(taps: Floats, variance: float) -> Floats:
    """The model's one-sided power density per Hz, in dB, every `STEP_HZ` from zero."""
    gain = np.zeros(BINS)
    for lag in range(len(taps)):
        weight = 0.0
        for i in range(lag, len(taps)):
            weight += (2 if lag else 1) * taps[i] * taps[i - lag]
        for i in range(BINS):
            gain[i] += weight * _COSINES[lag, i]
    for i in range(BINS):
        gain[i] = 10 / math.log(10) * math.log(2 * variance / AIRFLOW_HZ / max(gain[i], 1e-12))
    return gain
