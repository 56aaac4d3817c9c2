"""The gamma family: exponential, Erlang and gamma times."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from ..numerics import arguments
from ..numerics.absorption import DENSE_LIMIT
from ..numerics.arrays import Array
from ..numerics.frozen import Frozen
from ..numerics.special import poisson_pmf
from .time import Time


class GammaFamily(Frozen, Time):
    shape: float
    rate: float

    def _sf(self, t: Array) -> Array:
        return special.gammaincc(self.shape, self.rate * t)

    def _cdf(self, t: Array) -> Array:
        return special.gammainc(self.shape, self.rate * t)

    def _pdf(self, t: Array) -> Array:
        x = self.rate * t
        if self.shape >= 1:
            return self.rate * poisson_pmf(self.shape - 1, x)
        return self.rate * np.exp(special.xlogy(self.shape - 1, x) - x - math.lgamma(self.shape))

    def _lst(self, s: Array) -> Array:
        return np.exp(-self.shape * special.log1p(s / self.rate))

    def _tail_transform(self, s: Array) -> Array:
        return -special.expm1(-self.shape * special.log1p(s / self.rate)) / s

    def _moment(self, k: int) -> float:
        return math.prod((self.shape + j) / self.rate for j in range(k))

    def _var(self) -> float:
        return self.shape / self.rate**2

    def _quantile(self, below: Array, above: Array) -> Array:
        lower, upper = special.gammaincinv(self.shape, below), special.gammainccinv(self.shape, above)
        return np.where(below < above, lower, upper) / self.rate

    def _mean_below(self, t: Array) -> Array:
        return t * self._sf(t) + self.mean() * special.gammainc(self.shape + 1, self.rate * t)

    def _mean_above(self, t: Array) -> Array:
        return self.mean() * special.gammaincc(self.shape + 1, self.rate * t) - t * self._sf(t)

    def _phase_type(self) -> tuple[Array, Array] | None:
        phases = int(self.shape)
        if phases != self.shape or phases > DENSE_LIMIT:
            return None
        return np.eye(phases)[0], self.rate * (np.eye(phases, k=1) - np.eye(phases))

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        if self.shape == 0.5:  # half a squared normal: several times quicker than rejection
            return np.square(rng.standard_normal(size)) * (0.5 / self.rate)
        return rng.gamma(self.shape, 1 / self.rate, size)


@dataclass(frozen=True, eq=False, repr=False)
class Exponential(GammaFamily):
    """The memoryless time, with P(X > t) = exp(-rate t) and mean 1 / ``rate``.

    >>> Exponential(4).mean()
    0.25
    """

    shape: ClassVar[float] = 1.0  # type: ignore[misc]
    rate: float

    def __post_init__(self) -> None:
        self._check(rate=arguments.positive)

    def _sf(self, t: Array) -> Array:
        return np.exp(-self.rate * t)

    def _pdf(self, t: Array) -> Array:
        return self.rate * self._sf(t)

    def _lst(self, s: Array) -> Array:
        return self.rate / (self.rate + s)

    def _tail_transform(self, s: Array) -> Array:
        return 1 / (self.rate + s)

    @cached_property
    def _residual(self) -> Time:
        return self

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.exponential(1 / self.rate, size)


@dataclass(frozen=True, eq=False, repr=False)
class Erlang(GammaFamily):
    """The sum of ``shape`` exponential phases, each of this ``rate``. Its mean is ``shape / rate``.

    >>> Erlang(4, 2).scv()
    0.25
    """

    shape: int
    rate: float

    def __post_init__(self) -> None:
        self._check(shape=arguments.counting, rate=arguments.positive)


@dataclass(frozen=True, eq=False, repr=False)
class Gamma(GammaFamily):
    """The gamma time with mean ``shape / rate`` and squared coefficient of variation ``1 / shape``.

    >>> Gamma(0.5, 0.5).var()
    2.0
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        self._check(shape=arguments.positive, rate=arguments.positive)
