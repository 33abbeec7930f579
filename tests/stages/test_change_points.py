import numpy as np
import pytest
from scipy.stats import median_abs_deviation as mad

from rtresp.stages.change_points import features
from tests.phases import CHANGES, change_points
from tests.signals import analyse, breathing, clock, irregular_cycles, on, oscillated


def test_the_features_match_the_papers_equations():
    x = np.sin(np.arange(256) / 6.3) + np.random.default_rng(0).normal(0, 0.2, 256)
    newer, older = x[191:], x[116:181]
    cycle = min(range(20, 60), key=lambda lag: np.sum((older - x[116 - lag : 181 - lag]) ** 2))
    lags = range(round(0.85 * cycle), round(1.15 * cycle) + 1)
    shift = np.median(newer) - np.median(older)
    assert features(x) == pytest.approx(
        (
            shift / np.hypot(mad(newer), mad(older)),
            np.log10(mad(older) ** 2 / mad(newer) ** 2),
            min(np.linalg.norm(newer - x[191 - lag : 256 - lag]) for lag in lags) / mad(newer),
            shift,
        )
    )


def test_a_still_phase_does_not_divide_by_zero():
    assert features(np.zeros(256)) == (0, 0, 0, 0)


@pytest.mark.parametrize("jitter", [0.02, 0.1, 0.25])
def test_quiet_breathing_raises_few_alarms(jitter):
    assert len(change_points(7200, seed=1, jitter=jitter)) <= 12


@pytest.mark.parametrize("change", CHANGES)
def test_each_kind_of_change_is_found(change):
    (point, *_) = change_points(660, seed=2, jitter=0.08, change=change, at=600)
    assert 600 < point.detected_at < 614
    assert point.t == pytest.approx(602, abs=6)
    assert point.score >= 30


def test_change_points_keep_their_refractory_time():
    t = clock(400, 50)
    phase = 0.05 * breathing(t) + (t > 200) * np.random.default_rng(0).normal(size=80).repeat(250)
    messages = analyse(50, **oscillated(t, breathing(t), {20: 10 * np.exp(0.5j * phase)}))
    times = [point.detected_at for point in on(messages, "change_point")]
    assert len(times) > 2
    assert np.diff(times).min() > 19.99


def test_a_phase_that_wraps_is_no_change():
    t = clock(400, 50)
    load = 10 * np.exp(1j * (np.pi + 0.3 * breathing(t) + (t - 300) / 2000))
    assert on(analyse(50, **oscillated(t, breathing(t), {20: load})), "change_point") == []


@pytest.mark.parametrize("shift", [0.22, -0.22])
def test_a_repeated_shift_of_phase_does_not_become_the_norm(shift):
    t = clock(7200, 50)
    cycles, depths = irregular_cycles(t, seed=3, jitter=0.08)
    wave, since = depths * np.sin(2 * np.pi * cycles), (t - 100) % 130
    phase = 0.1 * wave + shift * np.clip(since / 8, 0, 1) * (since < 30)
    messages = analyse(50, **oscillated(t, 0.5 * wave, {20: 10 * np.exp(1j * phase)}))
    late = {
        (p.detected_at - 100) // 130
        for p in on(messages, "change_point")
        if (p.detected_at - 100) % 130 < 12
    }
    assert len(late & set(range(27, 54))) >= 25
