import numpy as np
import pytest

from rtresp import Engine, Profile, load_profile
from rtresp.setup import Setup
from simulators import open_simulation
from tests.signals import (
    analyse,
    breathing,
    clock,
    closed,
    during,
    irregular_cycles,
    noise,
    on,
    oscillated,
)

RATE = 100
T = clock(300, RATE)
EVENT = during(T, 120, 144)
OPEN, SHUT = 10 - 3j, 55 - 10j


def outline(messages, *kinds):
    return [(event.kind, event.cause) for event in scored(messages, *kinds)]


def scored(messages, *kinds):
    return [event for event in closed(messages, *kinds) if event.kind != "narrowing"]


def span(event):
    return event.t, event.t + event.duration


@pytest.mark.parametrize(
    ("shut", "cause"),
    [(EVENT, "obstructive"), (T < 0, "central"), (during(T, 131, 144), "mixed")],
)
def test_the_cause_of_an_apnea(shut, cause):
    loads = dict.fromkeys((5, 20), np.where(shut, SHUT, OPEN))
    messages = analyse(RATE, **oscillated(T, breathing(T) * ~EVENT, loads))
    announced, verdict = (each for each in on(messages, "event") if each.kind != "narrowing")
    assert (verdict.kind, verdict.cause, verdict.id) == ("apnea", cause, announced.id)
    assert span(verdict) == pytest.approx((120, 144), abs=0.5)
    assert announced.state == "open"
    assert 130 < announced.detected_at < 131.5


@pytest.mark.parametrize(("open_load", "shut_load"), [(4, 16), (28, 70)])
def test_closure_is_judged_against_the_sleepers_own_nose(open_load, shut_load):
    flow = breathing(T) * ~(EVENT | during(T, 220, 240))
    messages = analyse(RATE, **oscillated(T, flow, {5: np.where(EVENT, shut_load, open_load)}))
    assert outline(messages) == [("apnea", "obstructive"), ("apnea", "central")]


def test_the_cause_is_unknown_without_a_carrier_or_under_a_large_leak_that_a_device_removed():
    flow = breathing(T) * ~EVENT
    assert outline(analyse(RATE, flow=flow + noise(T))) == [("apnea", "unknown")]
    channels = oscillated(T, flow, {5: OPEN}) | {"leak": 0.7 + noise(T)}
    leaky = analyse(RATE, ["conditioning.leak_removed=true"], **channels)
    assert outline(leaky, "apnea") == [("apnea", "unknown")]


@pytest.mark.parametrize(("pause_s", "events"), [(8, 0), (12, 1), (100, 1)])
def test_an_apnea_lasts_ten_seconds(pause_s, events):
    flow = breathing(T) * ~during(T, 120, 120 + pause_s) + noise(T)
    assert outline(analyse(RATE, flow=flow)) == [("apnea", "unknown")] * events


@pytest.mark.parametrize(("rise", "cause"), [(3, "obstructive"), (1, "central")])
def test_the_cause_of_a_hypopnea(rise, cause):
    load = OPEN * np.where(EVENT & (breathing(T) > 0), rise, 1)
    messages = analyse(RATE, **oscillated(T, breathing(T) * (1 - 0.55 * EVENT), {5: load}))
    (event,) = scored(messages)
    assert (event.kind, event.cause) == ("hypopnea", cause)
    assert span(event) == pytest.approx((120, 144), abs=1)


def test_a_hypopnea_is_found_however_close_to_the_bar_its_first_breath_comes():
    t = clock(140, 25)
    deepening = breathing(t) * (1 + t / 500)  # so the bar moves a little with each breath
    for first in np.arange(0.5, 0.62, 0.003):
        depth = np.select([during(t, 100, 104), during(t, 104, 128)], [first, 0.3], 1)
        events = closed(analyse(25, flow=deepening * depth), "hypopnea")
        assert [span(event) for event in events] == [pytest.approx((102, 128), abs=3)], first


def test_waning_into_an_apnea_is_one_event():
    flow = breathing(T) * (1 - 0.55 * during(T, 104, 160)) * ~EVENT + noise(T)
    assert outline(analyse(RATE, flow=flow)) == [("apnea", "unknown")]


