"""The sleeper against the published facts, with wide bounds. bench/sleeper_facts.py has more."""

from collections import Counter

import numpy as np
import pytest

from bench.sleeper_facts import QUICK, arousals_by_epoch, night, per_hour, run_ups
from simulators import Simulation, load_scenario, random_scenario
from simulators.night import WAKE


def test_the_pharynx_narrows_over_the_breaths_before_an_apnea_unless_it_comes_suddenly():
    def areas(sudden_share):
        nights = (night(s, hours=1, **{"sleeper.sudden_share": sudden_share}) for s in (1, 4, 7))
        return np.mean([area for each in nights for area in run_ups(each)], axis=0)

    assert areas(0) == pytest.approx([0.62, 0.50, 0.36], abs=0.09)
    assert areas(1)[1] > 0.57


def test_softening_turns_the_phase_and_leaves_the_modulus():
    simulation = night(
        0, "healthy", hours=1, **{"sleeper.harmless_share": 1, "sleeper.cheeks_ml": 0.2}
    )
    true = simulation.true_signals
    load, soft, taut = true.impedance(20), true.stiffness < 0.05, true.stiffness > 0.95
    assert abs(np.median(np.angle(load[soft])) - np.median(np.angle(load[taut]))) > 0.08
    assert np.median(abs(load[soft])) == pytest.approx(np.median(abs(load[taut])), rel=0.05)
    assert per_hour(simulation, "obstructive") == 0


@pytest.mark.parametrize(("slit", "cheeks_ml", "sign"), [(1, 0.2, -1), (0, 0.03, 1)])
def test_the_phase_turns_either_way_with_obstruction(slit, cheeks_ml, sign):
    true = night(
        2, hours=0.3, **{"sleeper.slit": slit, "sleeper.cheeks_ml": cheeks_ml}
    ).true_signals
    phase = np.angle(true.impedance(20))
    for low, high in (0.2, 0.5), (0.5, 1):
        narrowed = (true.narrowing > low) & (true.narrowing <= high)
        assert sign * (np.median(phase[narrowed]) - np.median(phase[true.narrowing < 0.03])) > 0.07


def test_a_rise_arouses_but_no_more_than_fuchs_saw():
    steady, rise, fall = arousals_by_epoch(2.0, patients=2)
    assert steady < fall + 0.03 < rise
    assert 0.15 < rise - steady < 0.4


def test_leak_grows_with_pressure_and_too_much_brings_central_apneas():
    traits = {"sleeper": {"seal_cmh2o": 12, "lips_cmh2o": 13, "emergent_gain": 0.14}}
    low, high = (night(0, hours=1, cmh2o=cmh2o, **traits) for cmh2o in (8, 17))
    assert np.percentile(low.true_signals.leak, 90) < 0.02
    assert 0.15 < np.percentile(high.true_signals.leak, 10) < 0.4 < high.true_signals.leak.max()
    assert per_hour(high, "central") > 15 > 2 * per_hour(low, "central")


def test_an_awake_patient_is_erratic_and_has_no_events():
    awake, asleep = (night(1, kind, hours=1).true_breaths() for kind in ("awake", "healthy"))
    assert (awake["stage"] == WAKE).all()
    assert awake["glottis_shut"].sum() > 30
    assert awake["volume"].std() > 1.5 * asleep["volume"].std()
    assert not any(event.cause for event in night(1, "awake", hours=1).truth())


def test_mild_moderate_and_severe_patients_take_turns():
    ahis = [per_hour(night(seed, hours=1), "obstructive", "mixed") for seed in range(9)]
    mild, moderate, severe = np.median(np.reshape(ahis, (3, 3)), axis=0)
    assert 4 < mild < 15 < moderate < 30 < severe
    share = np.mean([random_scenario(seed).sleeper.emergent_gain > 0 for seed in range(300)])
    assert 0.05 < share < 0.15


@pytest.mark.parametrize(
    ("cmh2o", "apneas", "hypopneas", "limited"),
    [(4, 70, 0, 0.97), (7, 23, 12, 0.97), (11, 0, 0, 45 / 205), (13, 0, 0, 0)],
)
def test_the_bench_night_plays_the_published_table(cmh2o, apneas, hypopneas, limited):
    simulation = Simulation(load_scenario("isetta").updated(QUICK | {"rig.blower.pressure": cmh2o}))
    flow = simulation.read()["flow"]
    kinds, sleep = Counter(event.kind for event in simulation.truth()), simulation.true_sleep()
    assert (kinds["apnea"], kinds["hypopnea"]) == (apneas, hypopneas)
    assert sleep.hours * 60 == pytest.approx(205, abs=0.3)
    assert sleep.limited_s / 3600 / sleep.hours == pytest.approx(limited, abs=0.06)
    if not limited:
        assert flow[3000 * 25 : 3600 * 25].clip(0).sum() / 25 / 160 == pytest.approx(0.5, rel=0.04)
