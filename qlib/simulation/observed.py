"""Simulated counts and times: the methods of the exact ones, answering with estimates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..numerics.arguments import numeric, one_of, positive, refusal, whole
from . import bins
from .estimates import Estimate, NothingObserved, Ratio, nonnegative_ratio, probability, ratio_and_margin, with_interval


class Histogram(NamedTuple):
    """One batch: values known exactly, and the rest spread evenly within consecutive bins."""

    values: np.ndarray
    weights: np.ndarray
    first_bin: int = 0
    spread: np.ndarray = np.zeros(0)
    power_sums: tuple[float, ...] = ()  # of the powers 0 to 2, taken before binning
    noise: float = 0.0  # how far the clock's rounding may have moved a value

    @property
    def edges(self) -> np.ndarray:
        return bins.edges(self.first_bin, len(self.spread))

    def up_to(self, points: np.ndarray) -> np.ndarray:
        """The weight at or below each point."""
        reached = np.searchsorted(self.values, np.where(points > 0, points + self.noise, points), side="right")
        weight = np.append(0.0, np.cumsum(self.weights, dtype=float))[reached]
        if len(self.spread):
            cumulative = np.append(0.0, np.cumsum(self.spread, dtype=float))
            weight = weight + np.where(points > 0, np.interp(points, self.edges, cumulative), 0)
        return weight

    def power_sum(self, power: int) -> float:
        if power < len(self.power_sums):
            return self.power_sums[power]
        total = self.weights @ self.values**power
        if len(self.spread):
            edges = self.edges
            total += self.spread @ ((edges[:-1] + edges[1:]) / 2) ** power
        return total


@dataclass(frozen=True, repr=False, eq=False)
class Observed:
    """The distribution of a measure over a run. Every method gives an ``Estimate``, or an array of them."""

    name: str
    batches: Sequence[Sequence[Histogram]]  # a batch has several histograms when it is a whole replication
    observations: float
    unit: float = 1.0

    @classmethod
    def pooled(cls, laws: Sequence[Self]) -> Self:
        """Independent runs together, each as one batch."""
        batches = [[histogram for batch in law.batches for histogram in batch] for law in laws]
        return cls(laws[0].name, batches, sum(law.observations for law in laws), laws[0].unit)

    def _totals(self, of: Callable[[Histogram], Any]) -> np.ndarray:
        if self.is_empty:
            raise NothingObserved.of(self.name)
        return np.array([sum(of(histogram) for histogram in batch) for batch in self.batches], dtype=float)

    def _power_sums(self, power: int) -> np.ndarray:
        return self._totals(lambda histogram: histogram.power_sum(power))

    def _up_to(self, points: np.ndarray) -> np.ndarray:
        return self._totals(lambda histogram: histogram.up_to(points / self.unit))

    @cached_property
    def _weights(self) -> np.ndarray:
        return self._up_to(np.asarray(math.inf))

    @cached_property
    def is_empty(self) -> bool:
        """Whether the run saw nothing of this measure."""
        return not any(histogram.power_sum(0) for batch in self.batches for histogram in batch)

    def batch_means(self) -> np.ndarray:
        """The mean in each batch that saw something: the numbers behind the interval of ``mean()``."""
        weights = self._power_sums(0)
        return self._power_sums(1)[weights > 0] / weights[weights > 0] * self.unit

    def mean(self) -> Estimate:
        """The mean."""
        return self.moment(1)

    def moment(self, k: int) -> Estimate:
        """The mean of the k-th power."""
        k = whole("k", k, minimum=0)
        return nonnegative_ratio(self._power_sums(k) * self.unit**k, self._power_sums(0))

    def var(self) -> Estimate:
        """The variance."""
        weights, first, second = (self._power_sums(power) for power in range(3))
        mean = first.sum() / weights.sum()
        squares = second - 2 * mean * first + mean**2 * weights
        return nonnegative_ratio(np.where(squares > 1e-11 * second, squares, 0) * self.unit**2, weights)

    def std(self) -> Estimate:
        """The standard deviation."""
        variance = self.var()
        return Estimate(*np.sqrt([variance, variance.low, variance.high]))

    def cdf(self, x: Any) -> Any:
        """The probability of a value of at most ``x``."""
        return probability(self._up_to(numeric("x", x)), self._weights, self.observations)

    def sf(self, x: Any) -> Any:
        """The probability of a value above ``x``."""
        return probability((self._weights - self._up_to(numeric("x", x)).T).T, self._weights, self.observations)

    def share_positive(self) -> Ratio:
        """The totals behind ``sf(0)``."""
        if self.is_empty:
            return Ratio(np.zeros(1), np.zeros(1), 0)
        weights = self._power_sums(0)
        zeros = self._totals(lambda histogram: histogram.weights[histogram.values == 0].sum())
        return Ratio(weights - zeros, weights, self.observations)

    @cached_property
    def _graph(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the graph of the cdf, as values and probabilities: an atom is a vertical stroke."""
        histograms = [histogram for batch in self.batches for histogram in batch]
        spread = np.zeros(bins.BINS)
        for histogram in histograms:
            spread[histogram.first_bin : histogram.first_bin + len(histogram.spread)] += histogram.spread
        used, edges = np.flatnonzero(spread), bins.edges(0, bins.BINS)
        atoms = np.concatenate([histogram.values for histogram in histograms])
        points = np.unique(np.concatenate([atoms, edges[used], edges[used + 1]]))
        weights = np.concatenate([histogram.weights for histogram in histograms])
        jumps = np.bincount(np.searchsorted(points, atoms), weights, len(points))
        after = np.cumsum(jumps) + np.interp(points, edges, np.append(0, np.cumsum(spread)))
        levels = np.maximum.accumulate(np.column_stack([after - jumps, after]).ravel())
        return np.repeat(points, 2) * self.unit, levels / levels[-1]

    def _quantile(self, levels: np.ndarray) -> np.ndarray:
        if self.is_empty:
            raise NothingObserved.of(self.name)
        points, reached = self._graph
        upper = np.clip(np.searchsorted(reached, levels - 1e-13), 1, len(points) - 1)
        rise = np.maximum(reached[upper] - reached[upper - 1], 1e-300)
        share = np.clip(levels - reached[upper - 1], 0, rise) / rise
        return points[upper - 1] + share * (points[upper] - points[upper - 1])

    def ppf(self, p: Any) -> Any:
        """The least value whose cdf reaches ``p``. Its interval is that of the cdf there, read sideways."""
        levels = numeric("p", p)
        if ((levels < 0) | (levels > 1)).any():
            raise refusal("p", p, "be a probability, from 0 to 1")
        value = self._quantile(levels)
        _, margin = ratio_and_margin(self._up_to(value), self._weights)
        if isinstance(self, ObservedCount):  # the doubt may lie on either side of the jump
            margin = np.maximum(margin, ratio_and_margin(self._up_to(value - 1), self._weights)[1])
        margin = np.maximum(margin, 1 / max(self.observations, 1))
        low = np.where(levels - margin < 0, 0, self._quantile(np.maximum(levels - margin, 0)))
        high = np.where(levels + margin > 1, math.inf, self._quantile(np.minimum(levels + margin, 1)))
        return with_interval(value, low, high)

    def __repr__(self) -> str:
        return f"<simulated {self.name}: {'nothing observed' if self.is_empty else f'mean {self.mean()!r}'}>"


