"""The amplitude and phase of a narrow-band signal, once a tick."""

import math
from typing import Annotated

import numpy as np

from rtresp.arrays import Complexes
from rtresp.dsp.jit import Record, inline

WINDOW_TICKS = 7
_WEIGHTS = np.sin(np.pi * (np.arange(WINDOW_TICKS) + 1) / (WINDOW_TICKS + 1)) ** 2


class Window(Record):
    """The sums of the last few ticks, newest first."""

    sums: Annotated[Complexes, WINDOW_TICKS]


class Oscillator(Record):
    """The local reference e^(−iωt), with what a fit needs to know of its recent values."""

    value: complex
    turn: complex
    counts: Window
    images: Window
    count: float
    image: complex


def oscillator(hz: float, rate: float) -> Oscillator:
    return Oscillator.new(value=1, turn=np.exp(-2j * math.pi * hz / rate))


@inline
def slide(window: Window, newest: complex) -> complex:
    """Add a tick's sum and return the Hann-weighted total."""
    total = newest * _WEIGHTS[0]
    for age in range(WINDOW_TICKS - 1, 0, -1):
        window.sums[age] = window.sums[age - 1]
        total += window.sums[age] * _WEIGHTS[age]
    window.sums[0] = newest
    return complex(total)


@inline
def end_tick(local: Oscillator, value: complex, samples: int, image: complex) -> None:
    """Keep the reference's `value` and the tick's `image`, the sum of its squares."""
    local.value = value * (1.5 - 0.5 * power(value))  # or rounding would let it drift from 1
    local.count = slide(local.counts, complex(samples)).real
    local.image = slide(local.images, image)


@inline
def phasor(local: Oscillator, window: Window, mixed: complex) -> complex:
    """The least-squares sinusoid, given the tick's sum of signal × reference.

    Unlike a plain Fourier sum it is exact when the window holds no whole number of cycles.
    """
    total = slide(window, mixed)
    determinant = local.count**2 - power(local.image)
    return (total * local.count - total.conjugate() * local.image) * (2 / max(determinant, 1e-9))


@inline
def power(value: complex) -> float:
    return value.real**2 + value.imag**2


@inline
def lowest_present(impedance: Complexes, row: int) -> complex:
    """A tick's impedance at the lowest carrier that is there, which best shows obstruction."""
    for column in range(impedance.shape[1]):
        if not math.isnan(impedance[row, column].real):
            return complex(impedance[row, column])
    return complex(math.nan, math.nan)
