import numpy as np
import pytest
from scipy import signal

from rtresp.classify.ifl_spectrum import BINS, STEP_HZ, burg, spectrum_db

PROCESSES = [[1.0], [1, -0.7], [1, -1.2, 0.6], [1, -2.7607, 3.8106, -2.6535, 0.9238]]


def process(taps, size=20_000, seed=0):
    return signal.lfilter([1], taps, np.random.default_rng(seed).normal(0, 2, size))


@pytest.mark.parametrize("taps", PROCESSES)
def test_burg_and_mdl_recover_a_known_process(taps):
    found, variance = burg(process(taps), 0.0)
    assert found == pytest.approx(taps, abs=0.02)
    assert variance == pytest.approx(4, rel=0.03)


def test_one_step_has_burgs_closed_form():
    x = np.array([1.0, 2, 3, 4])
    reflection = -2 * 20 / (14 + 29)
    taps, variance = burg(x, 0.0)
    assert taps == pytest.approx([1, reflection])
    assert variance == pytest.approx(7.5 * (1 - reflection**2))


def test_the_noise_floor_acts_as_added_white_noise_would():
    x = process([1, -1.2, 0.6], 200_000)
    noisy = x + np.random.default_rng(1).normal(0, 2, len(x))
    expected = spectrum_db(*burg(noisy, 0.0))
    assert spectrum_db(*burg(x, 4.0)) == pytest.approx(expected, abs=0.2)
    assert abs(spectrum_db(*burg(x, 0.0)) - expected).max() > 1


@pytest.mark.parametrize("taps", PROCESSES)
def test_the_spectrum_is_the_filters_response(taps):
    _, response = signal.freqz([1], taps, np.arange(BINS) * STEP_HZ, fs=20)
    expected = 10 * np.log10(2 * 3.0 / 20 * abs(response) ** 2)
    assert spectrum_db(np.array(taps, float), 3.0) == pytest.approx(expected)
