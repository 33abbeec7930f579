from dataclasses import replace
from itertools import count

import pytest

from rtresp.control import AutoPap, Therapy
from rtresp.messages import Breath, ChangePoint, Event, Pressure, Status
from rtresp.profile import Control


class Night:
    """Tells the policy what happens, a second at a time. `ratio` is None without a carrier."""

    def __init__(self, ratio=None, **limits):
        self.therapy = Therapy(Control().updated(limits), AutoPap())
        self.t, self.ids, self.changes, self.ratio = 0, count(1), [], ratio
        self.wait(60)
        self.breathe(10, fl_index=0)

    @property
    def target(self):
        return self.therapy.target

    @property
    def highest(self):
        return max(change.target for change in self.changes)

    def wait(self, seconds, **status):
        for _ in range(seconds):
            self.t += 1
            told = replace(Status(self.t, 0, self.target, True, airway_ratio=self.ratio), **status)
            messages = self.therapy.process([told])
            self.changes += [message for message in messages if isinstance(message, Pressure)]

    def begin(self, kind, cause=None, ago_s=0, **fields):
        event = Event(next(self.ids), kind, "open", self.t - ago_s, self.t, None, cause, **fields)
        self.therapy.process([event])
        return event

    def end(self, event, **verdict):
        ending = {"state": "closed", "detected_at": self.t, "duration": float(self.t - event.t)}
        self.therapy.process([replace(event, **ending, **verdict)])

    def narrow(self, seconds, ratio=2.0, ago_s=1):
        event = self.begin("narrowing", ago_s=ago_s)
        self.wait(seconds, airway_ratio=ratio)
        self.end(event)

    def apnea(self, cause, next_peak=0.4, **fields):
        event = self.begin("apnea", cause, 10, **fields)
        self.wait(10)
        self.end(event)
        self.breathe(1, fl_index=0, peak=next_peak)
        self.wait(30)

    def breathe(self, breaths, fl_index=0.9, peak=0.4, snore=0.0, pauses_s=(2, 2)):
        for number in range(breaths):
            breath = Breath(self.t, self.t, 2, 0.4, peak, 6, 2, fl_index, snore)
            self.therapy.process([replace(breath, te=pauses_s[number % 2])])
            self.wait(4)


@pytest.mark.parametrize(("open_ratio", "ratio"), [(1.0, 1.8), (None, None)])
def test_a_narrowing_is_answered_within_the_breath(open_ratio, ratio):
    night = Night(open_ratio)
    night.begin("narrowing")
    night.wait(4, airway_ratio=ratio)
    assert night.target >= 5
    assert night.changes[-1].reason == "the airway is narrowing"


def test_the_rise_stops_when_the_airway_opens():
    night = Night(1.0)
    night.begin("narrowing")
    night.wait(2, airway_ratio=1.7)
    night.wait(20)
    assert 5 < night.highest < 5.5


def test_a_mild_narrowing_that_lasts_is_answered_slowly():
    night = Night(1.0)
    night.begin("narrowing")
    night.wait(40, airway_ratio=1.3)
    assert night.target == 4.5
    night.wait(100, airway_ratio=1.3)
    assert 6 < night.target < 8


def test_what_was_needed_is_remembered_and_given_back_smoothly():
    night = Night(1.0, min_cmh2o=5)
    night.narrow(8)
    night.wait(900)
    assert 5.6 < night.target < night.highest - 2
    night.wait(3 * 3600)
    assert (night.target, night.changes[-1].reason) == (5, "quiet breathing")
    falls = [a.target - b.target for a, b in zip(night.changes, night.changes[1:], strict=False)]
    assert max(falls) < 0.1


@pytest.mark.parametrize(
    ("seconds", "ago_s", "reason"), [(1, 1, "only a swallow"), (5, 9, "only a held breath")]
)
def test_a_closure_that_was_not_the_pharynx_is_taken_back(seconds, ago_s, reason):
    night = Night(1.0)
    night.narrow(seconds, ratio=5, ago_s=ago_s)
    night.wait(8)
    assert night.highest < 6.6
    assert night.target == 4
    assert night.changes[-1].reason == reason


def test_closures_that_come_late_but_keep_coming_are_treated():
    night = Night(1.0)
    for _ in range(4):
        night.narrow(10, ratio=5, ago_s=9)
        night.wait(60)
    assert night.target > 8


def test_a_reading_that_no_pressure_moves_is_given_up():
    night = Night(1.0)
    night.narrow(125, ratio=3)
    assert 9 < night.highest < 11
    assert (night.target, night.changes[-1].reason) == (4, "raising did not help")


def test_a_steady_leak_holds_nothing_and_a_changing_one_takes_its_rise_back():
    night = Night(1.0)
    night.begin("leak")
    night.begin("narrowing")
    night.wait(3, airway_ratio=2, leak=0.7)
    assert night.target == 5.5
    night.wait(20, airway_ratio=2, leak=0.7, leak_settled=False)
    assert (night.target, night.changes[-1].reason) == (4, "the leak has changed")


@pytest.mark.parametrize("kind", ["mask_off", "signal_loss", "mouth_expiration"])
def test_the_pressure_holds_while_the_signal_is_in_doubt(kind):
    night = Night()
    night.apnea("obstructive")
    night.wait(60)
    doubt, held = night.begin(kind), night.target
    night.apnea("obstructive")
    night.narrow(10)
    night.breathe(10)
    night.wait(3600)
    assert night.target == held > 5
    night.end(doubt)
    night.wait(600)
    assert night.target < held


