"""Each kernel against plain numpy or scipy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from rtresp.dsp import circuit, demodulator, filter_bank, filters, order, ring
from rtresp.dsp.filter_bank import advance, hold, keep, settle_lane
from rtresp.dsp.jit.lanes import lanes
from rtresp.profile import Circuit
from rtresp.stages.breaths import shape

RNG = np.random.default_rng(0)
end_tick, phasors = numba.njit(demodulator.end_tick), numba.njit(demodulator.phasors)
ARCH = np.sin(np.linspace(0, np.pi, shape.POINTS))


@pytest.mark.parametrize(
    ("poles", "build", "settle", "step"),
    [
        (4, filters.four_pole, filters.settle, filters.step),
        (6, filters.six_pole, filters.settle_six, filters.step_six),
    ],
)
def test_a_settled_filter_matches_sosfilt(poles, build, settle, step):
    sections, x = signal.butter(poles, 0.2, output="sos"), 5 + RNG.normal(size=200)
    state = build(sections)
    settle(state, x[0])
    expected, _ = signal.sosfilt(sections, x, zi=signal.sosfilt_zi(sections) * x[0])
    np.testing.assert_allclose([step(state, value) for value in x], expected, rtol=1e-10)


def side_by_side(section, x, y):
    for lane in range(3):
        settle_lane(section, lane, x[0, lane])
    for i in range(len(x)):
        held, out = advance(hold(section), lanes(x[i, 0], x[i, 1], x[i, 2], 0.0))
        keep(section, held)
        for lane in range(3):
            y[i, lane] = out[lane]


def test_each_lane_of_a_bank_is_the_lone_filter():
    """Apart from rounding, since the bank has another form and fuses its operations."""
    designs = [signal.butter(2, edge, output="sos") for edge in (0.1, 0.3, 0.6)]
    x, y = 5 + RNG.normal(size=(50, 3)), np.empty((50, 3))
    numba.njit(side_by_side)(*filter_bank.side_by_side(designs), x, y)
    for design, column, found in zip(designs, x.T, y.T, strict=True):
        lone = filters.four_pole(np.vstack([design, design])).first
        filters.settle_biquad(lone, column[0])
        expected = [filters.step_biquad(lone, value) for value in column]
        np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_a_running_mean_is_plain_and_then_exponential():
    x, mean = RNG.normal(size=50), filters.running_mean(10)
    values = [filters.include(mean, value) for value in x]
    np.testing.assert_allclose(values[:10], np.cumsum(x[:10]) / np.arange(1, 11))
    expected, _ = signal.lfilter([0.1], [1, -0.9], x[10:], zi=[0.9 * values[9]])
    np.testing.assert_allclose(values[10:], expected)


def test_a_ring_keeps_the_newest_values_and_interpolates():
    buffer, x = np.zeros(ring.ring_size(5)), RNG.normal(size=21)
    for index, value in enumerate(x):
        ring.put(buffer, index, value)
    assert [ring.at(buffer, index) for index in range(13, 21)] == list(x[13:])
    assert ring.between(buffer, 15.25) == pytest.approx(np.interp(15.25, range(21), x))
    assert ring.mean_between(buffer, 13.5, 18.2) == pytest.approx(x[14:19].mean())
    assert ring.median_between(buffer, 13.5, 20, 2, np.empty(9)) == np.median(x[14:20:2])


@given(st.lists(st.integers(-20, 20), min_size=1, max_size=65).filter(lambda x: len(x) % 2))
def test_median_and_mad_match_scipy(values):
    x = np.array(values, float)
    assert order.median_and_mad(x.copy()) == (np.median(x), stats.median_abs_deviation(x))


@pytest.mark.parametrize(("hz", "per_tick"), [(5, 10), (25 / 6, 3), (20, 5)])
def test_the_demodulator_matches_a_weighted_least_squares_fit(hz, per_tick):
    ticks, rate = demodulator.WINDOW_TICKS, 10 * per_tick
    x = RNG.normal(size=(ticks, per_tick))
    reference = np.exp(-2j * np.pi * hz * np.arange(x.size) / rate).reshape(x.shape)
    local, window = demodulator.oscillator(hz, rate), demodulator.Window.new()
    for values, turns in zip(x, reference, strict=True):
        end_tick(local, per_tick)
        mixed = np.sum(values * turns)
        found = phasors(local, window, mixed, -2 * mixed)
    roots = np.sqrt(signal.windows.hann(ticks + 2)[1:-1]).repeat(per_tick)
    basis = np.column_stack([reference.real.ravel(), reference.imag.ravel()])
    (real, imag), *_ = np.linalg.lstsq(basis * roots[:, None], x.ravel() * roots)
    assert found == pytest.approx((complex(real, imag), -2 * complex(real, imag)))


@pytest.mark.parametrize(("degree", "weighted"), [(1, False), (2, False), (3, False), (3, True)])
def test_the_fit_matches_polyfit(degree, weighted):
    x, y = np.arange(100), 0.9 * ARCH * RNG.uniform(0.8, 1, 100)
    y[40] = 1
    weights = np.ones(100)
    if weighted:
        weights[[0, 99, 40]] = 50, 50, 200
    expected = np.polyval(np.polyfit(x, y, degree, w=np.sqrt(weights)), x)
    np.testing.assert_allclose(shape.fit_polynomial(y, degree, weighted), expected, atol=1e-9)
    score = np.abs(expected - y)[25:75].sum()
    assert shape.residual_score(y, degree, weighted) == pytest.approx(score)


@pytest.mark.parametrize(
    ("curve", "score"), [(ARCH, 0.64), (np.tanh(2 * ARCH), 2.43), (np.minimum(ARCH, 0.6), 3.38)]
)
def test_reference_shapes_fall_in_huangs_three_classes(curve, score):
    assert shape.residual_score(curve / curve.max(), 3, True) == pytest.approx(score, abs=0.01)


def test_flatness_matches_numpy():
    expected = np.sqrt(np.mean((ARCH[25:75] / ARCH.mean() - 1) ** 2))
    assert shape.flatness(ARCH) == pytest.approx(expected)


def test_the_port_follows_its_curve():
    tubing = circuit.tubing(Circuit())
    flow = np.roots([83.7, 7.0, -10]).max()
    assert circuit.port_flow(tubing, 10.0) == pytest.approx(flow)
    assert circuit.port_resistance(tubing, 10.0) == pytest.approx(7.0 + 2 * 83.7 * flow)


def test_the_correction_undoes_the_circuits_transfer_matrix():
    tubing, omega, load = circuit.tubing(Circuit()), 2 * np.pi * 20, 40 - 9j
    half = np.array([[1, 0], [0.5j * omega * 0.00059, 1]])
    series = np.array([[1, 0.5 + 1j * omega * 0.068], [0, 1]])
    port = np.array([[1, 0], [1 / circuit.port_resistance(tubing, 8.0), 1]])
    at_device = half @ series @ half @ port @ [load, 1]
    assert circuit.at_mask(tubing, *at_device, 20.0, 8.0) == pytest.approx((load, 1))


@given(st.lists(st.integers(0, 9), max_size=30))
def test_a_sliding_window_stays_sorted(values):
    window = np.zeros(8)
    for i, value in enumerate(values):
        leaving = values[i - 8] if i >= 8 else np.inf
        order.replace_sorted(window, min(i, 8), float(leaving), float(value))
        assert list(window[: i + 1]) == sorted(values[max(i - 7, 0) : i + 1])
