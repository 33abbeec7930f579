import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from rtresp.live.first_run import HELPERS_STAGES

ROOT = Path(__file__).parents[2]
DECLARED = [
    (".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"), name)
    for package in ("rtresp", "simulators", "firmware_bridge")
    for path in sorted((ROOT / package).rglob("*.py"))
    for name in re.findall(r"^@\w*kernel\s+def (\w+)", path.read_text(), re.MULTILINE)
]

# In a process of its own, where no other test has loaded a kernel.
PROGRAM = """
import contextlib, json, sys
from importlib import import_module
from rtresp import Profile
from rtresp.cli import main
from rtresp.dsp.jit.fingerprint import _Facts
from rtresp.live.first_run import HELPERS_STAGES, touch
from rtresp.setup import Setup
from rtresp.stages import STAGES

declared = json.loads(sys.argv[1])
kernels = {f"{home}.{name}": getattr(import_module(home), name) for home, name in declared}

def loaded():
    return sorted(f"{name} {types}" for name, each in kernels.items() for types in each.signatures)

def rtresp(line):
    try:
        main(line.split())
    except SystemExit as ended:
        assert not ended.code, line

found, setup = {}, Setup(Profile(), 200.0, ("pressure", "flow"))
touch(setup, HELPERS_STAGES)
found["by the helper"] = loaded()
touch(setup, STAGES)
found["touched"] = loaded()
rtresp("compile")
found["compiled"] = loaded()
facts = _Facts()
facts.add([each for each in kernels.values() if each.signatures], frozenset())
reached = {fact.strip() for fact in facts.texts}
found["left out"] = sorted(set(kernels) - reached)
rtresp("replay sim:severe --duration 5min --control --jsonl --topics all --report night.html")
rtresp("simulate scripted --duration 60 -o night.csv")
rtresp("replay night.csv --profile resmed")
found["used"] = loaded()
json.dump(found, open("found.json", "w"))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compile")
    program = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{PROGRAM}"
    command = [sys.executable, "-c", program, json.dumps(DECLARED)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "found.json").read_text())


def test_no_kernel_is_left_out(found):
    assert len(DECLARED) > 20
    assert found["left out"] == [], "use these in rtresp/analysis/precompiling.py"


def test_commands_need_no_other_version_of_a_kernel(found):
    assert found["used"] == found["compiled"]


def test_empty_blocks_reach_the_kernels_that_a_stream_needs(found):
    """Or a first run would compile in vain, or on one core."""
    assert {each.split(".")[2] for each in found["by the helper"]} >= set(HELPERS_STAGES)
    names = [each.split()[0] for each in found["compiled"]]
    assert len(names) == len(set(names))
    touched = {each.split(".")[2] for each in found["touched"]}
    assert touched >= {"airflow", "oscillometry", "change_points", "ifl_features"}


def test_each_kernel_has_the_same_fingerprint_in_every_process():
    """Or it would be compiled at every start."""
    program = (
        "from importlib import import_module; from rtresp.dsp.jit.fingerprint import fingerprint\n"
        f"for home, name in {DECLARED}:\n"
        "    print(name, fingerprint(getattr(import_module(home), name)).hex())"
    )

    def printed(seed):
        command, env = [sys.executable, "-c", program], os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.check_output(command, cwd=ROOT, env=env, text=True).splitlines()

    assert printed("1") == printed("2")


def test_a_cache_that_cannot_be_written_is_an_error(rtresp, monkeypatch):
    def refuse():
        raise PermissionError(13, "Permission denied", "/opt/rtresp")

    monkeypatch.setattr("rtresp.analysis.precompiling._use_every_kernel", lambda: None)
    monkeypatch.setattr("rtresp.analysis.precompiling.share_kernels", refuse)
    status, out, said = rtresp("compile")
    assert (status, out) == (1, "")
    assert "/opt/rtresp" in said
    assert "NUMBA_CACHE_DIR" in said
