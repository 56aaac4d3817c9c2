"""The time that one tagged customer needs to pass through a network of exponential first-come stations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..numerics.arrays import Array
from ..numerics.lattice import runs
from ..probability.counts import SequenceCount, TabulatedCount
from ..probability.erlang_mixture import ErlangMixture
from ..probability.time import Steps, Time
from .network import TooLargeError, exit_shares

MOST_STATES = 2_000_000
_MOST_PRODUCTS = 4e10  # about a minute of stepping
_STEP_OVERHEAD = 20_000  # what a step costs however small the chain, in multiplications
_SPENT = 1e-13


class Chain(Protocol):
    """What ``TaggedTime`` needs of an absorbing chain. ``masses`` is the probability that each entry stands for."""

    @property
    def size(self) -> float: ...
    @property
    def error(self) -> float: ...
    @property
    def initial(self) -> Array: ...
    @property
    def masses(self) -> Array: ...
    def uniformized(self) -> tuple[float, Any, Array]: ...


@dataclass(frozen=True, kw_only=True)
class TaggedChain:
    """An absorbing chain. A state holds the counts of the others, the tagged customer's station, and how many
    services must end there before its own starts.

    ``others`` lists the counts that are followed, in dictionary order, and ``found`` their weights at the start.
    Another customer whose move would lead outside that list is dropped.
    """

    others: Array
    found: Array
    entry: Array  # the law of the tagged customer's first station
    own_routing: Array  # what a row lacks of 1 ends the passage
    routing: Array
    arrival_rates: Array
    service_rates: Array
    servers: Array
    error: float = 0.0  # about how much probability the list leaves out

    @cached_property
    def _joining(self) -> Array:
        """By counts and station: the services to be awaited by one who joins there."""
        return np.maximum(self.others + 1 - self.servers, 0).astype(np.int32)

    @cached_property
    def size(self) -> float:
        if np.log2(self.others.max(axis=0) + 2.0).sum() > 62:  # the counts would not fit in one code
            return math.inf
        return int((self._joining + 1).sum())

    @cached_property
    def _first(self) -> Array:
        """By counts and station: the state in which the tagged customer is being served."""
        lengths = self._joining + 1
        return (np.cumsum(lengths).reshape(lengths.shape) - lengths).astype(np.int32)

    @cached_property
    def initial(self) -> Array:
        law = np.zeros(int(self.size))
        law[self._first + self._joining] = np.outer(self.found / self.found.sum(), self.entry)
        return law

    @property
    def masses(self) -> Array:
        return np.ones(int(self.size))

    def _moves(self) -> Iterator[tuple[Array, Array]]:
        """Yield, for each kind of event, its rate in every state and where it leads."""
        count = len(self.servers)
        pairs, awaited = runs(self._joining.ravel() + 1)
        row, station = np.divmod(pairs, count)
        strides = np.cumprod([1, *self.others.max(axis=0)[:0:-1].astype(np.int64) + 2])[::-1]
        codes = self.others @ strides

        def shifted(change: int, otherwise: Array) -> Array:
            rows = np.minimum(np.searchsorted(codes, codes + change), len(codes) - 1)
            return np.where(codes[rows] == codes + change, rows, otherwise)

        unchanged = np.arange(len(codes))
        for j in np.flatnonzero(self.arrival_rates).tolist():
            joined = shifted(strides[j], unchanged)
            yield np.full(len(row), self.arrival_rates[j]), self._first[joined[row], station] + awaited
        for j, leaving in enumerate(exit_shares(self.routing)):
            here = station == j
            speed = self.service_rates[j] * np.minimum(self.others[row, j], self.servers[j] - (here & (awaited == 0)))
            left, advanced = shifted(-strides[j], unchanged), awaited - (here & (awaited > 0))
            if leaving:
                yield speed * leaving, self._first[left[row], station] + advanced
            for to in np.flatnonzero(self.routing[j]):
                moved = shifted(strides[to] - strides[j], left)
                yield speed * self.routing[j, to], self._first[moved[row], station] + advanced
        own_speed = self.service_rates[station] * (awaited == 0)
        for to in np.flatnonzero(self.own_routing.any(axis=0)):
            yield own_speed * self.own_routing[station, to], self._first[row, to] + self._joining[row, to]

    def uniformized(self) -> tuple[float, Any, Array]:
        """Return the rate of a clock, the matrix that takes a law one tick on, and each state's chance of ending."""
        from scipy import sparse

        size = int(self.size)
        states, exits = np.arange(size, dtype=np.int32), np.zeros(size)
        exits[self._first] = self.service_rates * exit_shares(self.own_routing)
        inflows, leaving = sparse.csr_array((size, size)), exits.copy()
        for rates, targets in self._moves():
            real = (rates > 0) & (targets != states)
            inflows += sparse.csr_array((rates[real], (targets[real], states[real])), shape=(size, size))
            leaving += rates * real
        rate = 1.02 * float(leaving.max())  # a chance of staying put everywhere rules out periods
        return rate, sparse.csr_array((inflows + sparse.diags_array(rate - leaving)) / rate), exits / rate


