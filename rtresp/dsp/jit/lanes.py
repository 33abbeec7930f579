"""Four floats that a kernel works on side by side.

A recursive filter cannot be vectorised along time, but several can run side by side. Python runs
the functions below on arrays. In a kernel, four lanes are one LLVM vector, so that each operation
on them is one instruction.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from rtresp.arrays import Floats

WIDTH = 4
Lanes = Floats
"""Offers `+`, `-` and `*` with another of its kind, and `[lane]`."""
StoredLanes = Annotated[Floats, WIDTH]
"""The field of a record that `load` and `store` take."""


def lanes(a: float, b: float, c: float, d: float) -> Lanes:
    return np.array([a, b, c, d])


def everywhere(x: float) -> Lanes:
    return np.full(WIDTH, x)


def multiply_add(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """In a kernel it is one instruction, which rounds only once, if the processor has that."""
    return a * b + c


def load(stored: Floats) -> Lanes:
    return stored.copy()


def store(stored: Floats, value: Lanes) -> None:
    stored[:] = value


_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Type(types.Type):  # type: ignore[misc]
    pass


_LANES = _Type("Lanes")


@register_model(_Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _define(function: Any, takes: tuple[Any, ...], gives: Any, emit: Callable[..., Any]) -> None:
    """Teach numba `function`. `emit` takes LLVM's builder and the arguments, and emits code."""

    def fits(given: Any, wanted: Any) -> bool:
        if wanted is types.NestedArray:
            return isinstance(given, wanted) and given.shape == (WIDTH,)
        return given == types.float64 if wanted is types.Float else isinstance(given, wanted)

    def typer(a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
        given = [each for each in (a, b, c, d) if each is not None]
        return gives if len(given) == len(takes) and all(map(fits, given, takes)) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def plain(kind: Any, value: Any) -> Any:
            if not isinstance(kind, types.Array):
                return value
            data = context.make_array(kind)(context, builder, value).data
            return builder.bitcast(data, _VECTOR.as_pointer())

        result = emit(builder, *map(plain, signature.args, values))
        return context.get_dummy_value() if gives is types.none else result

    type_callable(function)(lambda _: typer)
    lower_builtin(function, *takes)(lower)


def _gather(builder: Any, *values: Any) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _fuse(builder: Any, *values: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
    return builder.call(fused, values)


_define(lanes, (types.Float,) * WIDTH, _LANES, _gather)
_define(everywhere, (types.Float,), _LANES, lambda builder, x: _gather(builder, *[x] * WIDTH))
_define(multiply_add, (_Type,) * 3, _LANES, _fuse)
_define(load, (types.NestedArray,), _LANES, lambda builder, at: builder.load(at, align=8))
_define(store, (types.NestedArray, _Type), types.none, lambda b, at, x: b.store(x, at, align=8))
_define(operator.add, (_Type, _Type), _LANES, ir.IRBuilder.fadd)
_define(operator.sub, (_Type, _Type), _LANES, ir.IRBuilder.fsub)
_define(operator.mul, (_Type, _Type), _LANES, ir.IRBuilder.fmul)
_define(operator.getitem, (_Type, types.Integer), types.float64, ir.IRBuilder.extract_element)
