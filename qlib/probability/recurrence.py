"""The gap that covers a given instant: its length, the part that has passed, and the part still to come."""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ..numerics.arrays import Array, Function, in_blocks
from ..numerics.panels import gauss_rule
from .atomic import AtomicTime, Deterministic
from .continuous import Weibull
from .gamma import Gamma, GammaFamily
from .phase_type import AbsorptionTime
from .renewal import HAIR, RenewalFunction, exact_epochs, jumps_among_slopes, lattice_of, total_up_to
from .time import Steps, Time

_CELLS = 3000
_MOST_PAIRS = 4_000_000


def length_biased(gap: Time) -> Time:
    """Return the law of the gap that covers a random instant, which picks each gap in proportion to its length."""
    if isinstance(gap, GammaFamily):
        return Gamma(gap.shape + 1, gap.rate)
    if isinstance(gap, AtomicTime):
        return AtomicTime(gap._atoms.points, np.multiply(*gap._atoms) / gap.mean())
    return _LengthBiased(gap)


class _LengthBiased(Time):
    def __init__(self, gap: Time) -> None:
        self._gap, self._support, self._noise = gap, gap.support(), 100 * gap._noise
        self._atoms = Steps.merged(gap._atoms.points, np.multiply(*gap._atoms) / gap.mean())

    def _sf(self, t: Array) -> Array:
        return (self._gap._mean_above(t) + t * self._gap.sf(t)) / self._gap.mean()

    def _pdf(self, t: Array) -> Array:
        return t * np.where(t > 0, self._gap.pdf(t), 0) / self._gap.mean()

    def _moment(self, k: int) -> float:
        return self._gap.moment(k + 1) / self._gap.mean()

    @property
    def _kinks(self) -> Array:
        return self._gap._kinks

    @property
    def _scale(self) -> float:
        return self._gap._scale


def _lookback(gap: Time, t: float) -> Steps | None:
    """Return the ages at t that renewals can have, the origin included, and their mean numbers, if they are few."""
    low, high = gap.support()
    if low == high:
        epochs: Steps | None = Steps.merged([low * math.floor(t * HAIR / low)], [float(t * HAIR >= low)])
    else:
        epochs = exact_epochs(gap, t)
    if epochs is None:
        return None
    ages = t - np.append(0, epochs.points)
    ages[ages < t * (HAIR - 1)] = 0
    return Steps.merged(ages, np.append(1, epochs.sizes) * (ages + t * (HAIR - 1) < high))


def age_at(mean_count: RenewalFunction, t: float) -> Time:
    """Return the law of the time since the last renewal at or before ``t``."""
    gap = mean_count.gap
    if t == 0:
        return Deterministic(0)
    if lookback := _lookback(gap, t):
        masses = lookback.sizes * gap.sf(lookback.points + t * (HAIR - 1))
        return AtomicTime(lookback.points, masses / masses.sum())
    return _Age(_Cells(mean_count, t))


def residual_at(mean_count: RenewalFunction, t: float) -> Time:
    """Return the law of the time from ``t`` to the first renewal after it."""
    gap = mean_count.gap
    if form := gap._phase_type():
        return AbsorptionTime(mean_count.phase_at(np.array([t]))[0], form[1])
    if t == 0 and not gap.cdf(0):
        return gap
    lookback = _lookback(gap, t)
    if lookback and lookback.points.size * gap._atoms.points.size <= _MOST_PAIRS:
        waits = np.subtract.outer(gap._atoms.points, lookback.points)
        masses = np.outer(gap._atoms.sizes, lookback.sizes)
    elif lookback and (lattice := lattice_of(gap, gap.support()[1])):
        from scipy.signal import fftconvolve

        back = ((lookback.points - lookback.points[0]) / lattice.span).round().astype(int)
        masses = fftconvolve(lattice.masses, np.bincount(back, lookback.sizes)[::-1])[back[-1] :]
        waits = lattice.span * np.arange(len(masses)) - lookback.points[0]
    else:
        return _Residual(_Cells(mean_count, t))
    kept = (waits > t * (HAIR - 1)) & (masses > 1e-16)
    # Rounding would split one wait into several atoms, and move them off the values that a user would type.
    digits = 12 - math.ceil(math.log10(max(t, gap.support()[1])))
    return AtomicTime(waits[kept].round(digits), masses[kept] / masses[kept].sum())


