"""A random number of exponential stages: the wait of a customer who finds a random number ahead."""

import math
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, Function
from ..numerics.uniformization import poisson_average
from .count import Count
from .time import Steps, Time


class ErlangMixture(Time):
    """The sum of ``stages`` exponential times of one ``rate``. No stages make a time of 0.

    It is still running at t if a Poisson process has had fewer events by then than there are stages.
    """

    def __init__(self, stages: Count, rate: float) -> None:
        self._stages, self._rate = stages, rate

    @cached_property
    def _atoms(self) -> Steps:  # type: ignore[override]
        return Steps.merged([0], [self._stages.pmf(0)])

    @cached_property
    def _support(self) -> tuple[float, float]:  # type: ignore[override]
        return 0.0, math.inf if self._stages.support()[1] else 0.0

    def _average(self, sequence: Function, t: Array, afterwards: float) -> Array:
        with np.errstate(over="ignore"):
            means = np.minimum(self._rate * t, 1e300)
        running = means < 1e4
        running[~running] = self._stages.sf(means[~running] / 2) > 0
        values = np.full(len(t), afterwards)
        values[running] = poisson_average(sequence, means[running])
        return values

    def _sf(self, t: Array) -> Array:
        return self._average(self._stages.sf, t, 0.0)

    def _cdf(self, t: Array) -> Array:
        return self._average(self._stages.cdf, t, 1.0)

    def _pdf(self, t: Array) -> Array:
        return self._rate * self._average(lambda events: self._stages.pmf(events + 1), t, 0.0)

    def _lst(self, s: Array) -> Array:
        return self._stages._pgf(self._rate / (self._rate + s))

    def _tail_transform(self, s: Array) -> Array:
        return self._stages._tail_pgf(self._rate / (self._rate + s)) / (self._rate + s)

    def _moment(self, k: int) -> float:
        rising = np.polynomial.polynomial.polyfromroots(-np.arange(k))  # n (n + 1) ... (n + k - 1)
        return float(rising[1:] @ self._stages._moments(k)[1:]) / self._rate**k

    def _var(self) -> float:
        return (self._stages.mean() + self._stages.var()) / self._rate**2

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.gamma(self._stages._sample(rng, size), 1 / self._rate)
