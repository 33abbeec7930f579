"""Lanes as a tuple of four floats, which needs nothing of LLVM."""

import operator
from typing import Any, NamedTuple

from numba.extending import overload

from rtresp.arrays import Floats


class _Four(NamedTuple):
    a: float
    b: float
    c: float
    d: float


def teach_numba(lanes: Any, everywhere: Any, load: Any, store: Any) -> None:
    overload(lanes)(lambda a, b, c, d: lambda a, b, c, d: _Four(a, b, c, d))
    overload(everywhere)(lambda x: lambda x: _Four(x, x, x, x))
    overload(load, strict=False)(lambda stored: _load)
    overload(store, strict=False)(lambda stored, value: _store)
    for operation in operator.add, operator.sub, operator.mul:
        _lane_by_lane(operation)


def _load(stored: Floats) -> _Four:
    return _Four(stored[0], stored[1], stored[2], stored[3])


def _store(stored: Floats, value: _Four) -> None:
    stored[0], stored[1], stored[2], stored[3] = value


def _lane_by_lane(do: Any) -> None:
    def apply(x: _Four, y: _Four) -> _Four:
        return _Four(do(x.a, y.a), do(x.b, y.b), do(x.c, y.c), do(x.d, y.d))

    def is_four(kind: Any) -> bool:
        return getattr(kind, "instance_class", None) is _Four

    overload(do, strict=False)(lambda x, y: apply if is_four(x) and is_four(y) else None)
