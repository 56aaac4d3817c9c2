"""First passages on a ladder: how long they take, and how many are served on the way down to empty.

A passage over several levels is a sum of independent passages over one. From a level, the chain either steps
towards its goal, or steps away, makes its way back and tries again. That links each level to the one behind it.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...numerics.arguments import state_count
from ...numerics.arrays import Array, Function
from ...numerics.laplace import invert_positive
from ...numerics.series import Series
from ...probability.time import Time
from .ladder import Ladder

_MOST_LEVELS = 500_000


class Route(NamedTuple):
    """The levels that a passage may visit, from the one beside its goal outwards, given that it ends.

    It starts on the ``crossed``-th. If the route is ``endless``, its last level repeats for ever.
    """

    toward: Array
    away: Array
    crossed: int
    endless: bool = False
    log_chance: float = 0.0  # of ending

    def outside_in(self) -> Iterator[tuple[int, float, float]]:
        """Yield for each level how many times it is crossed (0 or 1, but for an endless last) and its two rates."""
        crossings = (np.arange(len(self.toward)) < self.crossed).astype(int)
        crossings[-1] = max(0, self.crossed - len(crossings) + 1)
        return zip(*(column[::-1].tolist() for column in (crossings, self.toward, self.away)), strict=True)


def route(ladder: Ladder, start: int, end: int) -> Route:
    """Return the route between two different states."""
    state_count(f"a passage from {start} to {end}", abs(start - end), _MOST_LEVELS)
    if start < end:
        n = np.arange(end - 1, ladder.reach(start, 0) - 1, -1)
        if not ladder.births(end - 1):
            raise ValueError(f"nobody joins when {end - 1} are present, so the number never rises to {end}")
        return Route(ladder.births(n), np.append(ladder.deaths(n[:-1]), 0), end - start)
    if ladder.flat and (last := ladder.reach(start, max(start, ladder.servers))) >= ladder.servers:
        n = np.arange(end + 1, max(end + 1, int(ladder.servers)) + 1)
        return _given_that_it_ends(Route(ladder.deaths(n), ladder.births(n), start - end, endless=True))
    n = np.arange(end + 1, (last if ladder.flat else ladder.reach(start, ladder.top)) + 1)
    state_count(f"a passage from {start} to {end}", len(n), _MOST_LEVELS)
    return Route(ladder.deaths(n), np.append(ladder.births(n[:-1]), 0), start - end)


def _given_that_it_ends(free: Route) -> Route:
    """Condition an overloaded queue on coming back down, which makes it a stable one: Doob's transform."""
    full_speed, arrivals = free.toward[-1], free.away[-1]
    if abs(arrivals - full_speed) < 1e-14 * full_speed:  # a rounding error must not pass for a drift
        return free._replace(away=np.append(free.away[:-1], full_speed))
    if arrivals < full_speed:
        return free
    returning, escaping, log_chance = full_speed / arrivals, (arrivals - full_speed) / arrivals, 0.0
    rates = []
    for crossings, toward, away in free.outside_in():
        leak = away * escaping
        rates.append((toward + leak, away * returning))
        returning, escaping = toward / (toward + leak), leak / (toward + leak)
        log_chance -= crossings * math.log1p(leak / toward)
    conditioned = np.array(rates[::-1]).T
    return free._replace(toward=conditioned[0], away=conditioned[1], log_chance=log_chance)


def series_moment(factors: Callable[[Series], Iterator[tuple[int, Series]]], k: int) -> float:
    """Return the k-th moment of a transform that is the product of factor ** -power; inf if that overflows."""
    product = Series(np.eye(1, k + 1)[0])
    with np.errstate(all="ignore"):
        for power, factor in factors(Series.variable(k)):
            if power:
                product = product / factor if power == 1 else product * factor**-power
        moment = product.moment(k)
    return math.inf if math.isnan(moment) else moment


