"""The general birth and death process, finite or not."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...drawing.chains import plot_long_ladder
from ...numerics import arguments
from ...numerics.arrays import Array
from ...numerics.errors import ConvergenceError, UnstableError
from ...numerics.stationary import product_weights
from ...probability.count import Count
from ...probability.counts import TabulatedCount
from ...probability.distribution import Seed, seeded
from ...probability.paths import SamplePath, initial_law, markov_walk
from ..base import Model
from .finite import CTMC

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# How far up the rates are read: at first, before a constant ratio is taken to last for ever, and at most.
_FIRST_LOOK, _LONG_LOOK, _LAST_LOOK = 1 << 10, 1 << 17, 1 << 21
_MOST_WORK = 1e9  # states times steps of uniformization
_NEGLIGIBLE = 1e-15


class BirthDeath(Model):
    """A chain in continuous time on 0, 1, 2, ... that moves only to a neighbour.

    Give two lists of length K, whose entries n are the rates from n to n + 1 and from n + 1 back to n. Or give two
    functions of n, for the rates out of state n; the ladder then ends at the first birth rate of 0, if there is one.
    Exact, but for a negligible tail: functions are read until the probabilities underflow, or have fallen by one ratio
    over 65,536 states. See Medhi, section 1.4.

    >>> shy = BirthDeath(birth_rates=lambda n: 3 / (n + 1), death_rates=lambda n: 1)
    >>> round(shy.number.mean(), 9), round(shy.transient(0.5).pmf(0), 3)
    (3.0, 0.324)
    """

    birth_rates: Any
    death_rates: Any

    _shown = ("number",)

    def __post_init__(self) -> None:
        if callable(self.birth_rates) != callable(self.death_rates):
            raise ValueError("birth_rates and death_rates must be two lists or two functions, not one of each")
        if callable(self.birth_rates):
            self._rungs(1)
            return
        self._check(birth_rates=arguments.nonnegative_vector, death_rates=arguments.nonnegative_vector)
        if len(self.birth_rates) != len(self.death_rates):
            rule = f"have as many entries as birth_rates, {len(self.birth_rates)}"
            raise arguments.refusal("death_rates", self.death_rates, rule)

    @property
    def _listed(self) -> bool:
        return not callable(self.birth_rates)

    def _birth(self, n: int) -> float:
        if self._listed:
            return self.birth_rates[n] if n < len(self.birth_rates) else 0.0
        return _rate("birth_rates", self.birth_rates, n)

    def _death(self, n: int) -> float:
        if n == 0:
            return 0.0
        return self.death_rates[n - 1] if self._listed else _rate("death_rates", self.death_rates, n)

    def _rungs(self, count: int, start: int = 0) -> tuple[Array, Array]:
        """Return the rates up and down the first ``count`` rungs, or as many as can be climbed from ``start``."""
        ups = []
        for n in range(count):
            if not (rate := self._birth(n)) and n >= start:
                break
            ups.append(rate)
        return np.array(ups), np.array([self._death(n + 1) for n in range(len(ups))])

    @cached_property
    def number(self) -> Count:
        """The state in equilibrium."""
        if self._listed:
            return TabulatedCount(_chain(self.birth_rates, self.death_rates).stationary())
        for count in (_FIRST_LOOK, 1 << 13, _LONG_LOOK, _LAST_LOOK):
            up, down = self._rungs(count)
            if not len(up):
                self._require_extinction()
            # The chain never comes back down a rung that has no deaths.
            floor = np.flatnonzero(down == 0).max(initial=-1) + 1
            ratios = up[floor:] / down[floor:]
            weights = np.append(np.zeros(floor), product_weights(ratios))
            if len(up) < count:
                return TabulatedCount(weights)
            if floor > count // 2:
                continue
            late = ratios[-count // 2 :]
            if weights[-1] == 0 and late[-1] < 1:
                return TabulatedCount(weights, late[-1])
            if count >= _LONG_LOOK and late.max() < 1 - 1e-14 and np.ptp(late) < 1e-15:
                return TabulatedCount(weights, late[-1], 1 - late[-1])
        if weights[-1] >= weights[count // 2] * 0.499:  # falling no faster than 1 / n
            raise UnstableError(
                f"deaths do not outweigh births, even by state {count:,}: the product form has no finite sum, "
                "so there is no equilibrium"
            )
        return _SlowTailCount(weights)

    def _require_extinction(self) -> None:
        """State 0 is never left. It is the equilibrium unless a population that starts above it can escape."""
        up, down = self._rungs(_FIRST_LOOK, start=1)
        if len(up) == _FIRST_LOOK and (up[-1] > down[-1] or not down.all()):
            raise UnstableError("a population above 0 may grow without limit, so there is no equilibrium")

    def _initial(self, initial: Any) -> Array:
        if self._listed:
            return initial_law(initial, len(self.birth_rates) + 1)
        if isinstance(initial, list | tuple) or np.ndim(initial):
            return np.trim_zeros(arguments.probability_vector("initial", initial), "b")
        state = arguments.whole("initial", initial)
        arguments.state_count("this initial state", state, _LAST_LOOK)
        return initial_law(state, state + 1)

    def transient(self, t: float, initial: Any = 0) -> Count:
        """Return the law of the state at time ``t``, from an ``initial`` state or vector. It needs no equilibrium."""
        t, start = arguments.nonnegative("t", t), self._initial(initial)
        if self._listed:
            return TabulatedCount(_chain(self.birth_rates, self.death_rates).transient(t, start))
        room = 50
        while True:
            up, down = self._rungs(len(start) + room, len(start) - 1)
            cut_short = len(up) == len(start) + room
            if cut_short:
                down[-1] = 0  # the top state keeps whatever reaches it, and so measures the error
            if len(up) > _LAST_LOOK or (len(up) > 500 and len(up) * t * (up + down).max() > _MOST_WORK):
                raise ConvergenceError(
                    f"by time {t:g} the process needs more than {len(up) // 2:,} states, at rates too high to follow; "
                    "it may even explode"
                )
            law = _chain(up, down).transient(t, np.pad(start, (0, len(up) + 1 - len(start))))
            if not cut_short or law[-1] < _NEGLIGIBLE:
                return TabulatedCount(law)
            room *= 2

    def sample_path(self, horizon: float, initial: Any = 0, seed: Seed = None) -> SamplePath:
        """Simulate up to time ``horizon``."""
        horizon, rng, law = arguments.positive("horizon", horizon), seeded(seed), self._initial(initial)
        start = int(rng.choice(len(law), p=law))
        times, states = markov_walk(lambda n: ([n - 1, n + 1], [self._death(n), self._birth(n)]), start, horizon, rng)
        return SamplePath(times, states, horizon, len(law) if self._listed else 0)

    def diagram(self, ax: Axes | None = None) -> Axes:
        """Draw the ladder, and return the Axes."""
        rungs = len(self.birth_rates if self._listed else self._rungs(_FIRST_LOOK, start=1)[0])
        size = rungs + 1 if self._listed or rungs < _FIRST_LOOK else None
        return plot_long_ladder(size, self._birth, lambda n: self._death(n + 1), ax=ax)


def _rate(name: str, function: Any, n: int) -> float:
    rate = function(n)
    if type(rate) in (float, int) and 0 <= rate < 1e308:  # the usual case, which may come a million times
        return float(rate)
    return arguments.nonnegative(f"{name}({n})", rate)


def _chain(up: Array, down: Array) -> CTMC:
    from scipy import sparse

    if not len(up):
        return CTMC([[0]])
    return CTMC(sparse.diags_array([down, -np.append(up, 0) - np.append(0, down), up], offsets=[-1, 0, 1]))


class _SlowTailCount(TabulatedCount):
    """A table whose tail falls too slowly to underflow. It answers only where what it leaves out is negligible."""

    def __init__(self, weights: Array) -> None:
        super().__init__(weights)
        self._support = (0, math.inf)
        if self._late_share(0) > 1e-9:
            raise ConvergenceError(f"the probabilities fall too slowly to be summed within {self._last:,} states")

    def _late_share(self, k: int) -> float:
        terms = self._weights * np.linspace(0, 1, self._last + 1) ** k
        return terms[self._last // 2 :].sum() / terms.sum()

    def _moment_about(self, centre: float, k: int) -> float:
        if self._weights[-1] * 2.0 ** (k + 1) >= self._weights[self._last // 2] * 0.999 > 0:
            return math.inf
        if self._late_share(k) > 1e-5:
            raise ConvergenceError(f"moment {k} converges too slowly to be summed within {self._last:,} states")
        return super()._moment_about(centre, k)
