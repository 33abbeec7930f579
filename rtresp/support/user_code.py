"""Loads a user's class by name, and points at the line of a mistake in it."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import sysconfig
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from rtresp.errors import InputError

_OURS = Path(__file__).parents[1]
_LIBRARIES = {Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")}
_PRIVATE = "_rtresp_user_"

_loaded_from: dict[str, bytes] = {}  # each module's source, to tell when its file has changed


class Mistake(Exception):
    """A user's `code` broke a rule without raising anything, so no traceback leads to it."""

    def __init__(self, text: str, code: Callable[..., Any]) -> None:
        super().__init__(f"{text}{defined_at(code)}")


def load_class(name: str, what: str) -> type[Any]:
    """The class named by `file.py:Class` or `module:Class`. This runs the module's code."""
    home, _, path = name.rpartition(":")
    if not home or not all(part.isidentifier() for part in path.split(".")):
        raise InputError(f"a {what} is named as module:Class or file.py:Class, not {name!r}")
    try:
        module = _from_file(Path(home)) if home.endswith(".py") else importlib.import_module(home)
    except Exception as error:
        raise InputError(f"cannot load {home}: {describe(error)}") from error
    found: object = module
    for part in path.split("."):
        found = getattr(found, part, None)
    if not isinstance(found, type):
        own = [k for k, v in vars(module).items() if inspect.getmodule(v) is module and callable(v)]
        raise InputError(f"{home} has no class named {path}; it has {', '.join(own) or 'none'}")
    return found


def absolute_name(name: str) -> str:
    """`file.py:Class` as it would be named from any folder. Other names stay as they are."""
    file, found, rest = name.partition(".py:")
    return f"{Path(file + '.py').resolve()}:{rest}" if found else name


def name_elsewhere(kind: type[Any]) -> str:
    """The name by which `load_class` finds `kind` in a process that has our `sys.path`."""
    if kind.__module__ == "__main__" or "<" in kind.__qualname__:
        raise InputError(
            f"another process cannot import {kind.__name__} from a script, notebook or function; "
            "move it to the top level of a file of its own"
        )
    is_private = kind.__module__.startswith(_PRIVATE)
    return f"{inspect.getfile(kind) if is_private else kind.__module__}:{kind.__qualname__}"


def describe(error: BaseException) -> str:
    """One line for the code's author, with the place in their code."""
    if isinstance(error, Mistake):
        return str(error)
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error.msg} (at {error.filename}:{error.lineno})"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith("<frozen") and _OURS not in Path(frame.filename).parents
    ]
    theirs = [f for f in frames if _LIBRARIES.isdisjoint(Path(f.filename).parents)] or frames
    place = f" (at {theirs[-1].filename}:{theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{place}"


def defined_at(code: Callable[..., Any]) -> str:
    """The place of a class or function, to end a sentence with. Empty if it has no source."""
    try:
        return f" (at {inspect.getfile(code)}:{inspect.getsourcelines(code)[1]})"
    except Exception:  # the place is a courtesy, and must not hide the mistake
        return ""


def _from_file(path: Path) -> ModuleType:
    path = path.resolve()
    source = path.read_bytes()
    # Last, so that the file can import its neighbours but a signal.py shadows nothing.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    importlib.invalidate_caches()
    name = _module_name(path)
    if name in sys.modules and _loaded_from.setdefault(name, source) == source:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    _loaded_from[name] = source
    return module


def _module_name(path: Path) -> str:
    """Its own name if that is free, so that a neighbour which imports it gets the same classes."""
    spec = importlib.util.find_spec(path.stem) if path.stem.isidentifier() else None
    if spec and spec.origin and Path(spec.origin).resolve() == path:
        return path.stem
    return _PRIVATE + hashlib.sha256(bytes(path)).hexdigest()[:12]
