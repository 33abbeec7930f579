"""Finds a user's policy by name."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

from rtresp.control.policy import Policy
from rtresp.errors import InputError
from rtresp.messages import check_topics


def load_policy(name: str) -> type[Policy]:
    """The class named by `module:Class` or `file.py:Class`. This runs the module's code."""
    home, _, class_name = name.rpartition(":")
    if not home or not class_name.isidentifier():
        raise InputError(f"a policy is named as module:Class or file.py:Class, not {name!r}")
    try:
        module = _from_file(Path(home)) if home.endswith(".py") else importlib.import_module(home)
    except Exception as error:
        raise InputError(f"cannot load {home}: {type(error).__name__}: {error}") from error
    found = getattr(module, class_name, None)
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise InputError(f"{home} has no subclass of rtresp.control.Policy named {class_name}")
    try:  # now, rather than when a stream is waiting for it
        check_topics(found().topics | frozenset())
    except Exception as error:
        raise InputError(f"cannot make a {class_name}: {type(error).__name__}: {error}") from error
    return found


def _from_file(path: Path) -> ModuleType:
    # Under a name of its own, so that a file called signal.py shadows nothing.
    spec = importlib.util.spec_from_file_location(f"_rtresp_policy_{path.stem}", path)
    assert spec
    assert spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