class _Cells:
    """The renewals before t by their age. Some have a ``fixed`` age: the origin, and the jumps of a mixed law.

    The others are spread evenly within narrow cells, which shrink towards both ends, where the renewal density or the
    tail of the gap changes fastest.
    """

    def __init__(self, mean_count: RenewalFunction, t: float) -> None:
        self.gap, self.t, self._mean_count = (gap := mean_count.gap), t, mean_count
        self._jumps = jumps_among_slopes(gap, t)
        ages = np.maximum(t - self._jumps.points, 0)
        oldest = min(t, gap.isf(1e-18))
        graded = np.geomspace(1e-3 * min(t, gap.mean()), t or 1, _CELLS) if t else np.zeros(1)
        graded = np.append(graded[0] * 0.8 ** np.arange(70), graded)
        kinks = gap._kinks[:_CELLS]
        edges = np.concatenate([np.linspace(0, oldest, _CELLS), graded, t - graded, kinks, t - kinks, ages])
        edges = np.unique(edges.clip(0, oldest))
        self.edges = edges = edges[np.diff(edges, append=np.inf) > 1e-13 * t] if t else edges
        counts = self.spread_count(np.append(t - edges, 0))
        self.density = np.maximum(-np.diff(counts[:-1]), 0) / np.diff(edges)
        ages, sizes = np.append(ages, t), np.append(self._jumps.sizes, 1 + counts[-1])
        total = self.density @ np.diff(gap._mean_below(edges)) + sizes @ gap.sf(ages + t * (HAIR - 1))
        self.density, self.fixed = self.density / total, Steps.merged(ages, sizes / total)

    def spread_count(self, t: Array) -> Array:
        """Return the mean number of renewals up to each time, without the jumps that have a fixed age."""
        return self._mean_count(t) - total_up_to(self._jumps, t)

    @cached_property
    def _stand_ins(self) -> tuple[Array, Array] | None:
        """Far fewer ages than edges, and weights that interpolate between them, where tails are costly but smooth."""
        if not isinstance(self.gap, GammaFamily | Weibull) or self.gap.scv() < 0.1 or len(self.edges) < _CELLS:
            return None
        ages, steps = self.edges[1:], np.diff(self.density, append=0)
        place = np.log2(ages / ages[0])
        panel, nodes = place.astype(int), chebyshev.chebpts2(14)
        terms = steps[:, None] * chebyshev.chebvander(2 * (place - panel) - 1, len(nodes) - 1)
        sums = np.column_stack([np.bincount(panel, column) for column in terms.T])
        weights = sums @ np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
        points = ages[0] * 2 ** np.add.outer(np.arange(len(sums)), (1 + nodes) / 2)
        return np.append(self.edges[0], points), np.append(self.density[0], weights)

    def integral(self, above: Function, at: Function, x: Array) -> Array:
        """Add up ``at(x + age)`` over the renewals, given its integral from there on, ``above``."""
        ages, weights = self._stand_ins or (self.edges, None)

        def block(points: Array) -> Array:
            values = above(np.add.outer(points, ages).ravel()).reshape(len(points), -1)
            spread = -np.diff(values) @ self.density if weights is None else (values - values[:, :1]) @ weights
            fixed = at(np.add.outer(points, self.fixed.points + self.t * (HAIR - 1)))
            return spread + fixed @ self.fixed.sizes

        return in_blocks(block, x, 16 * len(ages))


