"""From the description of a network to a plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..numerics import arguments
from . import streams
from .engines import circuits, network
from .engines.core import LINE, NOBODY, record
from .plan import CUSTOMER_MEASURES, SERVER_MEASURES, Plan, Role, View, named, typical
from .streams import any_atoms, arrival_rate, laws_of, mean_time
from .systems import NODE_DISCIPLINES, WHEN_FULL, Circuits, Network, reachable

JOINT_CELLS = 2**15


def plan_network(system: Network | Circuits, initial: Any, horizon: float | None) -> Plan:
    """Choose the loop for a network."""
    if isinstance(system, Circuits):
        return _circuits_plan(system, arguments.whole("initial", initial), horizon)
    return _Places(system).plan(initial, horizon)


class _Places:
    """A network flattened to places: class r at node i is place ``i * classes + r``."""

    def __init__(self, system: Network) -> None:
        self.nodes = system.nodes
        routing = np.asarray(system.routing, float)
        self.by_class = routing.ndim == 4
        self.classes = routing.shape[1] if self.by_class else 1
        self.count = len(self.nodes) * self.classes
        self.routing = arguments.substochastic_matrix("routing", routing.reshape(self.count, self.count))
        self.service = [law for node in self.nodes for law in self._per_class(node.service)]
        self.arrivals = [None] * self.count
        if system.arrivals is not None:
            self.arrivals = [source for row in system.arrivals for source in self._per_class(row)]
        self.entries = [place for place, source in enumerate(self.arrivals) if source is not None]
        self.population = np.zeros(self.count, int) if system.population is None else np.ravel(system.population)
        self._check()

    def _per_class(self, given: Any) -> list[Any]:
        return list(given) if isinstance(given, Sequence | np.ndarray) else [given] * self.classes

    def _reached(self, starts: Any) -> np.ndarray:
        """Which places can be reached from those marked, themselves included."""
        links = self.routing > 0
        for place in range(self.count):
            if (overflow := self._overflow(place)) != NOBODY:
                links[place, overflow] = True
        return reachable(np.asarray(starts, bool), links)

    def _overflow(self, place: int) -> int:
        target = self.nodes[place // self.classes].overflow_to
        return NOBODY if target is None else target * self.classes + place % self.classes

    def _check(self) -> None:
        every = np.arange(self.count)
        for index, node in enumerate(self.nodes):
            if node.overflow_to is not None and not index < node.overflow_to < len(self.nodes):
                raise arguments.refusal(f"overflow_to of node {index}", node.overflow_to, "be a later node")
            if node.when_full == "blocking" and any(other.discipline != "fifo" for other in self.nodes):
                raise ValueError("blocking can be simulated only when every node is 'fifo'")
        for place in np.flatnonzero(self._reached(np.isin(every, self.entries) | (self.population > 0))):
            if self.service[place] is None:
                raise ValueError(
                    f"class {place % self.classes} reaches node {place // self.classes} but has no service"
                )
        for home in np.flatnonzero(self.population):  # a run counts returns home, so they must go on for ever
            reached = self._reached(every == home)
            leaks = (self.routing[reached].sum(axis=1) < 1 - arguments.SUM_TOLERANCE).any()
            if leaks or not reachable(every == home, self.routing.T > 0)[reached].all():
                raise ValueError(f"a population must keep returning to where it starts, node {home // self.classes}")

    def _backlog(self, initial: Any) -> np.ndarray:
        """The open customers at each place at time 0. One number goes to the first place with outside arrivals."""
        counts = np.zeros(self.count, int)
        if np.ndim(initial) == 0:
            counts[self.entries[0] if self.entries else 0] = arguments.whole("initial", initial)
        elif np.size(initial) == self.count:
            counts[:] = [arguments.whole("initial", count) for count in np.ravel(initial)]
        else:
            raise arguments.refusal(
                "initial", initial, f"be one number, or {self.count}: one for each station and class"
            )
        if any(self.service[place] is None for place in np.flatnonzero(counts)):
            raise arguments.refusal("initial", initial, "be 0 wherever a class is not served")
        if counts[self._reached(self.population)].any():
            raise arguments.refusal("initial", initial, "be 0 for a closed class, whose population is fixed")
        at_nodes = (counts + self.population).reshape(-1, self.classes).sum(axis=1)
        if (at_nodes > [node.room for node in self.nodes]).any():
            raise arguments.refusal("initial", initial, "fit, with any population, in each station's capacity")
        return counts

    def _views(self, places: np.ndarray) -> list[View]:
        """Make the views, and tell each place which are its own."""
        whole = named("number", "throughput", "wait", "sojourn", "delay_probability", "number_at_arrival")
        whole |= named("number_at_departure", "interdeparture", loss_probability="lost_anywhere")
        if not self.entries:
            whole = named("number", "throughput", cycle_time="sojourn")
        views = [View((), whole)]
        if self.by_class:
            places["system_view"] = 1 + np.arange(self.count) % self.classes
            views += [View(("classes", r), whole, parent=0) for r in range(self.classes)]
        for index, node in enumerate(self.nodes):
            parent, own = len(views), slice(index * self.classes, (index + 1) * self.classes)
            views.append(View(("stations", index), named(*CUSTOMER_MEASURES, *SERVER_MEASURES), node.servers))
            places["own_view"][own] = parent + self.by_class * (1 + np.arange(self.classes))
            for r in range(self.classes * self.by_class):
                measures = named(*CUSTOMER_MEASURES, utilization="work_share")
                views.append(View(("stations", index, "classes", r), measures, node.servers, parent))
        return views

    def _joint(self, places: np.ndarray) -> dict[int, int]:
        """For the view of each place, the count from which the joint law lumps: as high as the table allows."""
        most = math.inf if self.entries else self.population.sum()
        bounds = np.repeat([min(node.room, most) + 1 for node in self.nodes], self.classes).astype(float)
        bounds[[law is None for law in self.service]] = 1
        if 2**self.count > JOINT_CELLS:
            return {}
        top = 1
        while top < min(bounds.max(), 256) and (np.minimum(bounds, top + 1) + 1).prod() <= JOINT_CELLS:
            top += 1
        return {int(view): int(min(bound, top)) for view, bound in zip(places["own_view"], bounds, strict=True)}

    def _load(self) -> float:
        """The greatest load that outside arrivals put on a node with unlimited room."""
        if not self.entries or all(node.room < math.inf for node in self.nodes):
            return 0.0
        rates = np.array([arrival_rate(source) for source in self.arrivals])
        if any(node.room < math.inf for node in self.nodes) or not np.isfinite(rates).all():
            return math.nan
        reached = np.flatnonzero(self._reached(rates > 0))
        if not reachable(self.routing.sum(axis=1) < 1 - 1e-12, self.routing.T > 0)[reached].all():
            return math.inf
        flows = np.linalg.solve(np.eye(len(reached)) - self.routing[np.ix_(reached, reached)].T, rates[reached])
        work = np.zeros(self.count)
        work[reached] = flows * [mean_time(self.service[place]) for place in reached]
        offered = work.reshape(-1, self.classes).sum(axis=1)
        return max(0 if node.servers == math.inf else offered[i] / node.servers for i, node in enumerate(self.nodes))

    def _net(self, places: np.ndarray) -> network.Net:
        nodes = np.zeros(len(self.nodes), network.NODE)
        nodes["servers"] = [node.servers for node in self.nodes]
        nodes["capacity"] = [node.room for node in self.nodes]
        nodes["discipline"] = [NODE_DISCIPLINES.index(node.discipline) for node in self.nodes]
        nodes["when_full"] = [WHEN_FULL.index(node.when_full) for node in self.nodes]
        nodes["first"] = NOBODY
        cumulative = np.cumsum(self.routing, axis=1)
        closed = (cumulative[:, -1] > 1 - 1e-12) | self._reached(self.population)
        cumulative[closed] /= cumulative[closed, -1:]  # rounding must not open an exit
        lines = np.full(network.BLOCKED + len(nodes), np.array((NOBODY, NOBODY), LINE))
        return network.Net(nodes, places, cumulative, np.array(self.entries, np.int64), lines, np.zeros(1, np.int64))

    def plan(self, initial: Any, horizon: float | None) -> Plan:
        every = np.arange(self.count)
        places = np.zeros(self.count, network.PLACE)
        places["node"] = every // self.classes
        places["service_stream"] = len(self.entries) + every
        places["routing_stream"] = len(self.entries) + self.count + every
        places["overflow"] = [self._overflow(place) for place in range(self.count)]
        places["to_fill"], places["is_home"] = self._backlog(initial) + self.population, self.population > 0
        views = self._views(places)
        supplies: list[Any] = [((Role.GAPS, p), streams.gaps(self.arrivals[p], None, horizon)) for p in self.entries]
        supplies += [
            ((Role.SERVICE, p), streams.times(law) if law else streams.constant(0))
            for p, law in enumerate(self.service)
        ]
        supplies += [((Role.ROUTING, place), streams.uniforms) for place in range(self.count)]
        return Plan(
            advance=network.advance,
            arguments=(self._net(places),),
            streams=supplies,
            sources=len(self.entries),
            views=views,
            unit=typical(mean_time(law) for law in self.service),
            backlog=int(places["to_fill"].sum()),
            drains=not self.population.any(),
            load=self._load(),
            laws=[law for source in self.arrivals for law in laws_of(source)],
            service_laws=[law for source in self.service for law in laws_of(source)],
            has_atoms=any_atoms(*self.arrivals, *self.service),
            joint=self._joint(places),
            is_network=True,
        )


def _circuits_plan(system: Circuits, initial: int, horizon: float | None) -> Plan:
    routes, capacities = np.array(system.routes, np.int64, order="C"), np.array(system.capacities, np.int64)
    if (initial * routes[0] > capacities).any():
        raise arguments.refusal("initial", initial, "be a number of calls that fit on route 0")
    measures = named("number", "number_at_arrival", "sojourn", "throughput", "loss_probability")
    views = [View((), measures)]
    views += [View(("routes", r), measures, parent=0) for r in range(len(routes))]
    views += [View(("links", j), named("number", "utilization"), max(size, 1)) for j, size in enumerate(capacities)]
    supplies = [((Role.GAPS, r), streams.gaps(source, None, horizon)) for r, source in enumerate(system.arrivals)]
    supplies += [((Role.SERVICE, r), streams.times(law)) for r, law in enumerate(system.holding)]
    return Plan(
        advance=circuits.advance,
        arguments=(record(circuits.UPDATE), routes, capacities.copy()),
        streams=supplies,
        sources=len(routes),
        views=views,
        unit=typical(mean_time(law) for law in system.holding),
        largest_count=int(capacities.max()),
        backlog=initial,
        load=0.0,
        has_atoms=any_atoms(*system.arrivals, *system.holding),
        service_laws=[law for source in system.holding for law in laws_of(source)],
    )
