"""The measures of one station of a BCMP network, for all its classes or for one."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...numerics.arrays import Array, in_blocks
from ...numerics.special import moment_from_factorial
from ...probability.combinations import TimeMixture, sum_of_counts
from ...probability.count import Count
from ...probability.counts import NegativeBinomialCount, PoissonCount, TabulatedCount
from ...probability.erlang_mixture import ErlangMixture
from ...probability.time import Time
from ..means import MeanOnly

if TYPE_CHECKING:
    from .bcmp import BCMP


class _Crowd(Count):
    """With probability ``closed[m]``: ``fixed[m]`` plus a negative binomial count of shape m + 1.

    That count is the open customers at a server which holds m closed ones.
    """

    def __init__(self, closed: Array, fixed: Array, odds: float) -> None:
        possible = np.flatnonzero(closed)
        self._weights, self._fixed = closed[possible], fixed[possible]
        shapes: Any = possible + 1.0  # its formulas work on arrays
        self._open = NegativeBinomialCount(shapes, odds)

    def _average(self, function: Callable[[Array], Array], n: Array, below: float) -> Array:
        def block(counts: Array) -> Array:
            extra = counts[:, None] - self._fixed
            return np.where(extra < 0, below, function(np.maximum(extra, 0))) @ self._weights

        return in_blocks(block, n, len(self._weights))

    def _pmf(self, n: Array) -> Array:
        return self._average(self._open._pmf, n, 0.0)

    def _sf(self, n: Array) -> Array:
        return self._average(self._open._sf, n, 1.0)

    def _cdf(self, n: Array) -> Array:
        return self._average(self._open._cdf, n, 0.0)

    def _pgf(self, z: Array) -> Array:
        def block(points: Array) -> Array:
            return (points[:, None] ** self._fixed * self._open._pgf(points[:, None])) @ self._weights

        return in_blocks(block, z, len(self._weights))

    def _moment(self, k: int) -> float:
        def term(j: int) -> float:
            weights = self._weights * self._fixed.astype(float) ** (k - j)
            return moment_from_factorial([np.sum(weights * self._open._factorial_moment(i)) for i in range(j + 1)])

        return sum(math.comb(k, j) * term(j) for j in range(k + 1))


def _thinned(masses: Array, kept: float, dropped: float) -> Array:
    """Return the law of the number kept, when each of a random number is kept or dropped on its own."""
    if not dropped:
        return masses
    result = masses[-1:]
    for mass in masses[-2::-1]:
        result = np.convolve(result, [dropped, kept])
        result[0] += mass
    return result


class _Visitors:
    """Some of the customers at a station."""

    def __init__(self, model: BCMP, station: int, classes: slice) -> None:
        self._model, self._station = model, station
        self._discipline = model.disciplines[station]
        self.throughput = float(model.flows[station, classes].sum())
        self.utilization = min(1.0, float(model._work_shares[station, classes].sum()))

    @cached_property
    def number(self) -> Count:
        raise NotImplementedError

    @cached_property
    def sojourn(self) -> Time:
        """The time of one visit. At a "ps" or "lifo" station, only its mean."""
        if not self.throughput:
            raise ValueError(f"{self!r} has no visits, and so no sojourn")
        if self._discipline in ("ps", "lifo"):
            return MeanOnly.of(self._model, "sojourn", self.number.mean() / self.throughput)
        return self._sojourn_law()

    def _sojourn_law(self) -> Time:
        raise NotImplementedError

    def _closed_total(self, absent: int | None = None) -> Array:
        law = self._model._form.marginal(self._station, absent)
        return np.bincount(np.ravel(sum(np.indices(law.shape, sparse=True))), law.ravel())

    def _at_server(self, absent: int | None = None, extra: int = 0) -> Count:
        """Return the law of ``extra`` plus all who are at a station with one server."""
        closed, load = self._closed_total(absent), self._model._open_work[self._station].sum()
        if not load:
            return TabulatedCount(np.append(np.zeros(extra), closed))
        return _Crowd(closed, np.arange(len(closed)) + extra, load / (1 - load))


class ClassAtStation(_Visitors):
    """One class at one station: its ``number``, ``throughput``, ``utilization`` and ``sojourn``."""

    def __init__(self, model: BCMP, station: int, kind: int) -> None:
        super().__init__(model, station, slice(kind, kind + 1))
        self._kind, self._chain = kind, int(model._chains.labels[station, kind])

    @cached_property
    def number(self) -> Count:
        model, station = self._model, self._station
        if self._chain >= 0:
            law = model._form.marginal(station)
            masses = np.moveaxis(law, self._chain, 0).reshape(law.shape[self._chain], -1).sum(axis=1)
            work = model._closed_work[station] * (model._chains.labels[station] == self._chain)
            return TabulatedCount(
                _thinned(masses, work[self._kind] / work.sum(), np.delete(work, self._kind).sum() / work.sum())
            )
        work = model._open_work[station]
        if self._discipline == "infinite" or not work[self._kind]:
            return PoissonCount(float(work[self._kind]))
        closed = self._closed_total()
        return _Crowd(closed, np.zeros(len(closed), int), work[self._kind] / (1 - work.sum()))

    def _sojourn_law(self) -> Time:
        service = self._model.service[self._station][self._kind]
        if self._discipline == "infinite":
            return service
        return ErlangMixture(self._at_server(self._chain if self._chain >= 0 else None, extra=1), 1 / service.mean())

    def __repr__(self) -> str:
        return f"<class {self._kind} at station {self._station}>"


class SharedStation(_Visitors):
    """All at one station: their ``number``, ``throughput``, ``utilization`` and ``sojourn``; and its ``classes``."""

    def __init__(self, model: BCMP, station: int) -> None:
        super().__init__(model, station, slice(None))
        self.classes = tuple(ClassAtStation(model, station, kind) for kind in range(model.flows.shape[1]))

    @cached_property
    def number(self) -> Count:
        if self._discipline != "infinite":
            return self._at_server()
        closed, passing = TabulatedCount(self._closed_total()), float(self._model._open_work[self._station].sum())
        return sum_of_counts(closed, PoissonCount(passing)) if passing else closed

    def _sojourn_law(self) -> Time:
        visiting = [part for part in self.classes if part.throughput]
        return TimeMixture(
            [part.throughput / self.throughput for part in visiting], [part.sojourn for part in visiting]
        )

    def __repr__(self) -> str:
        return f"<station {self._station}>"
