import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rtresp.recordings.tables.timeline import Clock, place

N = np.arange(12_000)


def lay_out(times, block=777):
    """The rate, and the sample at which each row lands."""
    clock = Clock.fit(times)
    rows = np.column_stack([times, np.arange(len(times))])
    blocks = (rows[at : at + block] for at in range(0, len(rows), block))
    runs = place(blocks, clock, lambda *_: None)
    return clock.rate, np.concatenate([at + np.flatnonzero(run[:, 1] >= 0) for at, run in runs])


@pytest.mark.parametrize("rate", [20, 25, 62.5, 128, 200, 256, 300, 400, 512, 800, 960, 1024, 2000])
@pytest.mark.parametrize("decimals", [3, 6])
def test_rounded_stamps_give_the_exact_rate(rate, decimals):
    found, samples = lay_out((N / rate).round(decimals))
    assert found == rate
    assert_array_equal(samples, N)


@pytest.mark.parametrize("block", [5, 777, 10**6])
@pytest.mark.parametrize("rate", [200, 256])
def test_gaps_keep_their_length(rate, block):
    kept = np.delete(N, [3000, *range(5000, 5003), *range(7000, 9000)])
    found, samples = lay_out((kept / rate).round(3), block)
    assert found == rate
    assert_array_equal(samples, kept)


@pytest.mark.parametrize("loss", [0.01, 0.1, 0.3])
def test_rows_lost_at_random(loss):
    kept = N[(np.random.default_rng(1).random(len(N)) > loss) | (N == 0)]
    found, samples = lay_out(kept / 100)
    assert found == 100
    assert_array_equal(samples, kept)


@pytest.mark.parametrize("jitter", [0.05, 0.45, 2])
def test_jitter_is_not_a_gap_but_a_gap_in_jitter_is(jitter):
    kept = np.delete(N, range(6000, 6500))
    noise = np.random.default_rng(2).uniform(-jitter, jitter, len(kept))
    found, samples = lay_out(np.maximum.accumulate(kept + noise) / 200)
    assert found == 200
    assert_array_equal(samples[:6000], kept[:6000])
    assert np.abs(samples - kept).max() <= jitter // 1


@pytest.mark.parametrize("fault", ["lost", "repeated"])
def test_mild_jitter_does_not_turn_faulty_rows_into_another_rate(fault):
    random = np.random.default_rng(4)
    faulty = random.choice(N[400:-400], 120, replace=False)  # at the ends they pass for jitter
    rows = np.delete(N, faulty) if fault == "lost" else np.sort([*N, *faulty])
    found, samples = lay_out((N + random.uniform(-0.2, 0.2, len(N)))[rows] / 200)
    assert found == 200
    assert_array_equal(samples, np.unique(rows))


@pytest.mark.parametrize("batch", [2, 10, 100])
def test_a_stamp_shared_by_a_batch(batch):
    found, samples = lay_out(((N + 1) // batch * batch) / 100)
    assert found == 100
    assert_array_equal(samples, N)


def test_a_host_that_stalls_and_catches_up_loses_nothing():
    times = (N + np.random.default_rng(3).uniform(0, 0.3, len(N))) / 200
    times[4000:4080] = times[4080]
    assert_array_equal(lay_out(times)[1], N)


def test_a_clock_that_is_truly_off_keeps_its_rate():
    assert lay_out((N / 199.7).round(6))[0] == pytest.approx(199.7, abs=1e-4)
