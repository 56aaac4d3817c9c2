"""One server with any law of service, and a limit on the number present (Medhi 6.5-6.6)."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...drawing.diagrams import StationDiagram
from ...numerics import arguments
from ...numerics.arrays import Array, in_blocks
from ...numerics.recurrences import skip_free_law, tail_sums
from ...numerics.special import poisson_pmf
from ...probability.combinations import TimeMixture
from ...probability.count import Count
from ...probability.counts import TabulatedCount
from ...probability.gamma import Exponential
from ...probability.inputs import time_law
from ...probability.phase_type import AbsorptionTime
from ...probability.time import Time
from ...probability.time_sums import NO_TIME, add_times, small_phase_type, zero_or
from ...simulation.systems import Station
from ..base import Queue
from ..means import MeanOnly
from ..mg1.counts import finite_departure_law
from ..mg1.queue import PoissonFed, describe_service
from .room_waits import Admissions

_LARGEST_ROOM, _LARGEST_POPULATION = 100_000, 4_000


class _Bounded(Queue):
    """What follows from the law that departures leave, when customers are admitted one at a time at ``_rates[n]``."""

    service: Time

    @property
    def _rates(self) -> Array:
        """The rate of admissions with 0, 1, ... present, ending with the 0 of a full system."""
        raise NotImplementedError

    @cached_property
    def _left_behind(self) -> Array:
        raise NotImplementedError

    @cached_property
    def _time_full(self) -> float:
        """The mean time for which the system is full during one service."""
        raise NotImplementedError

    @cached_property
    def stable(self) -> bool:
        return True

    @cached_property
    def _starts(self) -> Array:
        """The law of the number present as a service starts."""
        starts = np.append(self._left_behind, 0)
        starts[:2] = 0, starts[:2].sum()
        return starts

    @cached_property
    def number_at_departure(self) -> TabulatedCount:
        """The number that a served customer leaves behind, and also the number that an admitted one finds."""
        return TabulatedCount(self._left_behind)

    @cached_property
    def number(self) -> TabulatedCount:
        if not self._rates[0]:
            return self.number_at_departure
        # Each step up from n ends a stay there of mean 1 / rate, and is matched by a departure that leaves n.
        return TabulatedCount(np.append(self._left_behind / self._rates[:-1], self._time_full))

    @cached_property
    def queue(self) -> Count:
        return self.number._excess(1)

    @cached_property
    def utilization(self) -> float:
        return self.number.sf(0)

    @cached_property
    def throughput(self) -> float:
        return self.utilization / self.service.mean()

    @cached_property
    def delay_probability(self) -> float:
        return self.number_at_departure.sf(0)

    @cached_property
    def _admissions(self) -> Admissions:
        return Admissions(self.service, self._rates, self._starts)

    @cached_property
    def wait(self) -> Time:
        if not self.delay_probability:
            return NO_TIME
        positive = self._admissions.by_phases(0) or self._admissions.by_transform
        return zero_or(self._left_behind[0], self.delay_probability, positive)

    def _unless_delayed(self, at_once: Time, delayed: Callable[[Admissions], Time]) -> Time:
        if not self.delay_probability:
            return at_once
        return TimeMixture([self._left_behind[0], self.delay_probability], [at_once, delayed(self._admissions)])

    @cached_property
    def sojourn(self) -> Time:
        return self._unless_delayed(
            self.service, lambda found: found.by_phases(1) or add_times(found.by_transform, self.service)
        )

    @cached_property
    def workload(self) -> Time:
        # The work falls through a level once for each customer whose own service spans that level on arrival.
        work = self._unless_delayed(self.service.residual(), Admissions.with_residual)
        return zero_or(self.number.pmf(0), self.utilization, work)

    @cached_property
    def busy_period(self) -> Time:
        """The length of a spell of work: its whole law for phase-type service, and otherwise its mean."""
        if not self.delay_probability:
            return self.service
        last, form = float(self._left_behind[0]), small_phase_type(self.service)
        # A chain that almost never empties has moments that rounding would spoil.
        if not form or self.service.cdf(0) or last < 1e-7:
            return MeanOnly.of(self, "busy_period", self.service.mean() / last if last else math.inf)
        from scipy import sparse

        (start, phases), rates = form, self._rates[1:]
        exits, bottom = np.maximum(-phases.sum(axis=1), 0), np.eye(1, len(rates))[0]
        climb = sparse.diags_array([-rates, rates[:-1]], offsets=[0, 1])
        generator = sparse.kronsum(phases, climb) + sparse.kron(
            sparse.eye_array(len(rates), k=-1), np.outer(exits, start)
        )
        return AbsorptionTime(np.kron(bottom, start), generator.tocsr(), np.kron(bottom, exits))


class MG1K(_Bounded, PoissonFed):
    """The M/G/1 queue with room for ``capacity`` customers, the one in service included. Exact (Medhi 6.6).

    Arrivals who find it full are lost, so any load has an equilibrium. Tiny loss probabilities keep their relative
    accuracy. Times are exact for constant and phase-type service, and otherwise good to about 1e-9.

    >>> from qlib import Deterministic
    >>> f"{MG1K(arrival_rate=0.5, service=Deterministic(1), capacity=40).loss_probability:.4g}"
    '1.731e-22'
    """

    arrival_rate: float
    service: Time
    capacity: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(capacity=arguments.counting)

    @property
    def _rates(self) -> Array:
        return np.append(np.full(len(self._left_behind), self.arrival_rate), 0)

    @cached_property
    def _left_behind(self) -> Array:
        arguments.state_count(repr(self), self.capacity, _LARGEST_ROOM)
        return finite_departure_law(self.arrivals_per_service, self.capacity)

    @cached_property
    def _time_full(self) -> float:
        # The losses in a service that starts with m places free are max(A - m, 0), whose mean is a sum of tails.
        beyond = tail_sums(lambda size: self.arrivals_per_service.sf(np.arange(size)), self.load, self.capacity)
        return float(self._starts[::-1] @ np.append(self.load, beyond)) / self.arrival_rate

    @cached_property
    def loss_probability(self) -> float:
        return self.number.pmf(self.capacity)

    def _system(self) -> Station:
        return self._station(capacity=self.capacity)

    def _diagram(self) -> StationDiagram:
        return self._sketch(places=self.capacity - 1, lost="lost when full")


class FiniteSourceMG1(_Bounded):
    """A ``population`` of machines and one repairer, with any law of repair time. Exact (Medhi 6.5).

    Each working machine fails at ``source_rate``, and ``number`` counts those that are down. As in ``FiniteSource``,
    ``load`` rests on the mean rate of failures, and so equals ``utilization``.

    >>> from qlib import Erlang
    >>> round(FiniteSourceMG1(source_rate=0.15, service=Erlang(2, 2), population=6).sojourn.mean(), 4)
    1.8649
    """

    source_rate: float
    population: int

    def __post_init__(self) -> None:
        self._check(source_rate=arguments.positive, service=time_law, population=arguments.counting)

    @property
    def _rates(self) -> Array:
        return self.source_rate * np.arange(len(self._left_behind), -1, -1)

    @cached_property
    def _breaks(self) -> Array:
        """Times between which a binomial term varies little: evenly spread in the arcsine of the root of its chance."""
        angles = np.linspace(0, np.pi / 2, 4 + 2 * math.isqrt(self.population), endpoint=False)
        return np.append(-2 * np.log(np.cos(angles)), np.arange(1, 41, 2)) / self.source_rate

    def _failures_in_a_repair(self, working: int) -> Array:
        """Return the law of the number of so many working machines that fail during one repair."""
        times, weights = self.service._quadrature(self._breaks)
        failing, lasting = -np.expm1(-self.source_rate * times), np.exp(-self.source_rate * times)

        def mixed(n: Array) -> Array:  # a binomial term is a ratio of Poisson terms
            terms = poisson_pmf(n[:, None], working * failing) * poisson_pmf(working - n[:, None], working * lasting)
            return terms @ weights / poisson_pmf(working, working)

        return in_blocks(mixed, np.arange(working + 1), len(times))

    @cached_property
    def _left_behind(self) -> Array:
        size = self.population
        arguments.state_count(repr(self), size, _LARGEST_POPULATION)
        failures = self._failures_in_a_repair(size - 1)
        down, crossing = np.zeros(size), np.zeros((size, size))
        for present in range(1, size):
            down[present] = failures[0]
            crossing[present:, present] = np.cumsum(failures[:0:-1])[::-1]
            # Leaving out one machine at random gives the law for one fewer, with no further integral.
            n, working = np.arange(len(failures) - 1), len(failures) - 1
            failures = ((working - n) * failures[:-1] + (n + 1) * failures[1:]) / working
        crossing[:, 0] = crossing[:, min(1, size - 1)]
        return skip_free_law(down, lambda j: crossing[j, :j])

    @cached_property
    def _time_full(self) -> float:
        rest = self.service.mean() - self._left_behind[1:] @ (1 / self._rates[1:-1])
        if rest > 1e-4 * self.service.mean():
            return float(rest)
        # That difference has cancelled. Ask instead whether all have failed by a random instant of a repair.
        return self.service.mean() * self.service.residual().expect(
            lambda age: np.polynomial.polynomial.polyval(-np.expm1(-self.source_rate * age), self._starts[::-1]),
            self._breaks,
        )

    @cached_property
    def load(self) -> float:
        return self.utilization

    @cached_property
    def number_at_arrival(self) -> Count:
        return self.number_at_departure

    @cached_property
    def idle_period(self) -> Time:
        return Exponential(self.population * self.source_rate)

    def _system(self) -> Station:
        return Station(arrivals=Exponential(self.source_rate), service=self.service, population=self.population)

    def _diagram(self) -> StationDiagram:
        return StationDiagram(
            arrivals=f"{self.population:,} sources\nrate {self.source_rate:.4g} each",
            service=describe_service(self.service),
            places=self.population - 1,
            feedback="back to the source when served",
        )
