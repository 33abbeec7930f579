"""The built-in policy in short trials, and on real nights."""

import numpy as np
import pytest

from bench.real_control import targets
from bench.real_nights import Night
from rtresp import run_trial


def test_a_severe_patient_is_treated():
    chosen = {"kinds": ["obstructive"], "rigs": ["mask"], "patients": 1, "seed": 2, "jobs": 1}
    treated, untreated = run_trial(["auto", "fixed:4"], **chosen).nights
    assert treated["ahi"] < untreated["ahi"] / 3


@pytest.mark.parametrize("night", ["card-c/DATALOG/20010113", "card-d/DATALOG/20010101"])
def test_a_well_treated_real_night_stays_low(real_data, night):
    assert np.mean(targets(Night(night, real_data / "resmed" / night))) < 7
