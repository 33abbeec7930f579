"""What the built-in policy gives to wearers whose every second is scripted."""

from dataclasses import replace

import numpy as np
import pytest

from rtresp import analyse
from rtresp.control import AutoPap
from rtresp.control.policy import Controller
from rtresp.messages import Airway, Status
from rtresp.profile import Auto, Control
from tests.control.wearer import RATE, Closures, targets
from tests.signals import clock, irregular_cycles, lung

QUIET = Status(1.0, 0.0, None, True, airway_ratio=1.0)
CARRIER_OR_NONE = pytest.mark.parametrize("carriers_hz", [(5, 20), ()], ids=["carrier", "none"])


def test_closures_that_come_without_warning_are_ended():
    given = targets(1800, closures := Closures(11), carriers_hz=(5,))
    assert len(closures.onsets) <= 5  # of 25
    assert given.mean() < closures.needs + 2


@pytest.mark.parametrize("leak", [0.2, 0.45])
def test_apneas_are_treated_without_a_carrier_although_the_mask_leaks_in_each(leak):
    targets(1200, closures := Closures(9, leak=leak), carriers_hz=())
    assert sum(t > 600 for t in closures.onsets) <= 3  # of 9


def test_breaths_that_read_small_after_a_leak_do_not_make_its_apnea_central():
    closures = Closures(10)

    def leaking(now):
        closures(now)
        now.leak = (0.15 if now.depth == 0 else 0.02) * now.cmh2o**0.5

    targets(1500, leaking, carriers_hz=())
    assert sum(t > 600 for t in closures.onsets) <= 4  # of 14


def test_a_steady_leak_holds_up_no_therapy():
    closures = Closures(9)

    def leaking(now):
        now.leak = 0.18 * now.cmh2o**0.5
        closures(now)

    targets(900, leaking)
    assert len(closures.onsets) <= 5  # of 12


def test_closures_are_treated_among_central_apneas():
    closures = Closures(9)

    def both(now):
        now.depth = float(not 168 <= now.t % 204 < 184)
        closures(now)

    targets(1200, both)
    assert sum(t > 600 for t in closures.onsets) <= 3  # of 9


def test_apneas_through_an_open_airway_draw_no_pressure():
    assert targets(600, Closures(np.inf, resistance=5)).mean() <= 4.5


@pytest.mark.parametrize("seed", [4, 5])
def test_one_breath_held_while_awake_costs_under_five_minutes_of_pressure(seed):
    cycles, depths = irregular_cycles(clock(700, RATE), seed=seed, jitter=0.25)
    flow, start = depths * lung(4 * cycles, 4), np.searchsorted(cycles, 60)
    flow = np.insert(flow, start, np.zeros(14 * RATE))[: len(flow)]

    def holding(now):
        if 0 <= now.t - start / RATE < 13:
            now.resistance = 120

    assert np.sum(targets(700, holding, flow=flow) > 5) < 300


def snoring(now):
    now.snore = 0.2 * (now.t >= 120)


def limited(now):
    if now.t >= 120:
        now.most_inflow, now.inspiratory_resistance = 0.27, 7


@CARRIER_OR_NONE
@pytest.mark.parametrize("script", [snoring, limited])
def test_what_no_pressure_mends_is_tried_and_keeps_no_more_than_the_ceiling(script, carriers_hz):
    given = targets(800, script, carriers_hz, auto={"ceiling_cmh2o": 9})
    # Real wearers have flat breaths for hours, so without a carrier those earn very little.
    assert 4.3 < given.max() <= (12.5 if carriers_hz else 9)
    assert given[-1] <= 9


def test_closures_that_need_more_than_the_ceiling_are_ended():
    targets(1800, closures := Closures(13.5), carriers_hz=(5,))
    assert sum(t > 900 for t in closures.onsets) <= 2  # of 13


@pytest.mark.parametrize("most", [10, 20])
def test_closures_that_nothing_ends_are_tried_above_the_ceiling_and_then_no_more(most):
    given = targets(3000, Closures(99), (5,), auto={"ceiling_cmh2o": 8}, max_cmh2o=most)
    assert 9.5 < given.max() <= 11.5
    assert given[-600:].max() < 9


def test_narrowings_that_come_and_go_at_any_pressure_end_at_the_ceiling():
    def episodes(now):
        if now.t > 100 and now.t % 60 < 20:
            now.inspiratory_resistance, now.depth = 6, 0.7

    given = targets(2400, episodes, auto={"ceiling_cmh2o": 8})
    assert given.max() < 13
    assert given[-1] < 9.5


def test_short_closures_with_gasps_are_treated():
    onsets = []

    def gasping(now):
        if now.t > 100 and now.t % 32 == 0 and now.cmh2o < 11:
            onsets.append(now.t)
        if onsets and now.t < onsets[-1] + 12:
            now.shut()
        elif onsets and now.t < onsets[-1] + 20:
            now.depth = 2

    targets(800, gasping)
    assert sum(t > 500 for t in onsets) <= 1  # of 9


def test_without_a_carrier_closures_never_pass_the_ceiling():
    assert 8 < targets(900, Closures(99), (), auto={"ceiling_cmh2o": 9}).max() <= 9


def test_without_a_flow_sensor_the_ceiling_is_never_passed():
    patient = "sim:healthy:pressure-only:1,closures_per_h=60,closure_pcrit=20"
    night = analyse(
        patient, duration=1200, control=True, settings={"control.auto.ceiling_cmh2o": 8}
    )
    assert 7 < night.targets.highest <= 8