class PassageTime(Time):
    """The duration of a passage, by inverting its transform, a continued fraction. It may be infinite."""

    _noise = 1e-8

    def __init__(self, levels: Route) -> None:
        self._route = levels
        self._chance, self._defect = math.exp(levels.log_chance), -math.expm1(levels.log_chance)

    @cached_property
    def _branch_points(self) -> tuple[float, float]:
        """The two values of -s at which the square root in the M/M/1 busy period vanishes."""
        toward, away = float(self._route.toward[-1]), float(self._route.away[-1])
        far = (math.sqrt(toward) + math.sqrt(away)) ** 2
        return (toward - away) ** 2 / far, far

    def _radical(self, s: Any) -> Any:
        near, far = self._branch_points
        return (s + near) ** 0.5 * (s + far) ** 0.5  # two roots, to stay on the right branch

    def _slowness(self, s: Any) -> Iterator[tuple[int, Any]]:
        """Yield each level's crossings and u, where its transform is 1 / (1 + s u). s is an array or a series."""
        tail = 0 * s  # the transform of sf for the level behind
        if self._route.endless:
            tail = 2 / (s + (self._route.toward[-1] - self._route.away[-1]) + self._radical(s))
        for crossings, toward, away in self._route.outside_in():
            slowness = (1 + away * tail) / toward
            yield crossings, slowness
            tail = slowness / (1 + s * slowness)

    def _log_lst(self, s: Array) -> Array:
        """Return the logarithm of the transform, given that the passage ends."""
        return -sum((count * special.log1p(s * u) for count, u in self._slowness(s) if count), 0 * s)

    def _log_tail(self, s: Array) -> Array:
        s = np.where(s == 0, 1e-20 * self._decay, s)
        log_lst = self._log_lst(s)
        large = log_lst.real > 0
        share = special.expm1(np.where(large, -log_lst, log_lst))
        return np.log(np.where(large, share, -share) / s) + np.where(large, log_lst, 0)

    def _log_slope(self, s: Array) -> Array:
        """Return the logarithm of minus the transform's derivative, which is the transform of t times the density.

        Inverting the density itself would lose its long tail beside its mass near 0.
        """
        log_lst, log_slope, behind = 0 * s, 0 * s, None if self._route.endless else 0 * s
        for (count, slowness), (_, toward, away) in zip(self._slowness(s), self._route.outside_in(), strict=True):
            reciprocal = 1 + s * slowness
            own = 1 / self._radical(s) if behind is None else (1 + away * behind) / (toward * reciprocal)
            behind = own / reciprocal
            if count:
                log_lst, log_slope = log_lst - count * special.log1p(s * slowness), log_slope + count * own
        return log_lst + np.log(log_slope)

    @cached_property
    def _decay(self) -> float:
        """The rate at which the tail finally falls, from below: the transforms stay positive down to minus this."""
        low, high = 1e-300, self._branch_points[0] if self._route.endless else float(self._route.toward[-1])
        if high <= low:
            return 0.0
        for _ in range(4):
            rates, positive = np.geomspace(low, high, 200), np.ones(200, bool)
            with np.errstate(all="ignore"):
                for _, slowness in self._slowness(-rates):
                    positive &= (slowness > 0) & (rates * slowness < 1)
            if positive.all():
                return high
            if not positive[0]:
                return 0.0
            low, high = rates[positive.argmin() - 1 :][:2]
        return float(low)

    def _invert(self, log_transform: Function, t: Array, decay: float, at_zero: float, power: int = 0) -> Array:
        clock = float(self._route.toward.max() + self._route.away.max())
        values, later = np.full(len(t), at_zero), t > 1e-100 / clock
        times = np.minimum(t[later], 1e290 / max(clock, 1))
        values[later] = invert_positive(log_transform, times, decay=decay, stages=self._route.crossed) / times**power
        return self._chance * values

    def _sf(self, t: Array) -> Array:
        return self._defect + self._invert(self._log_tail, t, self._decay, 1.0)

    def _cdf(self, t: Array) -> Array:
        return self._invert(lambda s: self._log_lst(s) - np.log(s), t, 0.0, 0.0)

    def _pdf(self, t: Array) -> Array:
        at_zero = float(self._route.toward[0] * (self._route.crossed == 1))
        return self._invert(self._log_slope, t, self._decay, at_zero, power=1)

    def _lst(self, s: Array) -> Array:
        return self._chance * np.exp(self._log_lst(s))

    def _tail_transform(self, s: Array) -> Array:
        return -special.expm1(self._route.log_chance + self._log_lst(s)) / s

    def _moment(self, k: int) -> float:
        if k > 1 and math.isfinite(self.mean()):
            return series_moment(lambda s: ((count, 1 + s * u) for count, u in self._slowness(s)), k)
        with np.errstate(all="ignore"):
            mean = sum(count * u for count, u in self._slowness(np.float64(0)) if count)
        return math.inf if math.isnan(mean) else mean

    @property
    def _scale(self) -> float:
        return self.mean() if self.mean() < 1e100 else self._route.crossed / float(self._route.toward[0])
