"""The patients who fool an oscillation do what their names say."""

import numpy as np
import pytest

from rtresp import InputError
from simulators import Simulation, load_scenario, random_scenario
from simulators.cohort import is_obstructive
from simulators.plausible import RANGES, traits_at

QUIET = "healthy,latency_s=0,dips_per_h=0,lapses_per_h=0,slumps_per_h=0,wakings_per_h=0"


def lived(name, seconds=400, cmh2o=4):
    changes = {"duration_s": seconds, "rig.blower.pressure": cmh2o}
    night = Simulation(load_scenario(name).updated(changes))
    night.read()
    return night


def by_phase(traits, hz=5, cmh2o=4):
    """The median load while air flows in, and while it flows out."""
    true = lived(f"{QUIET},{traits}", cmh2o=cmh2o).true_signals
    flow = np.convolve(true.nasal_flow, np.ones(40) / 40, "same")
    load, late = true.impedance(hz), true.t > 250
    return [np.median(load[late & (sign * flow > 0.08)]) for sign in (1, -1)]


def test_a_released_seed_keeps_its_patient():
    patient = random_scenario(7).sleeper
    assert (patient.pcrit, patient.nose, patient.slit) == (3.394, 5.413, 0.383)


@pytest.mark.parametrize(("traits", "least"), [("glottis=6", 4), ("palate=25", 15)])
def test_glottis_and_palate_hinder_expiration_alone(traits, least):
    (free_in, free_out), (into, out) = by_phase("glottis=0"), by_phase(traits)
    assert abs(into - free_in) < 1.5
    assert out.real - free_out.real > least


def test_a_mouth_can_be_used_from_sleep_onset():
    breaths = lived(f"{QUIET},mouth_share=1").true_breaths()
    assert breaths["by_mouth"][(breaths["start"] > 220) & ~breaths["aroused"]].mean() > 0.9


def test_copd_lowers_the_reactance_in_expiration_most_at_5_hz_until_pressure_relieves_it():
    def fall(*arguments):
        into, out = by_phase("efl=6,efl_gone_cmh2o=10,cheeks_ml=0", *arguments)
        return into.imag - out.imag

    assert fall(5) == pytest.approx(6, abs=0.7)
    assert fall(20) < 2.5
    assert abs(fall(5, 11)) < 0.5


@pytest.mark.parametrize(("change_s", "fastest"), [(30, (3, 9)), (1800, (0.1, 1))])
def test_a_nose_swells_within_a_minute_or_over_half_an_hour(change_s, fastest):
    night = lived(f"{QUIET},congestion=8,congestion_s={change_s}", 3100)
    minutes = np.median(night.true_signals.impedance(5).real[:612000].reshape(-1, 12000), axis=1)
    assert np.ptp(minutes) > 6
    assert fastest[0] < np.abs(np.diff(minutes)).max() < fastest[1]
    assert not night.true_breaths()["flow_limited"].any()


@pytest.mark.parametrize(("cmh2o", "is_shut"), [(4, True), (13, False)])
def test_an_airway_that_shuts_without_drive_leaves_the_apnea_central(cmh2o, is_shut):
    night = lived("cheyne-stokes,idle_pcrit=8", 1200, cmh2o)
    apneas = [event for event in night.truth() if event.kind == "apnea"]
    assert len(apneas) > 5
    assert {event.cause for event in apneas} == {"central"}
    load = np.abs(night.true_signals.impedance(5))
    middles = [load[round((event.t + 0.6 * event.duration) * 200)] for event in apneas[:-1]]
    assert (np.median(middles) > 30) == is_shut


def test_a_sleeper_can_be_narrowed_from_the_first_second():
    name = "healthy,starts_asleep=true,pcrit=1.5,reserve=0,supine=0,arousal_threshold=30"
    night, treated = lived(name), lived(name, cmh2o=10)
    assert night.true_breaths()["flow_limited"][:5].all()
    assert night.true_sleep().spans[0][0] == 0
    assert night.true_sleep().limited_s > 300 > 10 * treated.true_sleep().limited_s


def test_cheeks_and_dead_space_hide_a_shut_airway_from_the_modulus():
    def contrast(traits):
        load = np.abs(lived(f"severe,{traits}", 900).true_signals.impedance(20))
        return np.percentile(load, 99) / np.percentile(load, 20)

    assert contrast("nose=15,cheeks_ml=0.8,mask_ml=0.4") < 1.8 < 2.5 < contrast("nose=5")


@pytest.mark.parametrize("kind", ["expiratory", "copd", "nose"])
def test_a_third_are_obstructive_as_well(kind):
    collapses = [random_scenario(seed, kind).sleeper.pcrit > 0 for seed in range(9)]
    assert collapses == [is_obstructive(kind, seed) for seed in range(9)]
    assert sum(collapses) == 3


def test_the_plausible_ranges_cover_every_trait_within_its_limits():
    sleeper = load_scenario("healthy").sleeper
    assert set(RANGES) == set(sleeper.to_table())
    low, high = (sleeper.updated(traits_at([share] * len(RANGES))) for share in (0, 1))
    assert all(low.to_table()[name] < value for name, value in high.to_table().items())


def test_a_trait_after_a_name_is_checked():
    with pytest.raises(InputError, match="did you mean pcrit"):
        load_scenario("healthy,pcirt=3")
