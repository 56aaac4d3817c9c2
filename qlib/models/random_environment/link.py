"""A link shared by calls of a fixed bandwidth and transfers that take what is left (Núñez Queija 4.7)."""

import math
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...drawing.diagrams import StationDiagram
from ...numerics import arguments
from ...numerics.arrays import Array
from ...numerics.stationary import product_weights
from ...probability.count import Count
from ...probability.counts import TabulatedCount
from ...probability.gamma import Exponential
from ..base import Simulated
from .rules import MOST_STATES, Rules
from .server import ModulatedServer, capped_speeds

_ROUNDING = 1 + 1e-12  # three calls of 0.1 fit into 0.3
_MOST_CALLS = 2000


@dataclass(frozen=True)
class StreamTraffic:
    """The calls on a link: the ``number`` in progress, the share that is blocked, and the rate of the others."""

    number: Count
    loss_probability: float
    throughput: float


class IntegratedLink(Simulated):
    """Calls (``stream``) each hold ``call_bandwidth``, and transfers (``elastic``) share the rest equally. Exact.

    Under the ``strategy`` "segregated", transfers have the ``reserved`` part of the ``bandwidth`` and calls the
    remainder. Under "mixed", transfers also borrow what the calls leave idle. Under "full" nothing is reserved.
    A transfer gets at most ``max_rate``, and nobody is admitted who would endanger its ``min_rate``; with a
    ``min_rate`` of 0 the room is unlimited. Sizes and holding times are exponential. Source: Núñez Queija 4.7.

    >>> link = IntegratedLink(
    ...     bandwidth=155, elastic_arrival_rate=1, mean_size=50, stream_arrival_rate=0.810804, mean_holding=10,
    ...     call_bandwidth=5, strategy="mixed", reserved=80,
    ... )
    >>> round(link.stream.loss_probability, 4), round(link.max_elastic_arrival_rate(mean_sojourn=10), 2)
    (0.01, 2.17)
    """

    _shown = (
        *("elastic.load", "elastic.throughput", "elastic.loss_probability", "elastic.number", "elastic.sojourn"),
        *("stream.throughput", "stream.loss_probability", "stream.number"),
    )

    bandwidth: float
    elastic_arrival_rate: float
    mean_size: float
    stream_arrival_rate: float
    mean_holding: float
    call_bandwidth: float
    strategy: str = "segregated"
    reserved: float | None = None
    min_rate: float = 0.0
    max_rate: float | None = None

    def __post_init__(self) -> None:
        self._check(
            **dict.fromkeys(("bandwidth", "mean_size", "mean_holding", "call_bandwidth"), arguments.positive),
            **dict.fromkeys(("elastic_arrival_rate", "stream_arrival_rate", "min_rate"), arguments.nonnegative),
            strategy=arguments.one_of(("segregated", "mixed", "full")),
            reserved=arguments.optional(arguments.nonnegative),
            max_rate=arguments.optional(arguments.positive),
        )
        if (self.reserved is None) != (self.strategy == "full"):
            raise arguments.refusal("reserved", self.reserved, 'be given, except under the strategy "full"')
        if (self.reserved or 0) > self.bandwidth or (self.strategy == "segregated" and not self.reserved):
            rule = f"be at most the bandwidth, {self.bandwidth:g}, and above 0 if segregated"
            raise arguments.refusal("reserved", self.reserved, rule)
        if self.min_rate > (most := min(self._guaranteed, self.max_rate or math.inf)):
            raise arguments.refusal("min_rate", self.min_rate, f"be at most {most:g}, or no transfer can be admitted")
        arguments.state_count(f"call_bandwidth = {self.call_bandwidth:g}", self._most_calls, _MOST_CALLS)

    @property
    def _guaranteed(self) -> float:
        return self.bandwidth if self.reserved is None else self.reserved

    @property
    def _most_calls(self) -> int:
        return math.floor((self.bandwidth * _ROUNDING - (self.reserved or 0)) / self.call_bandwidth)

    @cached_property
    def elastic(self) -> "ElasticTraffic":
        """The transfers, with every measure of ``RandomEnvironmentPS``. The state is the number of calls."""
        return ElasticTraffic(link=self)

    @cached_property
    def stream(self) -> StreamTraffic:
        """The calls. They form an Erlang loss system, unless the transfers' guarantees can shut them out."""
        if self.strategy == "full" and self.min_rate:
            law, allowed = self.elastic._room.levels, self.elastic._rules.allowed
        else:
            weights = product_weights(self.stream_arrival_rate * self.mean_holding / np.arange(1, self._most_calls + 1))
            law, allowed = weights[None] / weights.sum(), np.ones((1, len(weights)), bool)
        fits = np.column_stack([allowed[:, 1:], np.zeros(len(law), bool)])
        carried = self.stream_arrival_rate * float(law[fits].sum())
        return StreamTraffic(TabulatedCount(law.sum(axis=0)), float(law[~fits].sum()), carried)

    def max_elastic_arrival_rate(self, mean_sojourn: float) -> float:
        """Return the rate of transfers at which their mean sojourn reaches ``mean_sojourn``.

        It is infinite if admission control keeps the sojourn below that at any rate.
        """
        from scipy.optimize import brentq

        target, unit = arguments.positive("mean_sojourn", mean_sojourn), self.bandwidth / self.mean_size

        def slack(rate: float) -> float:
            transfers = self.replace(elastic_arrival_rate=rate).elastic
            return target * transfers.throughput / transfers.number.mean() - 1 if transfers.stable else -1.0

        low, high = 1e-13 * unit, unit
        if (alone := slack(low)) < -1e-9:
            least = target / (1 + alone) if alone > -1 else math.inf
            raise arguments.refusal("mean_sojourn", target, f"be at least {least:.6g}, which a lone transfer needs")
        if alone <= 1e-11:
            return 0.0
        while slack(high) > 0:
            if high > 1e9 * unit:
                return math.inf
            low, high = high, 8 * high
        return float(brentq(slack, low, high, xtol=1e-14 * unit, rtol=1e-11))

    def simulate(self, *args: Any, **options: Any) -> Any:
        """Simulate as any queue does. The result has ``elastic``, the run of the transfers, and ``stream.number``."""
        run = self.elastic.simulate(*args, **options)
        return SimpleNamespace(elastic=run, stream=SimpleNamespace(number=run.environment))

    def _diagram(self) -> StationDiagram:
        return self.elastic._diagram()


