"""A count known by its generating function."""

import math
from collections.abc import Callable

import numpy as np

from ..numerics.arrays import Array, Function
from ..numerics.coefficients import coefficients
from ..numerics.series import Series
from ..numerics.special import moment_from_factorial
from .count import Count
from .counts import SequenceCount


def factorial_series(count: Count, order: int) -> Series:
    """Return the generating function as a series in 1 - z. Check first that ``moment(order)`` is finite."""
    return Series.from_moments([1.0, *(count._factorial_moment(j) for j in range(1, order + 1))])


class GeneratedCount(SequenceCount):
    """A count given by ``complement(z)``, which is one minus its generating function and is never asked for at 1.

    ``factorial_moment(k)`` gives the moments. Probabilities are accurate to about 1e-13, and far ones relative to
    their size if ``radius()``, up to which the complement holds, is the radius of convergence.
    """

    def __init__(
        self, complement: Function, factorial_moment: Callable[[int], float], radius: Callable[[], float]
    ) -> None:
        self._complement, self._given_factorial = complement, factorial_moment

        def terms(size: int) -> Array:
            return np.maximum(np.eye(1, size)[0] - coefficients(complement, size, radius()), 0)

        super().__init__(
            terms,
            lambda k: moment_from_factorial([1.0, *map(factorial_moment, range(1, k + 1))]),
            tails=lambda size: np.maximum(coefficients(lambda z: complement(z) / (1 - z), size, radius()), 0),
            limit=300_000,
        )

    def _pgf(self, z: Array) -> Array:
        values = np.where(z == 1, 1, 1 - self._complement(np.where(z == 1, 0.5, z).astype(complex)))
        return values if np.iscomplexobj(z) else values.real

    def _factorial_moment(self, k: int) -> float:
        return self._given_factorial(k) if k else 1.0

    def given_positive(self, radius: Callable[[], float]) -> Count:
        """Return the law of the count when it is not 0."""
        some = float(self._complement(np.zeros(1, complex))[0].real)
        count = GeneratedCount(lambda z: self._complement(z) / some, lambda k: self._given_factorial(k) / some, radius)
        count._support = (1, math.inf)
        return count
