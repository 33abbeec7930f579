"""Finds a pump's steady tones in a few seconds of pressure, at whatever frequency they are."""

from typing import NamedTuple

import numpy as np

from rtresp.arrays import Floats

_BAND_HZ = (3.0, 60.0)
_AROUND_HZ = 1.5
_STANDS_OUT = 8.0  # times the median amplitude around it
_WILD = 2.0  # times the usual swing; one damaged digit would otherwise drown every tone
_LEAST_SHARE = 0.1  # of the strongest tone; a weaker one is a harmonic or a side band


class Tone(NamedTuple):
    hz: float
    amplitude: float


def find_tones(pressure: Floats, rate: float, least_amplitude: float) -> list[Tone]:
    """Lowest first. It takes 4 s of samples to tell a tone from its surroundings."""
    is_there = np.abs(pressure) < 1e12
    if not is_there.any():
        return []
    window = np.hanning(len(pressure))
    wave = np.where(is_there, pressure - np.median(pressure[is_there]), 0)
    most = _WILD * np.percentile(np.abs(wave[is_there]), 95)
    wave = wave.clip(-most, most)
    size = 4 * len(wave)  # padded, for a finer grid
    amplitudes = np.abs(np.fft.rfft(wave * window, size)) * 2 / window.sum()
    hz = np.fft.rfftfreq(size, 1 / rate)
    left = np.where((hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1]), amplitudes, 0)
    tones: list[Tone] = []
    while left[peak := int(left.argmax())] > least_amplitude:
        around = np.abs(hz - hz[peak]) < _AROUND_HZ
        nearby = amplitudes[around]
        if amplitudes[peak] == nearby.max() > _STANDS_OUT * np.median(nearby):
            tones.append(Tone(float(hz[peak]), float(amplitudes[peak])))
            least_amplitude = max(least_amplitude, _LEAST_SHARE * tones[0].amplitude)
        left[around] = 0
    return sorted(tones)
