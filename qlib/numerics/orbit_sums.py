"""The sum of a function along the iterates of a map that contracts to 0."""

import numpy as np

from .arrays import Array, Function
from .series import Series

_TOLERANCE = 1e-14


def doubled_series(step: Series, term: Series) -> list[tuple[Series, Series]]:
    """Return, for 1, 2, 4, ... steps, the series of the last iterate and of the terms so far. The last has them all."""
    leaps = [(step, term(step))]
    while abs(leaps[-1][0].coefficients[1]) > 1e-18:
        moved, summed = leaps[-1]
        leaps.append((moved(moved), summed + summed(moved)))
    return leaps


class OrbitSum:
    """term(x1) + term(x2) + ..., where x1 = step(x), x2 = step(x1), and so on. Both functions are 0 at 0.

    A slow contraction needs thousands of steps. Near 0 the power series of the two functions take many at once, so
    the cost grows only with the logarithm of their number, provided that the series have several terms.

    >>> x = Series.variable(order=3)
    >>> OrbitSum(lambda x: 0.99 * x, lambda x: x, 0.99 * x, x)(np.array([1.0])).round(9)
    array([99.])
    """

    def __init__(self, step: Function, term: Function, step_series: Series, term_series: Series) -> None:
        self._step, self._term = step, term
        self._leaps = [_trusted(*pair) for pair in doubled_series(step_series, term_series)]
        self._reaches = np.minimum.accumulate([reach for reach, _ in self._leaps])

    def __call__(self, x: Array) -> Array:
        x, total = x.copy(), np.zeros_like(x)
        while (far := np.flatnonzero(abs(x) > self._reaches[0])).size:
            x[far] = self._step(x[far])
            total[far] += self._term(x[far])
        for (_, table), next_reach in zip(self._leaps, self._reaches[1:], strict=False):
            while (far := np.flatnonzero(abs(x) > next_reach)).size:
                x[far], gained = np.polynomial.polynomial.polyval(x[far], table)
                total[far] += gained
        return total + np.polynomial.polynomial.polyval(x, self._leaps[-1][1])[1]


def _trusted(moved: Series, summed: Series) -> tuple[float, Array]:
    """Return how far from 0 the two series hold, and their coefficients. They may diverge, so are cut where best."""
    table = np.column_stack([moved.coefficients, summed.coefficients])
    if len(table) == 2:
        return 100 * _TOLERANCE / abs(table[1, 1]), table
    with np.errstate(divide="ignore", over="ignore"):
        reaches = ((_TOLERANCE * abs(table[1] / table[2:])) ** (1 / np.arange(1, len(table) - 1))[:, None]).min(axis=1)
    if len(reaches) == 1:  # what is left out is far smaller than the square term
        return 1e4 * float(reaches[0]), table
    reaches = np.minimum(reaches[:-1], reaches[1:])  # one coefficient may be small by chance
    return float(reaches.max()), table[: np.argmax(reaches) + 4]
