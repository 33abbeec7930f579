from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.signals import analyse, clock, during, irregular_cycles, noise, on

RATE = 50
T = clock(160, RATE)
RESISTANCE, ELASTANCE, CEILING = 8.0, 6.0, 0.3
NO_PES = dict.fromkeys(["pes_swing", "ifl_pes", "clark", "resistance"]) | dict.fromkeys(
    ["fit_model", "fit_coefficients", "fit_error", "fit_ifl"]
)


def patient(limited_from=np.inf):
    """Flow and Pes of linear lungs. A limited breath pulls for 0.75 L/s and gets `CEILING`."""
    cycles, _ = irregular_cycles(T, seed=1, jitter=0.05)
    angle = 2 * np.pi * cycles
    wanted = 0.5 * np.sin(angle) + 0.12 * (np.cos(2 * angle) - np.cos(angle))
    limited = cycles >= np.ceil(limited_from / 4)
    wanted *= np.where(limited, np.where(wanted > 0, 2.0, 0.5), 1)
    flow = np.where(limited, np.minimum(wanted, CEILING), wanted)
    return flow + noise(T), -RESISTANCE * wanted - ELASTANCE * np.cumsum(flow) / RATE


FLOW, PES = patient()


def breaths(pes, flow=FLOW, after=20, settings=(), **channels):
    found = on(analyse(RATE, settings, flow=flow, pes=pes, **channels), "breath")
    return [breath for breath in found if breath.t > after]


def check_open_airway(found, tolerance=0.1):
    assert len(found) > 10
    assert {(breath.ifl_pes, breath.clark) for breath in found} == {(False, 1)}
    assert [breath.resistance for breath in found] == pytest.approx(
        [RESISTANCE] * len(found), rel=tolerance
    )


def test_recoil_is_not_taken_for_limitation():
    found = breaths(PES)
    check_open_airway(found)
    for breath in found:
        fall = np.ptp(PES[during(T, breath.t - 0.5, breath.t + breath.ti)])
        assert breath.pes_swing == pytest.approx(fall, rel=0.05)


@pytest.mark.parametrize(("model", "size"), [("exponential", 3), ("hyperbolic", 2), ("cubic", 4)])
def test_a_ceiling_on_flow_is_limitation(model, size):
    flow, pes = patient(limited_from=80)
    found = breaths(pes, flow, settings=[f"effort.model={model}"])
    assert {(b.ifl_pes, b.fit_ifl) for b in found if b.t < 75} == {(False, False)}
    assert {(b.ifl_pes, b.clark) for b in found if b.t > 90} == {(True, 4)}
    assert {(b.fit_model, len(b.fit_coefficients)) for b in found} == {(model, size)}


@pytest.mark.parametrize("delay_s", [-0.3, 0.5, 0.1 + 0.25 * T / T[-1]])
def test_delay_is_followed(delay_s):
    found = breaths(np.interp(T - delay_s, T, PES))
    assert {breath.ifl_pes for breath in found} == {False}
    assert np.median([breath.resistance for breath in found]) == pytest.approx(RESISTANCE, rel=0.1)


@pytest.mark.parametrize(("delay_s", "elastance"), [(0, 0), (0.5, 0), (0.25, 10)])
@pytest.mark.parametrize(
    ("inflow", "clark"),
    [
        (lambda p: 0.5 * np.sqrt(p / 10), 2),
        (lambda p: np.minimum(p / 10, 0.4), 4),
        (lambda p: np.minimum(p / 10, 0.5 - p / 40), 4),
    ],
    ids=["bent", "plateau", "falling"],
)
def test_an_airway_that_is_never_linear_is_not_taken_for_a_delay(inflow, clark, delay_s, elastance):
    # Under one exact sine, recoil can stand in for any delay. No two real breaths are as long.
    drive = 10 * np.sin(2 * np.pi * irregular_cycles(T, seed=1, jitter=0.05)[0])
    inward, outward = inflow(np.maximum(drive, 0)), np.minimum(drive, 0)
    flow = inward - outward * inward.sum() / outward.sum()
    pes = -drive - elastance * np.cumsum(flow) / RATE
    found = breaths(np.interp(T - delay_s, T, pes), flow + noise(T))
    assert {(breath.clark, breath.ifl_pes) for breath in found} == {(clark, clark == 4)}
    assert np.median([b.resistance for b in found]) == pytest.approx(10 / inflow(10), rel=0.15)