def test_a_lasting_change_of_depth_is_no_event():
    t = clock(900, 25)
    assert closed(analyse(25, flow=breathing(t) * (1 - 0.5 * (t > 300)))) == []


@pytest.mark.parametrize(("rise", "depth", "count"), [(1, 0.5, 0), (1, 0.3, 1), (3, 0.5, 1)])
def test_a_brief_dip_is_a_hypopnea_if_it_is_deep_or_obstructed(rise, depth, count):
    dip = during(T, 120, 132)
    load = OPEN * np.where(dip & (breathing(T) > 0), rise, 1)
    messages = analyse(RATE, **oscillated(T, breathing(T) * np.where(dip, depth, 1), {5: load}))
    assert len(closed(messages, "hypopnea")) == count


@pytest.mark.parametrize(("rise", "jitter", "count"), [(1, 0.05, 1), (1, 0.35, 0), (3, 0.35, 1)])
def test_small_breaths_in_an_erratic_rhythm_are_a_hypopnea_only_if_obstructed(rise, jitter, count):
    cycles, _ = irregular_cycles(T, seed=2, jitter=jitter)
    small = (cycles >= 40) & (cycles < 46)
    flow = 0.5 * np.sin(2 * np.pi * cycles) * np.where(small, 0.4, 1)
    load = OPEN * np.where(small & (flow > 0), rise, 1)
    assert len(closed(analyse(RATE, **oscillated(T, flow, {5: load})), "hypopnea")) == count


def test_brief_dips_count_from_the_third_of_a_train():
    t = clock(500, 25)
    dips = during(t, 160, 400) & (t % 40 < 12)
    events = closed(analyse(25, flow=breathing(t) * (1 - 0.5 * dips)), "hypopnea")
    assert [event.t for event in events] == pytest.approx([240, 280, 320, 360], abs=1)


def test_calm_breathing_after_panting_is_no_hypopnea_but_a_fall_from_it_is():
    t = clock(700, 25)
    calm = breathing(t) * (1 + 0.5 * during(t, 480, 484) - 0.6 * during(t, 600, 624))
    flow = np.where(during(t, 300, 420), 1.1 * np.sin(2 * np.pi * 0.75 * t), calm)
    (event,) = closed(analyse(25, flow=flow), "hypopnea")
    assert span(event) == pytest.approx((600, 624), abs=1)


@pytest.mark.parametrize(("depth", "count"), [(0.75, 0), (0.35, 1)])
@pytest.mark.parametrize("mouth_from_s", [0, 340])
def test_breathing_out_by_mouth_leaves_the_bar_for_a_hypopnea_where_it_was(
    depth, count, mouth_from_s
):
    t = clock(500, 25)
    flow = breathing(t) * np.where(during(t, 400, 428), depth, 1)
    flow = np.where(t > mouth_from_s, np.maximum(flow, 0), flow) + noise(t)
    assert len(closed(analyse(25, flow=flow), "hypopnea")) == count


@pytest.mark.parametrize("period_s", [3, 7])
@pytest.mark.parametrize("is_removed", [False, True])
def test_a_huge_leak_is_not_mask_off_while_breaths_show(is_removed, period_s):
    flow, leak = 0.4 * np.sin(2 * np.pi * T / period_s), 2.2 * during(T, 100, 200)
    channels = {"flow": flow, "leak": leak + noise(T)} if is_removed else {"flow": flow + leak}
    settings = ["conditioning.leak_removed=true"] * is_removed
    messages = analyse(RATE, settings, pressure=9 - flow - 0.3 * leak, **channels)
    assert outline(messages, "leak", "mask_off", "signal_loss") == [("leak", None)]
    assert messages[-1].levels["leak"][1] == pytest.approx(2.2, abs=0.05)


def test_an_open_hose_is_mask_off_even_if_the_blower_holds_its_pressure():
    flow = np.where(EVENT, 2.2, breathing(T)) + noise(T)
    (event,) = closed(analyse(RATE, pressure=8 + noise(T), flow=flow), "mask_off", "apnea")
    assert (event.kind, span(event)) == ("mask_off", pytest.approx((122, 144), abs=3))


