import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from rtresp.classify import training
from rtresp.classify.methods import METHODS
from rtresp.classify.model import Model
from rtresp.classify.scorers import Quadric, Scaling
from rtresp.classify.training import Examples, evaluate, train
from rtresp.classify.validation import area_under_roc
from rtresp.errors import InputError

NAMES = ("noise", "strong", "constant", "weak")


def cohort(shares=(0.3, 0.3, 0.3, 0.3), size=200):
    """A patient for each share of positives. The true log-odds are 2 strong + weak - 2.5."""
    random, patients = np.random.default_rng(0), []
    for number, share in enumerate(shares):
        y = np.arange(size) < share * size
        X = random.normal(size=(size, 4)) * [1, 1, 0, 1] + np.outer(y, [0, 2, 0, 1])
        patients.append(Examples(f"p{number}", X, y))
    return patients


@pytest.mark.parametrize("method", METHODS)
def test_every_method_learns_despite_a_constant_feature(method):
    features = "all" if method == "adaboost" else "forward"  # to save time
    model, report = train("ifl", NAMES, cohort(), method=method, features=features, folds=2)
    assert "strong" in model.features
    assert report.auc > 0.85
    assert min(report.sensitivity, report.specificity) > 0.7


def test_features_are_selected_by_merit_or_given():
    patients = cohort(size=1000)
    assert train("ifl", NAMES, patients, folds=2)[0].features == ("strong", "weak")
    assert train("ifl", NAMES, patients, features="all", folds=2)[0].features == NAMES
    assert train("ifl", NAMES, patients, features=["weak"], folds=2)[0].features == ("weak",)


@pytest.mark.parametrize("method", ["lda", "svm_linear"])
def test_probabilities_are_those_of_equally_common_classes(method):
    patients = cohort([0.1] * 4, 1000)
    model, _ = train("ifl", NAMES, patients, method=method, features="all", folds=2)
    strong = np.linspace(0, 2, 9)
    X = np.outer(strong, [0, 1, 0, 0]) + np.array([0, 0, 0, 0.5])
    assert model.probability(X, NAMES) == pytest.approx(expit(2 * strong - 2), abs=0.06)


def test_each_patient_is_scored_by_a_model_that_saw_none_of_their_nights(monkeypatch):
    nights = [
        Examples(f"p{number % 4}", each.X + np.array([0, 0, number % 4, 0]), each.y)
        for number, each in enumerate(cohort([0.3] * 8))
    ]
    fit_model, probability, seen, scored = training.fit_model, Model.probability, [], []

    def fit(task, names, rows, *more, **named):
        seen.append(set(rows.X[:, 2]))
        return fit_model(task, names, rows, *more, **named)

    def score(model, X, names):
        scored.extend(set(X[:, 2]) - seen[-1])
        return probability(model, X, names)

    monkeypatch.setattr(training, "fit_model", fit)
    monkeypatch.setattr(Model, "probability", score)
    _, report = train("ifl", NAMES, nights, folds=2)
    assert sorted(scored) == [0, 1, 2, 3]
    assert seen[-1] == {0, 1, 2, 3}
    assert list(report.patients) == ["p0", "p1", "p2", "p3"]


def test_the_same_seed_gives_the_same_model(monkeypatch):
    monkeypatch.setitem(METHODS, "lda", replace(METHODS["lda"], rows=50))  # so that it subsamples
    first, again, other = (
        train("ifl", NAMES, cohort(), features="all", folds=2, seed=seed)[0].to_json()
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_patients_may_each_have_one_class():
    _, report = train("hypopnea_pes", NAMES, cohort([0, 1, 0, 1], 40))
    assert report.accuracy > 0.75


def test_incomplete_rows_are_counted():
    patients = cohort()
    patients[0].X[:3, 1] = np.nan
    model, report = train("ifl", NAMES, patients, features="all")
    assert report.left_out == 3
    assert "lack of a feature: 3 breaths" in str(report)
    assert model.trained_on == "797 breaths (237 limited) of 4 patients"


@pytest.mark.parametrize(
    ("patients", "options", "words"),
    [
        ([], {}, "at least 3 patients with labelled breaths, not 0"),
        (cohort([0.5] * 2), {}, "at least 3 patients"),
        (cohort([0] * 3), {}, "all 600 breaths are not limited"),
        (cohort([0, 0, 0.5]), {}, "only one patient has breaths that are limited"),
        (cohort([0.01] * 3), {}, "too few breaths"),
        (cohort(), {"method": "oracle"}, "unknown method"),
        (cohort(), {"features": ["girth"]}, "unknown feature"),
        (cohort(), {"features": []}, "features must be"),
        (cohort(), {"features": ["constant"]}, "never change"),
        (cohort(), {"folds": 1}, "at least 2 folds"),
        ([Examples("p", np.zeros((2, 4)), [-1, 1])], {}, "0 or 1"),
    ],
)
def test_refusals(patients, options, words):
    with pytest.raises(InputError, match=words):
        train("ifl", NAMES, patients, **options)


def test_without_scikit_learn_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with pytest.raises(InputError, match=r"rtresp\[train\]"):
        train("ifl", NAMES, cohort())


def report_on(values, labels):
    """Of a model whose log-odds are its one feature."""
    scaling = Scaling(*np.array([[-9.0], [9.0], [0.0], [1.0]]))
    model = Model("ifl", "lda", ("x",), scaling, Quadric(0.0, np.ones(1), np.zeros((1, 1))))
    return evaluate(model, ["x"], [Examples("p", np.c_[values], labels)])


def test_a_report_worked_by_hand():
    report = report_on([4, 3, 1, -2, 2, 2, -1, -3, -4], [1, 1, 1, 1, 0, 0, 0, 0, 0])
    assert (report.sensitivity, report.specificity) == (3 / 4, 3 / 5)
    assert (report.ppv, report.npv, report.accuracy, report.auc) == (3 / 5, 3 / 4, 6 / 9, 15 / 20)
    assert (report.roc[0], report.roc[90], report.roc[-1]) == ((0, 1, 0), (0.9, 0.5, 1), (1, 0, 1))


def test_a_report_of_one_class_is_still_json():
    table = json.loads(json.dumps(report_on([1, -1], [1, 1]).to_table(), allow_nan=False))
    assert (table["sensitivity"], table["specificity"], table["auc"]) == (0.5, None, None)


def test_auc_with_ties_is_scikit_learns():
    random = np.random.default_rng(0)
    y = random.random(500) < 0.3
    scores = np.round(random.normal(y))
    assert area_under_roc(y, scores) == pytest.approx(roc_auc_score(y, scores))
