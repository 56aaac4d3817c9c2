"""What is left of a repair, for a job that finds a known number present."""

import math
from functools import cache

import numpy as np

from ...numerics.arrays import Array
from ...numerics.series import Series
from ...probability.combinations import ExcessCount
from ...probability.count import Count
from ...probability.time import Time
from .algebra import Coefficients, Values


class RestOfRepair:
    """Of the n found, j came during this repair. The more there are, the older the repair is likely to be.

    K[j](u) integrates, over the age of a repair, the chance of j arrivals so far times exp(-u rest). It obeys
    (u - rate) K[j] = P(A = j) - rate K[j - 1], where A counts the arrivals in a whole repair.
    """

    def __init__(self, rate: float, repair: Time, before: Count, others: int) -> None:
        self._rate, self._repair, self._others = rate, repair, others
        self._arrivals, j = repair.poisson_count(rate), np.arange(others + 1)
        weights = before.pmf(others - j)
        if not (total := weights @ self._arrivals.sf(j)):
            raise ValueError(f"others = {others} is too unlikely during a repair to condition on")
        self._weights = rate * weights / total
        self._masses = self._arrivals.pmf(np.arange(7 * others + 40)) / rate
        self._coefficient = cache(self._series_term)
        self.density_at_zero = float(self._weights @ self._arrivals.pmf(j))

    def lst(self, algebra: Values, u: Array) -> Array:
        if isinstance(algebra, Coefficients):
            return Series([self._coefficient(k) for k in range(len(u))])(Series(u)).coefficients
        ratio, values = 1 - u / self._rate, np.zeros(len(u), complex)
        upwards = abs(ratio) > 1e-3 ** (1 / (self._others + 1))  # each direction is run where it is stable
        masses = self._masses
        term = self._repair.lst(u[upwards]) / self._rate
        for j, weight in enumerate(self._weights):
            term = (term - masses[j]) / ratio[upwards]
            values[upwards] += weight * term
        term = np.zeros(np.count_nonzero(~upwards))
        for j in range(len(masses) - 2, -1, -1):
            term = masses[j + 1] + ratio[~upwards] * term
            if j <= self._others:
                values[~upwards] += self._weights[j] * term
        return values

    def _series_term(self, k: int) -> float:
        j = np.arange(self._others + 1)
        moments = (
            [ExcessCount(self._arrivals, i + 1)._factorial_moment(k) for i in j.tolist()] if k else self._arrivals.sf(j)
        )
        return float(self._weights @ moments) * (-1) ** k / math.factorial(k) / self._rate ** (k + 1)