@pytest.mark.parametrize("size", [0.6, 1.0])
def test_a_leak_is_a_leak_and_nothing_else(size):
    messages = analyse(RATE, flow=breathing(T) + size * during(T, 100, 200))
    (event,) = closed(messages, "leak", "apnea", "hypopnea", "signal_loss")
    assert event.kind == "leak"
    assert span(event) == pytest.approx((100, 200), abs=5)


@pytest.mark.parametrize(
    "loads", [{}, {5: OPEN * np.where(breathing(T) < 0, 1 + 4 * (T > 120), 1)}]
)
def test_mouth_expiration_is_not_a_hypopnea(loads):
    flow = np.where(T > 120, np.maximum(breathing(T), 0), breathing(T))
    messages = analyse(RATE, **oscillated(T, flow, loads))
    (event,) = closed(messages, "mouth_expiration", "apnea", "hypopnea")
    assert event.kind == "mouth_expiration"
    assert span(event) == pytest.approx((124, 298), abs=5)


def test_snore_is_found_where_the_rate_allows():
    def snoring(rate):
        t = clock(200, rate)
        channels = oscillated(t, breathing(t), {5: OPEN})
        channels["pressure"] += 0.2 * np.sin(500 * t) * (breathing(t) > 0.2) * during(t, 100, 140)
        return analyse(rate, **channels)

    (event,) = closed(snoring(400))
    assert (event.kind, span(event)) == ("snore", pytest.approx((100, 138), abs=1))
    assert {breath.snore for breath in on(snoring(50), "breath")} == {None}


def test_waxing_and_waning_is_periodic_but_sudden_recovery_is_not():
    t = clock(900, 25)
    cycle = np.sin(2 * np.pi * t / 60)
    for depth, count in ((np.maximum(0.6 + cycle, 0), 1), (1.0 * (cycle > -0.5), 0)):
        flow = breathing(t) * np.where(during(t, 180, 720), depth, 1) + noise(t)
        events = closed(analyse(25, flow=flow), "periodic_breathing")
        assert len(events) == count
        assert all(span(event) == pytest.approx((210, 720), abs=40) for event in events)


@pytest.mark.parametrize(
    ("reading", "reason"),
    [(np.nan, "missing"), (np.inf, "missing"), (0.31, "stuck"), (0.02, "stuck")],
)
def test_a_gap_or_a_stuck_sensor_is_never_an_apnea(reading, reason):
    messages = analyse(RATE, flow=np.where(EVENT, reading, breathing(T) + noise(T)))
    assert {(e.kind, e.reason) for e in on(messages, "event")} == {("signal_loss", reason)}
    assert span(*closed(messages)) == pytest.approx((120, 144), abs=0.2)
    assert messages[-1].hours * 3600 == pytest.approx(276, abs=0.3)
    assert [status.usable for status in on(messages, "status")[110:160:20]] == [True, False, True]


@pytest.mark.parametrize(
    "sensor",
    [
        lambda flow: flow * (abs(flow) > 0.03),
        lambda flow: np.round(flow * 60) / 60,
        lambda flow: np.round((flow + 0.3) * 60) / 60,
    ],
    ids=["dead band", "whole L/min", "whole L/min with a leak"],
)
def test_flow_that_rests_on_one_value_is_an_apnea(sensor):
    (event,) = closed(analyse(RATE, flow=sensor(breathing(T) * ~EVENT + noise(T, 0.001))))
    assert (event.kind, span(event)) == ("apnea", pytest.approx((120, 144), abs=0.6))


def test_a_coarse_sensor_that_sticks_in_mid_breath_is_lost():
    flow = np.round(breathing(np.where(EVENT & (T > 120.5), 120.5, T)) * 60) / 60
    assert [(e.kind, e.reason) for e in closed(analyse(RATE, flow=flow))] == [
        ("signal_loss", "stuck")
    ]


def test_flow_that_stays_at_zero_is_lost_in_the_end():
    messages = analyse(RATE, flow=breathing(T) * (T < 100))
    assert {(e.kind, e.reason) for e in closed(messages)} == {("signal_loss", "no_flow")}
    assert messages[-1].hours * 3600 == pytest.approx(100, abs=2)


