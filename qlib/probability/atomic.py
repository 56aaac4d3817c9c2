"""Times that take finitely many values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import arguments
from ..numerics.arrays import Array, read_only
from ..numerics.exponential_sums import exponential_sum
from ..numerics.frozen import Frozen
from .time import Steps, Time


class AtomicTime(Time):
    """A time that equals ``points[i]`` with probability ``masses[i]``."""

    def __init__(self, points: ArrayLike, masses: ArrayLike) -> None:
        self._atoms = Steps.merged(points, masses)

    @cached_property
    def _support(self) -> tuple[float, float]:  # type: ignore[override]
        return float(self._atoms.points[0]), float(self._atoms.points[-1])

    def _sum_up_to(self, values: Array, t: Array) -> Array:
        return np.append(0, np.cumsum(values))[np.searchsorted(self._atoms.points, t, side="right")]

    def _sum_beyond(self, values: Array, t: Array) -> Array:
        return np.append(np.cumsum(values[::-1])[::-1], 0)[np.searchsorted(self._atoms.points, t, side="right")]

    def _sf(self, t: Array) -> Array:
        return self._sum_beyond(self._atoms.sizes, t)

    def _cdf(self, t: Array) -> Array:
        return self._sum_up_to(self._atoms.sizes, t)

    def _pdf(self, t: Array) -> Array:
        return np.zeros(t.shape)

    def _lst(self, s: Array) -> Array:
        return exponential_sum(*self._atoms, s)

    def _tail_transform(self, s: Array) -> Array:
        return -exponential_sum(*self._atoms, s, less_one=True) / s

    def _moment(self, k: int) -> float:
        return float(self._atoms.sizes @ self._atoms.points**k)

    def _var(self) -> float:
        return float(self._atoms.sizes @ (self._atoms.points - self.mean()) ** 2)

    def _quantile(self, below: Array, above: Array) -> Array:
        points, masses = self._atoms
        return points[np.searchsorted(np.cumsum(masses[:-1]), below * (1 - 1e-12))]

    def _mean_below(self, t: Array) -> Array:
        return self._sum_up_to(np.multiply(*self._atoms), t) + t * self._sf(t)

    def _mean_above(self, t: Array) -> Array:
        return self._sum_beyond(np.multiply(*self._atoms), t) - t * self._sf(t)

    def _quadrature(self, breaks: ArrayLike = ()) -> tuple[Array, Array]:
        return self._atoms


@dataclass(frozen=True, eq=False, repr=False)
class Deterministic(Frozen, AtomicTime):
    """A time that always equals ``value``.

    >>> Deterministic(2).cdf([1.9, 2.0])
    array([0., 1.])
    """

    value: float

    def __post_init__(self) -> None:
        self._check(value=arguments.nonnegative)

    @cached_property
    def _atoms(self) -> Steps:  # type: ignore[override]
        return Steps.merged([self.value], [1])

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.full(size, self.value)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Empirical(Frozen, AtomicTime):
    """A time drawn at random from measured ``samples``, with no smoothing or fitting.

    >>> Empirical([1, 2, 2, 7]).sf(2)
    0.25
    """

    samples: Array

    def __init__(self, samples: ArrayLike) -> None:
        object.__setattr__(self, "samples", arguments.nonnegative_vector("samples", samples))

    @cached_property
    def _atoms(self) -> Steps:  # type: ignore[override]
        points, counts = np.unique(self.samples, return_counts=True)
        return Steps(read_only(points), read_only(counts / len(self.samples)))

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.choice(self.samples, size)
