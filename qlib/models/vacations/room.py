"""Vacations and a finite room (Medhi 8.3.8)."""

import math
from functools import cached_property
from typing import cast

import numpy as np

from ...numerics.arguments import state_count
from ...numerics.arrays import Array
from ...numerics.recurrences import tail_sums, trimmed
from ...probability.combinations import TimeMixture, sum_of_counts
from ...probability.count import Count
from ...probability.counts import TabulatedCount
from ...probability.phase_type import AbsorptionTime
from ...probability.time import Time
from ...probability.time_sums import NO_TIME, add_times, random_sum_of_times, small_phase_type
from ..means import MeanOnly
from ..mg1.counts import finite_departure_law
from ..mg1_variants.finite import MG1K
from ..mg1_variants.room_waits import Admissions
from .exhaustive import Spells

_LARGEST_ROOM, _MOST_STATES = 20_000, 3000


def _beyond(arrivals: Count, size: int) -> Array:
    """Return E max(A - m, 0) for m = 0, ..., size: the losses with m places free."""
    mean = arrivals.mean()
    return np.append(mean, tail_sums(lambda length: arrivals.sf(np.arange(length)), mean, size))


class FiniteRoom(Spells):
    """Everything is counted per departure. An arrival rate times a mean time is a mean number of arrivals."""

    @cached_property
    def _capacity(self) -> int:
        state_count(repr(self.model), capacity := cast(int, self.model.capacity), _LARGEST_ROOM)
        return capacity

    @cached_property
    def _per_service(self) -> Count:
        return self.service.poisson_count(self.rate)

    @cached_property
    def _first_starts(self) -> Array:
        """The law of the number present as a busy period starts, from 1 up."""
        return np.append(self.starters.pmf(np.arange(1, self._capacity)), self.starters.sf(self._capacity - 1))

    @cached_property
    def _left_behind(self) -> Array:
        first = sum_of_counts(TabulatedCount(self._first_starts), self._per_service)
        return finite_departure_law(self._per_service, self._capacity, first)

    @cached_property
    def _starts(self) -> Array:
        """The law of the number present as a service starts, from 0 up."""
        return np.append(0, np.append(self._left_behind[1:], 0) + self._left_behind[0] * self._first_starts)

    @cached_property
    def _found_idle(self) -> float:
        return self.single * self._left_behind[0] * self.absence.arrivals.pmf(0)

    @cached_property
    def _found_away(self) -> Array:
        """The arrivals who find the server on vacation and 0, 1, ..., capacity present."""
        arrivals = self.absence.arrivals
        vacations = self._left_behind[0] / (1 if self.single else arrivals.sf(0))
        return vacations * np.append(arrivals.sf(np.arange(self._capacity)), _beyond(arrivals, self._capacity)[-1])

    @cached_property
    def _found_serving(self) -> Array:
        """The same for those who find the server at work."""
        size = self._capacity
        admitted = np.convolve(self._starts, trimmed(self._per_service.sf(np.arange(size))))[:size]
        return np.append(admitted, self._starts[::-1] @ _beyond(self._per_service, size))

    @cached_property
    def _found_not_serving(self) -> Array:
        return self._found_away + self._found_idle * np.eye(1, self._capacity + 1)[0]

    @cached_property
    def number(self) -> TabulatedCount:
        return TabulatedCount(self._found_not_serving + self._found_serving)

    @property
    def number_at_arrival(self) -> Count:
        return self.number

    @cached_property
    def queue(self) -> Count:
        return TabulatedCount(self._found_not_serving + np.append(self._found_serving[1:], 0))

    @cached_property
    def number_at_departure(self) -> Count:
        return TabulatedCount(self._left_behind)

    @cached_property
    def throughput(self) -> float:
        return self.rate * self.number.cdf(self._capacity - 1)

    @cached_property
    def utilization(self) -> float:
        return min(1.0, self.throughput * self.service.mean())

    @cached_property
    def _admitted(self) -> Array:
        """The shares of admitted customers who find the server idle, away and at work."""
        shares = np.array([self._found_idle, self._found_away[:-1].sum(), self._found_serving[:-1].sum()])
        return shares / shares.sum()

    @cached_property
    def _in_service(self) -> Admissions:
        return Admissions(self.service, np.append(np.full(self._capacity, self.rate), 0), self._starts)

    def _behind_a_service(self, further: int) -> Time:
        if not self._admitted[2]:
            return NO_TIME
        if by_phases := self._in_service.by_phases(further):
            return by_phases
        return add_times(self._in_service.by_transform, self.service if further else NO_TIME)

    def _behind_a_vacation(self, further: int) -> Time:
        """The rest of the vacation, a service for each earlier arrival in it, and so many ``further`` ones."""
        forms = small_phase_type(self.vacation), small_phase_type(self.service)
        size = len(trimmed(self.absence.arrivals.sf(np.arange(self._capacity)), 1e-40 * self.absence.arrivals.sf(0)))
        if (
            forms[0]
            and forms[1]
            and not self.service.cdf(0)
            and size * sum(len(f[0]) for f in forms if f) < _MOST_STATES
        ):
            return _vacation_then_services(self.rate, forms[0], forms[1], size, further)
        # The vacation takes the place of a first customer, in a room that is larger by one.
        rates, starts = np.append(np.full(self._capacity + 1, self.rate), 0), np.eye(1, self._capacity + 2, 1)[0]
        wait = Admissions(self.vacation, rates, starts, ahead=self.service).by_transform
        return add_times(wait, self.service if further else NO_TIME)

    @cached_property
    def wait(self) -> Time:
        return TimeMixture(self._admitted, [NO_TIME, self._behind_a_vacation(0), self._behind_a_service(0)])

    @cached_property
    def sojourn(self) -> Time:
        return TimeMixture(self._admitted, [self.service, self._behind_a_vacation(1), self._behind_a_service(1)])

    @cached_property
    def workload(self) -> Time:
        # While the server works, the work falls through a level once for each customer whose service spans it.
        resting, part = self._found_not_serving, self.service.residual()
        if not resting.any():
            return self._in_service.with_residual()
        found = random_sum_of_times(TabulatedCount(resting[:-1]), self.service)
        parts = [random_sum_of_times(TabulatedCount(resting), self.service), add_times(found, part)]
        parts.append(self._in_service.with_residual() if self._admitted[2] else NO_TIME)
        times = np.array([resting.sum(), self._admitted[:2].sum(), self._admitted[2]])
        times[1:] *= self.rate * self.service.mean()
        return TimeMixture(times / times.sum(), parts)

    @cached_property
    def busy_period(self) -> Time:
        plain = MG1K(arrival_rate=self.rate, service=self.service, capacity=self._capacity).busy_period
        if self._capacity == 1:
            return plain
        if isinstance(plain, AbsorptionTime) and (form := small_phase_type(self.service)):
            return AbsorptionTime(np.kron(self._first_starts, form[0]), plain._chain.generator, plain._chain.exits)
        last = float(self._left_behind[0])
        return MeanOnly.of(self.model, "busy_period", self.service.mean() / last if last else math.inf)

    @property
    def idle_period(self) -> Time:
        return self.after_emptying


def _vacation_then_services(
    rate: float, vacation: tuple[Array, Array], service: tuple[Array, Array], size: int, further: int
) -> Time:
    """Return the wait of one of the first ``size`` arrivals in a vacation, by the phases of both laws."""
    from scipy import sparse

    (found, away), (start, phases) = vacation, service
    returns, ends = (np.maximum(-generator.sum(axis=1), 0) for generator in (away, phases))
    step, rows = rate * np.linalg.inv(rate * np.eye(len(away)) - away), []
    for _ in range(size):
        rows.append(found := found @ step)
    # The second block counts the services to come after the current one, and has a row to spare.
    resume = sparse.kron(sparse.eye_array(size, k=further - 1), np.outer(returns, start))
    serve = sparse.kron(sparse.eye_array(size), phases) + sparse.kron(
        sparse.eye_array(size, k=-1), np.outer(ends, start)
    )
    chain = sparse.block_array([[sparse.kron(sparse.eye_array(size), away), resume], [None, serve]])
    initial, first = np.concatenate(rows), np.eye(1, size)[0]
    exits = np.append(np.kron(first, returns) * (not further), np.kron(first, ends))
    return AbsorptionTime(np.pad(initial / initial.sum(), (0, size * len(start))), chain.tocsr(), exits)
