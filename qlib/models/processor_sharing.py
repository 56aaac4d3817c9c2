"""Processor sharing: everyone present is served at once (Núñez Queija 1.6 and 4.5)."""

import math
from functools import cached_property

import numpy as np

from ..drawing.diagrams import StationDiagram
from ..numerics import arguments
from ..numerics.arrays import Array
from ..numerics.stationary import product_weights
from ..probability.atomic import Deterministic
from ..probability.count import Count
from ..probability.counts import PoissonCount, TabulatedCount
from ..probability.gamma import Exponential
from ..probability.inputs import time_law
from ..probability.time import Time
from ..simulation.systems import Station
from .base import Queue, checked_capacity
from .means import MeanOnly


class MG1PS(Queue):
    """The M/G/1 queue in which the jobs present share the server equally. ``service`` is the size of a job. Exact.

    ``speeds[n - 1]`` is the total speed with n jobs present, and its last entry repeats: the default is ``[1]``, and c
    servers are ``[1, ..., c]``. ``capacity`` bounds the number present. That number depends on the sizes only through
    their mean. ``utilization`` is the share of the time that some job is present.

    >>> from qlib import Gamma
    >>> round(MG1PS(arrival_rate=0.8, service=Gamma(0.5, 0.5)).sojourn.mean(), 6)
    5.0
    """

    arrival_rate: float
    service: Time
    speeds: Array | None = None
    capacity: int | None = None

    def __post_init__(self) -> None:
        self._check(
            arrival_rate=arguments.nonnegative,
            service=time_law,
            speeds=arguments.optional(arguments.positive_vector),
            capacity=lambda _, capacity: checked_capacity(capacity),
        )

    @cached_property
    def _speeds(self) -> Array:
        return np.ones(1) if self.speeds is None else self.speeds[: self.capacity]

    @cached_property
    def load(self) -> float:
        """The work offered per unit time, over the speed of the server when it is most crowded."""
        return self.arrival_rate * self.service.mean() / float(self._speeds[-1])

    @cached_property
    def stable(self) -> bool:
        return self.capacity is not None or super().stable

    def _law_up_to(self, last: int | None) -> TabulatedCount:
        """Return the product form, cut at ``last``. Uncut, it is geometric once the speed stops changing."""
        self._require_equilibrium()
        top = len(self._speeds) if last is None else last
        arguments.state_count(repr(self), top + 1)
        speeds = self._speeds[np.minimum(np.arange(top), len(self._speeds) - 1)]
        weights = product_weights(self.arrival_rate * self.service.mean() / speeds)
        return TabulatedCount(weights, self.load if last is None else 0.0)

    @cached_property
    def number(self) -> Count:
        return self._law_up_to(self.capacity)

    @cached_property
    def number_at_arrival(self) -> Count:
        return self.number

    @cached_property
    def number_at_departure(self) -> Count:
        return self.number if self.capacity is None else self._law_up_to(self.capacity - 1)

    @cached_property
    def queue(self) -> Count:
        self._require_equilibrium()
        return PoissonCount(0.0)

    @cached_property
    def wait(self) -> Time:
        self._require_equilibrium()
        return Deterministic(0)

    @cached_property
    def sojourn(self) -> Time:
        mean = self.number.mean() / self.throughput if self.arrival_rate else self.service.mean() / self._speeds[0]
        return MeanOnly.of(self, "sojourn", mean)

    @cached_property
    def utilization(self) -> float:
        return self.number.sf(0)

    @cached_property
    def throughput(self) -> float:
        return self.arrival_rate * self.number.cdf((self.capacity or math.inf) - 1)

    @cached_property
    def loss_probability(self) -> float:
        return super().loss_probability if self.capacity is None else self.number.pmf(self.capacity)

    def _system(self) -> Station:
        arrivals = Exponential(self.arrival_rate) if self.arrival_rate else None
        return Station(
            arrivals=arrivals, service=self.service, discipline="ps", speeds=self.speeds, capacity=self.capacity
        )

    def _diagram(self) -> StationDiagram:
        return StationDiagram(
            arrivals=f"Poisson arrivals\nrate {self.arrival_rate:.4g}",
            service=f"job sizes of mean {self.service.mean():.4g}",
            places=0,
            note="shared equally by all present",
            lost=f"lost when {self.capacity:,} are present" if self.capacity else "",
        )
