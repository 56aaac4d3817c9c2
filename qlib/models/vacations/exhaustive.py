"""The decomposition: with unlimited room, vacations add an independent term to each measure of M/G/1."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...probability.batches import Discrete
from ...probability.combinations import CountMixture, TimeMixture, sum_of_counts
from ...probability.compound import compound_count
from ...probability.count import Count
from ...probability.count_sums import NOBODY, residual_count
from ...probability.delays import delayed
from ...probability.time import Time
from ...probability.time_sums import NO_TIME, add_times, random_sum_of_times
from ..means import MeanOnly
from ..mg1.busy import delay_cycle
from ..mg1.counts import queue_and_number
from ..mg1.queue import MG1
from ..mg1_variants.batches import MXG1
from .absence import Absence, SingleAbsence

if TYPE_CHECKING:
    from .queue import VacationMG1


class Spells:
    """What does not depend on the room: how the server leaves an empty system, and what it finds on its return."""

    def __init__(self, model: VacationMG1) -> None:
        self.model, self.rate, self.service, self.vacation = model, model.arrival_rate, model.service, model.vacation
        self.batch = model.batch if model.batch is not None and model.batch.sf(1) else None
        self.single, self.absence = model.policy == "single", Absence(self.rate, self.vacation)

    @cached_property
    def starters(self) -> Count:
        """The arrivals present when the server starts work, having left nobody behind."""
        if not self.single:
            return self.absence.starters
        arrivals = self.absence.arrivals
        return CountMixture([arrivals.pmf(0), arrivals.sf(0)], [Discrete({1: 1}), self.absence.starters])

    @cached_property
    def after_emptying(self) -> Time:
        return SingleAbsence(self.rate, self.vacation) if self.single else self.absence.length

    def idle_and_away(self, emptied: float = 1.0, vacations: float = 1.0) -> tuple[float, float]:
        """How the time without service divides, if the server leaves an empty system so often per so many vacations."""
        idle = self.single * emptied * self.absence.arrivals.pmf(0) / self.rate
        away = vacations * self.vacation.mean()
        return idle / (idle + away), away / (idle + away)


class Decomposed(Spells):
    """Any schedule that never interrupts a service. A subclass says who is ``left`` when a vacation starts."""

    @cached_property
    def left(self) -> Count:
        return NOBODY

    def customers(self, arrivals: Count) -> Count:
        return arrivals if self.batch is None else compound_count(arrivals, self.batch)

    def without_vacations(self, service: Time) -> MG1 | MXG1:
        if self.batch is None:
            return MG1(arrival_rate=self.rate, service=service)
        return MXG1(batch_rate=self.rate, batch=self.batch, service=service)

    @cached_property
    def plain(self) -> MG1 | MXG1:
        return self.without_vacations(self.service)

    @cached_property
    def job(self) -> Time:
        """The work that one arrival brings."""
        return self.service if self.batch is None else random_sum_of_times(self.batch, self.service)

    @cached_property
    def utilization(self) -> float:
        return self.plain.load

    @cached_property
    def throughput(self) -> float:
        return self.plain.throughput

    @cached_property
    def so_far_in_vacation(self) -> Count:
        return self.customers(self.absence.gathered)

    @cached_property
    def shares(self) -> tuple[float, float]:
        return self.idle_and_away(self.left.pmf(0) if self.single else 1)

    @cached_property
    def kept_waiting(self) -> Count:
        """The number present at a random instant without service."""
        away = self.so_far_in_vacation if self.left is NOBODY else sum_of_counts(self.left, self.so_far_in_vacation)
        return CountMixture(self.shares, [NOBODY, away])

    @cached_property
    def queue(self) -> Count:
        return sum_of_counts(self.kept_waiting, self.plain.queue)

    @cached_property
    def number(self) -> Count:
        return sum_of_counts(self.plain.arrivals_per_service, self.queue)

    @property
    def number_at_arrival(self) -> Count:
        return self.number

    @cached_property
    def number_at_departure(self) -> Count:
        return self.number if self.batch is None else sum_of_counts(residual_count(self.batch), self.number)

    @cached_property
    def workload(self) -> Time:
        return add_times(self.plain.workload, random_sum_of_times(self.kept_waiting, self.service))

    def rest_of_vacation(self, shares: tuple[float, float]) -> Time:
        return TimeMixture(shares, [NO_TIME, self.vacation.residual()]) if shares[0] else self.vacation.residual()

    @cached_property
    def wait(self) -> Time:
        return delayed(self.plain.wait, self.rest_of_vacation(self.shares))

    @cached_property
    def sojourn(self) -> Time:
        return delayed(self.wait, self.service)

    @cached_property
    def spell_starts(self) -> tuple[float, float]:
        """For each vacation, the idle periods that start with nobody present, and with somebody."""
        self.model._require_equilibrium()
        return self.left.pmf(0) * (1 if self.single else self.absence.arrivals.sf(0)), self.left.sf(0)

    @cached_property
    def idle_period(self) -> Time:
        return TimeMixture(np.divide(self.spell_starts, sum(self.spell_starts)), [self.after_emptying, self.vacation])


class Exhaustive(Decomposed):
    """The server leaves only when the system is empty."""

    @cached_property
    def sojourn(self) -> Time:
        return delayed(add_times(self.plain.wait, self.service), self.rest_of_vacation(self.shares))

    @cached_property
    def busy_period(self) -> Time:
        return delay_cycle(self.rate, self.job, random_sum_of_times(self.starters, self.job))

    @cached_property
    def idle_period(self) -> Time:
        return self.after_emptying


class Interrupted(Decomposed):
    """A schedule under which the server may leave while customers wait."""

    @cached_property
    def busy_period(self) -> Time:
        if self.model._leaving_share == 1:
            return self.service
        spells = sum(self.spell_starts) * (1 - self.utilization) * self.shares[1] / self.vacation.mean()
        return MeanOnly.of(self.model, "busy_period", self.utilization / spells)


class Bernoulli(Interrupted):
    """After each service the server leaves with a fixed chance, so that vacation counts as part of the service."""

    @cached_property
    def _leaving(self) -> float:
        return self.model._leaving_share

    @cached_property
    def _stretched(self) -> MG1 | MXG1:
        both = add_times(self.service, self.vacation)
        stretched = TimeMixture([1 - self._leaving, self._leaving], [self.service, both])
        return self.without_vacations(both if self._leaving == 1 else stretched)

    @cached_property
    def _empty_shares(self) -> tuple[float, float]:
        """How the time divides when the stretched queue is not serving."""
        return self.idle_and_away(vacations=1 - self._leaving) if self.single else (0.0, 1.0)

    @cached_property
    def left(self) -> Count:
        forced = (1 - self._stretched.load) * self._empty_shares[1] / self.vacation.mean()
        rates = np.array([forced, self._leaving * self.throughput])
        return CountMixture(rates / rates.sum(), [NOBODY, self.number_at_departure])

    @cached_property
    def queue(self) -> Count:
        served = self.plain.arrivals_per_service
        both = sum_of_counts(served, self.customers(self.absence.arrivals))
        line, _ = queue_and_number(CountMixture([1 - self._leaving, self._leaving], [served, both]))
        return sum_of_counts(CountMixture(self._empty_shares, [NOBODY, self.so_far_in_vacation]), line)

    @cached_property
    def wait(self) -> Time:
        return delayed(self._stretched.wait, self.rest_of_vacation(self._empty_shares))
