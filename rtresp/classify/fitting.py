"""From labelled rows to a model: choose features, fit, and turn scores into probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rtresp.arrays import Floats, Ints
from rtresp.classify.methods import Method, find_method, scikit
from rtresp.classify.model import Model
from rtresp.classify.scorers import Scaling, Scorer
from rtresp.classify.validation import Labels, area_under_roc
from rtresp.errors import InputError

MIN_ROWS = 5
"""Of each class, in whatever a model is fitted on."""

_INNER_FOLDS = 3
_MIN_GAIN = 0.001  # in AUC, for a feature to be added
_SCORED_ROWS = 1000  # of each class in a fold, to select and calibrate by


class _NoFitError(InputError):
    pass


@dataclass(frozen=True)
class Rows:
    X: Floats
    y: Labels
    patient: Ints

    def __getitem__(self, which: Labels | Ints) -> Self:
        return type(self)(self.X[which], self.y[which], self.patient[which])

    def columns(self, which: Sequence[int]) -> Self:
        return replace(self, X=self.X[:, which])

    @property
    def rarer(self) -> int:
        """Rows in the smaller class."""
        return int(min(self.y.sum(), (~self.y).sum()))

    def at_most(self, count: int, seed: int) -> Self:
        """Up to `count` random rows of each class."""
        order = np.random.default_rng(seed).permutation(len(self.y))
        kept = [order[self.y[order] == label][:count] for label in (False, True)]
        return self[np.sort(np.concatenate(kept))]

    def folds(self, count: int) -> list[Labels]:
        """Each fold's rows. Patients are dealt out by share of positives, to spread each class."""
        patients = np.unique(self.patient)
        shares = [self.y[self.patient == each].mean() for each in patients]
        dealt, count = patients[np.argsort(shares, kind="stable")], min(count, len(patients))
        return [np.isin(self.patient, dealt[fold::count]) for fold in range(count)]


def fit_model(
    task: str, names: Sequence[str], rows: Rows, method_name: str, *, select: bool, seed: int
) -> Model:
    method = find_method(method_name)
    scaling = Scaling.of(rows.X)
    scaled = replace(rows, X=scaling(rows.X))
    columns = list(range(len(names)))
    if select:
        columns = _select_forward(method, scaled, seed)
    chosen = scaled.columns(columns)
    splits = _inner_splits(chosen, method.rows, seed)
    scores = [_fit(method, known, seed)(unseen.X) for known, unseen in splits]
    labels = [unseen.y for _, unseen in splits]
    slope, intercept = _calibrate(np.concatenate(scores), np.concatenate(labels))
    return Model(
        task,
        method_name,
        tuple(names[column] for column in columns),
        Scaling.of(rows.X[:, columns]),
        _fit(method, chosen.at_most(method.rows, seed), seed),
        slope,
        intercept,
        threshold=float(1 / (1 + np.exp(-intercept))) if method.keeps_boundary else 0.5,
    )


def _fit(method: Method, rows: Rows, seed: int, *, is_trial: bool = False) -> Scorer:
    if not np.ptp(rows.X, axis=0).any():
        raise _NoFitError("cannot fit: the features never change")
    weights = {"sample_weight": _balancing(rows.y)} if method.needs_weights else {}
    try:
        return method.export(method.estimator(seed, is_trial).fit(rows.X, rows.y, **weights))
    except ValueError:  # a singular covariance, or no tree that beats chance
        raise _NoFitError(
            f"cannot fit {rows.X.shape[1]} features to {rows.rarer} examples of a class; "
            "give more recordings, fewer features or another method"
        ) from None


def _balancing(y: Labels) -> Floats:
    weights: Floats = np.where(y, 0.5 / y.mean(), 0.5 / (~y).mean())
    return weights


def _inner_splits(rows: Rows, count: int, seed: int) -> list[tuple[Rows, Rows]]:
    """Pairs of rows to fit on and rows to score, by patient where both classes allow."""
    folds = rows.folds(_INNER_FOLDS)
    if any(rows[~fold].rarer < MIN_ROWS for fold in folds):
        place = np.where(rows.y, np.cumsum(rows.y), np.cumsum(~rows.y)) % _INNER_FOLDS
        folds = [place == fold for fold in range(_INNER_FOLDS)]
    return [
        (rows[~fold].at_most(count, seed), rows[fold].at_most(_SCORED_ROWS, seed)) for fold in folds
    ]


def _select_forward(method: Method, rows: Rows, seed: int) -> list[int]:
    """Add the column that most raises the cross-validated AUC, until none does."""
    splits = _inner_splits(rows, method.trial_rows, seed)
    y = np.concatenate([unseen.y for _, unseen in splits])

    def merit(columns: list[int]) -> float:
        try:
            scores = [
                _fit(method, known.columns(columns), seed, is_trial=True)(unseen.X[:, columns])
                for known, unseen in splits
            ]
        except _NoFitError:
            return 0.0
        return area_under_roc(y, np.concatenate(scores))

    chosen: list[int] = []
    best = -1.0
    while left := [column for column in range(rows.X.shape[1]) if column not in chosen]:
        merits = [merit([*chosen, column]) for column in left]
        if max(merits) < best + _MIN_GAIN:
            break
        best = max(merits)
        chosen.append(left[merits.index(best)])
    return chosen


def _calibrate(scores: Floats, y: Labels) -> tuple[float, float]:
    """Platt's slope and intercept, for classes of equal weight."""
    # Quadratic scores have long tails, and a few wrong ones far out would flatten the slope.
    reach = 3 * float(np.median(np.abs(scores))) or 1.0
    held = np.clip(scores / reach, -1, 1)
    logistic = scikit("linear_model").LogisticRegression(C=100, class_weight="balanced")
    logistic.fit(held[:, None], y)
    slope = float(logistic.coef_[0, 0]) / reach
    return (slope, float(logistic.intercept_[0])) if slope > 0 else (0.0, 0.0)
