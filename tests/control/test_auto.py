from itertools import count

import pytest

from rtresp.control import AutoPap, Therapy
from rtresp.messages import Breath, ChangePoint, Event, Pressure, Status
from rtresp.profile import Control


class Night:
    """Tells the policy what happens, a second at a time."""

    def __init__(self, **limits):
        self.therapy = Therapy(Control(**limits), AutoPap())
        self.t, self.ids, self.changes = 0, count(1), []
        self.wait(60)

    @property
    def target(self):
        return self.therapy.target

    def wait(self, seconds, usable=True):
        for _ in range(seconds):
            self.t += 1
            messages = self.therapy.process([Status(self.t, 0, self.target, usable)])
            self.changes += [message for message in messages if isinstance(message, Pressure)]

    def begin(self, kind, cause=None):
        event = Event(next(self.ids), kind, "open", self.t, self.t, None, cause)
        self.therapy.process([event])
        return event

    def end(self, event, cause=None):
        closed = Event(event.id, event.kind, "closed", event.t, self.t, 15, cause or event.cause)
        self.therapy.process([closed])

    def events(self, times, kind, cause):
        for _ in range(times):
            event = self.begin(kind, cause)
            self.wait(10)
            self.end(event)
            self.wait(30)

    def episode(self, kind, breaths, ifl=2):
        event = self.begin(kind)
        for _ in range(breaths):
            self.therapy.process([Breath(self.t, self.t, 2, 0.3, 0.2, 6, ifl, 0.9, 0.1)])
            self.wait(4)
        self.end(event)

    def change_points(self, times, modulus_ratio):
        for _ in range(times):
            point = ChangePoint(self.t, self.t, 20, 50, 3, 0, 5, -0.1, modulus_ratio)
            self.therapy.process([point])
            self.wait(20)


@pytest.mark.parametrize("kind", ["apnea", "hypopnea"])
@pytest.mark.parametrize("cause", ["obstructive", "mixed"])
def test_an_obstructive_event_is_answered_once_and_at_once(kind, cause):
    night = Night()
    event = night.begin(kind, cause)
    night.wait(5)
    raised = night.target
    night.end(event)
    night.wait(5)
    assert night.target == raised > 4.5
    assert night.changes[-1].reason == f"{cause} {kind}"


@pytest.mark.parametrize(
    ("evidence", "quiet_s", "raises"),
    [("flow", 0, False), ("pes", 0, False), ("flow", 180, True), ("impedance", 0, True)],
)
def test_after_a_central_event_a_models_verdict_does_not_raise(evidence, quiet_s, raises):
    night = Night()
    night.events(1, "hypopnea", "central")
    night.wait(quiet_s)
    event = Event(99, "hypopnea", "open", night.t, night.t, None, "obstructive", evidence)
    night.therapy.process([event])
    night.wait(5)
    assert (night.target > 4) == raises


@pytest.mark.parametrize(("evidence", "first"), [("flow", 0.55), ("pes", 0.55), ("impedance", 1.1)])
def test_a_models_first_verdict_gets_half_a_step(evidence, first):
    night, targets = Night(), []
    for number in (98, 99):
        event = Event(number, "hypopnea", "open", night.t, night.t, None, "obstructive", evidence)
        night.therapy.process([event])
        night.wait(30)
        targets.append(night.target)
    assert targets == pytest.approx([4 + first, 5.1 + first], abs=0.06)


def test_an_apnea_that_turns_out_mixed_is_answered_at_its_end():
    night = Night()
    night.end(night.begin("apnea", "central"), "mixed")
    night.wait(5)
    assert night.target > 4.5


@pytest.mark.parametrize("kind", ["flow_limitation", "snore"])
def test_an_episode_raises_breath_by_breath(kind):
    night = Night()
    night.episode(kind, 10)
    assert 4.2 < night.target < 5.5
    assert night.changes[-1].reason == kind.replace("_", " ")


