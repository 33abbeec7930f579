"""A digest of everything that a kernel can see: its code, and every global that this reaches."""

import hashlib
import sys
from collections.abc import Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = sys.stdlib_module_names | {"numba", "numpy", "scipy"}
"""Their contents are known by their versions, which the cache adds. Some differ in each process."""
_PLAIN = (str, int, float, complex, bytes, type(None), np.generic, np.dtype)
_COLLECTIONS = (tuple, list, frozenset, dict)


def fingerprint(function: Any) -> bytes:
    """It follows calls, closures, defaults and attributes of modules, wherever they are defined."""
    facts = _Facts()
    facts.add(function, frozenset())
    return hashlib.sha256("\0".join(facts.texts).encode()).digest()


class _Facts:
    def __init__(self) -> None:
        self.texts: list[str] = []
        self._seen: set[object] = set()

    def add(self, value: Any, names: frozenset[str]) -> None:
        """`names` are those in the code at hand: the only attributes that it could look up."""
        note = self.texts.append
        note(type(value).__qualname__)
        if isinstance(value, _PLAIN):
            note(repr(value))
        elif isinstance(value, np.ndarray):
            note(f"{value.dtype!r} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}")
        elif isinstance(value, _COLLECTIONS):
            items = sorted(value, key=repr) if isinstance(value, frozenset) else value
            note(f"{len(value)} {getattr(value, '_fields', '')}")
            for item in value.items() if isinstance(value, dict) else items:
                self.add(item, names)
        elif isinstance(value, CodeType):
            note(f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_argcount}")
            self.add(value.co_consts, names)
        elif isinstance(value, EnumMeta):
            note(repr(value.__members__))
        elif isinstance(inner := getattr(value, "py_func", None), FunctionType):  # another kernel
            note(repr(sorted(getattr(value, "targetoptions", {}).items())))
            self.add(inner, names)
        else:
            self._add_named(value, names)

    def _add_named(self, value: Any, names: frozenset[str]) -> None:
        """A function, module, class or other object."""
        note, is_module = self.texts.append, isinstance(value, ModuleType)
        home = value.__name__ if is_module else getattr(value, "__module__", None) or "numpy"
        note(f"{home}.{getattr(value, '__name__', '')} {getattr(value, '_fields', '')}")
        mark = id(value), None if isinstance(value, FunctionType) else names
        if home.partition(".")[0] in _LIBRARIES or mark in self._seen:
            return
        self._seen.add(mark)
        if isinstance(value, FunctionType):
            names = frozenset(_names_in(value.__code__))
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            reached = {name: value.__globals__.get(name) for name in sorted(names)}
            note(repr(getattr(value, "targetoptions", None)))
            parts = [value.__code__, value.__defaults__, value.__kwdefaults__, cells, reached]
            self.add(parts, names)
        elif is_module or isinstance(value, type):
            self.add({name: getattr(value, name, None) for name in sorted(names)}, names)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