def test_slow_deep_breaths_are_no_pauses():
    t = clock(600, RATE)
    period_s = np.interp(t, (60, 180), (4, 12))
    flow = 0.4 * np.sin(2 * np.pi * np.cumsum(1 / period_s) / RATE)
    assert targets(600, carriers_hz=(), flow=flow).max() < 4.5


@pytest.mark.parametrize(
    "patient",
    [
        "healthy:pressure-only:7,nose=2.3,breath_rate=22,tidal_volume=0.57",  # a turbulent nose
        "central:pressure-only:101",  # its swings pass for noise at times
        "healthy:pressure-only:100,nose=2.5,palate=30,expiratory_share=1",  # so do his
    ],
)
def test_without_a_flow_sensor_a_wearer_who_needs_nothing_gets_little(patient):
    assert analyse(f"sim:{patient}", duration=1500, control=True).targets.mean < 5


@pytest.mark.parametrize("above", [2, 5])
def test_limitation_that_pressure_mends_is_treated_past_the_ceiling(above):
    needs = Auto().ceiling_cmh2o + above

    def yielding(now):
        shortfall = min(max(needs - now.cmh2o, 0), 5) * (now.t >= 120)
        now.most_inflow, now.inspiratory_resistance = 0.5 - 0.07 * shortfall, 2.5 * shortfall

    assert targets(900, yielding)[-200:].mean() == pytest.approx(needs, abs=1.5)


def test_a_need_that_has_passed_is_remembered_and_then_given_back_gently():
    closures = Closures(9)
    given = targets(2400, lambda now: now.t < 400 and closures(now))[400:]
    assert given[300] > 7
    assert given[-1] < given[0] - 1
    assert np.diff(given).min() > -0.1


@CARRIER_OR_NONE
@pytest.mark.parametrize(("off_s", "is_fresh"), [(120, False), (700, True)])
def test_only_a_long_time_with_the_mask_off_brings_a_fresh_start(off_s, is_fresh, carriers_hz):
    closures, back = Closures(10), 600 + off_s

    def script(now):
        if now.t < 600:
            closures(now)
        elif now.t < back:
            now.take_mask_off()

    given = targets(back + 60, script, carriers_hz)
    assert given[599] > 8
    assert given[610:].max() <= given[610]
    assert given[back:] == pytest.approx(4 if is_fresh else given[599], abs=0.3 if is_fresh else 2)


@CARRIER_OR_NONE
def test_a_lost_signal_draws_no_pressure(carriers_hz):
    def failing(now):
        now.has_signal = not (now.t > 100 and now.t % 60 < 25)

    assert targets(400, failing, carriers_hz).max() <= 4.5


def test_a_ramp_is_followed_and_obstruction_in_it_is_still_answered():
    ramp = {"min_cmh2o": 8, "ramp_s": 600}
    floor = 4 + 4 * np.arange(1, 301) / 600
    assert targets(300, **ramp) == pytest.approx(floor, abs=0.1)
    assert targets(300, Closures(9), **ramp)[-1] > floor[-1] + 1.5


def test_a_resumed_pressure_protects_the_wearer_who_needed_it():
    given = targets(300, closures := Closures(9), resume=11)
    assert given[20] == pytest.approx(11, abs=0.3)
    assert closures.onsets == []


def test_a_low_maximum_is_reached_and_held():
    given = targets(600, Closures(10), max_cmh2o=7)
    assert given.max() == 7
    assert given[300:].min() > 6.5


def test_a_larger_margin_gives_more_pressure():
    less, more = (
        analyse(
            "sim:severe", duration=900, control=True, settings={"control.auto.margin_cmh2o": margin}
        ).targets.mean
        for margin in (-1, 1)
    )
    assert more > less + 0.5


def test_obstruction_at_the_maximum_is_told_in_the_status_and_the_summary():
    def told(**settings):
        night = analyse("sim:severe", duration=1200, control=True, settings=settings)
        seconds = sum("obstruction_at_maximum" in each for each in night.status.advice)
        return seconds, any("highest pressure" in text for text in night.summary.caveats)

    seconds, is_in_summary = told(**{"control.max_cmh2o": 5})
    assert (seconds > 300, is_in_summary) == (True, True)
    assert told() == (0, False)


def fed(messages, target=None):
    controller = Controller(AutoPap(), Control(), target)
    return [command.target for command in map(controller.feed, messages) if command]


def test_an_estimate_that_stops_coming_draws_no_more_pressure_and_is_an_error():
    short = Airway(1.0, breath_t=1.0, shortfall=1.5, open_resistance=9.0)
    seconds = [replace(QUIET, t=t) for t in range(1, 40)]
    assert max(fed([short, *seconds[:25]])) <= 5.5
    with pytest.raises(RuntimeError, match="needs the topic 'airway'"):
        fed([short, *seconds])


def test_joining_a_night_while_the_signal_is_lost_keeps_its_pressure():
    assert fed([replace(QUIET, t=5000, usable=False)], target=14) == [pytest.approx(14, abs=0.1)]


def test_without_a_carrier_a_pause_is_remembered_only_if_it_ends_at_once():
    def pauses(return_s):
        def script(now):
            into = now.t % 80
            if 80 <= now.t < 480:
                now.depth = np.clip((into - 20) / return_s, 0, 1)

        return targets(800, script, carriers_hz=())[-1]

    assert pauses(return_s=24) < 5
    assert pauses(return_s=0.1) > 8


def test_closures_are_treated_on_top_of_limitation_that_no_pressure_mends():
    closures = Closures(9)

    def both(now):
        if now.t >= 120:
            now.most_inflow, now.inspiratory_resistance = 0.35, 4
        if now.t >= 500:
            closures(now)

    targets(1300, both)
    assert len(closures.onsets) <= 5  # of 12
