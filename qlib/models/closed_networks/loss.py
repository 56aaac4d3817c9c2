"""Loss networks, and the reduced-load approximation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ...drawing.networks import RoutesDiagram
from ...numerics import arguments
from ...numerics.arrays import Array, read_only
from ...numerics.errors import ConvergenceError
from ...numerics.lattice import vectors_within
from ...probability.count import Count
from ...probability.counts import TabulatedCount
from ...probability.gamma import Exponential
from ...simulation.systems import Circuits
from ...simulation.tables import Table
from ..base import Simulated
from ..loss.formulas import erlang_b
from ..network import TooLargeError, checked_state, with_table

_MOST_OCCUPANCIES, _MOST_CALL_STATES = 10_000_000, 2_000_000
_MOST_STRIDES = 500


def _circuit_counts(name: str, value: Any) -> Array:
    counts = arguments.times(name, value)
    if not counts.size or ((counts != np.floor(counts)) | (counts > 2**53)).any():
        raise arguments.refusal(name, value, "hold whole numbers of circuits")
    return read_only(counts.astype(np.int64))


@dataclass(frozen=True)
class Link:
    """One link of a loss network: the ``number`` of busy circuits, and their mean share of the capacity."""

    number: Count
    utilization: float


class LossNetwork(Simulated):
    """Calls that need circuits on several links at once, and are lost if any is short of them. Exact (Medhi 5.7.1).

    Route r is offered ``loads[r]`` erlangs of Poisson calls, and each holds ``routes[r][j]`` of the ``capacities[j]``
    circuits of link j. The law of the holding times does not matter; the unit of time is their mean. There may be
    ten million combinations of busy circuits, or else two million of calls. ``erlang_fixed_point`` has no limit.

    >>> LossNetwork(loads=[4, 1], routes=[[1], [3]], capacities=[10]).loss_probabilities.round(3).tolist()
    [0.077, 0.287]
    """

    loads: Array
    routes: Array
    capacities: Array

    def __post_init__(self) -> None:
        self._check(loads=arguments.nonnegative_vector, routes=_circuit_counts, capacities=_circuit_counts)
        if self.capacities.ndim != 1:
            raise arguments.refusal("capacities", self.capacities, "be a list with one entry for each link")
        if self.routes.shape != (len(self.loads), len(self.capacities)):
            rule = (
                f"have {len(self.loads)} rows, one for each load, of {len(self.capacities)} entries, one for each link"
            )
            raise arguments.refusal("routes", self.routes, rule)
        if not (used := self.routes.any(axis=1)).all():
            raise arguments.refusal(f"routes[{used.argmin()}]", self.routes[used.argmin()], "use at least one link")
        if not self.loads.any():
            raise arguments.refusal("loads", self.loads, "hold a load above 0")

    @cached_property
    def _states(self) -> tuple[Sequence[Array], Array, float]:
        """The busy circuits of each link in every state, the states' probabilities, and the log of their constant."""
        live = (self.loads > 0) & (self.routes <= self.capacities).all(axis=1)
        loads, routes = self.loads[live], self.routes[live]
        busy: Any
        if np.log(self.capacities + 1).sum() <= math.log(_MOST_OCCUPANCIES):
            logs = _log_occupancy(loads, routes, self.capacities)
            busy = np.indices(logs.shape, sparse=True)
        else:
            most = [min((self.capacities[route > 0] // route[route > 0]).min(), _MOST_CALL_STATES) for route in routes]
            costs = [np.outer(np.arange(top + 1), route) for top, route in zip(most, routes, strict=True)]
            calls = vectors_within(costs, self.capacities, _MOST_CALL_STATES)
            if calls is None:
                raise TooLargeError("this network (which erlang_fixed_point can approximate)", _MOST_CALL_STATES)
            logs, busy = calls @ np.log(loads) - special.gammaln(calls + 1).sum(axis=1), (calls @ routes).T
        return busy, special.softmax(logs), float(special.logsumexp(logs))

    @cached_property
    def _outcomes(self) -> Array:
        """By route: the chances that a call is lost, and admitted. Each is summed, so both are accurate if tiny."""
        busy, law, _ = self._states
        outcomes = []
        for route in self.routes:
            short = np.zeros(law.shape, bool)
            for link in np.flatnonzero(route).tolist():
                short |= busy[link] + route[link] > self.capacities[link]
            outcomes.append((law[short].sum(), law[~short].sum()))
        return read_only(np.minimum(outcomes, 1))

    @cached_property
    def loss_probabilities(self) -> Array:
        """The share of the calls on each route that are lost."""
        return self._outcomes[:, 0]

    @cached_property
    def loss_probability(self) -> float:
        """The share of all calls that are lost."""
        return min(1.0, float(self.loads @ self.loss_probabilities / self.loads.sum()))

    @cached_property
    def carried_loads(self) -> Array:
        """The mean number of calls in progress on each route."""
        return read_only(self.loads * self._outcomes[:, 1])

    @cached_property
    def throughput(self) -> float:
        """The calls completed per mean holding time."""
        return float(self.carried_loads.sum())

    @cached_property
    def links(self) -> tuple[Link, ...]:
        """The measures of each link."""
        busy, law, _ = self._states
        numbers = [TabulatedCount(np.bincount(np.broadcast_to(own, law.shape).ravel(), law.ravel())) for own in busy]
        sizes = self.capacities.tolist()
        return tuple(Link(number, number.mean() / max(size, 1)) for number, size in zip(numbers, sizes, strict=True))

    def joint_pmf(self, counts: Any) -> float:
        """The probability of ``counts[r]`` calls in progress on each route r."""
        calls = checked_state(counts, self.loads.shape, "one for each route")
        if calls is None or (1.0 * calls @ self.routes > self.capacities).any():
            return 0.0
        return math.exp((special.xlogy(calls, self.loads) - special.gammaln(calls + 1)).sum() - self._states[2])

    def _system(self) -> Circuits:
        return Circuits(
            arrivals=[Exponential(load) if load else None for load in self.loads],
            holding=[Exponential(1)] * len(self.loads),
            routes=self.routes,
            capacities=self.capacities.tolist(),
        )

    def _diagram(self) -> RoutesDiagram:
        return RoutesDiagram(loads=self.loads, routes=self.routes, capacities=self.capacities)

    def _repr_html_(self) -> str:
        try:
            columns = zip(self.loads, self.carried_loads, self.loss_probabilities, strict=True)
            rows = [(str(route), *(f"{value:.4g}" for value in values)) for route, values in enumerate(columns)]
            notes = []
        except TooLargeError as error:
            rows, notes = [], [f"No measures: {error}."]
        return with_table(self, Table("", ("route", "offered load", "carried load", "share lost"), rows, notes))


def _log_occupancy(loads: Array, routes: Array, capacities: Array) -> Array:
    """Return the log of the weight of each combination of busy circuits, by the recursion of Kaufman and Roberts.

    With n busy on the first link, n q(n) is the sum over routes of load times width times q(n - route). With none
    busy, what is left is the network of the other links and of the routes that avoid the first.
    """
    if not len(capacities):
        return np.zeros(())
    logs, crossing = np.full(capacities + 1, -np.inf), routes[:, 0] > 0
    logs[0] = _log_occupancy(loads[~crossing], routes[~crossing, 1:], capacities[1:])
    terms: list[Any] = [
        (width, math.log(load * width), [slice(k, None) for k in rest], [slice(-k or None) for k in rest])
        for load, (width, *rest) in zip(loads[crossing], routes[crossing].tolist(), strict=True)
    ]
    for n in range(1, len(logs)):
        for width, log_work, after, before in terms:
            if width <= n:
                logs[n, *after] = np.logaddexp(logs[n, *after], logs[n - width, *before] + log_work - math.log(n))
    return logs


def erlang_fixed_point(model: LossNetwork) -> Array:
    """Return the approximate share of calls lost on each route of a loss network of any size (Kelly, 1991).

    It pretends that each circuit of each link is refused independently, by Erlang's formula, under a load thinned by
    all the other refusals. That is exact for one link and calls of one circuit, and good for large, diverse networks.

    >>> erlang_fixed_point(LossNetwork(loads=[7], routes=[[1]], capacities=[10])).round(4).tolist()
    [0.0787]
    """
    if not isinstance(model, LossNetwork):
        raise arguments.refusal("model", model, "be a LossNetwork")
    cut_off = model.routes[:, model.capacities == 0].any(axis=1)
    loads = model.loads * ~cut_off
    loaded = loads @ model.routes > 0
    routes = model.routes[:, loaded]
    tolls = _link_tolls(loads, routes, model.capacities[loaded]) if loaded.any() else np.empty(0)
    return np.where(cut_off, 1, -np.expm1(-routes @ tolls))


def _link_tolls(loads: Array, routes: Array, capacities: Array) -> Array:
    """Solve for -log(1 - B) at each link.

    Plain substitution oscillates in overload, and Newton's method needs a good start. So the loads are raised from
    almost nothing, in strides that grow while Newton's method succeeds and shrink when it fails.
    """
    tolls = np.zeros(len(capacities))
    shortfall = stride = 10 + max(0.0, math.log((loads @ routes / capacities).max()))  # the log of the loads' cut
    for _ in range(_MOST_STRIDES):
        stride = min(stride, shortfall)
        found = _newton(tolls, loads * math.exp(stride - shortfall), routes, capacities)
        if found is None:
            stride /= 2
        elif stride == shortfall:
            return found
        else:
            tolls, shortfall, stride = found, shortfall - stride, 1.5 * stride
    raise ConvergenceError(f"the reduced loads did not settle in {_MOST_STRIDES} strides")


def _newton(tolls: Array, loads: Array, routes: Array, capacities: Array) -> Array | None:
    identity, ceiling = np.eye(len(tolls)), np.log1p(loads @ routes / capacities)
    for _ in range(12):
        passing = routes.T * (loads * np.exp(-routes @ tolls))
        carried = np.maximum(passing.sum(axis=1), 1e-300)
        offered = carried * np.exp(tolls)
        odds = offered * erlang_b(capacities - 1, offered) / capacities  # B / (1 - B), with no subtraction
        implied = np.log1p(odds)
        if abs(implied - tolls).max() <= 1e-12 * (1 + tolls.max()):
            return implied
        slopes = np.clip(odds * (capacities - offered / (1 + odds)), 0, 1 - 1e-12)
        derivatives = slopes[:, None] * (identity - passing @ routes / carried[:, None])
        tolls = np.clip(tolls + np.linalg.solve(identity - derivatives, implied - tolls), 0, ceiling)
    return None
