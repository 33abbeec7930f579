"""Breaks the safety code in every small way, and checks that its tests notice: `make mutants`.

A mutant that passes the tests must be in equivalent.toml, with the reason why no test can tell.
Name parts, such as `limiter`, to run only those. No file of the project is changed.
"""

import difflib
import gc
import importlib.abc
import importlib.machinery
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import tomllib
from collections import Counter
from pathlib import Path

# Imported once, for every fork to share. The project's own modules are imported after the fork.
import hypothesis.strategies  # noqa: F401
import pytest
import typer  # noqa: F401
import zmq  # noqa: F401
from hypothesis import Phase, settings
from mutators import c_mutants, python_mutants

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
C_SOURCES = "firmware_bridge/firmware/src"
# Each part's files, and the tests of each.
PARTS = {
    "limiter": {"rtresp/control/limiter.py": "tests/control/test_limiter.py"},
    "steering": {"firmware_bridge/steering.py": "tests/firmware_bridge/test_steering.py"},
    "guard": {
        f"{C_SOURCES}/rtr_guard.c": "tests/firmware_bridge/test_firmware_measured.py",
        f"{C_SOURCES}/rtr_pressure.c": "tests/firmware_bridge/test_firmware_guard.py",
    },
}
PYTEST = ["-x", "-q", "--assert=plain", "--tb=no", "-p", "no:cacheprovider", "-p", "pytest_timeout"]
# A mutant that is no valid C, or that lacks a return, is not tried: `make firmware` refuses it.
COMPILE = [
    "cc",
    "-c",
    "-std=c99",
    "-pedantic-errors",
    "-Werror=return-type",
    "-Werror=override-init",
]
CPU_LIMIT_S = 60  # a mutant that loops for ever is killed; a busy machine kills none


class Replacing(importlib.abc.MetaPathFinder, importlib.machinery.SourceFileLoader):
    """Imports `source` in the place of one module, and writes no bytecode of it."""

    def __init__(self, path, source):
        super().__init__(path.removesuffix(".py").replace("/", "."), str(ROOT / path))
        self._source = source

    def find_spec(self, name, *_):
        return importlib.machinery.ModuleSpec(name, self) if name == self.name else None

    def get_code(self, name):
        return compile(self._source, self.path, "exec")


def trial(job):
    """What became of one version of a file: survived, killed or invalid."""
    path, tests, source = job
    with tempfile.TemporaryDirectory() as folder:
        if path.endswith(".c"):
            copy = shutil.copytree((ROOT / path).parent, Path(folder, "src")) / Path(path).name
            copy.write_text(source)
            if subprocess.run([*COMPILE, copy], cwd=folder, capture_output=True).returncode:
                return "invalid"
        if child := os.fork():  # a mutant may crash its process
            return "killed" if os.waitpid(child, 0)[1] else "survived"
        try:
            signal.setitimer(signal.ITIMER_PROF, CPU_LIMIT_S)
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            if path.endswith(".c"):
                os.environ["RTRESP_GUARD_SOURCES"] = str(copy.parent)
            else:
                sys.meta_path.insert(0, Replacing(path, source))
            os._exit(pytest.main([*PYTEST, f"--basetemp={folder}/tests", tests]))
        finally:
            os._exit(1)


def change(source, mutant):
    """The lines that differ, before and after. Unlike a line's number, it outlasts other edits."""
    lines = list(difflib.ndiff(source.splitlines(), mutant.splitlines()))
    return tuple(" ".join(each[2:].strip() for each in lines if each[0] == sign) for sign in "-+")


def sweep(path, tests, pool, listed):
    """Print what became of the file's mutants, and return whether all is well."""
    source = (ROOT / path).read_text()
    if pool.apply(trial, [(path, tests, source)]) != "survived":
        sys.exit(f"{tests} fails without any mutation")
    mutants = list((c_mutants if path.endswith(".c") else python_mutants)(source))
    excuses = Counter((each["line"], mutant) for each in listed for mutant in each["mutants"])
    fates = Counter()
    jobs = [(path, tests, mutant) for mutant in mutants]
    for mutant, fate in zip(mutants, pool.imap(trial, jobs), strict=True):
        if fate == "survived":
            before, after = change(source, mutant)
            if excuses[before, after]:
                excuses[before, after] -= 1
                fate = "equivalent"
            else:
                print(f"A mutant survives in {path}:\n  - {before}\n  + {after}")
        fates[fate] += 1
    for before, after in excuses.elements():
        print(f"Listed as equivalent, but killed or gone from {path}:\n  - {before}\n  + {after}")
    counts = ", ".join(f"{fates[each]} {each}" for each in ("killed", "equivalent", "survived"))
    print(f"{Path(path).name}: {counts}", flush=True)
    return fates["killed"] and not fates["survived"] and not excuses.total()


def main():
    parts = sys.argv[1:] or PARTS
    if unknown := set(parts) - PARTS.keys():
        sys.exit(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    os.chdir(ROOT)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    # The tests' own profile builds on this one. Nobody reads a mutant's smallest failing example.
    settings.register_profile("default", phases=[Phase.explicit, Phase.generate])
    equivalent = tomllib.loads((HERE / "equivalent.toml").read_text())
    gc.freeze()  # or each fork would copy all memory in its collections
    with multiprocessing.get_context("fork").Pool() as pool:
        results = [
            sweep(path, tests, pool, equivalent.get(Path(path).stem, []))
            for part in parts
            for path, tests in PARTS[part].items()
        ]
    sys.exit(not all(results))


main()
