"""What the topic `airway` promises, against the simulator's truth."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from bench.airway import play
from rtresp import Engine, Profile
from rtresp.errors import RtrespError
from rtresp.messages import Airway
from rtresp.stages import airway
from simulators import open_simulation
from tests.signals import analyse, breathing, clock, during, on, oscillated

RATE = 50
T = clock(300, RATE)
NAMES = [f"obstructive:{rig}:{61 + n}" for n, rig in enumerate(["mask", "5hz", "leak"] * 3)]


@pytest.fixture(scope="module")
def untreated():
    return [play(name, 1800, is_treated=False) for name in NAMES]


@pytest.fixture(scope="module")
def treated():
    return [play(name, 1200, is_treated=True) for name in NAMES[:3]]


def test_it_comes_once_a_second_with_the_need_inside_its_interval(untreated):
    for night in untreated:
        assert night.airway.t.tolist() == list(range(1, 1801))
        known = night.airway[np.isfinite(night.airway.need)]
        assert len(known) > 1700
        assert np.all((known.need_low < known.need) & (known.need < known.need_high))
        assert np.all((known.risk >= 0) & (known.risk <= 1))


def test_nothing_is_told_before_the_first_breath_or_while_the_signal_is_lost():
    channels = oscillated(T, breathing(T), {20: 8 - 2j})
    channels = {name: np.where(during(T, 100, 200), np.nan, x) for name, x in channels.items()}
    told = on(analyse(RATE, **channels), "airway")
    assert all(each == Airway(each.t) for each in (told[0], *told[103:200]))
    assert all(None not in (each.need, each.risk) for each in (*told[30:100], *told[240:]))


def test_without_a_pressure_sensor_there_is_a_risk_and_no_need():
    told = on(analyse(RATE, flow=breathing(T)), "airway")[30:]
    assert {(each.need, each.need_low, each.need_high) for each in told} == {(None, None, None)}
    assert max(each.risk for each in told) < 0.1


def test_the_need_follows_the_true_one(treated):
    known, true, _ = map(np.concatenate, zip(*(night.needs() for night in treated), strict=True))
    assert np.corrcoef(known["need"], true)[0, 1] > 0.7


def test_the_interval_holds_the_true_need_in_most_breaths_near_the_limit(untreated, treated):
    is_inside = np.concatenate([night.holds_need() for night in (*untreated, *treated)])
    assert len(is_inside) > 200
    assert 0.7 <= is_inside.mean() <= 0.9


def test_the_risk_is_higher_before_events_and_about_as_high_as_they_are_frequent(untreated):
    risks, followed = map(np.concatenate, zip(*(each.risks() for each in untreated), strict=True))
    assert roc_auc_score(followed, risks) >= 0.8
    assert risks.mean() == pytest.approx(followed.mean(), rel=0.3)


@pytest.mark.parametrize("rig", ["mask", "pressure-only", "no-carrier"])
def test_blocks_may_be_cut_anywhere(rig):
    patient = open_simulation(f"obstructive:{rig}:61", duration_s=400)
    settings, samples = Profile().updated(patient.settings), patient.read()
    whole, *cut = (
        on(analyse(patient.rate, settings, block, **samples), "airway")
        for block in (None, 77, 3001)
    )
    assert len({each.risk for each in whole}) > 50
    assert cut == [whole, whole]


def test_a_replay_with_no_carrier_and_no_policy_does_not_pay_for_it(monkeypatch):
    def estimate(*_):
        raise AssertionError("it was computed")

    monkeypatch.setattr(airway, "_estimate", estimate)
    assert on(Engine(rate=RATE, channels=["flow"]).push(flow=breathing(T)), "breath")
    with pytest.raises(RtrespError, match="it was computed"):
        Engine(rate=RATE, channels=["flow"], topics=["airway"]).push(flow=breathing(T))


def test_a_narrowing_that_more_pressure_does_not_mend_is_told_as_unanswered():
    def unanswered(is_mended):
        rise = np.clip((T - 120) / 10, 0, 6)
        narrowing = 0.5 * during(T, 100, 300) * (1 - is_mended * rise / 6) * (breathing(T) > 0)
        channels = oscillated(T, breathing(T), {20: (8 - 2j) * (1 + narrowing)})
        channels["pressure"] = channels["pressure"] + rise
        return max(each.unanswered or 0 for each in on(analyse(RATE, **channels), "airway"))

    assert unanswered(is_mended=True) < 0.5 < 0.8 < unanswered(is_mended=False)
