"""Several servers with general service times (Medhi 6.9-6.10)."""

import math
from functools import cached_property

from ...drawing.diagrams import StationDiagram
from ...numerics import arguments
from ...probability.count import Count
from ...probability.gamma import Exponential
from ...probability.inputs import time_law
from ...probability.time import Time
from ...simulation.systems import Station
from ..base import Queue, checked_capacity
from ..birth_death import MMc
from ..means import MeanOnly


class MGc(Queue):
    """The M/G/c queue: Poisson arrivals, and one line for ``servers`` servers with any ``service`` law (Medhi 6.10).

    ``capacity`` is None, or ``servers`` for the loss system, where only the mean service time matters. Results are
    exact. With a waiting room they cover exponential service, and the means for one server: simulate the rest.

    >>> from qlib import Deterministic
    >>> round(MGc(arrival_rate=2, service=Deterministic(1), servers=2, capacity=2).loss_probability, 6)
    0.4
    """

    arrival_rate: float
    service: Time
    servers: int
    capacity: int | None = None

    def __post_init__(self) -> None:
        self._check(arrival_rate=arguments.nonnegative, service=time_law, servers=arguments.counting)
        self._check(capacity=lambda _, capacity: checked_capacity(capacity, self.servers))
        if self.capacity not in (None, self.servers):
            raise arguments.refusal("capacity", self.capacity, f"be None, or {self.servers} for no waiting room")

    @cached_property
    def _markovian(self) -> MMc:
        """The same queue with exponential service of the same mean."""
        rate = 1 / self.service.mean()
        return MMc(arrival_rate=self.arrival_rate, service_rate=rate, servers=self.servers, capacity=self.capacity)

    def _equivalent(self, measure: str) -> MMc:
        """The M/M/c queue, if its law of ``measure`` is this one's."""
        self._require_equilibrium()
        if self.capacity is None and not isinstance(self.service, Exponential):
            raise self._no_method(measure)
        return self._markovian

    @cached_property
    def _has_means_only(self) -> bool:
        return self.servers == 1 and self.capacity is None and not isinstance(self.service, Exponential)

    @cached_property
    def _mean_wait(self) -> float:
        """Pollaczek and Khinchin's formula, for one server."""
        self._require_equilibrium()
        return self.arrival_rate and self.arrival_rate * self.service.moment(2) / (2 * (1 - self.load))

    @cached_property
    def load(self) -> float:
        return self._markovian.load

    @cached_property
    def stable(self) -> bool:
        return self._markovian.stable

    @cached_property
    def utilization(self) -> float:
        return self._markovian.utilization

    @cached_property
    def throughput(self) -> float:
        return self._markovian.throughput

    @cached_property
    def loss_probability(self) -> float:
        return self._markovian.loss_probability

    @cached_property
    def delay_probability(self) -> float:
        return (self._markovian if self.servers == 1 else self._equivalent("delay_probability")).delay_probability

    @cached_property
    def number(self) -> Count:
        if self._has_means_only:
            return MeanOnly.of(self, "number", self.arrival_rate * self._mean_wait + self.load)
        return self._equivalent("number").number

    @cached_property
    def queue(self) -> Count:
        if self._has_means_only:
            return MeanOnly.of(self, "queue", self.arrival_rate * self._mean_wait)
        return self._equivalent("queue").queue

    @cached_property
    def number_at_arrival(self) -> Count:
        return self.number

    @cached_property
    def number_at_departure(self) -> Count:
        return self.number if self.capacity is None else self._markovian.number_at_departure

    @cached_property
    def wait(self) -> Time:
        return MeanOnly.of(self, "wait", self._mean_wait) if self._has_means_only else self._equivalent("wait").wait

    @cached_property
    def sojourn(self) -> Time:
        if self._has_means_only:
            return MeanOnly.of(self, "sojourn", self._mean_wait + self.service.mean())
        return self.service if self.capacity else self._equivalent("sojourn").sojourn

    @cached_property
    def idle_period(self) -> Time:
        return self._markovian.idle_period

    def _system(self) -> Station:
        arrivals = Exponential(self.arrival_rate) if self.arrival_rate else None
        return Station(arrivals=arrivals, service=self.service, servers=self.servers, capacity=self.capacity)

    def _diagram(self) -> StationDiagram:
        return StationDiagram(
            arrivals=f"Poisson arrivals\nrate {self.arrival_rate:.4g}",
            service=f"general, mean {self.service.mean():.4g}",
            servers=self.servers,
            places=0 if self.capacity else math.inf,
            lost="lost when full" if self.capacity else "",
        )
