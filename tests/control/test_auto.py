"""The built-in policy's answer to events, shapes and doubt."""

import pytest

from rtresp import analyse
from rtresp.messages import ChangePoint
from tests.control.wearer import Night, pharynx


def test_obstructive_apneas_that_outnumber_central_ones_are_treated():
    night = Night(1.0)
    for cause in ["central", "obstructive", "central", *["obstructive"] * 3, "central"] * 2:
        night.apnea(cause, evidence="impedance")
    assert night.target > 10


def test_apneas_that_do_not_answer_have_a_ceiling():
    night = Night(1.0, **{"auto.guess_ceiling_cmh2o": 10})
    for _ in range(20):
        night.narrow(12, ratio=5)
        night.apnea("obstructive", evidence="impedance")
    assert 9.9 < night.highest <= 10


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


def test_obstruction_at_the_maximum_is_told_in_the_status_and_the_summary():
    def told(**settings):
        night = analyse("sim:severe", duration=1200, control=True, settings=settings)
        seconds = sum("obstruction_at_maximum" in each for each in night.status.advice)
        return seconds, any("highest pressure" in text for text in night.summary.caveats)

    seconds, is_in_summary = told(**{"control.max_cmh2o": 5})
    assert (seconds > 300, is_in_summary) == (True, True)
    assert told() == (0, False)


def test_apneas_that_limited_breaths_lead_into_have_the_ceiling_if_no_pressure_ends_them():
    night = Night(1.0)
    for _ in range(20):
        night.live(8, lambda cmh2o: 1.8, peak=0.5)
        narrowing = night.begin("narrowing")
        night.wait(10, airway_ratio=5)
        apnea = night.begin("apnea", "obstructive", 10, evidence="impedance")
        night.end(apnea), night.end(narrowing)
        night.live(40, lambda cmh2o: 1.0)  # he wakes, and so the airway opens
    assert 11 < night.target <= 12
    assert night.highest <= 16.5  # a loan may pass it


def test_a_loan_that_an_apnea_outlasted_is_not_called_needless():
    night = Night(1.0)
    narrowing = night.begin("narrowing")
    night.wait(10, airway_ratio=5)
    night.end(night.begin("apnea", "obstructive", 10, evidence="impedance")), night.end(narrowing)
    night.breathe(4, fl_index=0)
    reasons = {change.reason for change in night.changes}
    assert "raising did not help" in reasons
    assert "no obstruction after all" not in reasons