@pytest.mark.parametrize("hz", [1.0, 1.3, 1.7, 2.2])
def test_water_that_rocks_in_the_hose_hides_no_apnea(hz):
    flow = breathing(T) * ~EVENT + 0.15 * np.sin(2 * np.pi * hz * T) + noise(T)
    messages = analyse(RATE, flow=flow)
    (event,) = closed(messages, "apnea", "hypopnea", "signal_loss")
    assert (event.kind, span(event)) == ("apnea", pytest.approx((120, 144), abs=1.5))
    assert messages[-1].breaths == pytest.approx(69, abs=2)


def test_flow_that_moves_without_a_breath_is_not_clean_time():
    flow = np.where(during(T, 120, 200), 0.3 * np.sin(np.pi * T / 2) - 0.4, breathing(T))
    messages = analyse(RATE, ["conditioning.leak_removed=true"], flow=flow + noise(T))
    (loss,) = closed(messages, "signal_loss")
    assert (loss.reason, span(loss)) == ("no_breaths", pytest.approx((118, 202), abs=2))


@pytest.mark.parametrize("profile", ["default", "uncalibrated"])
@pytest.mark.parametrize("flow", [noise(T, 0.01), 0 * T, np.nan * T], ids=["noise", "zero", "nan"])
def test_a_dead_sensor_is_never_a_clean_night(profile, flow):
    summary = analyse(RATE, load_profile(profile), flow=flow)[-1]
    assert (summary.ahi, summary.hours, summary.counts["apnea"]) == (None, 0, 0)


def test_a_sensor_that_dies_into_noise_is_retracted_and_can_revive():
    t = clock(900, 25)
    messages = analyse(25, flow=breathing(t) * ~during(t, 200, 600) + noise(t))
    assert {(e.kind, e.reason) for e in closed(messages)} == {("signal_loss", "no_flow")}
    assert messages[-1].hours * 3600 == pytest.approx(500, abs=5)


def test_a_flow_sensor_that_misses_the_carrier_is_dead_at_once():
    channels = oscillated(T, breathing(T), {5: OPEN})
    channels["flow"] = np.where(T > 240, noise(T), channels["flow"])
    events = on(analyse(RATE, **channels), "event")
    # Until it is found out, a deaf sensor reads as a shut airway.
    told = [event for event in events if event.kind != "narrowing" or (event.duration or 0) > 5]
    assert {(event.kind, event.reason) for event in told} == {("signal_loss", "no_carrier")}


@pytest.mark.parametrize(("pressure", "flow"), [(0.3, 0.0), (0.3, 2.0), (5, 2.0)])
def test_mask_off(pressure, flow):
    messages = analyse(
        RATE,
        pressure=np.where(EVENT, pressure, 8) + noise(T),
        flow=np.where(EVENT, flow, breathing(T)) + noise(T),
    )
    (event,) = closed(messages)
    assert (event.kind, span(event)) == ("mask_off", pytest.approx((120, 144), abs=1))


def test_a_rig_without_flow_scores_by_modulus():
    intermittent = during(T, 200, 224) & (breathing(T) > 0)
    trigger = np.sin(2 * np.pi * 20 * T)
    amplitude = 0.2 * (1 + 0.2 * breathing(T)) * (1 + 2 * (EVENT | intermittent)) * (T < 280)
    messages = analyse(RATE, pressure=6 + amplitude * trigger + noise(T), trigger=trigger)
    assert outline(messages) == [
        ("apnea", "obstructive"),
        ("hypopnea", "obstructive"),
        ("signal_loss", None),
    ]
    assert span(scored(messages)[0]) == pytest.approx((120, 144), abs=1)


def test_the_end_of_the_stream_closes_what_is_open():
    messages = analyse(RATE, flow=breathing(T) * (T < 280) + noise(T))
    assert [event.state for event in on(messages, "event")] == ["open", "closed"]
    assert messages[-1].ahi == pytest.approx(12)


def test_every_scripted_event_is_found():
    simulation = open_simulation("scripted")
    found = closed(analyse(200, Profile().updated(simulation.settings), **simulation.read()))
    for true in simulation.truth():
        overlapping = [e for e in found if e.t < true.t + true.duration and true.t < span(e)[1]]
        assert (true.kind, true.cause) in [(event.kind, event.cause) for event in overlapping]


