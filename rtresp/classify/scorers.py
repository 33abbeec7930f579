"""What a trained classifier comes down to: arrays, and a formula that scores rows with them.

A row's score is the same, bit for bit, whatever rows are with it. So there is no matrix product
here, and every sum runs in a fixed order.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from rtresp.arrays import Floats, Ints
from rtresp.errors import InputError

Table: TypeAlias = Mapping[str, Any]
_MAX_DEGREE = 24


def numbers(table: Table, key: str, *shape: int | None) -> Floats:
    """A field of a model file as finite numbers. None in `shape` is any length above 0."""
    cells = np.array(table.get(key), dtype=object)
    fits = cells.ndim == len(shape) and all(
        found == wanted if wanted is not None else found > 0
        for found, wanted in zip(cells.shape, shape, strict=True)
    )
    if not fits or not all(type(cell) in (int, float) for cell in cells.flat):
        size = " × ".join("n" if length is None else str(length) for length in shape)
        raise InputError(f"{key} must be {f'{size} numbers' if shape else 'a number'}")
    if not all(abs(cell) < 1e300 for cell in cells.flat):
        raise InputError(f"{key} holds a number that is not finite")
    return cells.astype(np.float64)


def number(table: Table, key: str) -> float:
    return float(numbers(table, key))


def _indices(values: Floats, key: str, limit: int) -> Ints:
    if not np.isin(values, np.arange(limit)).all():
        raise InputError(f"{key} must be whole, from 0 to {limit - 1}")
    return values.astype(np.int64)


def _total(terms: Floats) -> Floats:
    """Sum over the last axis. `np.sum` picks its order by the array's layout."""
    return np.cumsum(terms, axis=-1)[..., -1]


@dataclass(frozen=True, eq=False)
class Arrays:
    def to_table(self) -> dict[str, Any]:
        return {each.name: np.asarray(getattr(self, each.name)).tolist() for each in fields(self)}


@dataclass(frozen=True, eq=False)
class Scaling(Arrays):
    """Holds each feature to the range seen in training, then standardises it."""

    low: Floats
    high: Floats
    mean: Floats
    scale: Floats

    def __call__(self, X: Floats) -> Floats:
        return (np.clip(X, self.low, self.high) - self.mean) / self.scale

    @classmethod
    def of(cls, X: Floats) -> Self:
        low, high = np.quantile(X, [0.001, 0.999], axis=0)
        held = np.clip(X, low, high)
        return cls(low, high, held.mean(axis=0), np.where(high > low, held.std(axis=0), 1.0))

    @classmethod
    def from_table(cls, table: Table, width: int) -> Self:
        scaling = cls(*(numbers(table, each.name, width) for each in fields(cls)))
        if (scaling.scale <= 0).any() or (scaling.low > scaling.high).any():
            raise InputError("scale must be above 0, and low at most high")
        return scaling


@dataclass(frozen=True, eq=False)
class Quadric(Arrays):
    """`bias + linear·x + x·quadratic·x`: every discriminant analysis, and the linear SVM."""

    kind: ClassVar[str] = "quadric"
    bias: float
    linear: Floats
    quadratic: Floats

    def __call__(self, Z: Floats) -> Floats:
        return self.bias + _total(Z * (self.linear + _total(Z[:, None, :] * self.quadratic)))

    @classmethod
    def from_table(cls, table: Table, width: int) -> Self:
        linear = numbers(table, "linear", width)
        return cls(number(table, "bias"), linear, numbers(table, "quadratic", width, width))


@dataclass(frozen=True, eq=False)
class Kernel(Arrays):
    """`bias + Σ weight · K(vector, x)`, over the support vectors."""

    kind: ClassVar[str] = "kernel"
    bias: float
    weights: Floats
    vectors: Floats
    gamma: float
    degree: int
    """K is `(gamma v·x + 1) ** degree`, or for 0 the Gaussian `exp(-gamma |v - x|²)`."""

    def __call__(self, Z: Floats) -> Floats:
        inner = np.zeros((len(Z), len(self.vectors)))
        for x, v in zip(Z.T[:, :, None], self.vectors.T, strict=True):
            inner += x * v if self.degree else np.square(x - v)
        kernel = np.ones_like(inner) if self.degree else np.exp(-self.gamma * inner)
        for _ in range(self.degree):
            kernel *= self.gamma * inner + 1
        return self.bias + _total(kernel * self.weights)

    @classmethod
    def from_table(cls, table: Table, width: int) -> Self:
        weights, gamma = numbers(table, "weights", None), number(table, "gamma")
        if gamma <= 0:
            raise InputError("gamma must be above 0")
        degree = int(_indices(numbers(table, "degree"), "degree", _MAX_DEGREE + 1))
        vectors = numbers(table, "vectors", len(weights), width)
        return cls(number(table, "bias"), weights, vectors, gamma, degree)


@dataclass(frozen=True, eq=False)
class Trees(Arrays):
    """The sum of one leaf from each of several complete trees, stored a tree a row.

    From node i, a value above the cut goes to node 2i + 2, and any other to node 2i + 1.
    """

    kind: ClassVar[str] = "trees"
    columns: Ints
    cuts: Floats
    leaves: Floats

    def __call__(self, Z: Floats) -> Floats:
        count, splits = self.cuts.shape
        values = Z.astype(np.float32)  # as scikit-learn's trees see them
        row, tree = np.arange(len(Z))[:, None], np.arange(count)
        node = np.zeros((len(Z), count), dtype=np.int64)
        for _ in range(splits.bit_length()):
            node = 2 * node + 1 + (values[row, self.columns[tree, node]] > self.cuts[tree, node])
        return _total(self.leaves[tree, node - splits])

    @classmethod
    def from_table(cls, table: Table, width: int) -> Self:
        cuts = numbers(table, "cuts", None, None)
        count, splits = cuts.shape
        if (splits + 1).bit_count() != 1:
            raise InputError(f"a complete tree has 1, 3, 7, ... cuts, not {splits}")
        columns = _indices(numbers(table, "columns", count, splits), "columns", width)
        return cls(columns, cuts, numbers(table, "leaves", count, splits + 1))


Scorer: TypeAlias = Quadric | Kernel | Trees
SCORERS: dict[str, type[Scorer]] = {Quadric.kind: Quadric, Kernel.kind: Kernel, Trees.kind: Trees}
