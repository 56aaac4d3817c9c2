"""Busy periods of queues whose customers have types, from a matrix form of Takács's equation."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array
from ..numerics.fixed_point import contracting_fixed_points
from ..numerics.matrix_series import as_blocks, from_blocks
from .costly import CostlyTransformTime
from .steps import Corners
from .time import Steps, Time


def lifted(constant: Array, like: Array) -> Array:
    """Return the matrix that multiplies each block of ``like``, a power series in blocks, by ``constant``."""
    return np.kron(np.eye(like.shape[-1] // len(constant)), constant)


class MatrixBusyPeriod:
    """The time whose tail has the transform ``start @ inv(K) @ 1``, where K = sI + diag(rates) - scale X.

    X(s) is the least solution of X = ``feedback(K)``, and ``at_zero`` is X(0). ``feedback`` takes stacks of
    matrices, and power series written as block matrices.
    """

    def __init__(
        self, start: Array, rates: Array, scale: float, feedback: Callable[[Array], Array], at_zero: Array
    ) -> None:
        self._start, self._rates, self._scale, self._feedback = start, rates, scale, feedback
        self._size, self._terms = len(start), [at_zero]
        self._unit = float(start @ (1 / rates))

    def _transform(self, s: Array) -> Array:
        fixed = s.astype(complex)[:, None, None] * np.eye(self._size) + np.diag(self._rates)
        solution = contracting_fixed_points(
            lambda values, index: self._feedback(fixed[index] - self._scale * values),
            self._feedback(fixed),
            1e-15 * (1 + abs(s) * self._unit / 10),
        )
        ending = self._rates - self._scale * solution.sum(axis=2)
        return np.linalg.solve(fixed - self._scale * solution, ending[..., None])[..., 0] @ self._start

    def _exponent(self, terms: list[Array]) -> Array:
        """Return K as blocks of a series in s times the unit, given the terms of X."""
        series = -self._scale * np.array(terms)
        series[0] += np.diag(self._rates)
        series[1:2] += np.eye(self._size) / self._unit
        return as_blocks(series)

    def _last_term(self, terms: list[Array]) -> Array:
        return from_blocks(self._feedback(self._exponent(terms)), self._size)[-1].ravel()

    @cached_property
    def _linear_part(self) -> Array:
        """How each term of X enters its own equation. It is the same at every order."""
        step = 1 / (self._scale * self._unit)
        trials = step * np.eye(self._size**2 + 1, self._size**2, -1).reshape(-1, self._size, self._size)
        images = np.array([self._last_term([self._terms[0], trial]) for trial in trials])
        return np.eye(self._size**2) - (images[1:] - images[0]).T / step

    def _moment(self, k: int) -> float:
        while len(self._terms) < k:
            known = self._last_term([*self._terms, 0 * self._terms[0]])
            self._terms.append(np.linalg.solve(self._linear_part, known).reshape(self._size, -1))
        tail = from_blocks(np.linalg.inv(self._exponent(self._terms[:k])), self._size)[-1].sum(axis=1)
        return float(math.factorial(k) * (-self._unit) ** (k - 1) * self._start @ tail)

    def law(self) -> Time:
        return CostlyTransformTime(
            lst=self._transform,
            moment=self._moment,
            corners=Corners(Steps(), Steps.merged([0], [self._start @ self._rates])),
            unit=self._unit,
        )
