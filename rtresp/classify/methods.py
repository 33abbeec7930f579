"""The thesis's classifiers: how scikit-learn fits each, and how the fit becomes plain arrays.

- `lda` and `qda` are the linear and quadratic discriminants. `dlda` and `dqda` are the same with a
  diagonal covariance.
- `mahalanobis` takes the class that is nearer by its own covariance. It ranks rows as `qda` does,
  with another threshold.
- `svm_linear`, `svm_poly` and `svm_rbf` have a linear, fourth-degree or Gaussian kernel, and C = 1.
- `adaboost` is discrete AdaBoost of shallow trees.

They follow chapter VII. Unlike there, the parameters of SVM and AdaBoost are fixed, and gentle and
modest AdaBoost are not offered.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Self

import numpy as np

from rtresp.arrays import Floats
from rtresp.classify.scorers import Kernel, Quadric, Scorer, Trees
from rtresp.errors import InputError

_RIDGE = 1e-3  # of a standardised variance: features may be constant, or copies of each other
_TREE_DEPTH = 3


@dataclass(frozen=True)
class Method:
    estimator: Callable[[int, bool], Any]
    """An unfitted estimator, given a seed and whether it only serves to compare features."""
    export: Callable[[Any], Scorer]
    """The scorer that equals the fitted estimator's decision function."""
    rows: int = 100_000
    """The most rows of each class that it is fitted on."""
    trial_rows: int = 2000
    """The same while comparing features."""
    needs_weights: bool = False
    """Whether it takes sample weights to balance the classes, rather than priors."""
    keeps_boundary: bool = False
    """Whether it divides the classes where its own score is 0, rather than at even odds."""


def scikit(module: str) -> Any:
    try:
        return import_module(f"sklearn.{module}")
    except ImportError:
        raise InputError("training needs scikit-learn: pip install 'rtresp[train]'") from None


@dataclass
class _Covariance:
    """A covariance estimator, as scikit-learn's linear discriminant takes one."""

    is_diagonal: bool

    def fit(self, Z: Floats) -> Self:
        full, unit = np.atleast_2d(np.cov(Z.T, bias=True)), np.eye(Z.shape[1])
        self.covariance_ = (full * unit if self.is_diagonal else full) + _RIDGE * unit
        return self


def _linear(is_diagonal: bool) -> Any:
    return scikit("discriminant_analysis").LinearDiscriminantAnalysis(
        solver="lsqr", priors=[0.5, 0.5], covariance_estimator=_Covariance(is_diagonal)
    )


def _quadratic(seed: int, is_trial: bool) -> Any:
    return scikit("discriminant_analysis").QuadraticDiscriminantAnalysis(
        priors=[0.5, 0.5], reg_param=_RIDGE
    )


def _naive_bayes(seed: int, is_trial: bool) -> Any:
    return scikit("naive_bayes").GaussianNB(priors=[0.5, 0.5], var_smoothing=_RIDGE)


def _svm(kernel: str) -> Callable[[int, bool], Any]:
    return lambda *_: scikit("svm").SVC(
        kernel=kernel, gamma="auto", degree=4, coef0=1, class_weight="balanced"
    )


def _adaboost(seed: int, is_trial: bool) -> Any:
    tree = scikit("tree").DecisionTreeClassifier(max_depth=_TREE_DEPTH)
    return scikit("ensemble").AdaBoostClassifier(
        tree, n_estimators=8 if is_trial else 80, learning_rate=0.5, random_state=seed
    )


def _from_plane(fitted: Any) -> Quadric:
    linear = np.array(fitted.coef_[0])
    return Quadric(float(fitted.intercept_[0]), linear, np.zeros((len(linear), len(linear))))


def _nearer_mean(means: Floats, precisions: list[Floats]) -> Quadric:
    """Half the squared Mahalanobis distance to the negative class, less that to the positive."""
    (m0, m1), (p0, p1) = means, precisions
    return Quadric(float(m0 @ p0 @ m0 - m1 @ p1 @ m1) / 2, p1 @ m1 - p0 @ m0, (p0 - p1) / 2)


def _likelier(distance: Quadric, variances: list[Floats]) -> Quadric:
    """The log ratio of two Gaussians, given their variances along their principal axes."""
    negative, positive = (float(np.log(each).sum()) for each in variances)
    return replace(distance, bias=distance.bias + (negative - positive) / 2)


def _from_distances(fitted: Any) -> Quadric:
    axes = zip(fitted.rotations_, fitted.scalings_, strict=True)
    return _nearer_mean(fitted.means_, [turn / variance @ turn.T for turn, variance in axes])


def _from_quadratic(fitted: Any) -> Quadric:
    return _likelier(_from_distances(fitted), fitted.scalings_)


def _from_naive_bayes(fitted: Any) -> Quadric:
    precisions = [np.diag(1 / variance) for variance in fitted.var_]
    return _likelier(_nearer_mean(fitted.theta_, precisions), fitted.var_)


def _from_svm(fitted: Any) -> Kernel:
    return Kernel(
        bias=float(fitted.intercept_[0]),
        weights=fitted.dual_coef_[0],
        vectors=fitted.support_vectors_,
        gamma=1 / fitted.n_features_in_,
        degree=fitted.degree if fitted.kernel == "poly" else 0,
    )


def _from_adaboost(fitted: Any) -> Trees:
    splits = 2**_TREE_DEPTH - 1
    columns, cuts, leaves = [], [], []
    votes = 2 * fitted.estimator_weights_ / fitted.estimator_weights_.sum()
    for estimator, vote in zip(fitted.estimators_, votes, strict=False):  # it may stop early
        tree, nodes = estimator.tree_, [0]
        for place in range(splits):
            node = nodes[place]
            children = [tree.children_left[node], tree.children_right[node]]
            nodes += children if children[0] >= 0 else [node, node]  # an early leaf fills both
        columns.append(np.maximum(tree.feature[nodes[:splits]], 0))
        cuts.append(tree.threshold[nodes[:splits]])
        leaves.append(np.where(tree.value[nodes[splits:], 0].argmax(axis=1), vote, -vote))
    return Trees(np.array(columns), np.array(cuts), np.array(leaves))


METHODS = {
    "lda": Method(lambda *_: _linear(is_diagonal=False), _from_plane),
    "dlda": Method(lambda *_: _linear(is_diagonal=True), _from_plane),
    "qda": Method(_quadratic, _from_quadratic),
    "dqda": Method(_naive_bayes, _from_naive_bayes),
    "mahalanobis": Method(_quadratic, _from_distances, keeps_boundary=True),
    "svm_linear": Method(_svm("linear"), _from_plane, 1500, 200),
    "svm_poly": Method(_svm("poly"), _from_svm, 1500, 200),
    "svm_rbf": Method(_svm("rbf"), _from_svm, 1500, 200),
    "adaboost": Method(_adaboost, _from_adaboost, 3000, 400, needs_weights=True),
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    scikit("base")
    return METHODS[name]
