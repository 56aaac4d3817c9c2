"""The normalizing constants of closed product-form networks, and mean value analysis."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...numerics import arguments
from ...numerics.arrays import Array, read_only
from ..network import check_lengths, counts_or_infinite


class ProductForm:
    """Stations visited by closed chains: ``demands[i, c]`` is the work of chain c at station i.

    Tables are logarithms, with one axis for the population of each chain. Nothing is ever subtracted. With several
    chains, a station has one server or infinitely many.
    """

    def __init__(self, demands: Array, servers: Array, population: tuple[int, ...]) -> None:
        self._population, self._shape = population, tuple(size + 1 for size in population)
        self._demands, self._servers = demands, np.where(servers >= sum(population), math.inf, servers)
        self._complements: dict[int, Array] = {}

    def log_factors(self, station: int) -> Array:
        """Return the station's own term in the product, for every population that it could hold."""
        return self._factors(self._demands[station], self._servers[station])

    def _factors(self, demands: Array, servers: float) -> Array:
        counts = np.indices(self._shape, sparse=True)
        logs = sum(special.xlogy(n, demand) - special.gammaln(n + 1) for n, demand in zip(counts, demands, strict=True))
        if math.isinf(servers):
            return np.asarray(logs)
        total = sum(counts)
        busy = np.minimum(total, servers)
        return logs + special.gammaln(total + 1) - special.gammaln(busy + 1) - (total - busy) * math.log(servers)

    def _constants(self, included: Array) -> Array:
        """Convolve stations. Pure delays act as one, and the widest station is free since it comes first."""
        used, delays = included & self._demands.any(axis=1), np.isinf(self._servers)
        lines = sorted(np.flatnonzero(used & ~delays).tolist(), key=lambda station: -self._servers[station])
        if lines and self._servers[lines[0]] > 1 and not (used & delays).any():
            logs = self.log_factors(lines.pop(0))
        else:
            logs = self._factors(self._demands[used & delays].sum(axis=0), math.inf)
        for station in lines:
            logs = self._with_line(logs, station) if logs.ndim == 1 else self._with_shared_server(logs, station)
        return logs

    def _with_line(self, logs: Array, station: int) -> Array:
        """The factors are geometric from ``servers - 1`` on, so all of those terms are one running sum."""
        demand, head = self._demands[station, 0], int(self._servers[station]) - 1
        factors = np.arange(head + 1) * math.log(demand) - special.gammaln(np.arange(head + 1) + 1)
        slope = np.arange(len(logs) - head) * math.log(demand / (head + 1))
        tail = np.logaddexp.accumulate(logs[: len(slope)] - slope) + slope
        result = np.append(np.full(head, -np.inf), factors[head] + tail)
        for n in range(head):
            np.logaddexp(result[n:], logs[: len(logs) - n] + factors[n], out=result[n:])
        return result

    @cached_property
    def _layers(self) -> list[list[tuple[Array, Array]]]:
        """For each total and chain: the flat positions that hold a job of the chain, and those with one fewer."""
        counts = np.indices(self._shape, np.int32).reshape(len(self._shape), -1)
        totals = counts.sum(axis=0)
        layers = np.split(np.argsort(totals, kind="stable"), np.cumsum(np.bincount(totals))[:-1])
        strides = np.cumprod([1, *self._shape[:0:-1]])[::-1]
        return [
            [(holding := layer[own[layer] > 0], holding - stride) for own, stride in zip(counts, strides, strict=True)]
            for layer in layers
        ]

    def _with_shared_server(self, logs: Array, station: int) -> Array:
        flat, demands = logs.flatten(), self._demands[station]
        visiting = [(chain, math.log(demands[chain])) for chain in np.flatnonzero(demands)]
        for layer in self._layers:
            for chain, log_demand in visiting:
                holding, fewer = layer[chain]
                flat[holding] = np.logaddexp(flat[holding], flat[fewer] + log_demand)
        return flat.reshape(self._shape)

    @cached_property
    def log_constants(self) -> Array:
        """The logarithm of G, for every population up to the whole."""
        return self._constants(np.ones(len(self._servers), bool))

    def _less_one(self, chain: int | None) -> tuple[int, ...]:
        return tuple(size - (index == chain) for index, size in enumerate(self._population))

    def throughput(self, chain: int) -> float:
        """Return the rate at which a chain completes its demands."""
        return math.exp(self.log_constants[self._less_one(chain)] - self.log_constants[self._population])

    def marginal(self, station: int, absent: int | None = None) -> Array:
        """Return the law of the jobs at a station, by chain. An arrival sees it with one of its chain ``absent``."""
        if station not in self._complements:
            self._complements[station] = self._constants(np.arange(len(self._servers)) != station)
        fitting = tuple(slice(size + 1) for size in self._less_one(absent))
        logs = self.log_factors(station)[fitting] + np.flip(self._complements[station][fitting])
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()


