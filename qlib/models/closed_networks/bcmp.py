"""Product-form networks with several classes: open, closed or mixed."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...drawing.networks import NetworkDiagram
from ...numerics import arguments
from ...numerics.arrays import Array, read_only
from ...numerics.errors import UnstableError
from ...numerics.stationary import gth
from ...probability.count import Count
from ...probability.gamma import Exponential
from ...probability.inputs import time_law
from ...probability.time import Time
from ...simulation.systems import Network, Node, reachable
from .. import network
from ..means import MeanOnly
from .bcmp_stations import SharedStation
from .convolution import ProductForm, demand_unit

_SIMULATED_AS = {"fifo": "fifo", "ps": "ps", "infinite": "fifo", "lifo": "preemptive_lifo"}
_MOST_POPULATIONS = 5_000_000


def _each(check: Callable[[str, Any], Any], name: str, value: Any) -> tuple[Any, ...]:
    if not (isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)) or not len(value):
        raise arguments.refusal(name, value, "be a non-empty list")
    return tuple(check(f"{name}[{index}]", entry) for index, entry in enumerate(value))


def _is_exponential(law: Time) -> bool:
    form = law._phase_type()
    return form is not None and form[0].tolist() == [1]


class _Chains(NamedTuple):
    """The closed chains: sets of places among which a fixed population moves."""

    labels: Array  # [station, class]: its chain, or -1
    visits: Array  # [station, class]: in proportion within a chain
    populations: tuple[int, ...]


class BCMP(network.QueueingNetwork):
    """A network of several classes, after Baskett, Chandy, Muntz and Palacios. Exact (Medhi 5.6).

    Below, i and j are stations and r and s are classes. ``disciplines[i]`` is ``"fifo"``, ``"ps"``, ``"lifo"``
    (preemptive) or ``"infinite"``. ``service[i][r]`` is any law, or None if the class never comes; at a ``"fifo"``
    station all must be the same exponential. ``routing`` is ``[r][i][j]``, or ``[i][r][j][s]`` if classes switch.
    ``population[r]`` is the number of a closed class, pooled over classes that switch into one another, and None for
    an open class, whose Poisson input is ``arrival_rates[i][r]``. The product of the populations, each plus one, may
    be at most five million.

    >>> from qlib import Deterministic
    >>> users = BCMP(
    ...     disciplines=["infinite", "ps"],
    ...     service=[[Deterministic(1), Deterministic(1)], [Deterministic(0.1), Exponential(0.5)]],
    ...     routing=[[[0, 1], [1, 0]]] * 2,
    ...     population=[2, 1],
    ... )
    >>> round(users.stations[1].classes[0].number.mean(), 3)
    0.309
    """

    disciplines: tuple[str, ...]
    service: tuple[tuple[Any, ...], ...]
    routing: Array
    population: tuple[int | None, ...] | None = None
    arrival_rates: Array | None = None

    def __post_init__(self) -> None:
        self._check(
            disciplines=partial(_each, arguments.one_of(_SIMULATED_AS)),
            service=partial(_each, partial(_each, arguments.optional(time_law))),
            routing=arguments.times,
            population=arguments.optional(partial(_each, arguments.optional(arguments.whole))),
            arrival_rates=arguments.optional(arguments.times),
        )
        self._check_shapes()
        if not (self._arrivals.any() or any(self._populations)):
            raise ValueError("the network has no customers: give a population or arrival_rates above 0")
        if len(trapped := network.trapped(self._arrivals.ravel(), self._moves)):
            raise ValueError(f"routing must let open customers leave, but {self._place(trapped[0])} has no way out")
        for place in np.flatnonzero(self._open_flows):
            if self._populations[place % self._shape[1]] is not None:
                raise ValueError(f"population must be None for an open class, and arrivals reach {self._place(place)}")
        self._check_service((self._open_flows > 0) | (self._chains.labels >= 0))

    def _check_shapes(self) -> None:
        stations, classes = self._shape
        network.check_lengths(stations, service=self.service)
        for name, row in (
            *((f"service[{i}]", row) for i, row in enumerate(self.service)),
            ("population", self._populations),
        ):
            if len(row) != classes:
                raise arguments.refusal(name, row, f"have {classes} entries, one for each class")
        if self._arrivals.shape != self._shape:
            rule = f"have {stations} by {classes} entries, by station and class"
            raise arguments.refusal("arrival_rates", self.arrival_rates, rule)
        if self.routing.shape not in ((classes, stations, stations), self._shape * 2):
            raise ValueError(
                f"routing must have the shape {classes, stations, stations}, by class, station and next station, "
                f"or {self._shape * 2} if classes switch; got {self.routing.shape}"
            )

    def _check_service(self, visited: Array) -> None:
        for station, discipline in enumerate(self.disciplines):
            laws = {kind: self.service[station][kind] for kind in np.flatnonzero(visited[station])}
            for kind, law in laws.items():
                if law is None:
                    raise arguments.refusal(f"service[{station}][{kind}]", law, "be a law, since the class comes there")
            means = self._means[station, visited[station]]
            alike = all(map(_is_exponential, laws.values())) and np.allclose(means, means[:1], rtol=1e-9, atol=0)
            if discipline == "fifo" and not alike:
                rule = "be one and the same exponential at a 'fifo' station, or there is no product form"
                raise arguments.refusal(f"service[{station}]", list(laws.values()), rule)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.disciplines), len(self.service[0])

    def _place(self, place: Any) -> str:
        return "class {1} at station {0}".format(*divmod(int(place), self._shape[1]))

    @property
    def _populations(self) -> tuple[int | None, ...]:
        return self.population or (None,) * self._shape[1]

    @property
    def _arrivals(self) -> Array:
        return np.zeros(self._shape) if self.arrival_rates is None else self.arrival_rates

    @cached_property
    def _means(self) -> Array:
        return np.array([[0.0 if law is None else law.mean() for law in row] for row in self.service])

    @cached_property
    def _servers(self) -> Array:
        return np.array([math.inf if discipline == "infinite" else 1 for discipline in self.disciplines], float)

    @cached_property
    def _moves(self) -> Array:
        """The routing between places, where class r at station i is place ``i * classes + r``."""
        stations, classes = self._shape
        moves = self.routing if self.routing.ndim == 4 else np.einsum("rij,rs->irjs", self.routing, np.eye(classes))
        moves = moves.reshape(stations * classes, -1)
        sums = moves.sum(axis=1)
        if sums.max() > 1 + arguments.SUM_TOLERANCE:
            place = self._place(sums.argmax())
            raise ValueError(f"each row of routing must sum to 1 or less, but for {place} it sums to {sums.max():.10g}")
        return moves / np.maximum(sums, 1)[:, None]

    def _circuit_of(self, kind: int) -> Array:
        """Mark the places among which a closed class circulates."""
        links, places = self._moves > 0, np.arange(len(self._moves))
        sums, own = self._moves.sum(axis=1), places[kind :: self._shape[1]]
        circuits: dict[bytes, Array] = {}
        for place in own[self._means[:, kind] > 0]:
            onward = reachable(places == place, links)
            if (sums[onward] > 1 - arguments.SUM_TOLERANCE).all() and reachable(places == place, links.T)[onward].all():
                circuits[onward.tobytes()] = onward
        if len(circuits) > 1:
            raise ValueError(f"routing must keep class {kind} in one circuit, but it has {len(circuits)} separate ones")
        if not circuits:
            met = reachable(np.isin(places, own) & (sums > 0), links) if sums[own].any() else np.isin(places, own)
            leaks = np.flatnonzero(met & (sums <= 1 - arguments.SUM_TOLERANCE))
            why = f"the row of {self._place(leaks[0])} sums to {sums[leaks[0]]:.10g}" if len(leaks) else "it never does"
            raise ValueError(f"routing must keep the closed class {kind} coming back to be served, but {why}")
        return next(iter(circuits.values()))

    @cached_property
    def _chains(self) -> _Chains:
        labels, visits = np.full(len(self._moves), -1), np.zeros(len(self._moves))
        populations: list[int] = []
        for kind, size in enumerate(self._populations):
            if not size:
                continue
            circuit = self._circuit_of(kind)
            if labels[circuit][0] < 0:
                labels[circuit], visits[circuit] = len(populations), gth(self._moves[np.ix_(circuit, circuit)])
                populations.append(0)
            populations[labels[circuit][0]] += size
        return _Chains(labels.reshape(self._shape), visits.reshape(self._shape), tuple(populations))

    @cached_property
    def _open_flows(self) -> Array:
        return network.traffic(self._arrivals.ravel(), self._moves).reshape(self._shape)

    @cached_property
    def _open_work(self) -> Array:
        return self._open_flows * self._means

    @cached_property
    def _open_loads(self) -> Array:
        return self._open_work.sum(axis=1) / self._servers

    @cached_property
    def load(self) -> float:
        """The greatest load that the open classes put on a server. The closed ones make do with what is left."""
        return float(self._open_loads.max())

    @cached_property
    def stable(self) -> bool:
        """Whether there is an equilibrium."""
        return network.below_full_load(self._open_loads)

    @cached_property
    def _closed_work(self) -> Array:
        """By station and class, in a unit that gives each chain a greatest demand near 1."""
        work = self._chains.visits * self._means
        for chain in range(len(self._chains.populations)):
            own = self._chains.labels == chain
            slowed = (work * own).sum(axis=1) / (1 - self._open_loads)
            work[own] /= demand_unit(slowed, self._servers)
        return work

    @cached_property
    def _form(self) -> ProductForm:
        """The closed chains alone, at servers slowed down by the open load."""
        network.require_spare_capacity(self._open_loads)
        populations = self._chains.populations or (0,)
        if math.prod(size + 1 for size in populations) > _MOST_POPULATIONS:
            raise network.TooLargeError("this population", _MOST_POPULATIONS)
        demands = [
            (self._closed_work * (self._chains.labels == chain)).sum(axis=1) for chain in range(len(populations))
        ]
        return ProductForm(np.transpose(demands) / (1 - self._open_loads)[:, None], self._servers, populations)

    @cached_property
    def flows(self) -> Array:
        """The services per unit time, by station and class."""
        form, flows = self._form, self._open_flows.copy()
        for chain in range(len(self._chains.populations)):
            own = self._chains.labels == chain
            flows[own] = form.throughput(chain) * self._closed_work[own] / self._means[own]
        return read_only(flows)

    @cached_property
    def _work_shares(self) -> Array:
        return self.flows * self._means / self._servers[:, None]

    @cached_property
    def bottleneck(self) -> int:
        """The station whose server is busiest."""
        return int(self._work_shares.sum(axis=1).argmax())

    @cached_property
    def stations(self) -> tuple[SharedStation, ...]:
        """The measures of each station, and in its ``classes`` those of each class there. Times are per visit."""
        return tuple(SharedStation(self, index) for index in range(self._shape[0]))

    def _require_open(self, measure: str) -> None:
        network.require_spare_capacity(self._open_loads)
        if self._chains.populations:
            raise NotImplementedError(
                f"with closed classes, {measure} is given for each of the stations; for the whole, use simulate()"
            )

    @cached_property
    def throughput(self) -> float:
        """The customers who leave an open network per unit time."""
        self._require_open("throughput")
        return float(self._arrivals.sum())

    @cached_property
    def number(self) -> Count:
        """The number in the whole of an open network."""
        self._require_open("number")
        return network.independent_total([station.number for station in self.stations])

    @cached_property
    def sojourn(self) -> Time:
        """The time from entering an open network to leaving it: the mean only."""
        self._require_open("sojourn")
        return MeanOnly.of(self, "sojourn", self.number.mean() / self.throughput)

    def joint_pmf(self, counts: Any) -> float:
        """The probability of ``counts[i][r]`` customers of each class r at each station i."""
        form, state = self._form, network.checked_state(counts, self._shape, "by station and class")
        labels, _, populations = self._chains
        if state is None or any(state[labels == chain].sum() != size for chain, size in enumerate(populations)):
            return 0.0
        lines = np.isfinite(self._servers)
        own = special.xlogy(state, self._closed_work + self._open_work) - special.gammaln(state + 1)
        orders = special.gammaln(state[lines].sum(axis=1) + 1)
        open_constant = self._open_work[~lines].sum() - np.log1p(-self._open_loads).sum()
        return min(1.0, math.exp(own.sum() + orders.sum() - open_constant - form.log_constants.flat[-1]))

    def _system(self) -> Network:
        population = np.zeros(self._shape, int)
        for chain, size in enumerate(self._chains.populations):
            population.flat[(self._chains.labels == chain).argmax()] = size
        stations = zip(self.service, self._servers, self.disciplines, strict=True)
        return Network(
            nodes=[Node(service=laws, servers=team, discipline=_SIMULATED_AS[rule]) for laws, team, rule in stations],
            routing=self._moves.reshape(self._shape * 2),
            arrivals=[[Exponential(rate) if rate else None for rate in row] for row in self._arrivals],
            population=population,
        )

    def _diagram(self) -> NetworkDiagram:
        sizes = ["open" if size is None else f"{size:,}" for size in self._populations]
        caption = f"classes: {', '.join(sizes)}"
        try:
            flows = self.flows
        except (UnstableError, network.TooLargeError):
            flows, caption = self._open_flows, caption + "; only open flows are shown, as offered"
        moving = (flows.reshape(-1, 1) * self._moves).reshape(self._shape * 2)
        return NetworkDiagram(
            stations=self.disciplines,
            loads=(flows * self._means).sum(axis=1) / self._servers,
            flows=moving.sum(axis=(1, 3)),
            arrivals=self._arrivals.sum(axis=1),
            exits=(self._open_flows * network.exit_shares(self._moves).reshape(self._shape)).sum(axis=1),
            caption=caption,
        )
