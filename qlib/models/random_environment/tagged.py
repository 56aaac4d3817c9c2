"""The system as one job sees it: a chain in which that job never leaves, and earns service at its share."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.absorption import DENSE_LIMIT, absorption
from ...numerics.arrays import Array
from ...numerics.inverter import Inverter
from ...numerics.pencil import Pencil
from ...probability.atomic import Deterministic
from ...probability.phase_type import AbsorptionTime
from ...probability.rewards import EarningTime
from ...probability.time import Time
from .rules import Grid, Rules, closed_class, generator_of

_MOST_TICKS = 30_000


class LongChainTime(AbsorptionTime):
    """A phase-type time whose chain is built on first use. A known ``mean`` needs no chain at all.

    Where stepping a large chain would take too long, its transform is inverted, to about 1e-9 absolutely.
    """

    def __init__(self, build: Callable[[], tuple[Array, Any, Array]], mean: float | None = None) -> None:
        self._build, self._mean = build, mean

    @cached_property
    def _chain(self) -> Any:  # type: ignore[override]
        return absorption(*self._build())

    def _moment(self, k: int) -> float:
        return self._mean if k == 1 and self._mean else super()._moment(k)

    @cached_property
    def _inverters(self) -> list[Inverter]:
        chain, pencil = self._chain, Pencil(self._chain.generator)

        def inverter(ends: Array, unit: float) -> Inverter:
            def transform(s: Array) -> Array:
                return np.array([chain.initial @ pencil.solver(np.full(len(ends), point))(ends) for point in s])

            return Inverter(transform, unit=self.mean(), tolerance=1e-8 * unit, accept=1e-5 * unit)

        return [inverter(np.ones(len(chain.exits)), 1), inverter(chain.exits, 1 / self.mean())]

    def _split(self, t: Array, stepped: Callable[[Array], Array], inverted: Callable[[Array], Array]) -> Array:
        chain = self._chain
        far = (len(chain.exits) > DENSE_LIMIT) & (t > _MOST_TICKS / -chain.generator.diagonal().min())
        values = np.empty(len(t))
        for chosen, method in ((far, inverted), (~far, stepped)):
            if chosen.any():
                values[chosen] = method(t[chosen])
        return values

    def _sf(self, t: Array) -> Array:
        return self._split(t, super()._sf, lambda far: self._inverters[0](far))

    def _cdf(self, t: Array) -> Array:
        return self._split(t, super()._cdf, lambda far: 1 - self._inverters[0](far))

    def _pdf(self, t: Array) -> Array:
        return self._split(t, super()._pdf, lambda far: self._inverters[1](far))


def spell(rates: Any, start: Array, inside: Array) -> tuple[Array, Any, Array]:
    """Return the absorbing chain for the time until the states marked ``inside`` are left."""
    exits = rates[inside] @ (1.0 * ~inside)
    return start[inside], generator_of(rates[inside][:, inside], exits), exits


class Tagged:
    """``found`` weighs the states just after the job's admission, in rows from that of the crowd ``first`` on."""

    def __init__(self, rules: Rules, most_others: int, found: Array, first: int = 0) -> None:
        from scipy.sparse.csgraph import dijkstra

        grid = Grid(rules, most_others, permanent=1)
        start = np.zeros(grid.shares.shape)
        start[first : first + len(found)] = found[: len(start) - first]
        steps = dijkstra(grid.rates, indices=np.flatnonzero(start), unweighted=True, min_only=True)
        kept = np.flatnonzero(np.isfinite(steps))
        self._rules, self.rates = rules, grid.rates[kept][:, kept]
        self.start, self.shares = start.ravel()[kept] / start.sum(), grid.shares.ravel()[kept]
        if not self.shares.any():
            raise ValueError("speeds must be above 0 in some state that a job can reach, or it never leaves")

    @cached_property
    def _generator(self) -> Pencil:
        return Pencil(generator_of(self.rates))

    def absorbing(self) -> tuple[Array, Any, Array]:
        """Return the chain that also follows the phase of the job's own size, and ends with it."""
        from scipy import sparse

        initial, phases = self._rules.size_phases
        own = sparse.kron(sparse.diags_array(self.shares), phases)
        generator = sparse.csr_array(sparse.kron(self._generator.matrix, np.eye(len(initial))) + own)
        generator.eliminate_zeros()
        return np.kron(self.start, initial), generator, np.kron(self.shares, np.maximum(-phases.sum(axis=1), 0))

    def sojourn(self, size: float) -> Time:
        stalled = self.shares == 0
        if size == 0 and self.start[stalled].any():
            return AbsorptionTime(*spell(self.rates, self.start, stalled))
        if size == 0 or np.ptp(self.shares) <= 1e-12 * self.shares.max():
            return Deterministic(size / self.shares.max())
        return EarningTime(
            self.start, self._generator, self.shares, size, self._rules.capacity is not None, self._rules.cyclic
        )

    @cached_property
    def initial_slowdown(self) -> float:
        met = self.start > 0
        return float(self.start[met] @ (1 / self.shares[met])) if self.shares[met].all() else math.inf

    @cached_property
    def asymptote(self) -> tuple[float, float]:
        """The slope and the intercept. Killing the chain in one likely state makes both of its systems regular."""
        pinned = np.zeros(len(self.start))
        pinned[np.argmax(closed_class(self.rates) * (self.start + 1e-300))] = self.rates.sum(axis=1).max() or 1.0
        solve = self._generator.solver(pinned)
        law = solve(pinned, transposed=True)
        earned = law * self.shares
        slope = law.sum() / earned.sum()
        excess = solve(1 - slope * self.shares)
        return float(slope), float(self.start @ excess - earned @ excess / earned.sum())
