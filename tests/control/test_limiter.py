import math
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtresp import InputError
from rtresp.control import AutoPap, Command, Limiter, Policy, Proposal, Therapy
from rtresp.messages import CAUSES, KINDS, Breath, ChangePoint, Event, Pressure, Status
from rtresp.profile import Control


def follow(limiter, targets):
    """The limiter's target each second; a None is a second without a command."""
    result = []
    for t, target in enumerate(targets, 1):
        if target is not None:
            limiter.submit(Command(t, target, "test"), t)
        limiter.step(t)
        result.append(limiter.target)
    return result


def test_the_target_slews_and_stops_at_the_bounds():
    targets = follow(Limiter(Control(max_cmh2o=5.2)), [30] * 4 + [-5] * 4)
    assert targets == pytest.approx([4.5, 5, 5.2, 5.2, 4.7, 4.2, 4, 4])


@pytest.mark.parametrize(("safe", "end"), [(None, 4), (5, 5), (7, 7)])
def test_two_silent_seconds_bring_the_safe_pressure(safe, end):
    targets = follow(Limiter(Control(safe_cmh2o=safe)), [6] * 5 + [None] * 6)
    assert targets[4:6] == [6, 6]
    assert targets[6] != 6
    assert targets[-1] == end


def test_a_silent_controller_can_leave_the_pressure_where_it_was():
    limiter = Limiter(Control(when_silent="hold", safe_cmh2o=5))
    targets = follow(limiter, [12] * 5 + [None] * 6 + [4])
    assert targets[5:] == [7] * 6 + [6.5]  # it does not go on towards 12, and obeys again later


@pytest.mark.parametrize(
    ("command", "why"),
    [
        (Command(10, math.nan, ""), "finite"),
        (Command(10, 10**400, ""), "finite"),
        (Command(10, "9", ""), "finite"),
        (Command(math.nan, 9, ""), "finite"),
        (Command(8, 9, ""), "stale"),
        (Command(9, 9, ""), "stale"),
        (Command(11, 9, ""), "future"),
    ],
)
def test_a_bad_command_is_refused_and_changes_nothing(command, why):
    limiter = Limiter(Control())
    follow(limiter, [5] * 10)
    assert why in limiter.submit(command, 10)
    assert (limiter.step(11), limiter.target, limiter.refused) == (None, 5, 1)


def test_a_ramp_lifts_the_floor_with_or_without_a_controller():
    limits = Control(min_cmh2o=8, ramp_s=40)
    for command in (None, 0):
        targets = follow(Limiter(limits), [command] * 50)
        assert (targets[0], targets[19], targets[-1]) == pytest.approx((4.1, 6, 8))


@pytest.mark.parametrize(
    "limits", [{"min_cmh2o": 12, "max_cmh2o": 10}, {"safe_cmh2o": 22}, {"max_cmh2o": 60}]
)
def test_contradictory_limits_are_refused(limits):
    with pytest.raises(InputError):
        Control(**limits)


class Failing(Policy):
    def __init__(self, how):
        self.how = how

    def update(self, message):
        return Proposal(8, "up") if message.t < 20 else self.how()


@pytest.mark.parametrize(
    ("how", "told"),
    [
        (lambda: 1 / 0, "test_limiter.py:"),
        (lambda: Proposal(math.nan, "oops"), "proposed nan"),
        (threading.Event().wait, "no answer within"),
    ],
)
def test_a_policy_that_fails_or_hangs_leaves_the_safe_pressure(how, told, caplog):
    applied = []
    therapy = Therapy(Control(), Failing(how), applied.append, deadline_s=1)
    changes = therapy.process(Status(t, 0, 4, True) for t in range(1, 40))
    assert (max(applied), applied[-1]) == (8, 4)
    assert therapy.failure
    assert told in caplog.text
    assert "silent" in [m for m in changes if isinstance(m, Pressure)][-1].reason


wild = st.floats() | st.floats(-5, 40)
limit_sets = st.builds(
    Control,
    min_cmh2o=st.floats(4, 10),
    max_cmh2o=st.floats(10, 20),
    safe_cmh2o=st.none() | st.just(10),
    slew_cmh2o_s=st.floats(0.01, 2),
    ramp_s=st.sampled_from([0, 0, 3, 60]),
)
analysis = (
    st.builds(
        Event,
        st.integers(0, 5),
        st.sampled_from(KINDS[:4]) | st.sampled_from(KINDS),
        st.sampled_from(["open", "closed"]),
        wild,
        wild,
        wild,
        st.sampled_from(CAUSES),
    )
    | st.builds(Breath, wild, wild, wild, wild, wild, wild, st.just(2), wild, wild)
    | st.builds(ChangePoint, *[wild] * 9)
)
clock_steps = st.sampled_from([1, 1, 1, 0, 0.1, 500, -3, math.nan])
commands = st.tuples(st.sampled_from([0, 0, -1, -5, 3, math.nan]), wild)


@settings(max_examples=200)
@given(limit_sets, st.booleans(), st.lists(analysis | clock_steps | commands, max_size=60))
def test_nothing_takes_the_pressure_past_its_bounds_or_slew(limits, with_policy, inputs):
    therapy = Therapy(limits, AutoPap() if with_policy else None)
    now, last = 0.0, Pressure(0.0, limits.floor_at(0), "start")
    for item in inputs:
        if isinstance(item, tuple):
            therapy.submit(Command(now + item[0], item[1], "outside"))
            continue
        if isinstance(item, int | float):
            item = Status(now + item, 0, 4, True)
            now = max(now, item.t)
        for change in therapy.process([item])[1:]:
            assert limits.floor_at(0) <= change.target <= limits.max_cmh2o
            most = limits.slew_cmh2o_s * min(change.t - last.t, 1)
            assert abs(change.target - last.target) <= most + 1e-9
            assert change.reason
            last = change
        assert therapy.target == last.target
