"""Train a model, and judge it on patients that it has not seen."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rtresp.classify.fitting import MIN_ROWS, Rows, fit_model
from rtresp.classify.methods import find_method
from rtresp.classify.model import Model, find_columns, pick_columns
from rtresp.classify.tasks import Task, find_task
from rtresp.classify.validation import Outcome, Report
from rtresp.errors import InputError

__all__ = ["Examples", "Report", "check_patients", "evaluate", "offered_features", "train"]

MIN_PATIENTS = 3


@dataclass(frozen=True)
class Examples:
    """Labelled rows of one recording. Those with the same `patient` are held out together."""

    patient: str
    X: ArrayLike
    y: ArrayLike
    """True or 1 for the positive class."""


def train(
    task: str,
    names: Sequence[str],
    patients: Iterable[Examples],
    *,
    method: str = "lda",
    seed: int = 0,
    features: str | Sequence[str] = "forward",
    folds: int = 5,
    trained_on: str = "",
    note: str = "",
) -> tuple[Model, Report]:
    """Fit a model on all patients, and report how the same recipe does on unseen ones.

    `features` is "forward" to select them, "all", or some of `names`. For each of `folds` groups
    of patients, scaling, selection, fit and calibration are done again without that group.
    """
    about = find_task(task)
    find_method(method)
    if folds < 2:
        raise InputError(f"validation needs at least 2 folds, not {folds}")
    offered = offered_features(names, features)
    rows, people, left_out = _gather(patients, names, offered)
    _check_classes(about, rows)
    groups = rows.folds(folds)
    if (fewest := min(rows[~group].rarer for group in groups)) < MIN_ROWS:
        raise InputError(
            f"too few {about.rows}: with some patients held out, a class has {fewest} to learn "
            f"from and needs {MIN_ROWS}"
        )

    def fit(known: Rows) -> Model:
        return fit_model(task, offered, known, method, select=features == "forward", seed=seed)

    outcomes: dict[int, Outcome] = {}
    for group in groups:
        outcomes |= _outcomes(fit(rows[~group]), offered, rows[group])
    report = Report.pooling(task, {people[at]: outcomes[at] for at in sorted(outcomes)}, left_out)
    counted = (
        f"{len(rows.y)} {about.rows} ({rows.y.sum()} {about.positive}) of {len(outcomes)} patients"
    )
    return replace(fit(rows), trained_on=trained_on or counted, note=note), report


def evaluate(model: Model, names: Sequence[str], patients: Iterable[Examples]) -> Report:
    """Score a model as it stands. Needs no scikit-learn."""
    rows, people, left_out = _gather(patients, names, model.features)
    if not len(rows.y):
        raise InputError(f"there are no labelled {find_task(model.task).rows} to score")
    outcomes = _outcomes(model, model.features, rows)
    return Report.pooling(model.task, {people[at]: each for at, each in outcomes.items()}, left_out)


def check_patients(count: int, which: str = "patients") -> None:
    if count < MIN_PATIENTS:
        raise InputError(
            f"validation holds out whole patients, so it needs at least {MIN_PATIENTS} {which}, "
            f"not {count}"
        )


def offered_features(names: Sequence[str], features: str | Sequence[str]) -> Sequence[str]:
    if features in ("forward", "all"):
        return names
    if isinstance(features, str) or not features or len(set(features)) < len(features):
        raise InputError("features must be forward, all, or a list of names with none twice")
    find_columns(names, features)
    return features


def _gather(
    patients: Iterable[Examples], names: Sequence[str], wanted: Sequence[str]
) -> tuple[Rows, list[str], int]:
    """The rows whose `wanted` features are finite, the patients' names, and how many are not."""
    index: dict[str, int] = {}
    parts = [(np.empty((0, len(wanted))), np.empty(0, dtype=bool), np.empty(0, dtype=np.int64))]
    for each in patients:
        X, y = pick_columns(each.X, names, wanted), np.asarray(each.y)
        if y.shape != (len(X),) or not np.isin(y, (0, 1)).all():
            raise InputError(f"patient {each.patient} needs a label, 0 or 1, for each row")
        parts.append(
            (X, y.astype(bool), np.full(len(X), index.setdefault(each.patient, len(index))))
        )
    rows = Rows(*map(np.concatenate, zip(*parts, strict=True)))
    is_whole = np.asarray(np.isfinite(rows.X).all(axis=1))
    return rows[is_whole], list(index), int((~is_whole).sum())


def _check_classes(task: Task, rows: Rows) -> None:
    check_patients(len(np.unique(rows.patient)), f"patients with labelled {task.rows}")
    if not rows.rarer:
        only = task.positive if rows.y[0] else task.negative
        raise InputError(f"all {len(rows.y)} {task.rows} are {only}; training needs both classes")
    for name, members in ((task.positive, rows.y), (task.negative, ~rows.y)):
        if len(np.unique(rows.patient[members])) < 2:
            raise InputError(f"only one patient has {task.rows} that are {name}; two are needed")


def _outcomes(model: Model, names: Sequence[str], rows: Rows) -> dict[int, Outcome]:
    outcomes = {}
    for patient in np.unique(rows.patient):
        own = rows[rows.patient == patient]
        probability = model.probability(own.X, names)
        outcomes[int(patient)] = Outcome(own.y, probability, probability >= model.threshold)
    return outcomes
