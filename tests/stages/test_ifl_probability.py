import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtresp import Engine, InputError, Profile
from rtresp.analysis.examples import examples
from rtresp.classify.ifl import FEATURES
from rtresp.classify.model import load_model
from rtresp.classify.training import Examples, evaluate
from rtresp.setup import Setup
from simulators import Simulation, random_scenario
from tests.signals import analyse, breathing, clock, noise, on

ON = ["classifiers.every_breath=true"]
T = clock(240, 50)
FLOW = np.where(T < 160, breathing(T), np.minimum(breathing(T, peak=0.8), 0.25))
FLOW = np.where(T < 160, FLOW, np.maximum(FLOW, -0.25)) + noise(T)


def breaths(settings=ON, block=None, flow=FLOW):
    return on(analyse(50, settings, block, flow=flow), "breath")


def test_plateaus_are_limited_and_sines_are_not():
    found = breaths()
    sines = [breath.ifl_probability for breath in found if 30 < breath.t < 155]
    plateaus = [breath.ifl_probability for breath in found if breath.t > 159]
    assert max(sines) < 0.5 < sorted(plateaus)[1]  # the model misses one


def test_it_is_off_by_default():
    assert {breath.ifl_probability for breath in breaths([])} == {None}


def test_a_clipped_breath_has_no_probability():
    found = breaths([*ON, "flow.clip_high=0.4"], flow=np.minimum(FLOW, 0.4))
    assert {(b.clipped, b.ifl_probability is None) for b in found if b.t > 10} == {
        (True, True),
        (False, False),
    }


def test_uncalibrated_flow_gives_the_same_probabilities():
    raw = [*ON, "conditioning.calibrated=false"]
    litres, counts = ([b.ifl_probability for b in breaths(raw, flow=k * FLOW)] for k in (1, 8))
    assert counts == pytest.approx(litres, abs=1e-5)


@settings(max_examples=8)
@given(st.integers(4, 6000))
def test_block_size_changes_nothing(block):
    assert breaths(block=block) == breaths()


def test_a_bad_model_path_fails_at_the_start(tmp_path):
    profile = Profile().assigned(ON).updated({"classifiers.ifl": str(tmp_path / "no.json")})
    with pytest.raises(InputError, match=r"^model .*no\.json: cannot be read.*$"):
        Engine(profile, rate=50)


def test_the_kernel_is_loaded_when_it_is_switched_on_and_no_sooner():
    script = """
from rtresp import Engine, Profile
from rtresp.classify.ifl import FlowHistory, describe
FlowHistory(0.0)
assert not describe.signatures
Engine(Profile().assigned(["classifiers.every_breath=true"]), rate=50)
assert len(describe.signatures) == 1
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def recording(**overrides):
    simulation = Simulation(random_scenario(2000, duration_s=900, rate_hz=100, **overrides))
    profile = Profile().updated(simulation.settings)
    return simulation, Setup(profile, simulation.rate, simulation.channels)


def test_examples_carry_labels_that_the_default_model_agrees_with():
    patient = Examples("unseen", *examples("ifl", *recording(rig={"pes.enabled": True})))
    assert patient.X.shape == (len(patient.y), 22)
    assert evaluate(load_model("default", "ifl"), FEATURES, [patient]).auc > 0.85


def test_examples_need_pes():
    with pytest.raises(InputError, match="needs a pes channel"):
        examples("ifl", *recording())
