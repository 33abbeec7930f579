"""A compiled parser for the clean rows of a long table. It gives exactly what `float` gives.

It takes a line only if it is a full row of plain decimal numbers, and leaves the others to the
careful parser. A library that is as quick, such as pyarrow, would double the core install.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from rtresp.arrays import Floats, Ints
from rtresp.dsp.jit import inline, kernel

_Bytes = NDArray[np.uint8]

_END, _SPACE, _QUOTE, _HASH, _PERCENT, _SLASH = b'\n "#%/'
_PLUS, _MINUS, _ZERO, _NINE, _A, _E, _N = b"+-09aen"
_LOWER_CASE = 32  # the bit that tells a from A
_MOST_DIGITS = 19  # as many as 64 bits hold
_EXACT_DIGITS = 15  # a float holds every whole number of so many digits,
_EXACT_POWER = 22  # and every power of ten up to this
_MOST_POWER = 60
_SPLITTER = 2.0**27 + 1
_DOUBT = 2.0**-95  # well over the relative error of a product of pairs of floats


def _powers() -> Floats:
    """Each power of ten from the least on, as the nearest float and what that lacks."""
    exact = [Fraction(10) ** n for n in range(-_MOST_POWER, _MOST_POWER + 1)]
    return np.array([(float(each), float(each - Fraction(float(each)))) for each in exact])


class CleanRows:
    def __init__(self, separator: str, decimal: str, width: int, columns: Sequence[int]) -> None:
        self._marks, self._powers = (ord(separator), ord(decimal)), _powers()
        self._places = np.full(width, -1, np.int64)
        self._places[list(columns)] = range(len(columns))
        self._count = len(columns)

    def parse(self, block: str) -> tuple[Floats, Ints]:
        """A row for each line, and the numbers of those that are not clean and hold nothing."""
        data = np.frombuffer(block.encode(errors="replace") + b"\n", np.uint8)
        rows = np.empty((self._count, np.count_nonzero(data == _END))).T  # columns are used whole
        is_clean = np.empty(len(rows), np.bool_)
        _parse(data, *self._marks, self._places, self._powers, rows.T, is_clean)
        return rows, np.flatnonzero(~is_clean)


@kernel
def _parse(
    data: _Bytes,
    separator: int,
    decimal: int,
    places: Ints,
    powers: Floats,
    columns: Floats,
    is_clean: NDArray[np.bool_],
) -> None:
    at = 0
    for row in range(len(is_clean)):
        clean, has_number = True, False
        for column in range(len(places)):
            at = _after_spaces(data, at)
            if places[column] >= 0:
                at, value = _number(data, at, decimal, powers)
                columns[places[column], row] = value
                has_number |= math.isfinite(value)
                clean = not math.isinf(value)
            else:
                first = _byte(data, at)
                clean = column > 0 or (first != _HASH and first != _PERCENT and first != _SLASH)
                while (
                    _byte(data, at) != separator
                    and _byte(data, at) != _END
                    and _byte(data, at) != _QUOTE
                ):
                    at += 1
            is_last = column == len(places) - 1
            if separator != _SPACE or is_last:
                at = _after_spaces(data, at)
            if not clean or _byte(data, at) != (_END if is_last else separator):
                clean = False
                break
            at += 0 if is_last else 1
        while _byte(data, at) != _END:
            at += 1
        # Between spaces no cell is empty, so a line that ends early has lost one.
        is_clean[row] = (
            clean and has_number and not (separator == _SPACE and _byte(data, at - 1) == _SPACE)
        )
        at += 1


@inline
def _byte(data: _Bytes, at: int) -> int:
    """An unsigned index spares the test for one that counts from the end."""
    return data[np.uint64(at)]  # type: ignore[no-any-return]


@inline
def _after_spaces(data: _Bytes, at: int) -> int:
    while _byte(data, at) == _SPACE:
        at += 1
    return at


@inline
def _number(data: _Bytes, at: int, decimal: int, powers: Floats) -> tuple[int, float]:
    """Where it ends, and its value: NaN if it is missing, and infinite if this cannot tell."""
    begin, sign = at, -1.0 if _byte(data, at) == _MINUS else 1.0
    at += _byte(data, at) == _MINUS or _byte(data, at) == _PLUS
    first = at
    at, whole, digits = _digits(data, at, np.uint64(0), 0)
    read, power = at - first, 0
    if _byte(data, at) == decimal:
        first = at + 1
        at, whole, digits = _digits(data, first, whole, digits)
        read, power = read + at - first, first - at
    if not read:
        is_nan = _byte(data, at) | _LOWER_CASE == _N and _byte(data, at + 1) | _LOWER_CASE == _A
        is_nan = is_nan and _byte(data, at + 2) | _LOWER_CASE == _N
        return at + 3 * is_nan, math.nan if at == begin else math.inf
    if _byte(data, at) | _LOWER_CASE == _E:
        is_negative = _byte(data, at + 1) == _MINUS
        first = at + 1 + (is_negative or _byte(data, at + 1) == _PLUS)
        at, exponent, _ = _digits(data, first, np.uint64(0), 0)
        if not 0 < at - first < 4:
            return at, math.inf
        power += -int(np.int64(exponent)) if is_negative else int(np.int64(exponent))
    return at, sign * _scaled(whole, digits, power, powers)


@inline
def _digits(data: _Bytes, at: int, whole: np.uint64, count: int) -> tuple[int, np.uint64, int]:
    """Appends a run of digits to `whole`, of which `count` are significant."""
    while not count and _byte(data, at) == _ZERO:
        at += 1
    first = at
    while _ZERO <= _byte(data, at) <= _NINE:
        whole = whole * np.uint64(10) + np.uint64(_byte(data, at) - _ZERO)
        at += 1
    return at, whole, count + at - first


@inline
def _scaled(whole: np.uint64, digits: int, power: int, powers: Floats) -> float:
    """The float nearest to `whole` × 10 ** `power`, or infinity if that is in doubt."""
    if digits <= _EXACT_DIGITS and abs(power) <= _EXACT_POWER:  # rounded once, and so rightly
        factor = float(powers[_MOST_POWER + abs(power), 0])
        return float(whole) * factor if power > 0 else float(whole) / factor
    if digits > _MOST_DIGITS or abs(power) > _MOST_POWER:
        return math.inf
    high, factor = float(whole), float(powers[_MOST_POWER + power, 0])
    low = float(np.int64(whole - np.uint64(high)))
    product = high * factor
    rest = _lost(high, factor, product) + high * powers[_MOST_POWER + power, 1] + low * factor
    value = float(product + (rest - _DOUBT * product))
    return value if value == product + (rest + _DOUBT * product) else math.inf


@inline
def _lost(a: float, b: float, product: float) -> float:
    """What rounding took from a × b, by Dekker's method."""
    a_high, b_high = _SPLITTER * a - (_SPLITTER * a - a), _SPLITTER * b - (_SPLITTER * b - b)
    a_low, b_low = a - a_high, b - b_high
    return a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low
