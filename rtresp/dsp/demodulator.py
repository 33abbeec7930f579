"""The amplitude and phase of a narrow-band signal, once a tick."""

import math
from typing import Annotated

import numpy as np

from rtresp.arrays import Complexes
from rtresp.block import TICK_HZ
from rtresp.dsp.filter_bank import Delayed, convolve, delay, history_size
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.jit.lanes import Lanes, lanes
from rtresp.source import MAX_RATE_HZ

WINDOW_TICKS = 7
_MOST_SAMPLES = math.ceil(MAX_RATE_HZ / TICK_HZ) + 1  # in a tick
_WEIGHTS = np.sin(np.pi * (np.arange(WINDOW_TICKS) + 1) / (WINDOW_TICKS + 1)) ** 2


class Window(Record):
    """Four sums of each of the last few ticks."""

    ticks: Annotated[list[Delayed], history_size(WINDOW_TICKS)]
    count: int


class Oscillator(Record):
    """The local reference e^(−iωt), with what a fit needs to know of its recent values."""

    value: complex
    turns: Annotated[Complexes, _MOST_SAMPLES + 1]  # what it is multiplied by in so many samples
    images: Annotated[Complexes, _MOST_SAMPLES + 1]  # the sum of the squares of the turns before
    window: Window
    count: float
    image: complex


def oscillator(hz: float, rate: float) -> Oscillator:
    turns = np.exp(-2j * math.pi * hz / rate * np.arange(_MOST_SAMPLES + 1))
    return Oscillator.new(value=1, turns=turns, images=np.cumsum(turns**2) - turns**2)


@inline
def _slide(window: Window, sums: Lanes) -> Lanes:
    window.count += 1
    delay(window.ticks, window.count, sums)
    return convolve(window.ticks, _WEIGHTS, window.count)


@inline
def end_tick(local: Oscillator, samples: int) -> None:
    """Move the reference on by a tick of so many samples."""
    value = local.value * local.turns[samples]
    image = local.value * local.value * local.images[samples]  # the sum of its squares
    local.value = value * (1.5 - 0.5 * power(value))  # or rounding would let it drift from 1
    totals = _slide(local.window, lanes(samples * 1.0, image.real, image.imag, 0.0))
    local.count, local.image = totals[0], complex(totals[1], totals[2])


@inline
def phasors(
    local: Oscillator, window: Window, one: complex, other: complex
) -> tuple[complex, complex]:
    """The least-squares sinusoids of two signals, given each one's sum of signal × reference.

    Unlike a plain Fourier sum they are exact when the window holds no whole number of cycles.
    """
    totals = _slide(window, lanes(one.real, one.imag, other.real, other.imag))
    one, other = complex(totals[0], totals[1]), complex(totals[2], totals[3])
    scale = 2 / max(local.count**2 - power(local.image), 1e-9)
    return (
        (one * local.count - one.conjugate() * local.image) * scale,
        (other * local.count - other.conjugate() * local.image) * scale,
    )


@inline
def power(value: complex) -> float:
    return value.real**2 + value.imag**2
