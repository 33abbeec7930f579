"""A trained classifier and its JSON file. Running one needs numpy alone."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rtresp.arrays import Floats
from rtresp.classify.scorers import SCORERS, Scaling, Scorer, Table, number
from rtresp.classify.tasks import find_task
from rtresp.errors import InputError

FORMAT = "rtresp-model"
VERSION = 1
DEFAULT_MODELS = Path(__file__).parent / "models"

_MAX_BYTES = 1 << 24
_ROWS_AT_ONCE = 256  # bounds the memory that a kernel takes


@dataclass(frozen=True, eq=False)
class Model:
    task: str
    method: str
    features: tuple[str, ...]
    scaling: Scaling
    scorer: Scorer
    slope: float = 1.0
    intercept: float = 0.0
    """The log-odds are `slope * score + intercept`."""
    threshold: float = 0.5
    """The probability from which a row counts as positive."""
    trained_on: str = ""
    note: str = ""

    def probability(self, X: ArrayLike, names: Sequence[str]) -> Floats:
        """For each row, the chance of the positive class, were both classes equally common.

        `X` has a column for each of `names`. A row gets NaN if a feature in use is not finite.
        """
        rows = pick_columns(X, names, self.features)
        is_whole = np.asarray(np.isfinite(rows).all(axis=1))
        Z = self.scaling(np.where(is_whole[:, None], rows, self.scaling.mean))
        scores = np.empty(len(Z))
        for first in range(0, len(Z), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            scores[some] = self.scorer(Z[some])
        log_odds = np.clip(self.slope * scores + self.intercept, -700, 700)
        return np.where(is_whole, 1 / (1 + np.exp(-log_odds)), np.nan)

    def save(self, path: str | Path) -> None:
        """Write the model, over any file of that name."""
        Path(path).write_text(self.to_json(), encoding="utf-8")

    def to_json(self) -> str:
        table = {
            "format": FORMAT,
            "version": VERSION,
            "task": self.task,
            "note": self.note,
            "trained_on": self.trained_on,
            "method": self.method,
            "features": self.features,
            "threshold": self.threshold,
            "slope": self.slope,
            "intercept": self.intercept,
            "scaling": self.scaling.to_table(),
            "scorer": {"kind": self.scorer.kind, **self.scorer.to_table()},
        }
        # A field a line keeps the description readable above the long arrays.
        lines = (f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in table.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def from_table(cls, table: Any) -> Self:
        if not isinstance(table, dict) or table.get("format") != FORMAT:
            raise InputError("not an rtresp model")
        version = table.get("version")
        if type(version) is not int or version < 1:
            raise InputError("version must be a whole number from 1")
        if version > VERSION:
            raise InputError(f"version {version} needs a newer rtresp; this one reads {VERSION}")
        features = table.get("features")
        if not isinstance(features, list) or not all(isinstance(each, str) for each in features):
            raise InputError("features must be a list of names")
        if not features or len(set(features)) < len(features):
            raise InputError("features must name at least one, and none twice")
        scorer = _section(table, "scorer")
        if (kind := _text(scorer, "kind")) not in SCORERS:
            raise InputError(f"unknown scorer {kind!r}; there are {', '.join(SCORERS)}")
        if not 0 <= (threshold := number(table, "threshold")) <= 1:
            raise InputError("threshold must be from 0 to 1")
        return cls(
            task=_text(table, "task"),
            method=_text(table, "method"),
            features=tuple(features),
            scaling=Scaling.from_table(_section(table, "scaling"), len(features)),
            scorer=SCORERS[kind].from_table(scorer, len(features)),
            slope=number(table, "slope"),
            intercept=number(table, "intercept"),
            threshold=threshold,
            trained_on=_text(table, "trained_on"),
            note=_text(table, "note"),
        )


def load_model(name_or_path: str | Path, task: str) -> Model:
    """Read a model for `task` from a file, or the one that comes with rtresp for "default"."""
    wanted = find_task(task)
    path = DEFAULT_MODELS / f"{task}.json" if name_or_path == "default" else Path(name_or_path)
    try:
        model = _parsed(_read(path))
        if model.task != task:
            raise InputError(f"it is for the task {model.task!r}, not {task!r}")
        find_columns(wanted.features, model.features)
    except InputError as error:
        raise InputError(f"model {path}: {error}") from None
    return model


def find_columns(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    for name in wanted:
        if name not in names:
            raise InputError(f"unknown feature {name!r}; there are {', '.join(names)}")
    return [names.index(name) for name in wanted]


def pick_columns(X: ArrayLike, names: Sequence[str], wanted: Sequence[str]) -> Floats:
    rows = np.asarray(X, dtype=np.float64)
    if rows.shape == (0,):
        rows = rows.reshape(0, len(names))
    if rows.shape[1:] != (len(names),):
        raise InputError(f"features must be rows of {len(names)} numbers, not shape {rows.shape}")
    return rows[:, find_columns(names, wanted)]


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"larger than {_MAX_BYTES >> 20} MiB")
    return content


@lru_cache(4)  # each new engine asks for the same few
def _parsed(content: bytes) -> Model:
    return Model.from_table(_from_json(content))


def _from_json(content: bytes) -> Any:
    try:
        return json.loads(content)
    except UnicodeDecodeError:
        raise InputError("not JSON in UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not JSON: {error}") from None


def _text(table: Table, key: str) -> str:
    if not isinstance(value := table.get(key), str):
        raise InputError(f"{key} must be text")
    return value


def _section(table: Table, key: str) -> Table:
    if not isinstance(value := table.get(key), dict):
        raise InputError(f"{key} must be an object")
    return value
