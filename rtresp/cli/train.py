"""`rtresp train`: a model from recordings, validated on held-out patients."""

import json
import logging
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtresp.analysis.options import Options
from rtresp.cli import options, progress
from rtresp.errors import InputError

if TYPE_CHECKING:
    from rtresp.classify.tasks import Task
    from rtresp.classify.training import Examples, Report

_METHODS = "lda, dlda, qda, dqda, mahalanobis, svm_linear, svm_poly, svm_rbf or adaboost."
_RECORDINGS = "Files or ResMed nights, a patient each. Write NAME=PATH to group a patient's nights."


@options.with_source_options
def train(
    task_name: Annotated[str, Argument(metavar="TASK", help="ifl, hypopnea_pes or hypopnea_flow.")],
    recordings: Annotated[list[str], Argument(metavar="RECORDING...", help=_RECORDINGS)],
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL.json", help="The model.")],
    given: Options,
    method: Annotated[str, Option(metavar="NAME", help=_METHODS)] = "lda",
    features: Annotated[
        str, Option(metavar="A,B", help="forward to select them, all, or their names.")
    ] = "forward",
    folds: Annotated[int, Option(metavar="N", min=2, help="Groups of patients to hold out.")] = 5,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**32 - 1, help="Of subsampling.")] = 0,
    note: Annotated[str, Option(metavar="TEXT", help="A remark to keep in the model.")] = "",
    report_path: Annotated[
        Path | None, Option("--report", metavar="FILE.json", help="Keep the report too.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Train a classifier of flow limitation or of a hypopnea's cause."""
    from rtresp.classify import training
    from rtresp.classify.methods import find_method
    from rtresp.classify.tasks import find_task
    from rtresp.recordings.writing import new_files

    # All that can be refused without reading the nights is refused first.
    task = find_task(task_name)
    find_method(method)
    wanted = features if features in ("forward", "all") else features.replace(",", " ").split()
    training.offered_features(task.features, wanted)
    nights = _nights(recordings)
    training.check_patients(len(set(nights.values())))
    outputs = [output, report_path] if report_path else [output]
    _check_distinct([*nights, *outputs])
    with new_files(outputs, overwrite=force) as opened:
        patients = [
            _examples(task, patient, path, given, f"Night {number} of {len(nights)}")
            for number, (path, patient) in enumerate(nights.items(), 1)
        ]
        with progress.waiting("Training"):
            model, report = training.train(
                task.name,
                task.features,
                patients,
                method=method,
                seed=seed,
                features=wanted,
                folds=folds,
                note=note,
            )
        opened[output].write(model.to_json().encode())
        if report_path:
            opened[report_path].write(json.dumps(report.to_table()).encode() + b"\n")
    print(f"Trained {method} on {model.trained_on}\nFeatures: {', '.join(model.features)}\n")
    print(f"On held-out patients, in {min(folds, len(report.patients))} folds:\n{report}\n")
    _show_patients(task, report)
    setting = shlex.quote(f"classifiers.{task.name}={output}")
    print(f"\nWrote {', '.join(map(str, outputs))}. Use the model with --set {setting}")


def _nights(recordings: Sequence[str]) -> dict[Path, str]:
    """Each recording's patient."""
    nights = []
    for text in recordings:
        patient, _, path = text.partition("=")
        if Path(text).exists() or not (patient and path):
            patient = path = text
        if not Path(path).exists():
            raise InputError(f"{path} does not exist")
        nights.append((Path(path), patient))
    _check_distinct([path for path, _ in nights])  # or a night could be tested on itself
    return dict(nights)


def _check_distinct(paths: Sequence[Path]) -> None:
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(f"{path} is given twice")
        seen.add(path.resolve())


def _examples(task: "Task", patient: str, path: Path, given: Options, label: str) -> "Examples":
    from rtresp.analysis.examples import examples, open_labelled
    from rtresp.classify.training import Examples
    from rtresp.support import compiling

    compiling.announce()
    try:
        source, setup, annotations = open_labelled(task.name, path, given)
        with progress.reading(label, source) as source:
            X, y = examples(task.name, source, setup, annotations)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    logging.getLogger("rtresp").info(
        "%s: %d %s, %d %s", path, len(y), task.rows, sum(y), task.positive
    )
    return Examples(patient, X, y)


def _show_patients(task: "Task", report: "Report") -> None:
    width = max(map(len, ["Patient", *report.patients]))
    print(f"{'Patient':{width}}{task.positive:>13}{task.negative:>13}{'Accuracy':>10}")
    for name, own in report.patients.items():
        positives = own.true_positive + own.false_negative
        negatives = own.true_negative + own.false_positive
        print(f"{name:{width}}{positives:13}{negatives:13}{own.accuracy:10.2f}")
