import json
import shlex
import tracemalloc

import pytest

from rtresp import InputError, Trial, run_trial
from rtresp.analysis.options import Options
from rtresp.trial.patient import Patient, titrate
from rtresp.trial.search import HARMS, candidates, linked_traits
from rtresp.trial.study import Study
from simulators.rigs import RIGS
from tests.view.conftest import browser as browser

ONE = {"rigs": ["mask"], "patients": 1, "hours": 0.25, "jobs": 1}


def is_treated(night):
    return night["obstructive_ahi"] < 1 and night["limited_share"] < 0.1


@pytest.mark.parametrize(("kind", "seed"), [("obstructive", 2), ("steady", 1), ("uars", 0)])
def test_the_need_is_the_lowest_fixed_pressure_that_treats(kind, seed):
    (held,) = run_trial(["titrated"], kinds=[kind], seed=seed, **ONE).nights
    need = held["need_cmh2o"]
    assert (is_treated(held), held["treatable"], held["max_cmh2o"]) == (True, True, need)
    assert f"--policy fixed:{need:g}" in held["replay"]
    lower = [f"fixed:{need - less}" for less in (0.5, 1, 1.5) if need - less >= 4]
    nights = run_trial(lower, kinds=[kind], seed=seed, **ONE).nights
    assert not any(map(is_treated, nights))
    assert nights[0]["over_need_cmh2o"] == pytest.approx(-0.5, abs=0.1)


def test_central_apnea_needs_nothing_and_a_hopeless_airway_gets_what_comes_nearest():
    assert titrate(Patient("shut-central", 0, 0.3)) == (4, True)
    hopeless = titrate(Patient("healthy", 0, 0.15, (("pcrit", 17), ("reserve", 0))))
    assert not hopeless.is_met


def test_trying_every_pressure_takes_too_little_memory_to_pass_for_a_leak():
    titrate(Patient("healthy", 0, 0.01))  # loads the kernels
    tracemalloc.start()
    try:
        need = titrate(Patient("healthy", 1, 0.1, (("pcrit", 19), ("reserve", 0))))
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert not need.is_met
    assert peak_bytes < 100e6  # loky warns, and restarts a worker, when it has grown by 300 MB


def test_titrated_is_refused_outside_a_trial(rtresp):
    assert "only a trial" in rtresp("replay", "sim:mild", "--policy", "titrated")[2]


def test_warnings_precede_events_far_more_often_than_they_cover_safe_time():
    (night,) = run_trial(["fixed:4"], kinds=["obstructive"], seed=1, **ONE).nights
    assert 0 < 3 * night["warned_by_chance"] < night["warned_share"]
    assert 1 < night["warning_lead_s"] < 10
    assert 0.2 < night["followed_share"] <= 1


def test_a_stopped_trial_says_so_and_compares_only_whole_pairs():
    study = Study(["fixed:5", "fixed:8"], ["healthy"], ["mask"], 3, 0.01, 0, Options())
    rows = []
    for row in study.play(1, give_up=lambda: len(rows) == 3):
        rows.append(row)
    trial = study.result(rows)
    counts = [line.split()[2] for line in str(trial).splitlines() if line.startswith("mask")]
    assert counts[:2] == ["1", "1"]
    assert "stopped after 3 of 6 nights" in str(trial)


def test_a_search_closes_in_on_a_harm_and_names_its_trait():
    def night(traits):
        over = traits["nose"] * (traits["cheeks_ml"] + 0.5)
        rest = {"obstructive_ahi": 0, "limited_share": 0, "treatable": True, "error": None}
        return {"traits": traits, "over_need_cmh2o": over, **rest}

    rounds, nights = candidates(120, ["mask", "5hz"], seed=0), []
    chosen = next(rounds)
    assert sum(each.rig == "5hz" for each in chosen) == 30
    with pytest.raises(StopIteration):  # noqa: PT012
        while True:
            nights += (new := [night(each.traits) for each in chosen])
            chosen = rounds.send(new)
    harms = [each["over_need_cmh2o"] for each in nights]
    assert len(harms) == 120
    assert max(harms[60:]) > max(harms[:60])
    found, chance = linked_traits(nights[:60], HARMS["Pressure over need"])
    assert next(iter(found)) == "nose"
    assert {name for name, r in found.items() if abs(r) > chance} <= {"nose", "cheeks_ml"}


