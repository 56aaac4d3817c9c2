"""The solution of the two-state queue as two matrix-geometric series, as the M/MMPP/1 paper has it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...numerics import arguments
from ...numerics.arrays import Array, read_only, shaped_like

_WORST_CONDITION = 1e10


def _inverse(matrix: Array) -> Array:
    if np.linalg.cond(matrix) > _WORST_CONDITION:
        raise ValueError("the two series do not exist here, as their roots cannot be told apart; use .number")
    return np.linalg.inv(matrix)


class TwoSeries:
    """X[n] = (R1^n K1 + R2^n K2) X[0], where the *column* X[n] holds the probabilities of n jobs, by type.

    Exact on paper and unstable in floating point: rounding excites the largest root. It is here to be studied.
    ``roots`` holds the four roots by falling modulus, ``rate_matrices`` is (R1, R2), ``coefficients`` is (K1, K2) and
    ``empty`` is X[0]. R1 has the two largest roots, except at load 1, where R2 has the double root 1.
    """

    def __init__(self, arrival_rate: float, rates: Array, switching: Array, capacity: int | None, load: float) -> None:
        if len(rates) != 2:
            raise arguments.refusal("service_rates", rates, "have two entries for the two series")
        if abs(np.trace(switching) - 1) < 1e-12:
            raise ValueError("the two series do not exist when the rows of switching are equal; use .number")
        self._loads, self._switching, self._capacity, self._load = arrival_rate / rates, switching, capacity, load
        self._c = np.linalg.inv(switching.T / self._loads)
        self._d = self._c * (1 + 1 / self._loads)

    @cached_property
    def roots(self) -> Array:
        (slow, fast), stay = self._loads, self._switching.diagonal()
        cubic = [stay.sum() - 1, -(1 + fast * stay[0] + slow * stay[1]), slow + fast + slow * fast, -slow * fast]
        roots = np.append(np.roots(cubic).real, 1.0)
        return read_only(roots[np.argsort(-abs(roots))])

    def _pencil(self, root: float) -> Array:
        return root**2 * np.eye(2) - root * self._d + self._c

    def _vector(self, root: float) -> Array:
        return np.linalg.svd(self._pencil(root))[2][-1]

    def _with_roots(self, roots: Array) -> Array:
        vectors = np.column_stack([self._vector(root) for root in roots])
        return read_only(vectors * roots @ _inverse(vectors))

    @cached_property
    def rate_matrices(self) -> tuple[Array, Array]:
        if abs(self._load - 1) > 1e-9:
            return self._with_roots(self.roots[:2]), self._with_roots(self.roots[2:])
        first = self._vector(1.0)
        second = np.linalg.lstsq(self._pencil(1.0), self._d @ first - 2 * first, rcond=1e-9)[0]
        basis = np.column_stack([first, second])
        return self._with_roots(self.roots[[0, 3]]), read_only(basis @ [[1, 1], [0, 1]] @ _inverse(basis))

    @cached_property
    def coefficients(self) -> tuple[Array, Array]:
        first, second = self.rate_matrices
        share = _inverse(first - second) @ (self._c - second)
        return read_only(share), read_only(np.eye(2) - share)

    def _matrix(self, n: int) -> Array:
        if n * np.log10(abs(self.roots[0])) > 290:
            raise ValueError(f"the root {self.roots[0]:.6g} overflows at the power {n}; use .number")
        pairs = zip(self.rate_matrices, self.coefficients, strict=True)
        return np.sum([np.linalg.matrix_power(ratio, n) @ share for ratio, share in pairs], axis=0)

    @cached_property
    def empty(self) -> Array:
        if self._capacity is None:  # the growing series must vanish
            condition, total = self.coefficients[0], np.full(2, 1 / (1 - self._load))
        else:  # the top level is entered only from below
            condition = self._matrix(self._capacity) - self._loads[:, None] * self._matrix(self._capacity - 1)
            total = np.sum([self._matrix(n) for n in range(self._capacity + 1)], axis=(0, 1))
        direction = np.linalg.svd(condition)[2][-1]
        if not total @ direction:
            raise ValueError(f"rounding has destroyed the two series at capacity={self._capacity}; use .number")
        return read_only(direction / (total @ direction))

    def evaluate(self, n: ArrayLike) -> Any:
        """Return what the formula gives for P(N = n) in floating point. For large n that is not a probability."""
        points = arguments.numeric("n", n)
        levels = [arguments.whole("n", level) for level in points.flat]
        top = np.inf if self._capacity is None else self._capacity
        return shaped_like(np.array([(self._matrix(k) @ self.empty).sum() if k <= top else 0 for k in levels]), points)

    def __repr__(self) -> str:
        return f"<two series with roots {', '.join(f'{root:.4g}' for root in self.roots)}>"
