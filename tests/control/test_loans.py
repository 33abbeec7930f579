"""The built-in policy's answer to the impedance."""

import pytest

from tests.control.wearer import Night, pharynx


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


def closures_after(cause, doubt_s=0):
    """What twenty short closures keep, after two apneas. Every other one may end in doubt."""
    night = Night(1.0)
    for _ in range(2):
        narrowing = night.begin("narrowing")
        night.wait(10, airway_ratio=5)
        apnea = night.begin("apnea", cause, 10, evidence="impedance")
        night.wait(5, airway_ratio=5)
        night.end(apnea), night.end(narrowing)
        night.breathe(10, fl_index=0)
    before, kept = night.target, []
    for number in range(20):
        night.narrow(5, ratio=5)
        night.wait(doubt_s * (number % 2), usable=False)
        night.breathe(6, fl_index=0)
        kept.append(night.target - before)
    return max(kept)


def test_closures_that_follow_obstructive_apneas_keep_one_loan_and_no_more():
    assert 1 < closures_after("obstructive") <= 2.1
    assert 1 < closures_after("obstructive", doubt_s=1) <= 2.1
    assert closures_after("central") <= 0


def test_a_steady_leak_holds_nothing_and_a_changing_one_takes_its_rise_back():
    night = Night(1.0)
    night.begin("leak")
    night.begin("narrowing")
    night.wait(3, airway_ratio=3, leak=0.7)
    assert night.target == 5.5
    night.wait(10, airway_ratio=3, leak=0.2, leak_settled=False)
    assert night.target == 4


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


def test_the_shape_of_breaths_counts_beside_the_impedance_and_more_once_the_pump_has_died():
    measured, blind = Night(1.0), Night()
    measured.breathe(30), blind.breathe(30)
    assert 4.3 < measured.highest < blind.highest - 0.5

    flat, round_ = Night(1.0), Night(1.0)
    flat.live(20, lambda cmh2o: 1.28, fl_index=0.8), round_.live(20, lambda cmh2o: 1.28)
    assert flat.highest > 5 > 4 == round_.highest


def test_a_breath_held_as_a_leak_wakes_the_sleeper_is_not_answered():
    night = Night(1.0)
    night.wait(5, leak=0.5, leak_settled=False)
    night.narrow(9, ratio=5)
    assert night.highest == 4
    night.wait(30)
    night.narrow(9, ratio=5)
    assert night.highest == 6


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
