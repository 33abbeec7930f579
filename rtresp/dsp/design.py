"""Filter design, as second-order sections in scipy's layout.

The tests hold each of these to scipy.signal, which is not used because importing it takes 0.8 s
and 50 MiB in every process: longer than the analysis of a night.
"""

import cmath
import math
from functools import cache

import numpy as np

from rtresp.arrays import Complexes, Floats

_kaiser = cache(np.kaiser)


def low_pass(poles: int, hz: float, rate: float) -> Floats:
    """Butterworth, with an even number of poles."""
    analog = _warped(hz, rate) * _butterworth(poles)
    return _sections(analog, np.full(len(analog), math.pi), 0.0)


def band_pass(low_hz: float, high_hz: float, rate: float) -> Floats:
    """Butterworth, with four poles."""
    low, high = _warped(low_hz, rate), _warped(high_hz, rate)
    half = _butterworth(2) * (high - low) / 2
    analog = half + np.array([1, -1]) * np.sqrt(half**2 - low * high)
    return _sections(analog, np.array([math.pi, 0.0]), 2 * math.atan(math.sqrt(low * high)))


def notch(hz: float, half_width_hz: float, kept_hz: float, rate: float) -> Floats:
    """One section that removes `hz`, and passes `kept_hz` at its full amplitude."""
    angle, radius = 2 * math.pi * hz / rate, math.exp(-2 * math.pi * half_width_hz / rate)
    bend = -2 * math.cos(angle)
    section = np.array([[1.0, bend, 1.0, 1.0, radius * bend, radius**2]])
    section[0, :3] /= abs(_response(section, 2 * math.pi * kept_hz / rate))
    return section


def steep_high_pass(poles: int, stop_hz: float, stop_db: float, rate: float) -> Floats:
    """Chebyshev type II, but with its lowest pair of zeros moved to 0 Hz.

    An even order otherwise only weakens a constant, and does not remove it.
    """
    angles = np.pi * np.arange(poles - 1, 0, -2) / (2 * poles)
    spread = math.asinh(math.sqrt(10 ** (stop_db / 10) - 1)) / poles
    edge = _warped(stop_hz, rate)
    zeros = 2 * np.arctan(edge * np.sin(angles))
    analog = np.asarray(-edge * np.sinh(spread + 1j * angles), np.complex128)
    sections = _sections(analog, zeros, math.pi)
    sections[-1, 1] = -2.0
    return sections


def linear_phase_low_pass(taps: int, hz: float, rate: float) -> Floats:
    """A sinc under a Kaiser window that gives about 45 dB; `hz` is where it passes half."""
    weights: Floats = np.sinc(2 * hz / rate * (np.arange(taps) - (taps - 1) / 2))
    weights *= _kaiser(taps, 4.0)
    return weights / float(weights.sum())


def group_delay_s(sections: Floats, hz: float, rate: float) -> float:
    """How late a filter passes the envelope of a signal at `hz`."""
    step_hz = 1e-3
    at, above = (_response(sections, 2 * math.pi * f / rate) for f in (hz, hz + step_hz))
    return cmath.phase(at / above) / (2 * math.pi * step_hz)


def _warped(hz: float, rate: float) -> float:
    """The analog frequency that the bilinear transform z = (1 + s) / (1 − s) takes to `hz`."""
    return math.tan(math.pi * hz / rate)


def _butterworth(poles: int) -> Complexes:
    """One of each conjugate pair, for a cut-off of 1."""
    return -np.exp(1j * np.pi * np.arange(1, poles, 2) / (2 * poles))


def _sections(analog_poles: Complexes, zero_angles: Floats, unity_angle: float) -> Floats:
    """A section for each pair of poles and of zeros on the unit circle. Angles are per sample."""
    poles = (1 + analog_poles) / (1 - analog_poles)
    ones = np.ones(len(poles))
    sections = np.column_stack(
        (ones, -2 * np.cos(zero_angles), ones, ones, -2 * poles.real, np.abs(poles) ** 2)
    )
    sections[0, :3] /= abs(_response(sections, unity_angle))
    return sections


def _response(sections: Floats, angle: float) -> complex:
    z, response = cmath.rect(1.0, -angle), 1 + 0j
    for b0, b1, b2, a0, a1, a2 in sections.tolist():
        response *= (b0 + z * (b1 + z * b2)) / (a0 + z * (a1 + z * a2))
    return response