def test_central_events_and_the_waning_around_them_never_raise():
    night = Night()
    for kind in ("apnea", "hypopnea") * 5:
        night.events(1, kind, "central")
        night.episode("flow_limitation", 5)
        night.change_points(1, 1.3)
    assert {change.target for change in night.changes} == {4}


def test_an_event_of_unknown_cause_needs_other_evidence():
    night = Night()
    night.events(5, "apnea", "unknown")
    assert night.target == 4
    night.episode("snore", 3)
    night.events(1, "apnea", "unknown")
    assert night.target > 5


@pytest.mark.parametrize(("ifl", "raises"), [(1, False), (2, True)])
def test_low_breaths_are_such_evidence_only_if_misshapen(ifl, raises):
    night = Night()
    night.episode("flow_limitation", 4, ifl)
    night.events(1, "apnea", "unknown")
    assert (night.target > 5) == raises


@pytest.mark.parametrize("kind", ["leak", "mask_off", "signal_loss"])
def test_the_pressure_holds_while_the_signal_is_in_doubt(kind):
    night = Night()
    night.events(2, "apnea", "obstructive")
    held, doubt = night.target, night.begin(kind)
    night.events(3, "apnea", "obstructive")
    night.episode("flow_limitation", 10)
    night.change_points(2, 1.5)
    night.wait(3600)
    assert night.target == held
    night.end(doubt)
    night.wait(600)
    assert night.target < held


@pytest.mark.parametrize(
    ("ratio", "enabled", "target"), [(1.3, True, 4.6), (0.7, True, 4), (1.3, False, 4)]
)
def test_change_points_add_a_small_bounded_step(ratio, enabled, target):
    night = Night(change_points=enabled)
    night.change_points(6, ratio)
    assert night.target == pytest.approx(target)


@pytest.mark.parametrize("sign", ["apnea", "flow_limitation"])
def test_it_backs_off_when_raising_does_not_help(sign):
    night = Night()
    if sign == "apnea":
        night.events(200, "apnea", "obstructive")
    else:
        night.episode(sign, 5000)
    assert any("did not help" in change.reason for change in night.changes)
    assert max(change.target for change in night.changes) < (18 if sign == "apnea" else 9)


def test_quiet_breathing_eases_down_to_the_minimum():
    night = Night(min_cmh2o=5)
    night.events(4, "apnea", "obstructive")
    raised = night.target
    night.wait(60)
    assert night.target == raised
    night.wait(3 * 3600)
    assert (night.target, night.changes[-1].reason) == (5, "quiet breathing")


def test_a_ramp_is_followed_and_obstruction_still_answered():
    night = Night(min_cmh2o=8, ramp_s=600)
    assert (night.target, night.changes[-1].reason) == (pytest.approx(4.4), "ramp")
    night.events(1, "apnea", "obstructive")
    assert night.target > 5.5


def test_a_low_maximum_is_held_and_not_backed_away_from():
    night = Night(max_cmh2o=8)
    night.events(100, "apnea", "obstructive")
    targets = [change.target for change in night.changes]
    assert targets == sorted(targets)
    assert night.target == 8


def test_a_second_climb_goes_higher():
    night = Night()
    night.events(60, "apnea", "obstructive")
    assert max(change.target for change in night.changes) > 15


def test_a_rise_is_taken_back_when_the_verdict_is_central():
    night = Night()
    event = night.begin("apnea", "obstructive")
    night.wait(10)
    night.end(event, "central")
    night.wait(10)
    assert (night.target, night.changes[-1].reason) == (4, "no obstruction after all")


def test_a_large_leak_in_the_status_holds_without_its_event():
    night = Night()
    night.therapy.process([Status(night.t, 0.7, 4, True)])
    night.events(1, "apnea", "obstructive")
    assert night.target == 4


def test_rises_for_unknown_causes_are_bounded_and_taken_back_at_a_central_sign():
    night = Night()
    for _ in range(5):
        night.episode("flow_limitation", 3, 2)
        night.events(1, "apnea", "unknown")
    assert 6.5 < night.target < 7.5
    night.begin("periodic_breathing")
    night.wait(10)
    assert night.target < 5
