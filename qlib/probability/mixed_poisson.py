"""The number of Poisson events during a random time."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from ..numerics.arrays import Array, in_blocks
from ..numerics.special import moment_from_factorial, poisson_pmf
from .count import Count
from .counts import FactorialMomentCount, NegativeBinomialCount, PoissonCount, SequenceCount
from .gamma import GammaFamily
from .time import Time

_WINDOW = 7  # in the root of the mean, whose standard deviation is 1/2


def poisson_count_during(law: Time, rate: float) -> Count:
    low, high = law.support()
    if rate == 0 or low == high:
        return PoissonCount(rate * low)
    if isinstance(law, GammaFamily):
        return NegativeBinomialCount(law.shape, rate / law.rate)
    if form := law._phase_type():
        return _during_phase_type(law, *form, rate)
    return MixedPoissonCount(law, rate)


def _during_phase_type(law: Time, initial: Array, generator: Array, rate: float) -> Count:
    """Each event finds the time in some phase, and ``step`` leads from one event's phase to the next one's."""
    step = rate * np.linalg.inv(rate * np.eye(len(initial)) - generator)
    finish = step @ -generator.sum(axis=1) / rate

    def rows(size: int) -> Array:
        found, power = initial[None, :], step
        while len(found) < size:
            found, power = np.vstack([found, found @ power]), power @ power
        return found[:size]

    return SequenceCount(
        lambda size: rows(size) @ finish + law.cdf(0) * (np.arange(size) == 0),
        lambda k: moment_from_factorial([rate**j * law.moment(j) for j in range(k + 1)]),
        tails=lambda size: rows(size) @ step.sum(axis=1),
        pgf=lambda z: law.lst(rate * (1 - z)),
    )


class MixedPoissonCount(FactorialMomentCount):
    """The count for any law, by quadrature of positive terms, so that far tails keep their relative accuracy."""

    def __init__(self, law: Time, rate: float) -> None:
        self._law, self._rate, self._defect = law, rate, law._defect

    @cached_property
    def _rules(self) -> dict[int, tuple[Array, Array, Array]]:
        return {}

    def _rule(self, reach: int) -> tuple[Array, Array, Array]:
        """Return rising Poisson means, their weights and the weight from each on, fit for counts up to reach^2."""
        if reach not in self._rules:
            # A Poisson term is about as wide as the root of its mean, so the panels are even in that root.
            nodes, weights = self._law._quadrature(np.arange(reach + _WINDOW) ** 2.0 / self._rate)
            order = np.argsort(nodes)
            weights = weights[order]
            self._rules[reach] = self._rate * nodes[order], weights, np.append(np.cumsum(weights[::-1])[::-1], 0)
        return self._rules[reach]

    def _mix(self, kernel: Callable[[Array, Array], Array], n: Array, far_value: float) -> Array:
        means, weights, later = self._rule(2 ** math.ceil(math.log2(n.max() + 64) / 2))

        def block(counts: Array) -> Array:
            last = np.searchsorted(means, (math.sqrt(counts.max()) + _WINDOW) ** 2)
            first = np.searchsorted(means, max(0, math.sqrt(counts.min()) - 3 * _WINDOW) ** 2)
            terms = kernel(counts[:, None], means[first:last])
            return terms @ weights[first:last] + far_value * (later[last] + self._defect)

        return in_blocks(block, n, max(len(means), 4096))

    def _pmf(self, n: Array) -> Array:
        return self._mix(poisson_pmf, n, 0)

    def _sf(self, n: Array) -> Array:
        if len(n) > 64 and (np.diff(n) == 1).all():  # terms are far cheaper than tails, so add them up from the end
            return np.cumsum(np.append(self._sf(n[-1:]), self._pmf(n[:0:-1])))[::-1]
        return self._mix(lambda counts, means: special.gammainc(counts + 1, means), n, 1)

    def _factorial_moment(self, k: int) -> float:
        return self._rate**k * self._law.moment(k)

    def _pgf(self, z: Array) -> Array:
        return self._law.lst(self._rate * (1 - z))