def test_a_released_search_keeps_its_traits_and_now_tries_the_later_ones_and_every_rig():
    chosen = next(candidates(40, list(RIGS), seed=400_000))
    first = chosen[0].traits
    assert (first["pcrit"], first["nose"], first["mask_ml"]) == (0.188, 4.08, 0.551)
    assert {each.rig for each in chosen} >= {"wet", "loud"}
    for name, plain in (("shut_leak", 0), ("closures_per_h", 0), ("kept_narrowing", 0.3)):
        assert 5 <= sum(each.traits[name] > plain for each in chosen) <= 10


def test_a_stored_search_that_lacks_a_trait_still_names_the_others():
    nights = [{"traits": {"nose": nose}, "over_need_cmh2o": nose} for nose in range(10)]
    assert linked_traits(nights, HARMS["Pressure over need"])[0] == {"nose": pytest.approx(1)}


def test_a_search_is_the_same_on_any_cores_and_replays_its_worst(rtresp, tmp_path, browser):
    chosen = {"search": 6, "hours": 0.05, "rigs": ["mask", "5hz"], "seed": 3}
    alone = run_trial(["auto"], jobs=1, **chosen)
    assert alone.nights == run_trial(["auto"], jobs=2, **chosen).nights
    assert len({json.dumps(night["traits"]) for night in alone.nights}) == 6
    worst = max(alone.nights, key=lambda night: night["cost"])  # a good policy may harm nobody
    page = opened(alone, browser, tmp_path)
    command = page.locator("#costliest td.command").first.text_content()
    assert command.startswith(worst["replay"])
    _, out, _ = rtresp(*shlex.split(worst["replay"])[1:], "--jsonl", "--topics", "status")
    targets = [json.loads(line)["target"] for line in out.splitlines()]
    assert sum(targets) / len(targets) == pytest.approx(worst["mean_cmh2o"], abs=1e-3)


def test_a_search_chooses_its_own_patients():
    with pytest.raises(InputError, match="leave out --kinds"):
        run_trial(search=4, kinds=["copd"])


@pytest.fixture(scope="module")
def a_row():
    return run_trial(["fixed:6"], kinds=["healthy"], **ONE | {"hours": 0.02}).nights[0]


def opened(trial, browser, folder):
    page = browser.new_page()
    page.goto(trial.report(folder / "trial.html").as_uri())
    return page


def test_rows_that_were_stored_without_a_need_still_open(a_row, tmp_path, browser):
    later = ("need_cmh2o", "treatable", "over_need_cmh2o", "breathing", "traits", "later_", "cost")
    stored = {key: value for key, value in a_row.items() if not key.startswith(later)}
    trial = Trial([stored | {"obstructive_ahi": 12.5}])
    assert "whose need is not known" in str(trial)
    assert str(trial).startswith("There is no verdict, as these rows were stored without a cost.")
    assert "12.5" in opened(trial, browser, tmp_path).inner_text("#worst")


def test_a_patient_whom_no_pressure_treats_is_not_called_free_of_obstruction(a_row):
    assert "no obstruction to treat" in str(Trial([a_row]))
    assert "no obstruction to treat" not in str(Trial([a_row | {"treatable": False}]))


def test_the_page_shows_no_harmless_night_as_worst_and_no_bar_without_nights(
    a_row, tmp_path, browser
):
    under = a_row | {"rig": "leak", "need_cmh2o": 9.0, "over_need_cmh2o": -3.0}
    page = opened(Trial([a_row, under]), browser, tmp_path)
    assert page.locator("#worst td.command").count() == 1
    bars = page.eval_on_selector_all("#bars .plot", "plots => plots.map((p) => p.data[0].x)")
    assert bars == [["leak"], ["mask"]]


def test_what_is_missing_is_explained(a_row, tmp_path, browser):
    assert "No traits are named" in str(Trial([a_row], 1, ("fixed:6",), spread=1))
    assert "No traits are named" not in str(Trial([a_row]))
    text = opened(Trial([], 8, ("auto",)), browser, tmp_path).inner_text("body")
    assert ("Trial of auto" in text, "no figures" in text, "worst" in text) == (True, True, False)
    assert "stopped after 0 of 8 nights" in text
