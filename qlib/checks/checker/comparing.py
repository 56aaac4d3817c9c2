"""Whether two answers are the same, whatever types they come in."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np


class WrongForm(Exception):
    """The answer is not the kind of thing that was asked for. The message says so, and gives nothing away."""


def agree(answer: Any, expected: Any, rtol: float, atol: Any) -> bool:
    """Compare numbers, arrays, labels, truth values, and tuples, dicts and sets of them.

    `atol` is one number, or has the structure of `expected`. NaN agrees only with NaN.
    """
    if expected is None:
        return answer is None
    if isinstance(expected, str):
        if not isinstance(answer, str):
            raise WrongForm("The answer should be one of the labels in the question, in quotes.")
        return answer.strip().casefold() == expected.strip().casefold()
    if isinstance(expected, Mapping):
        if not isinstance(answer, Mapping):
            raise WrongForm("The answer should be a dict.")
        return answer.keys() == expected.keys() and all(
            agree(answer[key], expected[key], rtol, atol[key] if isinstance(atol, Mapping) else atol)
            for key in expected
        )
    if isinstance(expected, Set):
        if not isinstance(answer, Set):
            raise WrongForm("The answer should be a set.")
        return set(answer) == set(expected)
    if isinstance(expected, tuple) or (isinstance(expected, list | np.ndarray) and _numbers(expected) is None):
        return _parts_agree(answer, expected, rtol, atol)
    return _numbers_agree(answer, expected, rtol, atol)


def _parts_agree(answer: Any, expected: Any, rtol: float, atol: Any) -> bool:
    is_sequence = isinstance(answer, tuple | list) or (isinstance(answer, np.ndarray) and answer.ndim > 0)
    if not is_sequence or len(answer) != len(expected):
        raise WrongForm(f"The answer should have {len(expected)} parts, in the order that the question gives.")
    allowances = atol if isinstance(atol, tuple | list | np.ndarray) else [atol] * len(expected)
    parts = zip(answer, expected, allowances, strict=True)
    return all(agree(part, target, rtol, allowance) for part, target, allowance in parts)


def _numbers_agree(answer: Any, expected: Any, rtol: float, atol: Any) -> bool:
    given, target = _numbers(answer), _numbers(expected)
    if target is None:
        raise TypeError(f"An answer of type {type(expected).__name__} cannot be compared: give the exercise a judge")
    kind = np.asarray(expected).dtype.kind
    if target.ndim == 0:
        if given is None or given.size != 1:  # one element is let through: scipy's root finders return that
            raise WrongForm(f"The answer should be {'True or False' if kind == 'b' else 'a single number'}.")
    elif given is None or given.shape != target.shape:
        found = "" if given is None else f", not {given.shape}"
        raise WrongForm(f"The answer should be an array of numbers with shape {target.shape}{found}.")
    with np.errstate(all="ignore"):
        return bool(np.isclose(given, target, rtol=0 if kind in "biu" else rtol, atol=atol, equal_nan=True).all())


def _numbers(value: Any) -> np.ndarray | None:
    """The value as a complex array (eigenvectors and roots come as such), or None if it is not numbers."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(item is None or isinstance(item, str | bytes) for item in array.flat):
            return array.astype(complex)
        return array.astype(complex) if array.dtype.kind in "biufc" else None
    except (TypeError, ValueError, OverflowError):
        return None


def defect(answer: Any) -> str:
    """Why this cannot be the answer to any exercise, or "" if it can."""
    if answer is None:
        return "None is not an answer. Is a `return` missing?"
    numbers = _numbers(answer)
    if numbers is None:
        parts = answer.values() if isinstance(answer, Mapping) else answer if isinstance(answer, tuple | list) else ()
        return next(filter(None, map(defect, parts)), "")
    if numbers.size == 0:
        return "The answer is empty."
    if np.isnan(numbers).any():
        return "NaN means not a number. Look for 0/0, inf/inf, or the root or logarithm of a negative number."
    return ""
