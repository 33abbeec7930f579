import math
import random

import pytest

from firmware_bridge.timeline import CountedTimeline, UncountedTimeline

RATE = 100


def frame(first):
    """Ten samples, each holding its true place in time."""
    return [(float(place),) for place in range(first, first + 10)]


def play(line, firsts, *, counter_from=0, not_before=0.0):
    for first in firsts:
        now = max((first + 10) / RATE, not_before)
        if isinstance(line, CountedTimeline):
            line.add((first + counter_from) % 2**32, frame(first), now)
        else:
            line.add(frame(first), now)
        line.wait(now)


def missing(line):
    """The places of the NaN, having checked that every other sample is in its own."""
    assert all(math.isnan(value) or value == place for place, (value,) in enumerate(line.ready))
    return [place for place, (value,) in enumerate(line.ready) if math.isnan(value)]


@pytest.mark.parametrize("counter_from", [0, 2**32 - 505])
def test_each_lost_sample_is_one_nan(counter_from):
    line, lost = CountedTimeline(RATE, 1), sorted(random.Random(1).sample(range(10, 990, 10), 30))
    play(line, [f for f in range(0, 1000, 10) if f not in lost], counter_from=counter_from)
    assert missing(line) == [first + i for first in lost for i in range(10)]


@pytest.mark.parametrize("kind", [CountedTimeline, UncountedTimeline])
def test_a_short_stall_loses_nothing(kind):
    line = kind(RATE, 1)
    play(line, range(0, 100, 10))
    line.wait(2.9)
    play(line, range(100, 500, 10), not_before=2.9)
    assert (missing(line), len(line.ready)) == ([], 500)


@pytest.mark.parametrize("kind", [CountedTimeline, UncountedTimeline])
def test_an_unplugged_stream_goes_on_and_is_made_up_on_return(kind):
    line = kind(RATE, 1)
    play(line, range(0, 100, 10))
    line.wait(2.0, is_connected=False)
    assert missing(line) == list(range(100, 175))
    play(line, range(400, 500, 10))
    assert (missing(line), len(line.ready)) == (list(range(100, 400)), 500)


def test_a_long_stall_keeps_time_and_counts_what_came_too_late():
    line = CountedTimeline(RATE, 1)
    play(line, range(0, 100, 10))
    line.wait(3.25)
    play(line, range(100, 500, 10), not_before=3.25)
    assert (missing(line), line.late, len(line.ready)) == (list(range(100, 125)), 25, 500)


@pytest.mark.parametrize("counter", [20, 10**9])
def test_one_stray_counter_is_skipped(counter):
    line = CountedTimeline(RATE, 1)
    play(line, range(0, 100, 10))
    line.add(counter, frame(-50), 1.0)
    play(line, range(100, 200, 10))
    assert (missing(line), line.strays, len(line.ready)) == ([], 1, 200)


@pytest.mark.parametrize(
    ("counter_from", "announced"), [(-200, True), (-200, False), (10**9, False)]
)
def test_the_clock_times_a_gap_over_which_the_counter_restarted(counter_from, announced):
    line = CountedTimeline(RATE, 1)
    play(line, range(0, 100, 10))
    if announced:
        line.restart()
    play(line, range(200, 300, 10), counter_from=counter_from)
    assert (missing(line), line.strays, len(line.ready)) == (list(range(100, 200)), 0, 300)


@pytest.mark.parametrize("waits_first", [False, True])
def test_an_engine_that_was_suspended_loses_samples_but_no_time(waits_first):
    line = CountedTimeline(RATE, 1)
    play(line, range(0, 500, 10))
    if waits_first:
        line.wait(65)
    for first in range(500, 1500, 10):  # what the system's buffer could hold
        line.add(first, frame(first), 65)
    play(line, range(6500, 7000, 10))
    assert (len(line.ready), line.jumps) == (7000, 0)
    assert set(missing(line)) >= set(range(1500, 6500))
    line.add(9000, frame(9000), 70.1)  # having caught up, it is as wary as before
    assert line.strays == 1
