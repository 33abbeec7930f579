"""A measured over-pressure brings the safe pressure, and a restart the pressure from before."""

import numpy as np
import pytest

from rtresp import Engine
from rtresp.control import AutoPap, Command, Policy, Proposal, Therapy
from rtresp.control.therapy import HELD
from rtresp.live import Runner
from rtresp.messages import Pressure, Status
from rtresp.profile import Control, Profile
from rtresp.setup import Setup
from rtresp.source.abilities import RigState

RATE = 50
T = np.arange(120 * RATE) / RATE
FLOW = 0.5 * np.sin(np.pi * T / 2)
NOISE = np.random.default_rng(0).normal(0, 0.01, len(T))
BLOCKED = 10 + NOISE + 25 * ((T >= 30) & (T < 40))


class Ten(Policy):
    def update(self, message):
        return Proposal(10, "ten")


class Replayed:
    rate, channels = RATE, ("pressure", "flow")

    def __init__(self, pressure, live=False, step=RATE):
        self.pressure, self.live, self.step, self.commands = pressure, live, step, []

    def chunks(self, size):
        for at in range(0, len(T), self.step):
            yield {name: each[at : at + self.step] for name, each in self.columns().items()}

    def columns(self):
        return {"pressure": self.pressure, "flow": FLOW}


class Steered(Replayed):
    def set_pressure(self, cmh2o):
        self.commands.append(cmh2o)


def run(source):
    setup = Setup(Profile(), RATE, source.channels)
    with Runner(source, setup, therapy=Therapy(Control(), Ten())) as runner:
        return [each for messages in runner for each in messages if isinstance(each, Status)]


def over(statuses):
    return [each.t for each in statuses if "over_pressure" in each.faults]


@pytest.mark.parametrize(
    ("options", "first"), [({}, 33), ({"live": True}, 32), ({"live": True, "step": 4000}, 32)]
)
def test_the_safe_pressure_comes_at_once_holds_and_is_left_at_the_slew(options, first):
    found = run(source := Steered(BLOCKED, **options))
    assert over(found) == list(range(first, 41))
    targets = [each.target for each in found]
    assert targets[first - 1 : 101] == [10, *[4] * (100 - first), 4.5]
    steps = np.diff(source.commands)
    assert (steps.min(), steps.max(), source.commands[-1]) == (-6, 0.5, 10)


@pytest.mark.parametrize(
    ("live", "coughs"),
    [(False, abs(T % 7 - 3.6) < 0.4), (True, abs(T % 7 - 3.6) < 0.5), (True, T % 1 < 0.7)],
)
def test_a_cough_is_none_and_on_a_live_rig_nor_is_a_fit_of_them(live, coughs):
    found = run(Steered(10 + NOISE + 40 * coughs, live))
    assert max(each.pressure for each in found) > 40
    assert (over(found), found[-1].target) == ([], 10)


def test_a_stream_that_cannot_be_steered_is_left_alone():
    found = run(Replayed(BLOCKED))
    assert (over(found), {each.target for each in found[15:]}) == ([], {10})


def test_nor_does_an_engine_judge_a_source_that_it_only_reads():
    found = Engine(rate=RATE, topics=["pressure"], policy=Ten()).run(Replayed(BLOCKED))
    assert {each.reason for each in found} == {"ten"}


def test_samples_that_are_pushed_are_guarded_too():
    engine = Engine(rate=RATE, topics=["pressure"], policy=Ten())
    assert Pressure(33, 4, "over-pressure: safe pressure") in engine.push(
        pressure=BLOCKED, flow=FLOW
    )


@pytest.mark.parametrize(("fault", "target"), [("over_pressure", 4), ("blower", 10), ("new", 10)])
def test_a_boards_faults_are_named_and_only_over_pressure_moves_the_target(fault, target, caplog):
    source = Steered(10 + NOISE, live=True)
    source.rig_state = lambda: RigState(board_faults=(fault,) * (len(source.commands) > 20))
    found = run(source)
    assert (found[15].target, found[-1].target, found[-1].faults) == (10, target, [fault])
    assert sum("; " in each for each in caplog.messages) == 1


def seconds(therapy, span, cmh2o=8, command=None):
    """The target after each second."""
    targets = []
    for t in span:
        therapy.pass_on(Status(t, 0, cmh2o, True))
        if command:
            therapy.submit(Command(t, command, "outside"))
        therapy.step()
        targets.append(therapy.target)
    return targets


def test_an_outside_controller_is_overruled_for_longer_each_time():
    therapy = Therapy(Control(max_cmh2o=12, when_silent="hold"))
    assert seconds(therapy, range(1, 21), 17, command=12)[-1] == 12
    assert seconds(therapy, range(21, 24), 17.1, command=12) == [12, 12, 4]
    assert therapy.submit(Command(23, 12, "")) == HELD
    assert seconds(therapy, range(24, 100), command=12).count(4) == 59
    seconds(therapy, range(100, 103), 30, command=12)
    assert seconds(therapy, range(103, 300), command=12).count(4) == 119


def test_an_over_pressure_never_raises_the_target():
    assert set(seconds(Therapy(Control(safe_cmh2o=9)), range(1, 9), 40, command=4)) == {4}


def test_a_policy_goes_on_from_the_safe_pressure_and_not_from_its_own():
    therapy = Therapy(Control(), AutoPap())
    therapy.resume(10)
    assert seconds(therapy, range(1, 21))[-1] > 9.5
    seconds(therapy, range(21, 25), 35)
    assert set(seconds(therapy, range(25, 120))) == {4}


@pytest.mark.parametrize(("earlier", "end"), [(6, 6), (19, 7), (3, 5)])
def test_therapy_resumes_at_the_slew_and_within_the_limits(earlier, end):
    therapy = Therapy(Control(min_cmh2o=5, max_cmh2o=7), AutoPap())
    therapy.resume(earlier)
    expected = [min(5 + 0.5 * t, end) for t in range(1, 7)]
    assert seconds(therapy, range(1, 7)) == pytest.approx(expected, abs=0.06)
    assert therapy.resuming_cmh2o is None
