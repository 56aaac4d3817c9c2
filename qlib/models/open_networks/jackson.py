"""Jackson networks, and stations in series."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...drawing.networks import NetworkDiagram
from ...numerics import arguments
from ...numerics.arrays import Array, read_only
from ...probability.atomic import Deterministic
from ...probability.combinations import TimeMixture
from ...probability.count import Count
from ...probability.gamma import Exponential
from ...probability.time import Time
from ...simulation.systems import Network, reachable
from .. import network
from ..birth_death import MMc, MMInf
from ..means import MeanOnly
from .sojourn import Visited, sojourn_law


class _OnLoop:
    """The arrivals at a station on a loop are not Poisson, so it resembles an M/M/c queue only in a snapshot."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError("there is no exact method to follow a station on a loop in time; use simulate()")

    transient = transient_wait = departures = first_passage = served_in_busy_period = _refuse

    @cached_property
    def busy_period(self) -> Time:
        return self._refuse()

    @cached_property
    def idle_period(self) -> Time:
        return self._refuse()


class LoopedMMc(_OnLoop, MMc):
    """A station that customers may visit again."""


class LoopedMMInf(_OnLoop, MMInf):
    """A pure delay that customers may visit again."""


class Jackson(network.QueueingNetwork):
    """A Jackson network: Poisson arrivals from outside, exponential stations, random routing. Exact (Medhi 5.3).

    Stations count from 0. ``service_rates`` are per server, and ``servers`` (one each by default) may hold ``inf``.
    ``routing[i][j]`` is the probability of going on from i to j; what a row lacks of 1 is that of leaving. Every line
    is first come, first served, and a customer who returns joins its tail.

    >>> rework = Jackson(arrival_rates=[1], service_rates=[4], routing=[[0.5]])
    >>> rework.flows.tolist(), round(rework.sojourn.mean(), 6), round(rework.sojourn.sf(5), 4)
    ([2.0], 1.0, 0.0154)
    """

    arrival_rates: Array
    service_rates: Array
    routing: Array
    servers: Array | None = None

    def __post_init__(self) -> None:
        self._check(
            arrival_rates=arguments.nonnegative_vector,
            service_rates=arguments.positive_vector,
            routing=arguments.substochastic_matrix,
            servers=arguments.optional(network.counts_or_infinite),
        )
        network.check_lengths(
            len(self.service_rates), arrival_rates=self.arrival_rates, routing=self.routing, servers=self.servers
        )
        if not self.arrival_rates.any():
            raise arguments.refusal("arrival_rates", self.arrival_rates, "hold a rate above 0")
        if len(trapped := network.trapped(self.arrival_rates, self.routing)):
            rule = f"let every customer leave in the end, but there is no way out from station {trapped[0]}"
            raise arguments.refusal("routing", self.routing, rule)

    @cached_property
    def _servers(self) -> Array:
        return np.ones(len(self.service_rates)) if self.servers is None else self.servers

    @cached_property
    def flows(self) -> Array:
        """The rate of arrivals at each station, from outside and inside: the solution of the traffic equations.

        Behind an overloaded station, these are the flows offered and not those that get through.
        """
        return network.traffic(self.arrival_rates, self.routing)

    @cached_property
    def visits(self) -> Array:
        """The mean number of visits that a customer makes to each station."""
        return read_only(self.flows / self.arrival_rates.sum())

    @cached_property
    def loads(self) -> Array:
        """The load of each station."""
        return read_only(self.flows / self.service_rates / self._servers)

    @cached_property
    def bottleneck(self) -> int:
        """The station with the highest load: the first to be overloaded as all the arrival rates grow."""
        return int(self.loads.argmax())

    @cached_property
    def load(self) -> float:
        """The load of the bottleneck."""
        return float(self.loads.max())

    @cached_property
    def stable(self) -> bool:
        """Whether there is an equilibrium."""
        return network.below_full_load(self.loads)

    @cached_property
    def stations(self) -> tuple[MMc | MMInf, ...]:
        """Each station as the M/M/c queue that it resembles in equilibrium. Its times are per visit."""
        network.require_spare_capacity(self.loads)
        return tuple(map(self._station, range(len(self.routing))))

    def _station(self, index: int) -> MMc | MMInf:
        links = self.routing > 0
        looped = reachable(links[index], links)[index]
        rates = {"arrival_rate": self.flows[index], "service_rate": self.service_rates[index]}
        if math.isinf(self._servers[index]):
            return (LoopedMMInf if looped else MMInf)(**rates)
        return (LoopedMMc if looped else MMc)(**rates, servers=self._servers[index])

    @cached_property
    def throughput(self) -> float:
        """The customers who leave the network per unit time."""
        network.require_spare_capacity(self.loads)
        return float(self.arrival_rates.sum())

    @cached_property
    def number(self) -> Count:
        """The number in the whole network at a random instant."""
        return network.independent_total([station.number for station in self.stations])

    @cached_property
    def number_at_arrival(self) -> Count:
        """The number that one who enters the network finds in it."""
        return self.number

    @cached_property
    def number_at_departure(self) -> Count:
        """The number that one who leaves the network leaves in it."""
        return self.number

    @cached_property
    def _visited(self) -> Visited:
        used = np.flatnonzero(self.flows)
        routing = self.routing[np.ix_(used, used)]
        return Visited([self.stations[i] for i in used], self.arrival_rates[used], routing, self._servers[used])

    @cached_property
    def sojourn(self) -> Time:
        """The time from entering the network to leaving it.

        Its mean is always available, and so is its law if nobody can be overtaken or there is just one server.
        Otherwise a tagged customer is followed through a Markov chain. That reaches loads of 0.97 with two stations,
        0.95 with three and 0.8 with four. Probabilities are then right to about 1e-9, absolutely, at light loads, and
        to about 1e-5 at the heaviest, where the far tail or a variance can take a minute.
        """
        return sojourn_law(self._visited, self.number.mean() / self.throughput)

    @cached_property
    def wait(self) -> Time:
        """A customer's time in waiting lines, over all its visits. Only the mean, if one can stand in line twice."""
        visited = self._visited
        if (visited.after_a_line & visited.lines).any():
            return MeanOnly.of(self, "wait", sum(station.queue.mean() for station in self.stations) / self.throughput)
        shares = self.visits * np.isfinite(self._servers)
        waits = [station.wait for station in self.stations]
        return TimeMixture([*shares, 1 - shares.sum()], [*waits, Deterministic(0)])

    def joint_pmf(self, counts: Any) -> float:
        """The probability of ``counts[i]`` customers at each station i: the product of the stations' own."""
        stations, state = self.stations, network.checked_state(counts, self.flows.shape)
        if state is None:
            return 0.0
        return math.prod(station.number.pmf(count) for station, count in zip(stations, state, strict=True))

    def _overall(self) -> str:
        return (
            f"Whole network: throughput {self.throughput:.4g}, mean number {self.number.mean():.4g}, "
            f"mean sojourn {self.sojourn.mean():.4g}."
        )

    def _system(self) -> Network:
        return Network(
            nodes=network.exponential_nodes(self.service_rates, self._servers),
            routing=self.routing,
            arrivals=[Exponential(rate) if rate else None for rate in self.arrival_rates],
        )

    def _diagram(self) -> NetworkDiagram:
        return NetworkDiagram(
            stations=network.team_labels(self.service_rates, self._servers),
            loads=self.loads,
            flows=self.flows[:, None] * self.routing,
            arrivals=self.arrival_rates,
            exits=self.flows * network.exit_shares(self.routing),
        )


def tandem(*, arrival_rate: float, service_rates: ArrayLike, servers: ArrayLike | None = None) -> Jackson:
    """Return the Jackson network in which every customer visits stations 0, 1, ... in turn. Exact (Medhi 5.2).

    >>> round(tandem(arrival_rate=1, service_rates=[2, 2.5]).sojourn.sf(4), 4)
    0.05
    """
    rates = arguments.positive_vector("service_rates", service_rates)
    return Jackson(
        arrival_rates=arguments.positive("arrival_rate", arrival_rate) * np.eye(1, len(rates))[0],
        service_rates=rates,
        routing=np.eye(len(rates), k=1),
        servers=arguments.optional(network.counts_or_infinite)("servers", servers),
    )