def test_a_rise_for_what_turns_out_to_be_a_dead_sensor_is_taken_back():
    night = Night(1.0)
    night.narrow(4, ratio=1.9)
    night.begin("signal_loss", ago_s=6)
    night.wait(10, usable=False)
    assert night.highest > 5
    assert night.target == 4


@pytest.mark.parametrize("kind", ["apnea", "hypopnea"])
@pytest.mark.parametrize("cause", ["obstructive", "mixed"])
def test_an_obstructive_event_that_came_unannounced_is_answered_once(kind, cause):
    night = Night()
    event = night.begin(kind, cause)
    night.wait(6)
    raised = night.highest
    night.end(event)
    night.wait(6)
    assert night.highest == raised > 5
    assert f"{cause} {kind}" in {change.reason for change in night.changes}


@pytest.mark.parametrize("earlier", [0, 2])
def test_a_rise_is_taken_back_when_the_verdict_is_central(earlier):
    night = Night()
    for _ in range(earlier):
        night.apnea("central")
    event = night.begin("apnea", "obstructive", evidence="impedance")
    night.wait(10)
    night.end(event, cause="central")
    night.wait(10)
    assert night.highest > 6
    assert night.target == 4


def test_apneas_of_unknown_cause_are_answered_up_to_a_ceiling():
    night = Night(**{"auto.guess_ceiling_cmh2o": 10})
    night.apnea("unknown")
    assert night.target > 6
    for _ in range(20):
        night.apnea("unknown", next_peak=0.8)
    assert night.highest == 10


def test_the_heartbeat_and_the_first_breath_tell_unknown_apneas_apart():
    def after(apneas, **signs):
        night = Night()
        for _ in range(apneas):
            night.apnea("unknown", **signs)
        return night.target

    assert after(1, heartbeat=0.9) == 4 < after(1) < after(1, next_peak=0.8)
    assert after(2, next_peak=0.15) == 4


def test_waxing_and_waning_takes_guesses_back_and_stops_more():
    night = Night()
    night.apnea("unknown")
    night.begin("periodic_breathing")
    for _ in range(3):
        night.apnea("unknown")
        night.breathe(5)
    assert night.highest > 6
    assert night.target == 4


def test_the_shape_of_breaths_counts_only_once_the_pump_has_died():
    night = Night(1.0)
    night.breathe(30)
    assert night.highest == 4
    night.ratio = None
    night.breathe(30)
    assert night.target > 6


def test_snoring_raises_and_vouches_for_the_shape():
    doubted, vouched = Night(), Night()
    snore = vouched.begin("snore")
    vouched.breathe(2, fl_index=0, snore=0.1)
    vouched.end(snore)
    start = vouched.target
    doubted.breathe(5), vouched.breathe(5)
    assert start > 5
    assert vouched.target - start > 2 * (doubted.target - 4) > 0


@pytest.mark.parametrize(
    ("ratio", "enabled", "target"), [(1.3, True, 4.2), (0.7, True, 4), (1.3, False, 4)]
)
def test_change_points_add_a_small_bounded_step(ratio, enabled, target):
    night = Night(change_points=enabled)
    for _ in range(6):
        night.therapy.process([ChangePoint(night.t, night.t, 20, 50, 3, 0, 5, -0.1, ratio)])
        night.wait(20)
    assert night.highest == pytest.approx(target)


def test_a_ramp_is_followed_and_obstruction_still_answered():
    night = Night(min_cmh2o=8, ramp_s=600)
    assert night.target == pytest.approx(4 + 4 * night.t / 600, abs=0.01)
    night.apnea("obstructive")
    assert night.target > 6.5


def test_a_low_maximum_is_held():
    night = Night(max_cmh2o=8)
    for _ in range(30):
        night.apnea("obstructive")
    assert night.highest == 8
    assert night.target > 7.7


def test_erratic_breathing_discounts_guesses_until_apneas_keep_coming():
    night = Night()
    night.breathe(40, fl_index=0, pauses_s=(1, 4))
    night.breathe(20, pauses_s=(1, 4))
    night.apnea("unknown")
    assert night.highest == 4
    for _ in range(4):
        night.apnea("unknown")
    assert night.target > 7


@pytest.mark.parametrize(
    ("evidence", "is_answered"), [("flow", True), ("pes", True), ("impedance", False)]
)
def test_only_a_measured_central_hypopnea_stops_a_rise(evidence, is_answered):
    night = Night()
    for _ in range(2):
        night.end(night.begin("hypopnea", "central", 12, evidence=evidence))
        night.wait(30)
    night.apnea("unknown")
    assert (night.highest > 6) == is_answered


def test_among_central_apneas_it_takes_an_obstructive_event_to_raise():
    night = Night(1.0)
    for _ in range(2):
        night.apnea("central", evidence="impedance")
    for _ in range(10):
        night.narrow(8)
        night.apnea("central", evidence="impedance")
    assert night.highest == 4
    night.narrow(8)
    night.apnea("obstructive", evidence="impedance")
    assert night.highest > 6


def test_a_breath_held_as_a_leak_wakes_the_sleeper_is_not_answered():
    night = Night(1.0)
    night.wait(5, leak_settled=False)
    night.narrow(9, ratio=5)
    assert night.highest == 4
    night.wait(30)
    night.narrow(9, ratio=5)
    assert night.highest > 6
