"""Stations in series with finite buffers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...drawing.networks import NetworkDiagram
from ...numerics import arguments
from ...numerics.arrays import Array
from ...numerics.errors import UnstableError
from ...probability.count import Count
from ...probability.gamma import Exponential
from ...probability.time import Time
from ...simulation.systems import WHEN_FULL, Network, Node
from .. import network
from ..means import MeanOnly
from .buffers import BufferChain, Equilibrium, independent, lone_station


@dataclass(frozen=True, kw_only=True)
class BufferedStation:
    """One station of a ``FiniteTandem``. A blocked server is not working, and its customer counts in ``number``."""

    number: Count
    sojourn: Time  # the mean only
    throughput: float
    utilization: float
    blocked_probability: float  # the share of the time that the server is blocked
    loss_probability: float  # the share of those who come here that are lost, or skip the station


class FiniteTandem(network.QueueingNetwork):
    """Single exponential servers in series, with limited room. Exact (Medhi 5.2.1, remark 1).

    ``capacities`` count the place in service, and the first may be ``inf``. ``when_full`` says what a customer does on
    meeting a full station: leave (``"loss"``), skip it (``"overflow"``), or hold the server just used until there is
    room (``"blocking"``; an arrival from outside is lost). The chain may have 300,000 states, or 1,500 behind an
    unlimited first buffer that can be blocked. With overflow there is no limit.

    >>> line = FiniteTandem(arrival_rate=0.5, service_rates=[1, 1], capacities=[math.inf, 1])
    >>> round(line.saturation_rate, 4), round(line.stations[1].number.mean(), 4)
    (0.6667, 0.5)
    """

    arrival_rate: float
    service_rates: Array
    capacities: Array
    when_full: str = "blocking"

    def __post_init__(self) -> None:
        self._check(
            arrival_rate=arguments.positive,
            service_rates=arguments.positive_vector,
            capacities=network.counts_or_infinite,
            when_full=arguments.one_of(WHEN_FULL),
        )
        network.check_lengths(len(self.service_rates), capacities=self.capacities)
        if np.isinf(self.capacities[1:]).any():
            raise arguments.refusal("capacities", self.capacities, "be finite after the first (tandem has no limits)")

    @cached_property
    def _blocks(self) -> bool:
        return self.when_full == "blocking" and len(self.capacities) > 1

    @cached_property
    def _chain(self) -> BufferChain:
        return BufferChain(self.arrival_rate, self.service_rates, self.capacities, self._blocks)

    @cached_property
    def saturation_rate(self) -> float:
        """The customers per unit time that station 0 passes on if it is never short of work."""
        return self._chain.saturation_rate if self._blocks else float(self.service_rates[0])

    @cached_property
    def load(self) -> float:
        """The arrival rate over the ``saturation_rate``."""
        return self.arrival_rate / self.saturation_rate

    @cached_property
    def stable(self) -> bool:
        """Whether there is an equilibrium."""
        return math.isfinite(self.capacities[0]) or network.below_full_load(self.load)

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        if not self.stable:
            raise UnstableError(
                f"the load is {self.load:.6g}, and must be below 1 for an equilibrium: "
                f"station 0 can pass on only {self.saturation_rate:.6g} customers per unit time"
            )
        rate, rates, capacities = self.arrival_rate, self.service_rates, self.capacities
        # Those who leave an M/M/1 queue, with any who skip it, are a Poisson stream independent of its present state.
        if self.when_full == "overflow" or len(rates) == 1:
            return independent([lone_station(rate, *station) for station in zip(rates, capacities, strict=True)])
        if self.when_full == "loss" and math.isinf(capacities[0]):
            rest = self.replace(service_rates=rates[1:], capacities=capacities[1:])
            return independent([lone_station(rate, rates[0], math.inf), rest._equilibrium])
        return self._chain.equilibrium

    @cached_property
    def stations(self) -> tuple[BufferedStation, ...]:
        """The measures of each station."""
        return tuple(map(self._station, range(len(self.capacities))))

    def _station(self, index: int) -> BufferedStation:
        law = self._equilibrium
        served, refused = float(self.service_rates[index] * law.working[index]), float(law.turned_away[index])
        return BufferedStation(
            number=law.numbers[index],
            sojourn=MeanOnly.of(self, "sojourn", law.numbers[index].mean() / served),
            throughput=served,
            utilization=min(1.0, law.working[index]),
            blocked_probability=law.blocked[index],
            loss_probability=refused / (refused + served),
        )

    @cached_property
    def number(self) -> Count:
        """The number in the whole line at a random instant."""
        return self._equilibrium.total

    @cached_property
    def loss_probability(self) -> float:
        """The share of arrivals lost at the door or on the way. With overflow: those who skip every station."""
        if self.when_full == "overflow":
            return math.prod(station.loss_probability for station in self.stations)
        return min(1.0, float(sum(self._equilibrium.turned_away)) / self.arrival_rate)

    @cached_property
    def throughput(self) -> float:
        """The customers per unit time who are not lost."""
        if self.when_full != "overflow":
            return self.stations[-1].throughput
        # Counting each at the first station that serves it avoids 1 - loss_probability, which cancels in overload.
        skipping = np.cumprod([1, *(station.loss_probability for station in self.stations[:-1])])
        return float(skipping @ [station.throughput for station in self.stations])

    @cached_property
    def sojourn(self) -> Time:
        """The time in the line of one who enters it. Only the mean, unless the line is finite and blocks."""
        if self._blocks and math.isfinite(self.capacities[0]):
            return self._chain.time_to_drain()  # nobody is held up by those behind
        entering = self.throughput if self.when_full == "overflow" else self.stations[0].throughput
        return MeanOnly.of(self, "sojourn", self.number.mean() / entering)

    def joint_pmf(self, counts: Any) -> float:
        """The probability of ``counts[i]`` customers at each station i."""
        law, state = self._equilibrium, network.checked_state(counts, self.capacities.shape)
        return 0.0 if state is None else law.pmf(state)

    def _overall(self) -> str:
        return f"Whole line: throughput {self.throughput:.4g}, share lost {self.loss_probability:.4g}."

    def _system(self) -> Network:
        count = len(self.capacities)
        nodes = [
            Node(service=Exponential(rate), capacity=room, when_full=self.when_full)
            for rate, room in zip(self.service_rates, self.capacities, strict=True)
        ]
        return Network(
            nodes=nodes, routing=np.eye(count, k=1), arrivals=[Exponential(self.arrival_rate), *[None] * (count - 1)]
        )

    def _diagram(self) -> NetworkDiagram:
        count, rates = len(self.capacities), self.service_rates
        try:
            served = np.array([station.throughput for station in self.stations])
            caption = f"when full: {self.when_full}; {self.loss_probability:.1%} of arrivals are lost"
        except (UnstableError, network.TooLargeError):
            served, caption = np.full(count, self.arrival_rate), f"when full: {self.when_full}; flows as offered"
        rooms = ["∞" if math.isinf(room) else int(room) for room in self.capacities]
        return NetworkDiagram(
            stations=[f"rate {rate:.3g}, room {room}" for rate, room in zip(rates, rooms, strict=True)],
            loads=served / rates,
            flows=np.diag(served[:-1], k=1),
            arrivals=self.arrival_rate * np.eye(1, count)[0],
            exits=served * np.eye(count)[-1],
            caption=caption,
        )