class ObservedCount(Observed):
    """A simulated count."""

    def pmf(self, n: Any) -> Any:
        """The probability of exactly ``n``."""
        points = numeric("n", n)
        totals = (self._up_to(points) - self._up_to(points - 1)) * (points == np.floor(points))
        return probability(totals, self._weights, self.observations)

    def size_biased(self, name: str) -> ObservedCount:
        """The same groups as their members see them: a group of k counts k times."""
        batches = [[Histogram(part.values, part.weights * part.values) for part in batch] for batch in self.batches]
        return ObservedCount(name, batches, self.observations)

    def plot(self, ax: Any = None, *, kind: str = "pmf", until: int | None = None, **style: Any) -> Any:
        """Draw the ``"pmf"``, ``"cdf"`` or ``"sf"`` as dots with intervals, over whatever ``ax`` holds."""
        from ..drawing.paths import plot_estimates

        first, last = self._quantile(np.array([0.0001, 0.995])).astype(int)
        last = last if until is None else whole("until", until)
        first = first if last / 2 < first < last else 0
        counts = np.arange(first, last + 1, 1 + (last - first) // 60)
        estimates = getattr(self, one_of(("pmf", "cdf", "sf"))("kind", kind))(counts)
        return plot_estimates(ax, counts, estimates, kind, style)


class ObservedTime(Observed):
    """A simulated time."""

    def plot(self, ax: Any = None, *, kind: str = "sf", until: float | None = None, **style: Any) -> Any:
        """Draw the tail ``"sf"``, the ``"cdf"`` or the ``"pdf"`` as dots with intervals, over whatever ``ax`` holds.

        The density is the average over the stretch around each dot, and leaves out the atom at zero.
        """
        from ..drawing.paths import plot_estimates

        if until is None:
            zero = float(self.cdf(0))
            until = float(self._quantile(np.asarray(zero + 0.99 * (1 - zero)))) or self.unit
        times = np.linspace(0, positive("until", until), 25)
        if one_of(("sf", "cdf", "pdf"))("kind", kind) != "pdf":
            return plot_estimates(ax, times, getattr(self, kind)(times), kind, style)
        density, margin = ratio_and_margin(np.diff(self._up_to(times)) / times[1], self._weights)
        estimates = with_interval(density, np.maximum(density - margin, 0), density + margin)
        return plot_estimates(ax, times[1:] - times[1] / 2, estimates, kind, style)