class _Age(Time):
    """The last renewal is one whose next gap outlasts its age."""

    _noise = 1e-7

    def __init__(self, cells: _Cells) -> None:
        self._cells, self._gap = cells, cells.gap
        ages, sizes = cells.fixed
        self._support = (0.0, min(cells.t, cells.gap.support()[1]))
        self._atoms = Steps.merged(ages, sizes * cells.gap.sf(ages + cells.t * (HAIR - 1)))
        self._above = cells.gap._mean_above(cells.edges)

    def _sf(self, t: Array) -> Array:
        edges, density = self._cells.edges, self._cells.density
        later = np.append(np.cumsum((density * -np.diff(self._above))[::-1])[::-1], 0)
        fixed = np.append(np.cumsum(self._atoms.sizes[::-1])[::-1], 0)[np.searchsorted(self._atoms.points, t, "right")]
        t = np.minimum(t, edges[-1])
        cell = np.searchsorted(edges, t).clip(min=1) - 1
        within = density[cell] * (self._gap._mean_above(t) - self._above[cell + 1])
        return within + later[cell + 1] + fixed

    def _pdf(self, t: Array) -> Array:
        epoch, mean_count = self._cells.t - t, self._cells.spread_count
        step = 1e-5 * np.clip(epoch, 1e-6 * self._scale, self._gap.mean())
        early = np.maximum(epoch - step, 0)
        return self._gap.sf(t) * (mean_count(epoch + step) - mean_count(early)) / (epoch + step - early)

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        nodes, weights = gauss_rule(self._cells.edges)
        weights = weights * self._cells.density[:, None] * self._gap.sf(nodes)
        return np.append(nodes, self._atoms.points), np.append(weights, self._atoms.sizes)

    def _moment(self, k: int) -> float:
        nodes, weights = self._rule
        return weights @ nodes**k

    def _quadrature(self, breaks: ArrayLike = ()) -> tuple[Array, Array]:
        return self._rule

    @property
    def _scale(self) -> float:
        return min(self._cells.t, self._gap.mean())


class _Residual(Time):
    """The wait exceeds x if the gap after some renewal outlasts its age by more than x."""

    _noise = 1e-7

    def __init__(self, cells: _Cells) -> None:
        self._cells, self._gap = cells, cells.gap
        low, high = cells.gap.support()
        self._support = (max(low - cells.t, 0.0), high)
        waits = np.subtract.outer(cells.gap._atoms.points, cells.fixed.points)
        ahead = waits > cells.t * (HAIR - 1)
        self._atoms = Steps.merged(waits[ahead], np.outer(cells.gap._atoms.sizes, cells.fixed.sizes)[ahead])

    def _sf(self, t: Array) -> Array:
        return self._cells.integral(self._gap._mean_above, self._gap.sf, t)

    def _pdf(self, t: Array) -> Array:
        return self._cells.integral(self._gap.sf, self._gap.pdf, t)

    def _moment(self, k: int) -> float:
        gap, cells = self._gap, self._cells
        ages, sizes = cells.fixed
        if math.isinf(gap.moment(k)):
            return math.inf

        def age_powers(j: int, x: Array) -> Array:
            """Add up age^j over the renewals younger than x."""
            rises = np.diff(cells.edges ** (j + 1), append=0) * np.append(cells.density, 0)
            cell = np.searchsorted(cells.edges, x, side="right") - 1
            within = np.minimum(x, cells.edges[-1]) ** (j + 1) - cells.edges[cell] ** (j + 1)
            spread = np.append(0, np.cumsum(rises))[cell] + np.append(cells.density, 0)[cell] * within
            return spread / (j + 1) + np.append(0, np.cumsum(sizes * ages**j))[np.searchsorted(ages, x)]

        nodes, weights = gap._quadrature(np.append(cells.edges[::16], ages))
        terms = [math.comb(k, j) * (-1) ** j * nodes ** (k - j) * age_powers(j, nodes) for j in range(k + 1)]
        missed = gap.moment(k) - weights @ nodes**k  # a heavy tail outlasts the nodes
        heavy = missed * (missed > 1e-9 * gap.moment(k)) * age_powers(0, np.array([np.inf]))[0]
        return weights @ np.sum(terms, axis=0) + heavy

    @property
    def _scale(self) -> float:
        return self._gap.mean()
