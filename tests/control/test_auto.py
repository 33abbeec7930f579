from dataclasses import replace
from itertools import count

import pytest

from rtresp import analyse
from rtresp.control import AutoPap, Therapy
from rtresp.messages import Breath, ChangePoint, Event, Pressure, Status
from rtresp.profile import Control


class Night:
    """Tells the policy what happens, a second at a time. `ratio` is None without a carrier."""

    def __init__(self, ratio=None, **limits):
        self.therapy = Therapy(Control().updated(limits), AutoPap())
        self.t, self.ids, self.changes, self.ratio = 0, count(1), [], ratio
        self.irregularity = 0.05
        self.wait(60)
        self.breathe(30, fl_index=0)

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

    def narrow(self, seconds, ratio=2.0):
        """A narrowing in which no air moves."""
        event = self.begin("narrowing", ago_s=1)
        self.wait(seconds, airway_ratio=ratio)
        self.end(event)

    def live(self, seconds, ratio_at, peak=1.0, fl_index=0.0, expiratory=1.0, noise=0.0):
        """Breaths whose inspiration reads `ratio_at(pressure)`, with the narrowings that follow."""
        narrowing = None
        for _ in range(seconds // 4):
            ratio = max(ratio_at(self.target), 1.0)
            if (ratio > 1.3) != bool(narrowing):
                narrowing = self.end(narrowing) if narrowing else self.begin("narrowing")
            breath = Breath(self.t, self.t, 2, 0.4, 0.4, 6, 2, fl_index * (ratio > 1.2), te=2)
            breath.airway_ratio, breath.expiratory_ratio = ratio, expiratory
            breath.ratio_noise = noise
            breath.relative_peak = peak if ratio > 1.3 else 1.0
            self.therapy.process([breath])
            self.wait(4, airway_ratio=ratio)
        if narrowing:
            self.end(narrowing)

    def apnea(self, cause, next_peak=0.4, second_peak=0.4, **fields):
        event = self.begin("apnea", cause, 10, **fields)
        self.wait(10)
        self.end(event)
        self.breathe(1, fl_index=0, peak=next_peak)
        self.breathe(1, fl_index=0, peak=second_peak)
        self.wait(30)

    def breathe(self, breaths, fl_index=0.9, peak=0.4, snore=0.0):
        for _ in range(breaths):
            breath = Breath(self.t, self.t, 2, 0.4, peak, 6, 2, fl_index, snore, te=2)
            breath.airway_ratio, breath.relative_peak = self.ratio, peak / 0.4
            breath.irregularity = self.irregularity
            self.therapy.process([breath])
            self.wait(4)


def pharynx(needs):
    return lambda cmh2o: 1 + 0.3 * (needs - cmh2o)


@pytest.mark.parametrize(("open_ratio", "ratio"), [(1.0, 2.4), (None, None)])
def test_a_narrowing_is_answered_within_the_breath(open_ratio, ratio):
    night = Night(open_ratio)
    night.begin("narrowing")
    night.wait(4, airway_ratio=ratio)
    assert night.target >= 5
    assert night.changes[-1].reason == "the airway is narrowing"


@pytest.mark.parametrize("needs", [6, 9, 14])
def test_an_airway_that_answers_gets_what_it_needs_and_keeps_it(needs):
    night = Night(1.0)
    night.live(600, lambda cmh2o: min(pharynx(needs)(cmh2o), 1.3 + 2.5 * 0.6 ** (cmh2o - 4)))
    night.live(1200, pharynx(needs), peak=0.6)
    assert needs - 1.2 < night.target <= night.highest < needs + 1


@pytest.mark.parametrize("ratio", [1.25, 1.6, 3.0])
def test_a_rise_that_nothing_answers_is_small_given_back_and_not_soon_tried_again(ratio):
    night = Night(1.0)
    night.live(280, lambda cmh2o: ratio)
    assert 5.5 < night.highest <= 6
    assert (night.target, night.changes[-1].reason) == (4, "raising did not help")
    night.live(3600, lambda cmh2o: ratio)
    assert night.highest <= 6
    assert night.therapy.targets().mean < 4.4


@pytest.mark.parametrize("sign", [{"peak": 0.5}, {"fl_index": 0.8}])
def test_limited_flow_goes_on_unanswered_but_keeps_no_more_than_the_ceiling(sign):
    night = Night(1.0)
    night.live(1800, lambda cmh2o: 2.5, **sign)
    assert 11 < night.therapy.targets().mean < 13
    assert night.highest < 17


def test_a_mild_narrowing_is_treated_if_it_lasts_and_not_if_expiration_shares_it():
    def mild(cmh2o):
        return 1.22 - 0.06 * (cmh2o - 4)

    brief, lasting, nose = Night(1.0), Night(1.0), Night(1.0)
    brief.live(48, mild)
    lasting.live(600, mild)
    nose.live(600, lambda cmh2o: 1.22, expiratory=1.2)
    assert brief.highest == nose.highest == 4
    assert lasting.target > 5.2


def test_what_noise_explains_earns_nothing():
    quiet, noisy = Night(1.0), Night(1.0)
    quiet.live(60, lambda cmh2o: 1.5), noisy.live(60, lambda cmh2o: 1.5, noise=0.3)
    assert quiet.highest > 5 > 4 == noisy.highest


def test_narrowings_that_pass_with_nothing_limited_keep_no_more_than_one_loan():
    night = Night(1.0)
    for _ in range(30):
        night.live(12, lambda cmh2o: 1.4)
        night.live(48, lambda cmh2o: 1.0)
    assert 5 < night.target <= 6


def test_small_breaths_behind_an_even_rise_that_never_answers_keep_nothing():
    night = Night(1.0)
    night.live(200, lambda cmh2o: 1.6, peak=0.6, expiratory=1.6)
    assert night.highest > 6
    assert night.target == 4


def test_obstructive_apneas_that_outnumber_central_ones_are_treated():
    night = Night(1.0)
    for cause in ["central", "obstructive", "central", *["obstructive"] * 3, "central"] * 2:
        night.apnea(cause, evidence="impedance")
    assert night.target > 10


def test_what_was_needed_is_remembered_and_given_back_smoothly():
    night = Night(1.0, min_cmh2o=5)
    night.live(60, pharynx(8), peak=0.6)
    night.live(20, pharynx(0))
    night.wait(900)
    assert 6 < night.target < night.highest - 0.5
    night.wait(3 * 3600)
    assert (night.target, night.changes[-1].reason) == (5, "quiet breathing")
    falls = [a.target - b.target for a, b in zip(night.changes, night.changes[1:], strict=False)]
    assert max(falls) < 0.1


@pytest.mark.parametrize("seconds", [2, 9])
def test_a_closure_that_narrowed_no_inspiration_is_taken_back(seconds):
    night = Night(1.0)
    night.narrow(seconds, ratio=5)
    night.breathe(4, fl_index=0)
    assert 4.9 < night.highest <= 6
    assert (night.target, night.changes[-1].reason) == (4, "no obstruction after all")


def test_apneas_that_do_not_answer_have_a_ceiling():
    night = Night(1.0, **{"auto.guess_ceiling_cmh2o": 10})
    for _ in range(20):
        night.narrow(12, ratio=5)
        night.apnea("obstructive", evidence="impedance")
    assert 9.9 < night.highest <= 10


def test_a_steady_leak_holds_nothing_and_a_changing_one_takes_its_rise_back():
    night = Night(1.0)
    night.begin("leak")
    night.begin("narrowing")
    night.wait(3, airway_ratio=3, leak=0.7)
    assert night.target == 5.5
    night.wait(10, airway_ratio=3, leak=0.2, leak_settled=False)
    assert night.target == 4


@pytest.mark.parametrize("kind", ["mask_off", "signal_loss"])
def test_the_pressure_holds_while_the_signal_is_in_doubt(kind):
    night = Night()
    night.apnea("obstructive")
    night.wait(60)
    doubt, held = night.begin(kind), night.target
    night.wait(1)
    night.apnea("obstructive")
    night.narrow(10)
    night.breathe(10)
    night.wait(3600)
    assert night.target == held > 5
    night.end(doubt)
    night.wait(600)
    assert night.target < held


def test_obstructed_breaths_that_unsettle_a_steady_leak_hold_up_no_therapy():
    night = Night(1.0)
    night.wait(20, leak=0.6)
    night.begin("narrowing")
    night.wait(6, airway_ratio=3, leak=0.55, leak_settled=False)
    assert night.target == 6


def test_breathing_out_by_mouth_holds_up_no_therapy():
    night = Night(1.0)
    night.begin("mouth_expiration")
    night.live(200, pharynx(8), peak=0.6, expiratory=4)
    assert night.target > 7


@pytest.mark.parametrize("ratio", [1.0, None])
def test_a_rise_for_what_turns_out_to_be_a_dead_sensor_is_taken_back(ratio):
    night = Night(ratio)
    night.begin("narrowing") if ratio else night.begin("apnea", "unknown", 10)
    night.wait(4, airway_ratio=ratio and 3)
    night.begin("signal_loss", ago_s=14)
    night.wait(10, usable=False)
    assert night.highest > 5
    assert night.target == 4


@pytest.mark.parametrize("kind", ["apnea", "hypopnea"])
@pytest.mark.parametrize("cause", ["obstructive", "mixed"])
def test_an_obstructive_event_that_came_unannounced_is_answered_once(kind, cause):
    night = Night()
    event = night.begin(kind, cause)
    night.wait(6)
    assert (night.highest > 5) == (cause == "obstructive")  # only its end shows a mixed one
    night.end(event)
    night.wait(6)
    assert night.highest == (6.5 if (kind, cause) == ("apnea", "obstructive") else 5.5)
    assert "obstructive event" in {change.reason for change in night.changes}


@pytest.mark.parametrize("ratio", [1.0, None])
def test_an_apnea_whose_verdict_is_central_leaves_no_rise(ratio):
    night = Night(ratio)
    event = night.begin("apnea", "obstructive", evidence="impedance")
    night.wait(10)
    night.end(event, cause="central")
    night.wait(10)
    assert night.target == 4


def test_without_a_carrier_apneas_that_keep_coming_are_answered_faster():
    night = Night()
    night.apnea("unknown")
    first = night.highest - 4
    night.apnea("unknown")
    assert night.highest - 4 > 2.4 * first > 0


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
    assert after(2, next_peak=0.15, second_peak=0.3) == 4
    assert after(2, next_peak=0.15, second_peak=0.8) > 6  # the airway opened late, to a gasp


def test_waxing_and_waning_takes_guesses_back_and_stops_more():
    night = Night()
    night.apnea("unknown")
    night.begin("periodic_breathing")
    for _ in range(3):
        night.apnea("unknown")
        night.breathe(5)
    assert night.highest > 6
    assert night.target == 4


def test_the_shape_of_breaths_counts_beside_the_impedance_and_more_once_the_pump_has_died():
    measured, blind = Night(1.0), Night()
    measured.breathe(30), blind.breathe(30)
    assert 4.3 < measured.highest < blind.highest - 0.5

    flat, round_ = Night(1.0), Night(1.0)
    flat.live(20, lambda cmh2o: 1.28, fl_index=0.8), round_.live(20, lambda cmh2o: 1.28)
    assert flat.highest > 5 > 4 == round_.highest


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
    night.irregularity = 0.3
    night.breathe(20)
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


def test_among_central_apneas_it_takes_narrowed_inspirations_to_raise():
    night = Night(1.0)
    for _ in range(2):
        night.apnea("central", evidence="impedance")
    for _ in range(10):
        night.narrow(8)
        night.apnea("central", evidence="impedance")
    assert night.highest == 4
    night.apnea("obstructive", evidence="impedance")
    assert night.highest == 4
    night.live(40, pharynx(8), peak=0.6)
    assert night.highest > 6


def test_a_breath_held_as_a_leak_wakes_the_sleeper_is_not_answered():
    night = Night(1.0)
    night.wait(5, leak=0.5, leak_settled=False)
    night.narrow(9, ratio=5)
    assert night.highest == 4
    night.wait(30)
    night.narrow(9, ratio=5)
    assert night.highest == 6


def test_obstruction_at_the_maximum_is_told_in_the_status_and_the_summary():
    def told(**settings):
        night = analyse("sim:severe", duration=1200, control=True, settings=settings)
        seconds = sum("obstruction_at_maximum" in each for each in night.status.advice)
        return seconds, any("highest pressure" in text for text in night.summary.caveats)

    seconds, is_in_summary = told(**{"control.max_cmh2o": 5})
    assert (seconds > 300, is_in_summary) == (True, True)
    assert told() == (0, False)


@pytest.mark.parametrize("start", [6.3, 6.85, 7.4, 18, 19.5])
def test_no_rounding_or_lack_of_room_keeps_an_unanswered_loan(start):
    night = Night(1.0)
    night.therapy.resume(start)
    night.live(7200, lambda cmh2o: 1.6)
    assert night.therapy.targets().mean < 0.4 * start + 3


def test_narrowings_that_end_by_themselves_and_limit_nothing_stop_at_the_ceiling():
    night = Night(1.0)
    for _ in range(30):
        night.live(12, lambda cmh2o: 1.6)
        night.live(108, lambda cmh2o: 1.0)
    assert night.highest <= 12


@pytest.mark.parametrize("seconds", [20, 22, 25, 30])
def test_apneas_that_limited_breaths_lead_into_are_treated_whatever_their_length(seconds):
    night = Night(1.0)
    night.live(60, lambda cmh2o: 3.0)  # a loan has failed just before
    for _ in range(5):
        night.live(8, lambda cmh2o: 1.8, peak=0.5)
        narrowing = night.begin("narrowing")
        night.wait(10, airway_ratio=5)
        apnea = night.begin("apnea", "obstructive", 10, evidence="impedance")
        night.wait(seconds - 10, airway_ratio=5)
        night.end(apnea), night.end(narrowing)
        night.live(28, lambda cmh2o: 1.0)
    assert night.target > 10
