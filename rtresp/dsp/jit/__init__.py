"""How kernels are declared, and how they keep their state."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Annotated, Any, Self, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from numba.extending import register_jitable

from rtresp.arrays import Floats
from rtresp.dsp.jit.numba_hooks import keep_on_disk, known_options, part_compiler
from rtresp.support import compiling

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R", bound="Record")


def kernel(function: F) -> F:
    """Compile `function` on first use and cache it on disk. It runs without the GIL."""
    return _compiled(function, allocates=True)


def lean_kernel(function: F) -> F:
    """A kernel that cannot allocate. It is quicker to call, as it counts no references."""
    return _compiled(function, allocates=False)


def loose_kernel(function: F) -> F:
    """A lean kernel whose arithmetic may be rearranged, which moves its rounding. NaN stays NaN."""
    freedoms = dict.fromkeys(("arcp", "contract", "nsz", "reassoc"), True)
    return _compiled(function, allocates=False, fastmath=freedoms)


def _compiled(function: F, *, allocates: bool, **options: Any) -> F:
    private = known_options(_nrt=allocates, no_cfunc_wrapper=True)
    dispatcher = numba.njit(nogil=True, error_model="numpy", **private, **options)(function)
    keep_on_disk(dispatcher)
    compiling.kernels.append(dispatcher)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """A part of a kernel: compiled into its callers, and cached with them. Python runs it as it is.

    It cannot allocate, which spares it the cost of counting references to its arrays.
    """
    options = {"error_model": "numpy"} | known_options(forceinline=True, _nrt=False)
    vars(function)["targetoptions"] = options  # for the fingerprint, as a kernel has them
    return cast(F, register_jitable(**part_compiler(), **options)(function))


@inline
def unsigned_range(start: int, end: int) -> range:
    """Places in an array. numba would otherwise test at each whether it counts from the back."""
    return range(np.uintp(start), np.uintp(end))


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
        memory = np.zeros(cls.dtype().itemsize, np.uint8)
        record = memory.view(_with_attributes(cls.dtype()))[0]
        vars(record)["data"] = memory
        for name, value in values.items():
            record[name] = value
        return cast(Self, record)


def rows_as(kind: type[R]) -> Callable[[Floats], list[R]]:
    """What gives the rows of a contiguous table as records of floats, which share its memory."""
    dtype = kind.dtype()
    last: tuple[Floats | None, Any] = None, None  # one stage after another asks for the same

    def rows_of(table: Floats) -> list[R]:
        nonlocal last
        known, rows = last
        if table is not known:
            last = _, rows = table, np.ndarray(len(table), dtype, table)
        return rows  # type: ignore[no-any-return]

    return rows_of


class _Fields(np.void):  # type: ignore[misc]
    """Like `np.record`, whose Python would cost each call of a kernel several microseconds."""

    @cached_property
    def data(self) -> Any:
        """numba reads it at each call, and numpy would describe every field anew."""
        return super().data

    def __getattr__(self, name: str) -> Any:
        if name[0] == "_" or name not in (self.dtype.fields or ()):
            raise AttributeError(name)
        value = self[name]
        is_record = isinstance(value, np.void)
        return value.view(_with_attributes(value.dtype)) if is_record else value

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


@cache
def _with_attributes(dtype: np.dtype[np.void]) -> np.dtype[np.void]:
    """Always the same object, or numba would compare it field by field at each call."""
    return np.dtype((_Fields, dtype))


def _dtype(kind: Any) -> np.dtype[Any]:
    if get_origin(kind) is Annotated:
        array, *shape = get_args(kind)
        item = get_args(array)[-1]
        return np.dtype((_dtype(get_args(item)[0] if get_args(item) else item), tuple(shape)))
    if issubclass(kind, Record):
        return cast(type[Record], kind).dtype()
    scalar: np.dtype[Any] = np.dtype(kind)
    return scalar