@pytest.mark.parametrize(("low_s", "cycle_s"), [(32, 48), (40, 52)])
def test_back_to_back_hypopneas_do_not_become_the_norm(low_s, cycle_s):
    t = clock(120 + 30 * cycle_s, 25)
    low = (t > 120) & ((t - 120) % cycle_s < low_s)
    assert len(closed(analyse(25, flow=breathing(t) * (1 - 0.6 * low)), "hypopnea")) == 30


def test_a_dead_flow_sensor_at_the_device_is_no_apnea():
    channels = oscillated(T, breathing(T) + 0.27, {5: 8})
    channels["flow"] = np.where(T > 240, noise(T), channels["flow"])
    events = on(analyse(RATE, ["sensors=device"], **channels), "event")
    assert {event.kind for event in events} - {"narrowing"} == {"signal_loss"}


def test_the_end_of_a_leak_is_no_obstruction_on_a_rig_without_flow():
    trigger = np.sin(2 * np.pi * 20 * T)
    pressure = 6 + 0.2 * (1 - 0.35 * during(T, 120, 180)) * trigger + noise(T)
    # The load does rise, so it may be warned of.
    events = closed(analyse(RATE, pressure=pressure, trigger=trigger))
    assert {event.kind for event in events} <= {"narrowing"}


def test_one_corrupt_sample_is_counted_and_does_no_harm():
    messages = analyse(RATE, flow=np.where(T == 100, 327.67, breathing(T)))
    assert (closed(messages), messages[-1].lost_samples) == ([], 1)


def test_bilevel_steps_are_no_snore():
    pressure = 8 + 6 * np.clip(6 * breathing(T), 0, 1) + noise(T)
    assert closed(analyse(RATE, pressure=pressure, flow=breathing(T) + noise(T)), "snore") == []


def test_breathing_belies_a_pressure_sensor_that_is_stuck_at_zero():
    pressure = (8 + noise(T)) * (T < 60)
    messages = analyse(RATE, pressure=pressure, flow=breathing(T) * ~EVENT + noise(T))
    assert outline(messages, "apnea") == [("apnea", "unknown")]
    assert messages[-1].unusable_hours * 3600 < 10


def test_a_hiccup_early_in_an_apnea_does_not_erase_it():
    flow = np.where(during(T, 124, 124.5), np.nan, breathing(T) * ~EVENT + noise(T))
    assert outline(analyse(RATE, flow=flow)) == [("signal_loss", None), ("apnea", "unknown")]


def test_a_carrier_lost_in_the_flows_noise_gives_no_cause():
    channels = oscillated(T, breathing(T) * ~EVENT + noise(T, 0.05), {5: 60}, amplitude=0.08)
    assert outline(analyse(RATE, **channels), "apnea") == [("apnea", "unknown")]


def test_a_dead_band_on_a_raw_sensor_with_an_offset_is_an_apnea():
    flow = breathing(T) * ~EVENT
    counts = 512 + np.round(200 * flow * (abs(flow) > 0.05))
    messages = analyse(RATE, load_profile("uncalibrated"), flow=counts)
    assert outline(messages, "apnea", "signal_loss") == [("apnea", "unknown")]


def test_zero_is_no_rest_for_a_sensor_that_a_leak_passes():
    flow = (breathing(T) + 0.4 + noise(T)) * ~during(T, 121, 144)
    assert outline(analyse(RATE, flow=flow), "apnea", "signal_loss") == [("signal_loss", None)]


def test_deep_breaths_after_the_fan_starts_do_not_make_calm_ones_a_hypopnea():
    t = T[T < 200]
    is_deep = during(t, 80, 96) | during(t, 136, 144)
    flow = breathing(t) * np.where(is_deep, 2.5, 1.0) + noise(t, 0.003)
    setup = Setup(Profile(), RATE, ("flow",), machine_off=((0.0, 80.0),))
    engine = Engine.from_setup(setup)
    messages = engine.push(flow=flow) + engine.finish()
    assert [event.kind for event in scored(messages)] == ["machine_off"]
