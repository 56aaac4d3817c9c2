"""One server who takes vacations (Medhi 8.3)."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from ...drawing.diagrams import StationDiagram
from ...numerics import arguments
from ...numerics.errors import FULL_LOAD, UnstableError
from ...probability.batches import batch_law
from ...probability.count import Count
from ...probability.gamma import Exponential
from ...probability.inputs import time_law
from ...probability.time import Time
from ...simulation.systems import Station, Vacation
from ..base import checked_capacity
from ..forwarding import Forwarding
from ..mg1.queue import describe_service
from .exhaustive import Bernoulli, Exhaustive
from .gated import Gated
from .limited import Limited
from .room import FiniteRoom

_DISCIPLINES = ("exhaustive", "gated", "limited", "bernoulli")


class VacationMG1(Forwarding):
    """M/G/1 whose server leaves for a ``vacation`` whenever the system empties. Exact for any laws (Medhi 8.3).

    A server who returns to find nobody leaves again under ``policy="multiple"``, and waits under ``"single"``.
    Customers are served in order of arrival, and ``discipline`` says whether the server may leave while some wait:

    - ``"exhaustive"``: never.
    - ``"gated"``: after serving those who were present at its return.
    - ``"limited"``: after ``limit`` services, by default 1.
    - ``"bernoulli"``: after each service, unless it stays, as it does with ``continue_probability``.

    The last two spend time that waiting customers need, so they are not ``stable`` at every ``load`` below 1.
    ``capacity`` counts the customer in service. With ``batch``, ``arrival_rate`` counts batches, and times are those of
    a random customer. A ``busy_period`` runs from a first service to the next vacation, and an ``idle_period`` is the
    rest. Accuracy is as for ``MG1``.

    Only ``simulate()`` covers a finite room with batches or another discipline, and a single vacation with a gate or a
    limit above 1. Only the mean is known of the busy period under the last two disciplines, and of the times of
    batches under a limit above 1.

    >>> from qlib import Deterministic
    >>> radio = VacationMG1(arrival_rate=0.5, service=Deterministic(1), vacation=Deterministic(10))
    >>> round(radio.wait.mean(), 6)  # 0.5 as in M/D/1, and half a vacation
    5.5
    """

    arrival_rate: float
    service: Time
    vacation: Time
    policy: str = "multiple"
    discipline: str = "exhaustive"
    limit: int | None = None
    continue_probability: float | None = None
    capacity: int | None = None
    batch: Count | None = None

    def __post_init__(self) -> None:
        self._check(
            arrival_rate=arguments.positive,
            service=time_law,
            vacation=time_law,
            policy=arguments.one_of(("multiple", "single")),
            discipline=arguments.one_of(_DISCIPLINES),
            limit=arguments.optional(arguments.counting),
            continue_probability=arguments.optional(arguments.probability),
            capacity=lambda _, value: checked_capacity(value),
            batch=arguments.optional(batch_law),
        )
        for name, owner in (("limit", "limited"), ("continue_probability", "bernoulli")):
            if getattr(self, name) is not None and self.discipline != owner:
                raise arguments.refusal(name, getattr(self, name), f"be left out unless discipline is {owner!r}")
        if self.discipline == "bernoulli" and self.continue_probability is None:
            raise arguments.refusal("continue_probability", None, "be given when discipline is 'bernoulli'")

    @cached_property
    def _customer_rate(self) -> float:
        return self.arrival_rate * (1 if self.batch is None else self.batch.mean())

    @cached_property
    def load(self) -> float:
        return self._customer_rate * self.service.mean()

    @property
    def _leaving_share(self) -> float:
        """The share of services that a vacation follows while the line is long."""
        if self.continue_probability is not None:
            return 1 - self.continue_probability
        return 1 / (self.limit or 1) if self.discipline == "limited" else 0.0

    @property
    def _effective_load(self) -> float:
        return self.load + self._customer_rate * self._leaving_share * self.vacation.mean()

    @cached_property
    def stable(self) -> bool:
        return self.capacity is not None or self._effective_load < FULL_LOAD

    def _require_equilibrium(self) -> None:
        if not self.stable and self._leaving_share:
            raise UnstableError(
                f"the load is {self.load:.6g}, or {self._effective_load:.6g} with the vacations taken while customers "
                "wait, and must be below 1 for an equilibrium: this queue grows without limit"
            )
        super()._require_equilibrium()

    @cached_property
    def _solution(self) -> Any:
        exhaustive = self.discipline != "gated" and not self._leaving_share
        if self.capacity is not None:
            return FiniteRoom(self) if exhaustive and (self.batch is None or not self.batch.sf(1)) else None
        if exhaustive:
            return Exhaustive(self)
        if self.discipline == "bernoulli" or self._leaving_share == 1:
            return Bernoulli(self)
        if self.policy == "single":
            return Rates(self._customer_rate, self.load)
        return Gated(self) if self.discipline == "gated" else Limited(self)

    @cached_property
    def loss_probability(self) -> float:
        return super().loss_probability if self.capacity is None else self.number.pmf(self.capacity)

    @cached_property
    def delay_probability(self) -> float:
        self._require_equilibrium()
        return 1.0 if self.policy == "multiple" else self.wait.sf(0)

    def _system(self) -> Station:
        vacation = Vacation(
            self.vacation,
            multiple=self.policy == "multiple",
            limit=self.limit or 1 if self.discipline == "limited" else None,
            gated=self.discipline == "gated",
            continue_probability=1.0 if self.continue_probability is None else self.continue_probability,
        )
        arrivals = Exponential(self.arrival_rate)
        return Station(
            arrivals=arrivals, service=self.service, vacation=vacation, capacity=self.capacity, batch=self.batch
        )

    def _diagram(self) -> StationDiagram:
        when = {
            "exhaustive": "when empty",
            "gated": "after those behind the gate",
            "limited": f"when empty, or after {self.limit or 1:,}",
            "bernoulli": f"when empty, or with chance {self._leaving_share:.4g}",
        }[self.discipline]
        batches = "" if self.batch is None else f"\nbatches of mean {self.batch.mean():.4g}"
        diagram = StationDiagram(
            arrivals=f"Poisson arrivals\nrate {self.arrival_rate:.4g}{batches}",
            service=describe_service(self.service),
            note=f"leaves {when}\n{describe_vacation(self.vacation, self.policy)}",
        )
        return diagram if self.capacity is None else replace(diagram, places=self.capacity - 1, lost="lost when full")


def describe_vacation(vacation: Time, policy: str = "multiple") -> str:
    return f"{'one vacation' if policy == 'single' else 'vacations'} of mean {vacation.mean():.4g}"


class Rates:
    """What holds under any schedule with unlimited room."""

    def __init__(self, rate: float, load: float) -> None:
        self._rate, self._load = rate, load

    @property
    def throughput(self) -> float:
        return self._rate

    @property
    def utilization(self) -> float:
        return self._load
