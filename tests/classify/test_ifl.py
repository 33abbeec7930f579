import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtresp.block import Block
from rtresp.classify.ifl import FEATURES, HISTORY_S, FlowHistory
from rtresp.classify.ifl_features import USUAL_PEAK_S, Features, spectral_features
from rtresp.classify.ifl_spectrum import BINS, STEP_HZ
from tests.signals import breathing, clock, irregular_cycles

HZ = np.arange(BINS) * STEP_HZ


def blocks(airflow, ticks=None):
    rows = airflow.reshape(-1, 2)
    for first in range(0, len(rows), ticks or len(rows)):
        part = rows[first : first + (ticks or len(rows))].copy()
        yield Block(0, first, np.zeros(len(part), int), {}, airflow=part)


def history_of(airflow, ticks=None, delay_s=0.0):
    history = FlowHistory(delay_s)
    for block in blocks(airflow, ticks):
        history.add(block)
    return history


def described(knots, heights, ti=3.0):
    """An inspiration of straight lines, after sine breaths that peak at 0.5."""
    t = clock(140, 20)
    flow = np.where(t < 128, breathing(t), np.interp((t - 128) / ti, knots, heights))
    return dict(zip(FEATURES, history_of(flow).features(128, ti)[0], strict=True))


def of_spectrum(db):
    row = Features.new()
    spectral_features(db, row)
    return row


def test_time_features_of_a_triangle():
    found = described([0, 1 / 3, 1], [0, 0.25, 0])
    expected = {
        "flow_peaks": 1,
        "duration": 3,
        "relative_peak": 0.5,
        "path_over_mean": 4,
        "area_share_to_peak": 1 / 3,
        "area_first_half": 1 / 2 - 3 / 16,
        "area_first_third": 1 / 6,
        "area_outer_thirds": 1 / 6 + 1 / 12,
        "area_by_duration": 1.5,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("dip", "peaks"), [(0.01, 1), (0.1, 2)])
def test_a_scoop_makes_two_peaks_and_ripple_does_not(dip, peaks):
    found = described([0, 0.2, 0.5, 0.8, 1], [0, 1, 1 - dip, 1, 0])
    assert found["flow_peaks"] == peaks
    assert found["path_over_mean"] == pytest.approx((2 + 2 * dip) / (0.8 - 0.3 * dip))


def test_spectral_features_of_a_tent():
    # 40 dB at 0.25 Hz, from 30 at zero, and down by 16 dB a hertz: 30, 20, 0 at 0.875, 1.5, 2.75.
    found = of_spectrum(np.minimum(30 + 40 * HZ, 44 - 16 * HZ))
    energy = 35 * 0.25 + 20 * 2.5
    expected = {
        "energy": energy,
        "peak_db": 40,
        "energy_to_0db": energy,
        "crossing_0db_hz": 2.75,
        "spectral_peaks": 1,
        "energy_low_band": 39 * 0.125,
        "energy_high_band": 36.5 * 0.1875,
        "energy_by_peak_db": 40 * energy,
        "energy_less_triangle_20db": energy - 1.5 * 20 / 2,
        "triangle_30db": 0.875 * 10 / 2,
        "energy_past_30db": 30 * 1.875 / 2,
        "energy_by_peak_hz": 0.25 * energy,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_a_lobe_beyond_the_crossing_counts_only_in_the_whole():
    found = of_spectrum(np.maximum(16 - 16 * HZ, 8 - 16 * abs(HZ - 3)))
    assert (found.energy, found.energy_to_0db) == pytest.approx((12, 8))
    assert (found.spectral_peaks, found.triangle_30db) == (2, 0)


def test_shoulders_are_peaks_of_the_slope():
    # The slope, -16 + 2π·cos(2πf), peaks at 1 and 2 Hz before the crossing at 2.5.
    found = of_spectrum(40 - 16 * HZ + np.sin(2 * np.pi * HZ))
    assert (found.slope_peaks, found.spectral_peaks) == (2, 1)
    assert found.crossing_0db_hz == pytest.approx(2.5)


def test_the_spectrum_of_a_half_sine_peaks_at_its_frequency():
    found = dict(
        zip(FEATURES, history_of(breathing(clock(140, 20))).features(128, 2)[0], strict=True)
    )
    assert found["energy_by_peak_hz"] / found["energy"] == pytest.approx(0.25)


def irregular(seconds):
    cycles, depth = irregular_cycles(clock(seconds, 20), seed=1)
    onsets = np.flatnonzero(np.diff(cycles.astype(int))) / 20
    return depth * np.sin(2 * np.pi * cycles), onsets[:-1], np.diff(onsets) / 2


def test_neither_the_unit_of_flow_nor_its_delay_matters():
    flow, t, ti = irregular(300)
    t, ti = t[t > USUAL_PEAK_S], ti[t > USUAL_PEAK_S]  # with the same flow before them
    late = history_of(np.r_[np.zeros(14), 640 * flow], delay_s=0.7)
    assert late.features(t, ti) == pytest.approx(history_of(flow).features(t, ti), rel=1e-4)


@settings(max_examples=15)
@given(st.integers(1, 30_000))
def test_neither_block_size_nor_the_time_of_asking_matters(ticks):
    flow, t, ti = irregular(2400)
    expected = history_of(flow).features(t, ti)
    assert np.isfinite(expected).all()
    history = FlowHistory(0.0)
    for block in blocks(flow, ticks):
        history.add(block)
        start, end = block.first_tick / 10, (block.first_tick + block.ticks) / 10 - 0.1
        if block.first_tick % 500 < ticks:
            held = (t >= start - HISTORY_S) & (t + ti <= end)
            assert np.array_equal(history.features(t[held], ti[held]), expected[held])


def test_what_is_not_held_or_is_no_breath_is_nan():
    history = history_of(breathing(clock(2000, 20)), ticks=100)
    forgotten, future, expiration, instant, unknown = 100, 1999, 1902.2, 1900, np.nan
    t, ti = [forgotten, future, expiration, instant, unknown], [2, 2, 1.5, 0.05, 2]
    assert np.isnan(history.features(t, ti)).all()
    assert np.isfinite(history.features(1900, 2)).all()
