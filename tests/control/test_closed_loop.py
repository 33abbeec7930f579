"""The built-in policy in short trials, and on real nights. docs/evidence.md has the full trial."""

import numpy as np
import pytest

from bench.real_control import targets
from bench.real_nights import Night
from rtresp import analyse, run_trial
from simulators import Simulation, load_scenario

ONE = {"patients": 1, "seed": 2, "hours": 0.4, "jobs": 1}


@pytest.mark.parametrize("rig", ["mask", "pressure-only", "no-carrier", "leak", "noisy"])
def test_a_severe_patient_is_treated(rig):
    # A few events come on the way up, so the night must be longer.
    chosen = ONE | {"kinds": ["obstructive"], "rigs": [rig], "hours": 0.6}
    night, untreated = run_trial(["auto", "fixed:4"], **chosen).nights
    assert night["obstructive_ahi"] < untreated["obstructive_ahi"] / 5
    assert 8 < night["max_cmh2o"] < 16


@pytest.mark.parametrize("rig", ["leak-steps", "no-carrier"])
@pytest.mark.parametrize("kind", ["central", "healthy"])
def test_those_who_need_nothing_get_next_to_nothing(kind, rig):
    (night,) = run_trial(["auto"], kinds=[kind], rigs=[rig], **ONE).nights
    assert night["mean_cmh2o"] < 5


def test_therapy_carries_on_when_the_pump_dies():
    class Failing(Simulation):
        def read(self, size):
            if self.position == 30 * self.rate:
                self.set_carrier(0, 5, 0), self.set_carrier(1, 20, 0)
            return super().read(size)

    patient = Failing(load_scenario("severe").updated({"duration_s": 1500}))
    night = analyse(patient, control=True)
    assert np.isnan(night.status.airway_ratio[60:]).mean() > 0.98
    assert night.status.target[-1] > 7


@pytest.mark.parametrize(
    ("night", "most_cmh2o"),
    [
        ("card-d/DATALOG/20010101", 5),
        # This wearer is limited for an hour at the machine's 8, and no target can mend a recording.
        ("card-c/DATALOG/20010113", 8),
    ],
)
def test_a_well_treated_real_night_stays_low(real_data, night, most_cmh2o):
    assert np.mean(targets(Night(night, real_data / "resmed" / night))) < most_cmh2o


@pytest.mark.parametrize(
    ("patient", "advice"),
    [
        ("healthy,mouth_share=1", "by mouth"),
        ("healthy,mouth_share=0.3", None),  # its spells are too short to be named
        ("healthy,glottis=5", "glottis"),
        ("healthy,palate=30,expiratory_share=0.3", "palate"),
        ("healthy:5hz:1,efl=6", "COPD"),
        ("healthy,congestion=8,congestion_s=30,arousal_threshold=22", "blocked nose"),
        ("healthy,cheeks_ml=1", None),
        ("cheyne-stokes,idle_pcrit=30", None),
    ],
)
def test_what_pressure_cannot_mend_earns_none_and_is_named(patient, advice):
    night = analyse(f"sim:{patient}", duration=1800, control=True)
    assert night.targets.mean < 5.5
    assert night.targets.highest <= 9
    assert [advice in text for text in night.summary.caveats] == [True] * bool(advice)


@pytest.mark.parametrize(("kind", "seed"), [("steady", 1), ("steady", 2), ("shunted", 2)])
def test_obstruction_that_hides_is_treated(kind, seed):
    chosen = ONE | {"kinds": [kind], "rigs": ["mask"], "seed": seed, "hours": 0.6}
    (night,) = run_trial(["auto"], **chosen).nights
    assert night["need_cmh2o"] > 5
    assert night["obstructive_ahi"] < 5
    assert night["limited_share"] < 0.2


@pytest.mark.parametrize("rig", ["pressure-only", "5hz"])
def test_the_deep_breaths_of_cheyne_stokes_do_not_drive_the_pressure_up(rig):
    patient = Simulation(load_scenario(f"central:{rig}:5001").updated({"duration_s": 2400}))
    night = analyse(patient, control=True)
    assert night.summary.causes["apnea"]["central"] >= 10
    assert night.targets.mean < 5


def test_the_bench_night_is_treated_although_its_limitation_ends_only_at_a_threshold():
    patient = Simulation(load_scenario("isetta").updated({"duration_s": 4500}))
    night = analyse(patient, control=True)
    assert sum(event.kind in ("apnea", "hypopnea") for event in patient.truth()) <= 1  # of 7
    assert night.status.target[-600:].min() > 8