def test_offset_and_drift_change_nothing():
    check_open_airway(breaths(PES - 12 + 0.03 * T))


def test_the_heartbeat_is_removed():
    check_open_airway(breaths(PES + 0.7 * np.sin(2 * np.pi * 1.15 * T), after=40), 0.15)


def test_swings_of_mask_pressure_drive_flow_too():
    mask = 10 + 4 * np.convolve(FLOW, np.ones(5) / 5, "same")
    found = breaths(PES + mask, pressure=mask, settings=["conditioning.leak_removed=true"])
    check_open_airway(found)


@pytest.mark.parametrize("stride", [3, 10])
def test_pes_at_a_lower_rate(stride):
    check_open_airway(breaths(np.where(np.arange(len(T)) % stride, np.nan, PES)))


@pytest.mark.parametrize(
    ("height", "seconds"), [(20, 5), (40, 0.4), (np.nan, 1)], ids=["swallow", "cough", "gap"]
)
def test_an_artefact_costs_only_the_breaths_that_it_touches(height, seconds):
    victim = breaths(PES, after=80)[0]
    since = (T - victim.t - 0.8) / seconds
    found = breaths(PES + np.where(abs(since) < 0.5, height * np.cos(np.pi * since) ** 2, 0))
    (spoilt,) = (breath for breath in found if breath.t == victim.t)
    assert spoilt == replace(victim, **NO_PES)
    check_open_airway([breath for breath in found if abs(breath.t - victim.t) > 6])


def test_the_baseline_follows_a_catheter_that_has_moved():
    check_open_airway(breaths(PES + 15 * (T > 60), after=100))


@pytest.mark.parametrize(
    "pes",
    [np.nan * T, 0 * T, T + np.inf, noise(T, 3, seed=5), np.sin(7 * T), -PES],
    ids=["missing", "stuck", "infinite", "noise", "heartbeat", "upside down"],
)
def test_a_dead_sensor_disturbs_nothing(pes):
    assert breaths(pes) == [b for b in on(analyse(RATE, flow=FLOW), "breath") if b.t > 20]
    with_pes, without = analyse(RATE, flow=FLOW, pes=pes), analyse(RATE, flow=FLOW)
    assert [m for m in with_pes if m.topic != "breath"] == [
        m for m in without if m.topic != "breath"
    ]


def test_clipped_flow_gets_no_verdict():
    found = breaths(PES, np.minimum(FLOW, 0.4), settings=["flow.clip_high=0.4"])
    assert {(breath.pes_swing is None, breath.ifl_pes) for breath in found} == {(False, None)}


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    block=st.integers(1, 3000),
    rate=st.sampled_from([32, 50, 62.5]),
    stride=st.integers(1, 6),
    gap_s=st.floats(0, 40),
)
def test_block_size_changes_nothing(block, rate, stride, gap_s):
    t = clock(100, rate)
    flow, pes = (np.interp(t, T, values) for values in patient(limited_from=60))
    pes[(np.arange(len(t)) % stride > 0) | during(t, 30, 30 + gap_s)] = np.nan
    channels = {"flow": flow, "pes": pes, "pressure": 8 - flow}
    whole = on(analyse(rate, **channels), "breath")
    assert {breath.ifl_pes for breath in whole} >= {True, False}
    assert on(analyse(rate, block=block, **channels), "breath") == whole
