import json
from functools import cache

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit

from rtresp.classify.methods import METHODS
from rtresp.classify.model import Model
from rtresp.classify.scorers import Scaling

NAMES = tuple("abcdefghij")
UNSCALED = Scaling(*np.outer([-99.0, 99.0, 0.0, 1.0], np.ones(len(NAMES))))


def rows(seed):
    random = np.random.default_rng(seed)
    y = random.random(300) < 0.4
    X = random.normal(size=(300, len(NAMES))) * np.where(y, 1.03, 0.97)[:, None]
    X[:, :2] += y[:, None] + X[:, 2:3] / 2
    return X, y


@cache
def fitted(method):
    """scikit-learn's estimator, and the model that has been through JSON."""
    estimator = METHODS[method].estimator(0, False).fit(*rows(0))
    model = Model("ifl", method, NAMES, UNSCALED, METHODS[method].export(estimator))
    return estimator, Model.from_table(json.loads(model.to_json()))


def their_scores(method, estimator, X):
    if method == "dqda":
        return np.diff(estimator.predict_joint_log_proba(X))[:, 0]
    if method == "mahalanobis":  # scikit-learn estimates the classes, but has no such classifier
        negative, positive = (
            cdist(X @ turn, [mean @ turn], "seuclidean", V=variance)[:, 0] ** 2
            for mean, turn, variance in zip(
                estimator.means_, estimator.rotations_, estimator.scalings_, strict=True
            )
        )
        return (negative - positive) / 2
    return estimator.decision_function(X)


@pytest.mark.parametrize("method", METHODS)
def test_the_json_model_and_scikit_learn_predict_alike(method):
    estimator, model = fitted(method)
    X, y = rows(1)
    ours = model.probability(X, NAMES)
    assert ours == pytest.approx(expit(their_scores(method, estimator, X)), abs=1e-9)
    assert np.mean((ours > 0.5) == y) > 0.65
    if method != "mahalanobis":
        assert np.array_equal(ours > 0.5, estimator.predict(X))


@pytest.mark.parametrize("method", METHODS)
def test_a_row_does_not_depend_on_its_company(method):
    model, (X, _) = fitted(method)[1], rows(1)
    whole = model.probability(np.asfortranarray(X), NAMES)
    for size in (1, 7):
        parts = [model.probability(X[at : at + size], NAMES) for at in range(0, len(X), size)]
        assert np.array_equal(np.concatenate(parts), whole)


def test_the_diagonal_discriminant_ignores_correlation():
    X, y = rows(0)
    variance = (X[y].var(axis=0) + X[~y].var(axis=0)) / 2
    expected = (X[y].mean(axis=0) - X[~y].mean(axis=0)) / variance
    assert fitted("dlda")[1].scorer.linear == pytest.approx(expected, rel=0.01)
