import numpy as np
import pytest
from scipy import signal

from rtresp.dsp import design

RATES = pytest.mark.parametrize("rate", [100, 256, 2000])


def assert_same_response(ours, theirs, tolerance=1e-8):
    responses = [signal.sosfreqz(sections, 4096)[1] for sections in (ours, theirs)]
    np.testing.assert_allclose(*responses, atol=tolerance)


@RATES
@pytest.mark.parametrize("poles", [4, 6])
def test_low_pass(rate, poles):
    expected = signal.butter(poles, 4, fs=rate, output="sos")
    assert_same_response(design.low_pass(poles, 4, rate), expected)


@RATES
@pytest.mark.parametrize("edges", [(4, 6), (19, 21), (38, 42)])
def test_band_pass(rate, edges):
    expected = signal.butter(2, edges, "bandpass", fs=rate, output="sos")
    assert_same_response(design.band_pass(*edges, rate), expected)


@RATES
def test_steep_high_pass(rate):
    zeros, poles, gain = signal.cheby2(6, 50, 21, "highpass", fs=rate, output="zpk")
    zeros[np.argsort(np.abs(zeros - 1))[:2]] = 1
    assert_same_response(
        design.steep_high_pass(6, 21, 50, rate), signal.zpk2sos(zeros, poles, gain)
    )


def test_linear_phase_low_pass():
    expected = signal.firwin(21, 2.2, window=("kaiser", 4.0), fs=20)
    np.testing.assert_allclose(design.linear_phase_low_pass(21, 2.2, 20), expected, atol=1e-12)


def test_group_delay():
    sections = signal.butter(2, (4, 6), "bandpass", fs=100, output="sos")
    _, (samples,) = signal.group_delay(signal.sos2tf(sections), [5], fs=100)
    assert design.group_delay_s(sections, 5, 100) == pytest.approx(samples / 100, rel=1e-3)
