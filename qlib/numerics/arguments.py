"""Argument checks. Each takes a name and a value, and returns the value cleaned or raises ``ValueError``."""

import math
import numbers
import reprlib
from collections.abc import Callable, Collection
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np

from .arrays import Array, read_only

T = TypeVar("T")

SUM_TOLERANCE = 1e-6  # thirds typed to seven digits pass; a wrong entry does not
MAX_STATES = 20_000_000


def refusal(name: str, value: object, rule: str) -> ValueError:
    """Return the error for an argument that breaks ``rule``, which completes "name must ..."."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    shorten = reprlib.Repr()
    shorten.maxother = shorten.maxstring = 80
    return ValueError(f"{name} must {rule}, got {shorten.repr(value)}")


def _as_float(value: object) -> float:
    """Return a real number as a float, and anything else as NaN, which fails every comparison."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def _number(name: str, value: object, holds: Callable[[float], bool], rule: str) -> float:
    number = _as_float(value)
    if not (math.isfinite(number) and holds(number)):
        raise refusal(name, value, rule)
    return number


def finite(name: str, value: object) -> float:
    return _number(name, value, lambda x: True, "be a finite number")


def positive(name: str, value: object) -> float:
    return _number(name, value, lambda x: x > 0, "be a finite number above 0")


def nonnegative(name: str, value: object) -> float:
    return _number(name, value, lambda x: x >= 0, "be a finite number, 0 or more")


def probability(name: str, value: object) -> float:
    return _number(name, value, lambda x: 0 <= x <= 1, "be a probability, from 0 to 1")


def whole(name: str, value: Any, minimum: int = 0) -> int:
    """Accept 14, 14.0 and ``np.int64(14)``; never truncate."""
    _number(name, value, lambda x: x >= minimum and x.is_integer(), f"be a whole number, {minimum} or more")
    return int(value)


def counting(name: str, value: object) -> int:
    return whole(name, value, minimum=1)


def optional(check: Callable[[str, Any], T]) -> Callable[[str, Any], T | None]:
    """Return a check that also lets ``None`` through."""
    return lambda name, value: None if value is None else check(name, value)


def one_of(options: Collection[str]) -> Callable[[str, Any], str]:
    """Return a check that accepts only these spellings."""

    def check(name: str, value: object) -> str:
        if not isinstance(value, str) or value not in options:
            raise refusal(name, value, f"be one of {', '.join(map(repr, options))}")
        return value

    return check


def state_count(what: str, states: float, limit: int = MAX_STATES) -> None:
    """Refuse a state space that is too large, before any memory is spent on it."""
    if states > limit:
        raise ValueError(f"{what} needs {states:,.0f} states, and the limit is {limit:,}")


def numeric(name: str, value: Any, *, allow_complex: bool = False) -> Array:
    """Return a new float (or complex) array of any shape. Infinities pass; NaN and text do not."""
    try:
        array = np.array(value)
    except ValueError:
        raise refusal(name, value, "have rows of equal length") from None
    if array.dtype == object:
        array = np.array([_as_float(entry) for entry in array.flat]).reshape(array.shape)
    if array.dtype.kind not in ("iufc" if allow_complex else "iuf") or np.isnan(array).any():
        raise refusal(name, value, "be a number or hold only numbers (not text, None or NaN)")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _entries(name: str, array: Array, holds: Array, rule: str) -> Array:
    if not holds.all():
        index = tuple(np.argwhere(~holds)[0])
        raise refusal(name + "".join(f"[{i}]" for i in index), array[index], rule)
    return read_only(array)


def times(name: str, value: object) -> Array:
    """Accept one time or an array of them."""
    array = numeric(name, value)
    return _entries(name, array, np.isfinite(array) & (array >= 0), "be a finite number, 0 or more")


def vector(name: str, value: object) -> Array:
    """Accept a non-empty list of finite numbers."""
    array = numeric(name, value)
    if array.ndim != 1 or not array.size:
        raise refusal(name, value, "be a non-empty list of numbers")
    return _entries(name, array, np.isfinite(array), "be finite")


def nonnegative_vector(name: str, value: object) -> Array:
    array = vector(name, value)
    return _entries(name, array, array >= 0, "be 0 or more")


def positive_vector(name: str, value: object) -> Array:
    array = vector(name, value)
    return _entries(name, array, array > 0, "be above 0")


def probability_vector(name: str, value: object) -> Array:
    """Accept probabilities that sum to 1 up to rounding, and remove the rounding."""
    array = nonnegative_vector(name, value)
    if abs(array.sum() - 1) > SUM_TOLERANCE:
        raise refusal(name, array, f"sum to 1 (it sums to {array.sum():.10g})")
    return read_only(array / array.sum())


def square_matrix(name: str, value: object) -> Array:
    array = numeric(name, value)
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
        raise refusal(name, value, "be a square matrix")
    return _entries(name, array, np.isfinite(array), "be finite")


def nonnegative_matrix(name: str, value: object) -> Array:
    array = square_matrix(name, value)
    return _entries(name, array, array >= 0, "be 0 or more")


def check_row_sums(name: str, sums: Array, holds: Array, rule: str) -> None:
    """Name the first row whose sum breaks ``rule``."""
    if not holds.all():
        row = int(np.argmin(holds))
        raise ValueError(f"each row of {name} must sum to {rule}, but row {row} sums to {sums[row]:.10g}")


def stochastic_matrix(name: str, value: object) -> Array:
    array = nonnegative_matrix(name, value)
    sums = array.sum(axis=1)
    check_row_sums(name, sums, abs(sums - 1) <= SUM_TOLERANCE, "1")
    return read_only(array / row_divisors(sums)[:, None])


def row_divisors(sums: Array) -> Array:
    """Leave alone a row that is as near 1 as floats allow, so that checking a matrix again does not change it."""
    return np.where(abs(sums - 1) < 2e-15, 1, sums)


def substochastic_matrix(name: str, value: object) -> Array:
    array = nonnegative_matrix(name, value)
    sums = array.sum(axis=1)
    check_row_sums(name, sums, sums <= 1 + SUM_TOLERANCE, "1 or less")
    return read_only(array / np.maximum(sums, 1)[:, None])


def _rate_matrix(name: str, value: object) -> tuple[Array, Array, Array]:
    """Return the matrix, its row sums, and the rounding to tolerate in each sum."""
    array = square_matrix(name, value)
    _entries(name, array, (array >= 0) | np.eye(len(array), dtype=bool), "be 0 or more, as it is off the diagonal")
    return array, array.sum(axis=1), SUM_TOLERANCE * abs(array.diagonal())


def generator_matrix(name: str, value: object) -> Array:
    array, sums, slack = _rate_matrix(name, value)
    check_row_sums(name, sums, abs(sums) <= slack, "0")
    rates = array - np.diag(array.diagonal())
    return read_only(rates - np.diag(rates.sum(axis=1)))


def subgenerator_matrix(name: str, value: object) -> Array:
    array, sums, slack = _rate_matrix(name, value)
    check_row_sums(name, sums, sums <= slack, "0 or less")
    return read_only(array - np.diag(np.maximum(sums, 0)))
