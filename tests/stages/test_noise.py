import numpy as np
import pytest
from scipy.signal import lfilter

from rtresp import load_profile
from simulators import Simulation, random_scenario
from tests.noises import NOISES
from tests.signals import analyse, breathing, clock, closed, during, irregular_cycles, noise, on

UNCALIBRATED = load_profile("uncalibrated")
# A square root evens out the waves of a band this narrow, which then pass for breaths.
NARROW = ("0.2 to 0.3 Hz", "0.5 to 1 Hz")
T = clock(1200, 25)
SMOOTH = 0.35 * NOISES["under 0.5 Hz"](T, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("colour", "rate", "size", "profile"),
    [
        *((colour, 25, 1e-4, "uncalibrated") for colour in NOISES),
        *((colour, 40, 0.2, "default") for colour in NOISES),
        *((colour, 128, 300, "cannula") for colour in NOISES if colour not in NARROW),
    ],
)
def test_noise_is_no_usable_signal(colour, rate, size, profile):
    flow = size * NOISES[colour](clock(900, rate), np.random.default_rng(rate))
    summary = analyse(rate, load_profile(profile), flow=flow)[-1]
    assert (summary.ahi, summary.hours) == (None, 0)


def test_noise_as_large_as_breathing_is_cut_out_and_breathing_is_scored_again():
    flow = np.where(during(T, 300, 800), SMOOTH, breathing(T) * ~during(T, 1000, 1020) + noise(T))
    messages = analyse(25, UNCALIBRATED, flow=flow)
    (loss,) = closed(messages, "signal_loss")
    assert loss.t == pytest.approx(300, abs=15)
    assert 800 < loss.t + loss.duration < 880
    assert not [breath for breath in on(messages, "breath") if 600 < breath.t < 800]
    assert closed(messages, "apnea")[-1].t == pytest.approx(1000, abs=2)
    assert on(analyse(25, UNCALIBRATED, block=333, flow=flow), "event") == on(messages, "event")


def test_very_irregular_breathing_is_not_noise():
    cycles, depth = irregular_cycles(T, seed=3, jitter=0.3)
    summary = analyse(25, UNCALIBRATED, flow=depth * np.sin(2 * np.pi * cycles))[-1]
    assert summary.unusable_hours == 0


@pytest.mark.parametrize("kind", ["awake", "obstructive", "central"])
@pytest.mark.parametrize("lag_s", [0.04, 1.0], ids=["flow", "thermistor"])
def test_a_restless_sleeper_is_not_noise(kind, lag_s):
    rig = {"oscillation.carriers_hz": []}
    flow = Simulation(random_scenario(2, kind, duration_s=900, rate_hz=25, rig=rig)).read()["flow"]
    sensed = lfilter([1], [1, 0.04 / lag_s - 1], flow - flow.mean())
    assert analyse(25, UNCALIBRATED, flow=sensed)[-1].unusable_hours == 0
