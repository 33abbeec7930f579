"""Short runs of the study in bench/cohort.py, and the policy on real nights."""

import numpy as np
import pytest

from bench import hypopneas
from bench.cohort import LEAK, closed_loop, fixed
from bench.real_control import targets
from bench.real_nights import Night
from simulators import load_scenario


def test_a_severe_patient_is_treated():
    scenario = load_scenario("severe").updated({"duration_s": 3600})
    treated = closed_loop(scenario)
    assert treated.ahi < fixed(scenario, 4).ahi / 4
    assert treated.highest_pressure < 14


@pytest.mark.parametrize(
    ("name", "leak"), [("healthy", 0), ("central", 0), ("cheyne-stokes", 0), ("healthy", LEAK)]
)
def test_nothing_to_treat_stays_at_the_minimum(name, leak):
    scenario = load_scenario(name).updated({"duration_s": 2400, "rig.leak": leak})
    assert closed_loop(scenario).highest_pressure < 5


@pytest.mark.parametrize("rig", ["flow", "pes"])
def test_without_a_carrier_only_obstruction_is_treated(rig):
    settings = {"duration_s": 1800, "rate_hz": 25} | hypopneas.RIGS[rig]
    highest = {
        name: hypopneas.closed_loop(load_scenario(name).updated(settings))[0]
        for name in ("central", "severe")
    }
    assert highest["central"] < 5 < 7 < highest["severe"]


@pytest.mark.parametrize("night", ["card-c/DATALOG/20010113", "card-d/DATALOG/20010101"])
def test_a_well_treated_real_night_stays_low(real_data, night):
    assert np.mean(targets(Night(night, real_data / "resmed" / night))) < 7
