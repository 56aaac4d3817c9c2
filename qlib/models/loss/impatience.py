"""Erlang A: a many-server queue whose customers balk and abandon."""

import dataclasses
import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...drawing.diagrams import StationDiagram
from ...numerics import arguments
from ...numerics.arrays import Array
from ...numerics.errors import FULL_LOAD
from ...numerics.stationary import product_weights
from ...probability.counts import TabulatedCount
from ...probability.gamma import Exponential
from ...probability.time import Time
from ...simulation.systems import Station
from ..birth_death import _SharedLine
from ..transient.ladder import Ladder
from .impatient_delays import ImpatientSojourn, ImpatientWait


class ErlangA(_SharedLine):
    """The M/M/c queue with impatient customers, M/M/c+M. Exact (Medhi, problem 3.17).

    An arrival who finds every server busy leaves at once with ``balk_probability``; ``loss_probability`` is the share
    of all arrivals who do so. Each waiting customer gives up at ``patience_rate``, one over the mean patience, and
    any rate above 0 gives an equilibrium at every load. ``wait`` and ``sojourn`` cover all who join, and end early
    for those who give up. ``throughput`` and ``departures`` count only the served. ``workload`` includes the work of
    those who will give up.

    >>> desk = ErlangA(arrival_rate=9, service_rate=1, servers=10, patience_rate=0.5)
    >>> round(desk.delay_probability, 3), round(desk.abandon_probability, 3)
    (0.469, 0.067)
    """

    _shown: ClassVar[tuple[str, ...]] = (*_SharedLine._shown[:5], "abandon_probability", *_SharedLine._shown[5:])

    servers: int
    patience_rate: float
    balk_probability: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(
            servers=arguments.counting, patience_rate=arguments.nonnegative, balk_probability=arguments.probability
        )

    @property
    def _size(self) -> tuple[float, int | None]:
        return self.servers, None

    @cached_property
    def _ladder(self) -> Ladder:
        return Ladder(
            self.arrival_rate,
            self.service_rate,
            self.servers,
            patience_rate=self.patience_rate,
            balk_probability=self.balk_probability,
        )

    @cached_property
    def stable(self) -> bool:
        return self.patience_rate > 0 or self.load * (1 - self.balk_probability) < FULL_LOAD

    @cached_property
    def _weights(self) -> Array:
        self._require_equilibrium()
        last = self._ladder.reach(self.servers, math.inf) if self.patience_rate else self.servers
        return product_weights(self._ladder.ratios(last))

    def _weighted(self, factors: Array | float) -> TabulatedCount:
        """Return the equilibrium reweighted by state. With endless patience it has a geometric tail."""
        if self.patience_rate:
            return TabulatedCount(self._weights * factors)
        ratio = self.load * (1 - self.balk_probability)
        return TabulatedCount(self._weights * factors, ratio, self._spare / self._full_speed)

    @cached_property
    def number(self) -> TabulatedCount:
        return self._weighted(1.0)

    @cached_property
    def _found(self) -> TabulatedCount:
        return self._weighted(self._ladder.joining(np.arange(len(self._weights))))

    @cached_property
    def number_at_departure(self) -> TabulatedCount:
        """The number that a served customer leaves behind."""
        n, ladder = np.arange(len(self._weights)), self._ladder
        return self._weighted(ladder.joining(n) * ladder.services(n + 1) / ladder.deaths(n + 1))

    @cached_property
    def throughput(self) -> float:
        return self.service_rate * float(self.number.sf(np.arange(self.servers)).sum())

    @cached_property
    def loss_probability(self) -> float:
        """The share of all arrivals who balk."""
        return self.balk_probability * self.number.sf(self.servers - 1)

    @cached_property
    def abandon_probability(self) -> float:
        """The share of all arrivals who join and then give up."""
        giving_up = self.patience_rate * self.queue.mean()
        return giving_up and min(1.0, giving_up / self.arrival_rate)

    @cached_property
    def wait(self) -> Time:
        if self.patience_rate and self.delay_probability:
            return ImpatientWait(self._ladder, self._found)
        return super().wait

    @cached_property
    def sojourn(self) -> Time:
        return ImpatientSojourn(self.wait) if isinstance(self.wait, ImpatientWait) else super().sojourn

    def _system(self) -> Station:
        patience = Exponential(self.patience_rate) if self.patience_rate else None
        return dataclasses.replace(super()._system(), patience=patience, balk_probability=self.balk_probability)

    def _diagram(self) -> StationDiagram:
        return dataclasses.replace(
            super()._diagram(),
            lost=f"{100 * self.balk_probability:.3g}% balk\nif all are busy" if self.balk_probability else "",
            abandoned=f"each gives up\nat rate {self.patience_rate:.4g}" if self.patience_rate else "",
        )