class ElasticTraffic(ModulatedServer):
    """The transfers on an ``IntegratedLink``."""

    link: IntegratedLink

    @cached_property
    def _rules(self) -> Rules:
        link, calls = self.link, np.arange(self.link._most_calls + 1)
        free: Array = link.bandwidth - calls * link.call_bandwidth
        free[free < link.bandwidth * (_ROUNDING - 1)] = 0
        capacity = math.floor(link._guaranteed * _ROUNDING / link.min_rate) if link.min_rate else None
        arguments.state_count(f"min_rate = {link.min_rate:g}", (capacity or 0) * len(calls), MOST_STATES)
        allowed = None
        if capacity and link.strategy == "full":
            allowed = np.arange(capacity + 1)[:, None] * link.min_rate <= free + link.bandwidth * (_ROUNDING - 1)
        speeds = np.full(len(calls), link.reserved) if link.strategy == "segregated" else free
        starts, ends = np.full(len(calls) - 1, link.stream_arrival_rate), calls[1:] / link.mean_holding
        return Rules.of(
            service=Exponential(1 / link.mean_size),
            capacity=capacity,
            arrival_rates=np.full((1, len(calls)), link.elastic_arrival_rate),
            speeds=capped_speeds(speeds, link.max_rate, capacity),
            switching=(np.diag(starts, 1) + np.diag(ends, -1))[None],
            allowed=allowed,
        )

    def _diagram(self) -> StationDiagram:
        link = self.link
        return StationDiagram(
            arrivals=f"transfers at rate {link.elastic_arrival_rate:.4g}\nof mean size {link.mean_size:.4g}",
            service=f"bandwidth {link.bandwidth:.4g}, {link.strategy}",
            places=0,
            note=f"also carries up to {link._most_calls} calls\nof bandwidth {link.call_bandwidth:.4g} each",
            lost=f"lost if a rate of {link.min_rate:.4g}\ncannot be promised" if link.min_rate else "",
        )
