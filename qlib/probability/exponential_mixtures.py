"""Exponential times whose mean is itself random, which is how long tails get a usable transform (Medhi 8.6)."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..numerics import arguments
from ..numerics.arrays import Array, in_blocks
from ..numerics.frozen import Frozen
from .continuous import _log_tail
from .time import Steps, Time


class ExponentialSum(Time):
    """A time whose tail is a sum of terms weight * exp(-rate t)."""

    @property
    @abstractmethod
    def _terms(self) -> tuple[Array, Array]:
        """The weights and the rates."""

    def _total(self, term: Callable[[Array, Array], Array], points: Array) -> Array:
        weights, rates = self._terms
        with np.errstate(over="ignore"):
            return in_blocks(lambda block: term(block[:, None], rates) @ weights, points, len(rates))

    def _sf(self, t: Array) -> Array:
        return self._total(lambda t, rate: np.exp(-rate * t), t)

    def _cdf(self, t: Array) -> Array:
        return self._atoms.sizes.sum() - self._total(lambda t, rate: np.expm1(-rate * t), t)

    def _pdf(self, t: Array) -> Array:
        return self._total(lambda t, rate: rate * np.exp(-rate * t), t)

    def _lst(self, s: Array) -> Array:
        return self._atoms.sizes.sum() + self._total(lambda s, rate: rate / (rate + s), s)

    def _tail_transform(self, s: Array) -> Array:
        return self._total(lambda s, rate: 1 / (rate + s), s)

    def _mean_below(self, t: Array) -> Array:
        return self._total(lambda t, rate: -np.expm1(-rate * t) / rate, t)

    def _mean_above(self, t: Array) -> Array:
        if math.isinf(self.mean()):
            return np.full(t.shape, math.inf)
        return self._total(lambda t, rate: np.exp(-rate * t) / rate, t)


class ExponentialMixture(Frozen, ExponentialSum):
    """An exponential time with a random mean Y.

    Moments are exact. The rest averages over Y by the trapezoidal rule on a logarithmic scale, whose terms are
    positive: about twelve significant digits, at probabilities down to 1e-30.
    """

    @abstractmethod
    def _mixing(self, u: Array) -> tuple[Array, Array]:
        """Return Y as a rising function of a variable u on the whole line, and the log density of u plus a constant."""

    @abstractmethod
    def _mean_power(self, k: int) -> float:
        """Return E Y^k, for k = -1 or k >= 1."""

    @property
    def _sharpness(self) -> float:
        """A bound on the curvature of the log density, which sets the step."""
        return 4.0

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        step = 0.5 / math.sqrt(max(self._sharpness, 4))
        arguments.state_count(f"the mixture {self!r}", 670 / step, 20_000_000)
        means, logs = self._mixing(step * np.arange(round(-70 / step), round(600 / step)))
        logs = logs - logs.max()
        work = logs + np.log(means / means[logs.argmax()])
        kept = (logs > -42) | (work > -104) & (means > means[logs.argmax()])
        weights = np.exp(logs)
        # Past each end the terms fall geometrically. The last takes on their mean, if that is finite.
        last_fall = (work if math.isfinite(self.mean()) else logs)[-2:] @ [-1, 1]
        for end, fall in (0, logs[0] - logs[1]), (-1, last_fall):
            if kept[end] and fall < 0:
                weights[end] /= -math.expm1(fall)
        rates, weights = Steps.merged(1 / means[kept], weights[kept])
        return weights * (1 - self._atoms.sizes.sum()) / weights.sum(), rates

    def _moment(self, k: int) -> float:
        return math.factorial(k) * self._mean_power(k)

    def _pdf(self, t: Array) -> Array:
        return np.where(t > 0, super()._pdf(t), self._mean_power(-1))

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        weights, rates = self._terms
        chances = np.append(weights, self._atoms.sizes.sum())
        return rng.choice(np.append(1 / rates, 0), size, p=chances) * rng.standard_exponential(size)


def _log_odds_density(u: Array, p: float, q: float) -> Array:
    """The log density, less a constant, of log(X / (1 - X)) for a beta variable X."""
    return p * special.log_expit(u) + q * special.log_expit(-u)


def _odds_power(k: int, p: float, q: float) -> float:
    """Return E (X / (1 - X))^k for a beta variable X."""
    return float(special.poch(p, k) * special.poch(q, -k)) if -p < k < q else math.inf


def _between(name: str, value: float, low: float, high: float, rule: str) -> None:
    if not low < value < high:
        raise arguments.refusal(name, value, rule)


@dataclass(frozen=True, eq=False, repr=False)
class Lomax(ExponentialMixture):
    """The time with P(X > t) = (1 + t / scale)^-shape: a Pareto law moved to start at 0 (Medhi 8.6.15).

    It is an exponential time whose *rate* has a gamma law. Only moments of order below ``shape`` exist.

    >>> Lomax(2, 1).sf(3), Lomax(2, 1).var()
    (0.0625, inf)
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._check(shape=arguments.positive, scale=arguments.positive)

    @property
    def _sharpness(self) -> float:
        return self.shape

    def _mixing(self, u: Array) -> tuple[Array, Array]:
        return self.scale / self.shape * np.exp(u), -self.shape * (u + np.expm1(-u))

    def _mean_power(self, k: int) -> float:
        return self.scale**k * float(special.poch(self.shape, -k)) if k < self.shape else math.inf

    def _sf(self, t: Array) -> Array:
        return (self.scale / (self.scale + t)) ** self.shape

    def _cdf(self, t: Array) -> Array:
        return -np.expm1(-self.shape * np.log1p(t / self.scale))

    def _pdf(self, t: Array) -> Array:
        return self.shape / (self.scale + t) * self._sf(t)

    def _quantile(self, below: Array, above: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.scale * np.expm1(-_log_tail(below, above) / self.shape)

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.scale * rng.pareto(self.shape, size)


@dataclass(frozen=True, eq=False, repr=False)
class ParetoMixture(ExponentialMixture):
    """An exponential time whose mean is Pareto. It has mean 1 and a tail like t^-shape, shape > 1 (Medhi 8.6.4).

    >>> round(ParetoMixture(2.5).sf(10), 8)
    0.00293058
    """

    shape: float

    def __post_init__(self) -> None:
        self._check(shape=arguments.positive)
        _between("shape", self.shape, 1, math.inf, "be above 1, or the mean is infinite")

    @property
    def _sharpness(self) -> float:
        return self.shape

    def _mixing(self, u: Array) -> tuple[Array, Array]:
        return (1 - 1 / self.shape) * (1 + np.exp(u)), _log_odds_density(u, 1, self.shape)

    def _mean_power(self, k: int) -> float:
        r = self.shape
        return (r - 1) / (r - k) * (1 - 1 / r) ** (k - 1) if k < r else math.inf


@dataclass(frozen=True, eq=False, repr=False)
class GammaParetoMixture(ExponentialMixture):
    """Boxma and Cohen's law: Lomax with ``shape`` in (1, 2), and a scale that is Gamma(2 - shape, ``rate``).

    The time is 0 with probability 1 - ``weight``. Its variance is infinite (Medhi 8.6.5).

    >>> round(GammaParetoMixture(1.5, 2).mean(), 12)
    0.5
    """

    shape: float
    rate: float
    weight: float = 1.0

    def __post_init__(self) -> None:
        self._check(shape=arguments.positive, rate=arguments.positive, weight=arguments.probability)
        _between("shape", self.shape, 1, 2, "be above 1 and below 2")
        _between("weight", self.weight, 0, math.inf, "be above 0")

    @cached_property
    def _atoms(self) -> Steps:  # type: ignore[override]
        return Steps.merged([0], [1 - self.weight])

    def _mixing(self, u: Array) -> tuple[Array, Array]:
        return np.exp(u) / self.rate, _log_odds_density(u, 2 - self.shape, self.shape)  # a ratio of two gamma laws

    def _mean_power(self, k: int) -> float:
        return self.weight * _odds_power(k, 2 - self.shape, self.shape) / self.rate**k


@dataclass(frozen=True, eq=False, repr=False)
class BetaMixture(ExponentialMixture):
    """An exponential time whose mean is a beta(p, q) variable X (``kind=1``) or X / (1 - X) (``kind=2``).

    The first kind has a light tail, below exp(-t). The second falls like t^-q (Medhi 8.6.6).

    >>> round(BetaMixture(0.5, 1.5).lst(3), 9)
    0.666666667
    """

    p: float
    q: float
    kind: int = 1

    def __post_init__(self) -> None:
        self._check(p=arguments.positive, q=arguments.positive, kind=arguments.counting)
        _between("kind", self.kind, 0, 3, "be 1 or 2")

    @property
    def _sharpness(self) -> float:
        return self.p + self.q + 10 * (self.kind == 1)

    def _mixing(self, u: Array) -> tuple[Array, Array]:
        return special.expit(u) if self.kind == 1 else np.exp(u), _log_odds_density(u, self.p, self.q)

    def _mean_power(self, k: int) -> float:
        if self.kind == 2:
            return _odds_power(k, self.p, self.q)
        return float(special.poch(self.p, k) / special.poch(self.p + self.q, k)) if k > -self.p else math.inf


@dataclass(frozen=True, eq=False, repr=False)
class GammaMixture(ExponentialMixture):
    """An exponential time whose *mean* has a gamma law. Its tail falls like exp(-2 sqrt(t / scale)) (Medhi 8.6.6).

    >>> GammaMixture(2, 0.5).moment(2)
    3.0
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._check(shape=arguments.positive, scale=arguments.positive)

    @property
    def _sharpness(self) -> float:
        return self.shape + 40

    def _mixing(self, u: Array) -> tuple[Array, Array]:
        return self.scale * self.shape * np.exp(u), self.shape * (u - np.expm1(u))

    def _mean_power(self, k: int) -> float:
        return self.scale**k * float(special.poch(self.shape, k)) if k > -self.shape else math.inf


@dataclass(frozen=True, eq=False, repr=False)
class SquareRootMixture(ExponentialMixture):
    """Abate and Whitt's law with transform 1 - s / ((1 + sqrt s)(rate + sqrt s)) (Medhi 8.6.7).

    Its mean is 1 / ``rate``, and its tail falls like t^-1.5.

    >>> round(SquareRootMixture(2).lst(4), 9)
    0.666666667
    """

    rate: float

    def __post_init__(self) -> None:
        self._check(rate=arguments.positive)

    def _mixing(self, u: Array) -> tuple[Array, Array]:
        return np.exp(u), u / 2 + special.log_expit(-u) + special.log_expit(-u - 2 * math.log(self.rate))

    def _mean_power(self, k: int) -> float:
        return 1 / self.rate if k == 1 else math.inf