def demand_unit(demands: Array, servers: Array) -> float:
    """Return the unit of time that keeps the logarithms of the constants smallest, and so most accurate."""
    return float((demands / servers).max() or demands.sum())


def buzen(*, demands: ArrayLike, population: int, servers: ArrayLike | None = None) -> Array:
    """Return log G(0), ..., log G(``population``) for a closed network, by convolution. Exact (Buzen, 1973).

    A station's demand is its mean number of visits times its mean service time. ``servers`` (one each by default)
    may hold ``inf``. The throughput with n jobs is G(n - 1) / G(n). Logarithms are returned because G soon overflows.

    >>> np.exp(buzen(demands=[1, 1, 2], population=4)).round(6).tolist()
    [1.0, 4.0, 11.0, 26.0, 57.0]
    """
    work, jobs = arguments.nonnegative_vector("demands", demands), arguments.whole("population", population)
    teams = np.ones(len(work)) if servers is None else counts_or_infinite("servers", servers)
    check_lengths(len(work), servers=teams)
    if not work.any():
        raise arguments.refusal("demands", demands, "hold a demand above 0")
    arguments.state_count(f"a population of {jobs:,}", jobs)
    unit = demand_unit(work, teams)
    return ProductForm(work[:, None] / unit, teams, (jobs,)).log_constants + np.arange(jobs + 1) * math.log(unit)


@dataclass(frozen=True, eq=False)
class MeanValues:
    """The means of a closed network with n = 0, 1, ... jobs."""

    throughput: Array  # [n]: cycles per unit time
    response: Array  # [n]: the time of a cycle, less the think time
    number: Array  # [n, station]
    utilization: Array  # [n, station]


def mva(*, demands: ArrayLike, population: int, think_time: float = 0) -> MeanValues:
    """Return ``throughput[n]``, ``response[n]``, ``number[n, i]`` and ``utilization[n, i]`` up to ``population`` jobs.

    This is mean value analysis, which is exact. In each cycle a job thinks, and then needs ``demands[i]`` of the single
    server i. The recursion for several servers is unstable, so use ``GordonNewell`` or ``buzen`` for those.

    >>> round(float(mva(demands=[0.05, 0.08, 0.04], population=60, think_time=5).throughput[60]), 3)
    10.737
    """
    work, jobs = arguments.nonnegative_vector("demands", demands), arguments.whole("population", population)
    thinking = arguments.nonnegative("think_time", think_time)
    if not (work.any() or thinking):
        raise arguments.refusal("demands", demands, "hold a demand above 0 if there is no think_time")
    arguments.state_count(f"a population of {jobs:,} at {len(work)} stations", jobs * len(work))
    throughput, response, number = np.zeros(jobs + 1), np.zeros(jobs + 1), np.zeros((jobs + 1, len(work)))
    for n in range(1, jobs + 1):
        residence = work * (1 + number[n - 1])
        response[n] = residence.sum()
        throughput[n] = n / (thinking + response[n])
        number[n] = throughput[n] * residence
    return MeanValues(*map(read_only, (throughput, response, number, np.minimum(np.outer(throughput, work), 1))))
