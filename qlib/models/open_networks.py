"""Open networks of exponential stations (Medhi 5.1-5.3)."""

from __future__ import annotations

import math
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np

from ..drawing.networks import NetworkDiagram
from ..numerics import arguments
from ..numerics.arrays import Array, read_only
from ..numerics.errors import UnstableError
from ..probability.combinations import sum_of_counts
from ..probability.count import Count
from ..probability.gamma import Exponential
from ..probability.time import Time
from ..simulation.systems import Network, Node, reachable
from .base import Simulated
from .birth_death import MMc, MMInf
from .means import MeanOnly


def _server_counts(name: str, value: Any) -> Array:
    counts = arguments.numeric(name, value)
    if counts.ndim != 1 or not ((counts >= 1) & (counts == np.floor(counts))).all():
        raise arguments.refusal(name, value, "be a list of whole numbers, each 1 or more, or inf")
    return read_only(counts)


class Jackson(Simulated):
    """A Jackson network: Poisson arrivals from outside, exponential stations, random routing. Exact (Medhi 5.3).

    Stations count from 0. ``service_rates`` are per server, and ``servers`` (one each by default) may hold ``inf``.
    ``routing[i][j]`` is the probability of going on from i to j; what a row lacks of 1 is that of leaving.

    >>> line = Jackson(arrival_rates=[1, 0], service_rates=[2, 3], routing=[[0, 1], [0, 0]])
    >>> round(line.sojourn.mean(), 6), round(line.stations[1].utilization, 4)
    (1.5, 0.3333)
    """

    _shown: ClassVar[tuple[str, ...]] = ("load", "throughput", "number", "wait", "sojourn")

    arrival_rates: Array
    service_rates: Array
    routing: Array
    servers: Array | None = None

    def __post_init__(self) -> None:
        self._check(
            arrival_rates=arguments.nonnegative_vector,
            service_rates=arguments.positive_vector,
            routing=arguments.substochastic_matrix,
            servers=arguments.optional(_server_counts),
        )
        for name in ("arrival_rates", "routing", "servers"):
            given = getattr(self, name)
            if given is not None and len(given) != len(self.service_rates):
                raise arguments.refusal(name, given, f"have {len(self.service_rates)} entries, one for each station")
        if not self.arrival_rates.any():
            raise arguments.refusal("arrival_rates", self.arrival_rates, "hold a rate above 0")
        trapped = np.flatnonzero(self._visited & ~reachable(self._exits > 0, self.routing.T > 0))
        if len(trapped):
            rule = f"let every customer leave in the end, but there is no way out from station {trapped[0]}"
            raise arguments.refusal("routing", self.routing, rule)

    @cached_property
    def _servers(self) -> Array:
        return np.ones(len(self.service_rates)) if self.servers is None else self.servers

    @cached_property
    def _exits(self) -> Array:
        exits = 1 - self.routing.sum(axis=1)
        return np.where(exits > 1e-12, exits, 0)

    @cached_property
    def _visited(self) -> Array:
        return reachable(self.arrival_rates > 0, self.routing > 0)

    @cached_property
    def flows(self) -> Array:
        """The rate of arrivals at each station, from outside and inside: the solution of the traffic equations."""
        visited, flows = self._visited, np.zeros(len(self.routing))
        balance = np.eye(visited.sum()) - self.routing[np.ix_(visited, visited)].T
        flows[visited] = np.linalg.solve(balance, self.arrival_rates[visited])
        return read_only(flows)

    @cached_property
    def _queues(self) -> tuple[MMc | MMInf, ...]:
        return tuple(
            MMInf(arrival_rate=flow, service_rate=rate)
            if math.isinf(servers)
            else MMc(arrival_rate=flow, service_rate=rate, servers=servers)
            for flow, rate, servers in zip(self.flows, self.service_rates, self._servers, strict=True)
        )

    @cached_property
    def stations(self) -> tuple[MMc | MMInf, ...]:
        """Each station as the M/M/c queue that it resembles. Its times are per visit."""
        self._require_equilibrium()  # behind an overloaded station, the traffic equations do not hold
        return self._queues

    @cached_property
    def loads(self) -> Array:
        """The load of each station."""
        return read_only(np.array([queue.load for queue in self._queues]))

    @cached_property
    def load(self) -> float:
        """The load of the busiest station."""
        return float(self.loads.max())

    @cached_property
    def stable(self) -> bool:
        """Whether there is an equilibrium."""
        return all(queue.stable for queue in self._queues)

    def _require_equilibrium(self) -> None:
        if not self.stable:
            busiest = f"station {self.loads.argmax()} is {self.load:.6g}"
            raise UnstableError(f"the load of {busiest}, and must be below 1 for an equilibrium")

    @cached_property
    def throughput(self) -> float:
        """The customers who leave the network per unit time."""
        self._require_equilibrium()
        return float(self.arrival_rates.sum())

    @cached_property
    def number(self) -> Count:
        """The number in the whole network at a random instant."""
        return reduce(sum_of_counts, [station.number for station in self.stations])

    @cached_property
    def sojourn(self) -> Time:
        """The time from entering the network to leaving it."""
        return MeanOnly.of(self, "sojourn", self.number.mean() / self.throughput)

    @cached_property
    def wait(self) -> Time:
        """A customer's time in waiting lines, over all its visits."""
        return MeanOnly.of(self, "wait", sum(station.queue.mean() for station in self.stations) / self.throughput)

    def joint_pmf(self, counts: Any) -> float:
        """The probability of ``counts[i]`` customers at each station i: the product of the stations' own."""
        counts = arguments.vector("counts", counts)
        if len(counts) != len(self.stations):
            raise arguments.refusal("counts", counts, f"have {len(self.stations)} entries, one for each station")
        return math.prod(station.number.pmf(count) for station, count in zip(self.stations, counts, strict=True))

    def _system(self) -> Network:
        stations = zip(self.service_rates, self._servers, strict=True)
        return Network(
            nodes=[Node(service=Exponential(rate), servers=servers) for rate, servers in stations],
            routing=self.routing,
            arrivals=[Exponential(rate) if rate else None for rate in self.arrival_rates],
        )

    def _diagram(self) -> Any:
        teams = ["" if count == 1 else f"{'∞' if math.isinf(count) else int(count)} × " for count in self._servers]
        return NetworkDiagram(
            stations=[f"{team}rate {rate:.3g}" for team, rate in zip(teams, self.service_rates, strict=True)],
            routing=self.routing,
            arrivals=[f"rate {rate:.3g}" if rate else "" for rate in self.arrival_rates],
        )
