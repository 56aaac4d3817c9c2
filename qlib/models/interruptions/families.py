"""The branching process of the thesis: what one job and its descendants add to a sojourn, as service accrues."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...numerics.arguments import state_count
from ...numerics.arrays import Array
from ...numerics.errors import ConvergenceError
from ...probability.time import Time
from ...probability.time_sums import small_phase_type
from .algebra import Values

# Given g0 and 1 - g1, the transform of a sojourn.
Combination = Callable[[Array, Array], Array]

_MOST_CELLS = 2048


@dataclass(frozen=True)
class Families:
    """g0 is the transform for the tagged job's own family, and g1 that for the family of a fresh other job."""

    arrival_rate: float
    service: Time
    breakdown_rate: float
    repair: Time

    def _growth(self, algebra: Values, shortfall: Array) -> Array:
        """Return -g0' / g0, given 1 - g1: each member's time costs s, and brings children and breakdowns."""
        u = algebra.s + self.arrival_rate * shortfall
        return u + self.breakdown_rate * algebra.times(u, algebra.tail(self.repair, u))

    def at(self, algebra: Values, size: float) -> tuple[Array, Array]:
        """Return log g0 and 1 - g1 once the tagged job has received ``size``."""
        if not size:
            return 0 * algebra.one, 0 * algebra.one
        if form := small_phase_type(self.service):
            state = self._integrated(algebra, size, *form)
            return state[0], form[0] @ state[2:]
        rate = (self.arrival_rate + 1 / self.service.mean()) * (1 + self.breakdown_rate * self.repair.mean())
        cells = max(128, math.ceil(size * max(4 * rate, algebra.frequency / 2)))
        state_count(f"a job of size {size:g} among sizes that are not phase-type", 2 * cells, 2 * _MOST_CELLS)
        coarse, fine = (self._stepped(algebra, size, n) for n in (cells, 2 * cells))
        return (4 * fine[0] - coarse[0]) / 3, (4 * fine[1] - coarse[1]) / 3

    def averaged(self, algebra: Values, combination: Combination) -> Array:
        """Return the mean of a transform over the tagged job's size, for exponential sizes.

        Over real sizes the integrand oscillates. It is analytic, so each s takes the ray of complex sizes on which
        (s + all the rates) x is real. There g1 stays in the unit disc, and the integrand falls by e or more per pace.
        """
        rate, events = 1 / self.service.mean(), self.arrival_rate + self.breakdown_rate
        form = np.ones(1), np.array([[-rate]])
        if not algebra.frequency:
            return self._integrated(algebra, (40 + 4 * len(algebra.s)) / rate, *form, combination)[1]
        total = algebra.s + rate + events
        return self._integrated(algebra, 34, *form, combination, total.conj() / abs(total) / (abs(total) - events))[1]

    def _integrated(
        self,
        algebra: Values,
        size: float,
        initial: Array,
        generator: Array,
        combination: Combination | None = None,
        pace: Array | float = 1.0,
    ) -> Array:
        """The rows of the state are log g0, the running average, and 1 - g1 for a job in each phase.

        Each column is followed up to ``size`` times its ``pace``.
        """
        from scipy.integrate import DOP853

        def slopes(x: float, flat: Array) -> Array:
            state = flat.reshape(len(initial) + 2, -1)
            shortfall = initial @ state[2:]
            growth, change = self._growth(algebra, shortfall), np.zeros_like(state)
            change[0], change[2:] = -growth, generator @ state[2:] + algebra.times(algebra.one - state[2:], growth)
            if combination:
                density = -generator[0, 0] * np.exp(generator[0, 0] * x * pace)
                change[1] = combination(algebra.exp(state[0]), shortfall) * density
            return (change * pace).ravel()

        # Many brief breakdowns only stretch time, and need no short steps.
        plain = (abs(algebra.s) if algebra.frequency else 0) + self.arrival_rate
        outages = self.breakdown_rate * np.minimum(1, plain * self.repair.mean())
        fastest = float(np.max((plain + outages + abs(generator).max()) * abs(pace)))
        start = np.zeros((len(initial) + 2) * len(algebra.s), complex if algebra.frequency else float)
        solver = DOP853(
            slopes, 0, start, size, rtol=1e-10, atol=1e-12, first_step=min(size, 0.1 / fastest), max_step=3 / fastest
        )
        for _ in range(100_000):
            solver.step()
            if solver.status != "running":
                break
        if solver.status != "finished":
            raise ConvergenceError("the job is too long, beside the rates of the queue, to be followed to its end")
        return solver.y.reshape(len(initial) + 2, -1)

    def _stepped(self, algebra: Values, size: float, cells: int) -> tuple[Array, Array]:
        """A job with y left adds g0(x) / g0(x - y). Average that over a grid of y, and step by the trapezoid rule."""
        step = size / cells
        longer = np.append(1, -np.diff(self.service._mean_above(step * np.arange(cells + 1))) / step)
        weights, ratios = -np.diff(longer), np.tile(algebra.one, (cells + 1, 1)).astype(algebra.s.dtype)
        log_own, shortfall, growth = 0 * algebra.one, 0 * algebra.one, self._growth(algebra, 0 * algebra.one)
        for n in range(1, cells + 1):
            older = weights[n - 1 : 0 : -1] @ ratios[1:n] + longer[n] * ratios[0]
            later = growth
            for _ in range(3):
                factor = algebra.exp(-step * (growth + later) / 2)
                shortfall = (1 - weights[0]) * algebra.one - algebra.times(older, factor)
                later = self._growth(algebra, shortfall)
            log_own = log_own - step * (growth + later) / 2
            ratios[:n], growth = algebra.times(ratios[:n], algebra.exp(-step * (growth + later) / 2)), later
        return log_own, shortfall
