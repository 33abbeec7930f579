"""How kernels are compiled and cached, and how they keep their state."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` on first use and cache it on disk. It runs without the GIL."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", _nrt=True)(function)
    with suppress(RuntimeError):  # no folder is writable: run uncached
        dispatcher._cache = _ForgivingCache(function)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """A part of a kernel: compiled into its callers, and cached with them. It cannot allocate.

    That spares it counting references to its arrays, which took 16 ms a night in the event scan.
    """
    options = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(**options)(function))


class Record:
    """A kernel's state: fixed-size fields, declared once for numba and the type checker.

    A field is a `float`, `int`, `bool`, `complex`, another Record, or a fixed array of those
    declared as `Annotated[Floats, *shape]` or `Annotated[list[SomeRecord], length]`.
    """

    @classmethod
    @cache
    def dtype(cls) -> np.dtype[np.void]:
        layout = [(name, _dtype(kind)) for name, kind in cls.__annotations__.items()]
        return np.dtype(layout, align=True)

    @classmethod
    def new(cls, **values: object) -> Self:
        """A record that is zero but for `values`."""
        record = np.zeros(1, cls.dtype()).view(np.recarray)[0]
        for name, value in values.items():
            record[name] = value
        return cast(Self, record)


def _dtype(kind: Any) -> np.dtype[Any]:
    if get_origin(kind) is Annotated:
        array, *shape = get_args(kind)
        item = get_args(array)[-1]
        return np.dtype((_dtype(get_args(item)[0] if get_args(item) else item), tuple(shape)))
    if issubclass(kind, Record):
        return cast(type[Record], kind).dtype()
    scalar: np.dtype[Any] = np.dtype(kind)
    return scalar


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A damaged or read-only cache costs a compilation, not the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # numba watches only the kernel's own file, not the files of what it inlines.
        folder = Path(self._py_func.__code__.co_filename).parent
        return (*super()._index_key(signature, codegen), _digest(folder), _shared_digest())


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()


@cache
def _shared_digest() -> str:
    package = Path(__file__).parents[1]
    layouts = b"".join((package / name).read_bytes() for name in ("block.py", "inspiration.py"))
    return _digest(package / "dsp") + hashlib.sha256(layouts).hexdigest()
