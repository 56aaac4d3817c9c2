"""The law of the time from entering a Jackson network to leaving it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from ...numerics.arrays import Array
from ...numerics.lattice import vectors_within
from ...numerics.series import Series
from ...probability.phase_type import AbsorptionTime
from ...probability.time import Time
from ...probability.transform import TransformTime
from ...simulation.systems import reachable
from ..birth_death import MMc, MMInf
from ..network import exit_shares
from ..tagged import MOST_STATES, Chain, TaggedChain, TaggedTime
from .projection import ProjectedChain

# The probability to leave out of the chain, and the most states that so much accuracy is worth.
_CUTS, _LAST_CUT = ((1e-12, 100_000), (1e-10, 300_000)), (1e-8, MOST_STATES)
# The same for the fineness of a projected chain.
_PROJECTIONS = ((6, 60_000), (5, 100_000), (4, 400_000))
_MOST_FEEDBACK = 0.9995


@dataclass(frozen=True)
class Visited:
    """The part of a stable network that customers reach."""

    stations: Sequence[MMc | MMInf]
    arrival_rates: Array
    routing: Array
    servers: Array

    @cached_property
    def entry(self) -> Array:
        return self.arrival_rates / self.arrival_rates.sum()

    @cached_property
    def lines(self) -> Array:
        """Marks the stations at which one may have to wait."""
        return np.isfinite(self.servers)

    @cached_property
    def after_a_line(self) -> Array:
        return _beyond(self.lines, self.routing > 0)

    @cached_property
    def overtake_free(self) -> bool:
        """Whether a customer's times at the stations are independent.

        They are if only one path joins any two lines, and each station between two lines has one server (Walrand and
        Varaiya, 1980). Pure delays before the first line or after the last make no difference.
        """
        between = self.after_a_line & _beyond(self.lines, self.routing.T > 0)
        if (self.servers[between] > 1).any():
            return False
        links = (self.routing > 0)[np.ix_(self.lines, self.lines)].astype(float)
        paths = walks = np.eye(len(links))
        while walks.any() and paths.max() == 1:  # a loop or a bypass soon gives a second path
            walks = walks @ links
            paths = paths + walks
        return paths.max(initial=0) <= 1


def _beyond(starts: Array, links: Array) -> Array:
    return reachable(links[starts].any(axis=0), links)


def sojourn_law(network: Visited, mean: float) -> Time:
    """Choose the best method that the network's shape allows."""
    if network.overtake_free:
        return _independent_visits(network)
    if network.servers.tolist() == [1] and network.routing[0, 0] <= _MOST_FEEDBACK:
        return _feedback(network.arrival_rates[0], network.stations[0].service_rate, network.routing[0, 0], mean)
    return TaggedTime("the sojourn in this network", mean, lambda: _best_chain(network))


def _independent_visits(network: Visited) -> Time:
    """Join the stations' own phase-type sojourns by the routing. Unlike partial fractions, it allows equal rates."""
    forms: list[Any] = [station.sojourn._phase_type() for station in network.stations]
    starts = linalg.block_diag(*(start for start, _ in forms))
    ends = linalg.block_diag(*(-generator.sum(axis=1, keepdims=True) for _, generator in forms))
    within = linalg.block_diag(*(generator for _, generator in forms))
    exits = ends @ exit_shares(network.routing)
    return AbsorptionTime(network.entry @ starts, within + ends @ network.routing @ starts, exits)


def _feedback(arrival_rate: float, service_rate: float, again: float, mean: float) -> Time:
    """One server with feedback, at any load.

    Each service ahead of the tagged customer leaves offspring for its next round: the arrivals meanwhile, and perhaps
    the one served. So k rounds that start behind n others have the transform (1 - own) (1 - each)^n, where n is
    geometric. Both terms are held as differences from 1, which keeps them accurate at small s.
    """
    load = arrival_rate / (service_rate * (1 - again))

    def transforms(s: Any, order: int = 0) -> tuple[Any, Any]:
        """Return the transform, and 1 less the transform."""
        own = each = lst = one_less = 0 * s
        discount = 1 + own  # 1 - own, without its cancellation at large s
        for rounds in range(math.ceil((36 + 4 * order) / -math.log(again)) + 1):
            step = (s + arrival_rate * each) * (1 / service_rate)
            shrink = 1 / (1 + step)
            own, each, discount = (own + step) * shrink, (again * each + step) * shrink, discount * shrink
            weight = (1 - again) * again**rounds / (1 - load + load * each)
            lst = lst + weight * (1 - load) * discount
            one_less = one_less + weight * ((1 - load) * own + load * each)
        return lst, one_less

    return TransformTime(
        moment=lambda k: mean if k == 1 else transforms(Series.variable(k), k)[0].moment(k),
        lst=lambda s: transforms(s)[0],
        tail=lambda s: transforms(s)[1] / s,
    )


def _best_chain(network: Visited) -> Chain | None:
    if chain := _tagged_chain(network, *_CUTS):
        return chain
    for fineness, limit in _PROJECTIONS:
        projected = ProjectedChain(network.stations, network.arrival_rates, network.routing, network.servers, fineness)
        if projected.size <= limit:
            return projected
    return _tagged_chain(network, _LAST_CUT)


def _tagged_chain(network: Visited, *cuts: tuple[float, int]) -> TaggedChain | None:
    """Keep the likeliest counts: those for which the product of the P(N_i >= n_i) is above a bound.

    Minus the logarithm of each factor is at most an exponential variable, so a gamma tail bounds what is left out.
    """
    numbers = [station.number for station in network.stations]
    for error, limit in cuts:
        budget = special.gammainccinv(len(numbers), error)
        tops = [number.isf(math.exp(-budget)) for number in numbers]
        if max(tops) > limit:
            continue
        costs = [-np.log(number.sf(np.arange(-1, top))) for number, top in zip(numbers, tops, strict=True)]
        others = vectors_within(costs, budget, limit // len(numbers))
        if others is None:
            continue
        chain = TaggedChain(
            others=others,
            found=np.prod([number.pmf(counts) for number, counts in zip(numbers, others.T, strict=True)], axis=0),
            entry=network.entry,
            own_routing=network.routing,
            routing=network.routing,
            arrival_rates=network.arrival_rates,
            service_rates=np.array([station.service_rate for station in network.stations]),
            servers=network.servers,
            error=error,
        )
        if chain.size <= limit:
            return chain
    return None
