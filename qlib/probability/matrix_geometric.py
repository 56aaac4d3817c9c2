"""The count whose tail is geometric in a matrix: the level of a quasi-birth-and-death chain."""

import math
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, in_blocks
from ..numerics.special import moment_from_factorial, moment_of_sum, power_sum
from .count import Count


class MatrixGeometricCount(Count):
    """P(N = n) is in proportion to ``head[n]``, and from b = len(head) on to ``start @ ratio^(n - b) @ weights``.

    ``weights`` are ones for a time average. Arrival rates by phase give what arrivals see, and a unit vector gives
    the law within one phase.
    """

    def __init__(self, head: Array, start: Array, ratio: Array, weights: Array | None = None) -> None:
        self._ratio, self._weights = ratio, np.ones(len(ratio)) if weights is None else weights
        self._total_ratio = np.maximum(np.linalg.inv(np.eye(len(ratio)) - ratio), 0)
        self._onward = self._total_ratio @ self._weights
        total = np.sum(head) + start @ self._onward
        self._head, self._start = np.asarray(head, float) / total, start / total
        self._squares = [ratio]

    def _rows(self, steps: Array, column: Array) -> Array:
        """Return ``start @ ratio^steps @ column``, by repeated squaring."""

        def block(powers: Array) -> Array:
            rows = np.tile(self._start, (len(powers), 1))
            for bit in range(int(powers.max()).bit_length()):
                if bit == len(self._squares):
                    self._squares.append(self._squares[-1] @ self._squares[-1])
                odd = (powers >> bit) & 1 == 1
                rows[odd] = rows[odd] @ self._squares[bit]
            return rows @ column

        return in_blocks(block, np.maximum(steps, 0), len(column))

    def _pmf(self, n: Array) -> Array:
        first = len(self._head)
        return np.where(n < first, np.append(self._head, 0)[np.minimum(n, first)], self._rows(n - first, self._weights))

    def _sf(self, n: Array) -> Array:
        first = len(self._head)
        later_head = np.append(np.cumsum(self._head[::-1])[::-1], 0)[np.minimum(n + 1, first)]
        return later_head + self._rows(n + 1 - first, self._onward)

    def _cdf(self, n: Array) -> Array:
        first = len(self._head)
        return np.where(n < first, np.cumsum(np.append(self._head, 0))[np.minimum(n, first)], 1 - self._sf(n))

    @cached_property
    def _odds(self) -> Array:
        return self._ratio @ self._total_ratio

    def _moment_about(self, centre: float, k: int) -> float:
        factorial, row = [], self._start
        for order in range(k + 1):
            factorial.append(math.factorial(order) * float(row @ self._onward))
            row = row @ self._odds
        overshoot = [moment_from_factorial(factorial[: order + 1]) for order in range(k + 1)]
        first = len(self._head)
        tail = moment_of_sum([(first - centre) ** j for j in range(k + 1)], overshoot)
        return float(self._head @ (np.arange(first) - centre) ** k + tail)

    def _moment(self, k: int) -> float:
        return self._moment_about(0.0, k)

    def _var(self) -> float:
        return self._moment_about(self.mean(), 2)

    def _power_series(self, head: Array, column: Array, z: Array) -> Array:
        def block(points: Array) -> Array:
            systems = np.eye(len(column)) - points[:, None, None] * self._ratio
            return np.linalg.solve(systems, column[:, None])[..., 0] @ self._start

        return power_sum(np.append(head, 0), z) + z ** len(head) * in_blocks(block, z, self._ratio.size)

    def _pgf(self, z: Array) -> Array:
        return self._power_series(self._head, self._weights, z)

    def _tail_pgf(self, z: Array) -> Array:
        return self._power_series(self.sf(np.arange(len(self._head))), self._ratio @ self._onward, z)

    def _excess(self, level: int) -> "MatrixGeometricCount":
        """Return the law of max(N - level, 0), such as the queue behind ``level`` servers."""
        start = self._start @ np.linalg.matrix_power(self._ratio, max(level + 1 - len(self._head), 0))
        return MatrixGeometricCount(
            np.append(self.cdf(level), self._head[level + 1 :]), start, self._ratio, self._weights
        )