class _Ticks(SequenceCount):
    """The steps until a chain is absorbed, taken on demand. Once nearly all mass is gone, the rest is geometric."""

    def __init__(self, chain: Chain, step: Any, exits: Array, what: str) -> None:
        self._law, self._worth, self._step, self._what = chain.initial, chain.masses, step, what
        self._spent = max(_SPENT, chain.error / 10)
        self._last_states = np.flatnonzero(exits)
        self._exits = exits[self._last_states]
        self._ending, self._left = [0.0], [1.0]
        super().__init__(
            lambda size: self._first(size, self._ending),
            lambda k: self._whole.moment(k),
            tails=lambda size: self._first(size, self._left),
            pgf=lambda z: self._whole._pgf(z),
            limit=20_000_000,
        )

    def _advance(self, size: float) -> None:
        most = _MOST_PRODUCTS / (self._step.nnz + _STEP_OVERHEAD)
        while len(self._left) < size and self._left[-1] > self._spent:
            if len(self._left) > most:
                raise TooLargeError(self._what, most, "steps")
            before, self._law = self._law, self._step @ self._law  # first, so that an interrupted step leaves no trace
            self._ending.append(max(0.0, float(before[self._last_states] @ self._exits)))
            self._left.append(min(self._left[-1], float(self._law @ self._worth)))

    @property
    def _ratio(self) -> float:
        return self._left[-1] / (self._left[-1] + self._ending[-1])

    def _first(self, size: int, values: list[float]) -> Array:
        self._advance(size)
        return np.append(values[:size], values[-1] * self._ratio ** np.arange(1, size - len(values) + 1))

    @cached_property
    def _whole(self) -> TabulatedCount:
        self._advance(math.inf)
        return TabulatedCount(np.array(self._ending), self._ratio)

    def _tail_pgf(self, z: Array) -> Array:
        return self._whole._tail_pgf(z)


class TaggedTime(ErlangMixture):
    """A passage time whose ``mean`` is known. The chain is built only when more is asked, and never factorized.

    ``build`` returns None if there would be too many states.
    """

    _atoms, _support = Steps(), (0.0, math.inf)

    def __init__(self, what: str, mean: float, build: Callable[[], Chain | None]) -> None:
        self._what, self._mean, self._build = what, mean, build

    @cached_property
    def _solver(self) -> tuple[_Ticks, float, float]:
        chain = self._build()
        if chain is None or chain.size > MOST_STATES:
            raise TooLargeError(f"anything but the mean of {self._what}", MOST_STATES)
        rate, step, exits = chain.uniformized()
        return _Ticks(chain, step, exits, self._what), rate, max(chain.error, _SPENT)

    @property
    def _stages(self) -> _Ticks:  # type: ignore[override]
        return self._solver[0]

    @property
    def _rate(self) -> float:  # type: ignore[override]
        return self._solver[1]

    @property
    def _least_tail(self) -> float:  # type: ignore[override]
        return self._solver[2]

    def _moment(self, k: int) -> float:
        return self._mean if k == 1 else super()._moment(k)

    _sample = Time._sample

    def __repr__(self) -> str:
        return f"<time with mean {self._mean:.6g}>"
