import os
import subprocess
import sys

import numpy as np
import pytest

from rtresp.dsp.jit import inline
from rtresp.dsp.jit.fingerprint import fingerprint
from rtresp.support.kernel_store import KernelStore

PROGRAM = """
{prelude}
import far.kinds
from far.helpers import shifted
from rtresp.dsp.jit import kernel

@kernel
def answer(x):
    return shifted(x) * far.kinds.SCALE

{more}

print({call}(20), sum(answer.stats.cache_hits.values()))
"""
HELPERS = """
from far.kinds import KINDS
from rtresp.dsp.jit import inline

HYPOPNEA = KINDS.index("hypopnea")

@inline
def shifted(x):
    return x + HYPOPNEA
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "far").mkdir()
    (tmp_path / "far" / "helpers.py").write_text(HELPERS)

    def run(kinds=("apnea", "hypopnea"), scale=2, prelude="", more="", call="answer", **variables):
        (tmp_path / "far" / "kinds.py").write_text(f"KINDS, SCALE = {kinds}, {scale}")
        (tmp_path / "program.py").write_text(PROGRAM.format(prelude=prelude, more=more, call=call))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-B", "program.py"]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return " ".join((done.stdout + done.stderr).split())

    return run


def test_a_kernel_is_cached_until_a_constant_in_another_module_changes(run):
    assert [run(), run()] == ["42 0", "42 1"]
    assert run(kinds=("apnea", "new", "hypopnea")) == "44 0"
    assert run(kinds=("apnea", "new", "hypopnea"), scale=3) == "66 0"


def test_a_new_kernel_can_call_a_cached_one_and_is_then_whole_without_it(run):
    caller = "@kernel\ndef twice(x):\n    return 2 * answer(x)"
    assert run() == "42 0"
    assert run(more=caller, call="twice") == "84 1"  # `answer` was loaded
    assert run(more=caller, call="twice") == "84 0"  # and now it is not needed


def test_a_damaged_file_is_compiled_again_and_replaced(run, tmp_path):
    run()
    (path,) = tmp_path.rglob("*.nbc")
    whole = path.read_bytes()
    path.write_bytes(whole[:4096] + bytes(4096) + whole[8192:])
    assert [run(), run()] == ["42 0", "42 1"]


def test_a_kernel_for_any_processor_serves_this_one(run):
    assert [run(NUMBA_CPU_NAME="generic"), run()] == ["42 0", "42 1"]


def test_a_kernel_for_this_processor_serves_no_other(run):
    assert [run(), run(NUMBA_CPU_NAME="generic")] == ["42 0", "42 0"]


def test_sharing_brings_a_file_out_of_its_users_cache_and_opens_it_to_all(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    store, beside = KernelStore(tmp_path / "source.py"), tmp_path / "__pycache__"
    beside.touch()  # in the way, even of root
    store.save("kernel", b"key", b"code")
    with pytest.raises(FileExistsError):
        store.share("kernel", b"key")
    beside.unlink()
    beside.mkdir(0o700)
    store.share("kernel", b"key").chmod(0o600)
    path = store.share("kernel", b"key")
    assert [each.stat().st_mode & 0o777 for each in (beside, path)] == [0o755, 0o644]
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "another"))
    assert KernelStore(tmp_path / "source.py").load("kernel", b"key") == b"code"


@pytest.mark.parametrize(
    ("prelude", "is_cached"),
    [
        ("from numba.core.compiler import CompileResult as C; del C._reduce", False),
        ("import numba.core.cpu as cpu, numba; del cpu.CPUTargetOptions", True),
    ],
)
def test_a_missing_hook_falls_back_to_numbas_public_ways(run, tmp_path, prelude, is_cached):
    said = run(prelude=prelude)
    assert said.startswith("42 0")
    assert ("compiles anew" not in said) == any(tmp_path.rglob("*.nbc")) == is_cached


def test_the_fingerprint_sees_a_parts_options():
    part = inline(lambda: 1)
    before = fingerprint(part)
    part.targetoptions = part.targetoptions | {"error_model": "python"}
    assert fingerprint(part) != before


def reading(value):
    helper = inline(lambda: value)
    return lambda: helper()


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (1, 1.0),
        (0.0, -0.0),
        ((1, 2), (2, 1)),
        (np.zeros(2000), np.eye(1, 2000, 999)[0]),
        (min, max),
    ],
)
def test_the_fingerprint_follows_calls_and_closures(one, other):
    assert fingerprint(reading(one)) == fingerprint(reading(one)) != fingerprint(reading(other))
