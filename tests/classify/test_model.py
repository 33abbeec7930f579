import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

from rtresp.classify.model import Model, load_model
from rtresp.classify.scorers import Quadric, Scaling
from rtresp.classify.tasks import TASKS
from rtresp.errors import InputError

A, B, C = TASKS["ifl"].features[:3]
SCALING = Scaling(*np.array([[-9.0, -9.0], [9.0, 9.0], [1.0, 0.0], [2.0, 1.0]]))
MODEL = Model(
    "ifl", "qda", (A, B), SCALING, Quadric(0.5, np.array([1.0, 0]), np.diag([0, -1.0])), 2, -1
)
TREES = {"kind": "trees", "columns": [[1]], "cuts": [[0]], "leaves": [[-1, 1]]}
KERNEL = {"kind": "kernel", "bias": 0, "weights": [1], "vectors": [[0, 0]], "gamma": 1, "degree": 0}


@pytest.fixture
def path(tmp_path):
    MODEL.save(tmp_path / "model.json")
    return tmp_path / "model.json"


def test_a_saved_model_gives_its_formula_from_columns_in_any_order(path):
    log_odds = 2 * (0.5 + (5 - 1) / 2 - 0.5**2) - 1
    probability = load_model(path, "ifl").probability([[0.5, 77, 5]], (B, C, A))
    assert probability == pytest.approx([1 / (1 + math.exp(-log_odds))])


def test_features_are_held_to_the_range_of_training():
    far, edge = MODEL.probability([[1e308, 2], [9, 2]], (A, B))
    assert far == edge


def test_only_a_missing_feature_in_use_gives_nan():
    rows = [[np.nan, 0, 0], [0, np.inf, 0], [0, 0, np.nan]]
    assert np.isnan(MODEL.probability(rows, (A, B, C))).tolist() == [True, True, False]
    assert MODEL.probability([], (A, B)).shape == (0,)


@pytest.mark.parametrize(
    ("rows", "names", "words"), [([1, 2], (A, B), "rows of 2"), ([[1, 2]], (A, C), "unknown")]
)
def test_rows_that_do_not_fit_are_refused(rows, names, words):
    with pytest.raises(InputError, match=words):
        MODEL.probability(rows, names)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": "other"}, "not an rtresp model"),
        ({"version": 2}, "needs a newer rtresp"),
        ({"version": True}, "version must be"),
        ({"task": "hypopnea_pes"}, "for the task 'hypopnea_pes', not 'ifl'"),
        ({"features": [A, "girth"]}, "unknown feature 'girth'"),
        ({"features": [A, A]}, "none twice"),
        ({"features": [A, B, C]}, "low must be 3 numbers"),
        ({"threshold": 1.5}, "from 0 to 1"),
        ({"slope": math.nan}, "slope holds a number that is not finite"),
        ({"slope": 10**400}, "not finite"),
        ({"slope": "2"}, "slope must be a number"),
        ({"note": None}, "note must be text"),
        ({"scaling": SCALING.to_table() | {"scale": [1, 0]}}, "above 0"),
        ({"scorer": []}, "must be an object"),
        ({"scorer": {"kind": "network"}}, "unknown scorer"),
        ({"scorer": TREES | {"columns": [[2]]}}, "from 0 to 1"),
        ({"scorer": TREES | {"cuts": [[0, 0]]}}, "complete tree"),
        ({"scorer": TREES | {"cuts": [[0], [0, 1]]}}, "n × n numbers"),
        ({"scorer": KERNEL | {"vectors": [[0]]}}, "1 × 2 numbers"),
        ({"scorer": KERNEL | {"degree": 1e9}}, "from 0 to 24"),
        ({"scorer": KERNEL | {"gamma": -1}}, "above 0"),
    ],
)
def test_a_faulty_model_is_refused(path, change, words):
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=rf"model\.json: .*{words}"):
        load_model(path, "ifl")


@pytest.mark.parametrize(
    "content", [b"", b"[" * 10**5, b'{"format', pickle.dumps({}), b"[]"], ids=len
)
def test_other_files_are_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"not JSON|not an rtresp model"):
        load_model(path, "ifl")


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read: No such file"):
        load_model(tmp_path / "none.json", "ifl")


@pytest.mark.parametrize("task", TASKS)
def test_the_default_models_say_where_they_come_from(task):
    model = load_model("default", task)
    assert "not validated on patients" in model.note.lower()
    assert ("by hand" if task == "hypopnea_flow" else "simulated patients") in model.trained_on


def test_running_a_model_imports_no_scikit_learn(path):
    script = f"""
import sys
from rtresp.classify.model import load_model
from rtresp.classify.training import Examples, evaluate
model = load_model(sys.argv[1], "ifl")
report = evaluate(model, {(A, B)}, [Examples("one", [[9, 0], [-9, 0]], [1, 0])])
print(report.accuracy, "sklearn" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "1.0 False\n"
