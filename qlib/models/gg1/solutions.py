"""The measures of a single server in equilibrium, by each of three methods."""

import math
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from ...numerics.errors import ConvergenceError
from ...numerics.renewal import lattice_span
from ...probability.atomic import AtomicTime
from ...probability.combinations import CountMixture
from ...probability.count import Count
from ...probability.count_sums import NOBODY
from ...probability.counts import TabulatedCount
from ...probability.gamma import GammaFamily
from ...probability.grid_sums import RenewalsWithin, add_on_grid, overshoot
from ...probability.gridded import GridTime, RampedTime, SteppedTime
from ...probability.inverted import is_discrete
from ...probability.matrix_geometric import MatrixGeometricCount
from ...probability.matrix_transform import matrix_lst
from ...probability.phase_type import AbsorptionTime
from ...probability.steps import convolve_sequences, on_lattice
from ...probability.time import Time
from ...probability.time_sums import NO_TIME, small_phase_type, zero_or
from ..phase_waits import ladder_phases
from .walk import Waits, as_count, few_atoms, maximum_of_differences, waits_on_grid

_LONGEST_LATTICE = 1 << 18


class GridSolution:
    """For any two laws. Everything follows from the wait."""

    span = 0.0

    def __init__(self, gap: Time, service: Time) -> None:
        self.gap, self.service, self.load = gap, service, service.mean() / gap.mean()

    @cached_property
    def waits(self) -> Waits:
        if self.service.support()[1] <= self.gap.support()[0]:
            return Waits(1.0, 0.0)
        return waits_on_grid(self.gap, self.service)

    @property
    def decay(self) -> float:
        return self.waits.positive._decay if isinstance(self.waits.positive, GridTime) else 0.0

    @property
    def delay_probability(self) -> float:
        return self.waits.delayed

    @property
    def idle_chance(self) -> float:
        """The share of departures that start an idle period."""
        if self.service.support()[1] == self.gap.support()[0]:  # a tie leaves no time to idle
            end = self.gap.support()[0]
            return 1 - self.service.atoms().get(end, 0) * self.gap.cdf(end)
        if isinstance(self.waits.positive, GridTime) and few_atoms(self.gap, self.service):
            (gaps, masses), step = self.gap._atoms, self.waits.positive._step
            return float(masses @ (2 * self.sojourn.cdf(gaps - 8 * step) - self.sojourn.cdf(gaps - 16 * step)))
        return self.waits.free

    def wait_plus(self, law: Time) -> Time:
        return add_on_grid(self.wait, law)

    @cached_property
    def wait(self) -> Time:
        free, delayed, positive = self.waits
        return NO_TIME if positive is None else zero_or(free, delayed, positive)

    @cached_property
    def sojourn(self) -> Time:
        return self.wait_plus(self.service)

    @cached_property
    def _work_when_busy(self) -> Time:
        """Takács's formula: it is a wait plus a residual service. So is the time since the one in service arrived."""
        return self.wait_plus(self.service.residual())

    @cached_property
    def workload(self) -> Time:
        return zero_or(1 - self.load, self.load, self._work_when_busy)

    @cached_property
    def idle_period(self) -> Time:
        gap, sojourn = self.gap, self.sojourn
        if isinstance(gap, AtomicTime) and isinstance(sojourn, AtomicTime):
            (gaps, gap_masses), (stays, stay_masses) = gap._atoms, sojourn._atoms
            if len(gaps) * len(stays) <= _LONGEST_LATTICE:
                rests = np.subtract.outer(gaps, stays)
                masses = np.outer(gap_masses, stay_masses) * (rests > 0)
                return AtomicTime(rests, masses / masses.sum())
        return overshoot(gap, sojourn, self.idle_chance, (gap.mean() - self.service.mean()) / self.idle_chance)

    def _present(self, time: Time, in_service: bool) -> Count:
        """Those who wait are the arrivals since the one in service came."""
        if not self.delay_probability:
            return TabulatedCount(np.array([1 - self.load, self.load]) if in_service else np.ones(1))
        mean = time.mean() / self.service.mean()
        busy = RenewalsWithin(
            self._work_when_busy, self.gap, span=self.span, decay=self.decay, inclusive=in_service, mean=mean
        )
        return CountMixture([1 - self.load, self.load], [NOBODY, busy])

    @cached_property
    def number(self) -> Count:
        return self._present(self.sojourn, True)

    @cached_property
    def queue(self) -> Count:
        return self._present(self.wait, False)

    @cached_property
    def number_at_arrival(self) -> Count:
        """The nth customer before is still present if that customer's sojourn outlasts n gaps."""
        if not self.delay_probability:
            return NOBODY
        return RenewalsWithin(self.sojourn, self.gap, span=self.span, decay=self.decay, some=self.delay_probability)


class LatticeSolution(GridSolution):
    """For two laws on the multiples of one span. Nothing is smoothed."""

    def __init__(self, gap: Time, service: Time, span: float) -> None:
        super().__init__(gap, service)
        self.span = span
        self._gaps, self._services = on_lattice(gap._atoms, span), on_lattice(service._atoms, span)
        self._maximum = maximum_of_differences(self._services, self._gaps)
        self._steps = as_count(self._maximum) if self._maximum else TabulatedCount(np.ones(1))

    @cached_property
    def waits(self) -> Waits:
        return Waits(self._steps.pmf(0), self._steps.sf(0))

    @property
    def decay(self) -> float:
        return self._maximum.decay / self.span if self._maximum else 0.0

    @cached_property
    def wait(self) -> Time:
        return SteppedTime(self._steps, self.span)

    def _steps_plus(self, masses: Array) -> TabulatedCount:
        steps = self._steps
        places = np.arange(min(steps._last, steps.isf(1e-12)) + len(masses))
        total = convolve_sequences(steps.pmf(places), masses)[: len(places)]
        return TabulatedCount(np.maximum(total, 0), steps._ratio, steps._gap)

    @cached_property
    def _stays(self) -> TabulatedCount:
        return self._steps_plus(self._services)

    @cached_property
    def sojourn(self) -> Time:
        return SteppedTime(self._stays, self.span)

    @cached_property
    def _work_when_busy(self) -> Time:
        return RampedTime(self._steps_plus(np.cumsum(self._services[:0:-1])[::-1]), self.span)

    @cached_property
    def _idle_masses(self) -> Array:
        masses = convolve_sequences(self._gaps, self._stays.pmf(np.arange(len(self._gaps)))[::-1])[len(self._gaps) :]
        return masses * (masses > 1e-15)

    @property
    def idle_chance(self) -> float:
        return float(self._idle_masses.sum())

    @cached_property
    def idle_period(self) -> Time:
        lengths = self.span * np.arange(1, len(self._gaps))
        digits = 13 - math.floor(math.log10(lengths[-1]))  # so that three spans of 0.1 are 0.3
        return AtomicTime(lengths.round(digits), self._idle_masses / self.idle_chance)


class PhaseSolution(GridSolution):
    """For phase-type service: the wait, the sojourn and the work all run through the phases of one chain."""

    def __init__(self, gap: Time, service: Time, initial: Array, generator: Array) -> None:
        super().__init__(gap, service)
        exits = np.maximum(-generator.sum(axis=1, keepdims=True), 0)
        self._initial, self._residual = initial, np.linalg.solve(-generator.T, initial) / service.mean()
        (self._found,) = ladder_phases(generator, exits, lambda chains: initial[None] @ matrix_lst(gap, -chains))
        self._chain, self._exits = generator + exits * self._found, exits[:, 0] * (1 - self._found.sum())

    @cached_property
    def waits(self) -> Waits:
        return Waits(float(1 - self._found.sum()), float(self._found.sum()))

    def _time(self, initial: Array) -> Time:
        return AbsorptionTime(initial, self._chain, self._exits)

    @cached_property
    def wait(self) -> Time:
        return self._time(self._found) if self._found.any() else NO_TIME

    @cached_property
    def sojourn(self) -> Time:
        return self._time(self._initial)

    @cached_property
    def workload(self) -> Time:
        return self._time(self.load * self._residual)

    @cached_property
    def _across_gap(self) -> Array:
        return np.maximum(matrix_lst(self.gap, -self._chain), 0)

    def _count(self, start: Array) -> MatrixGeometricCount:
        """The count that reaches n if the chain outlasts n - 1 gaps."""
        ending = np.maximum(1 - self._across_gap.sum(axis=1), 0)
        return MatrixGeometricCount(np.array([1 - start.sum()]), start, self._across_gap, ending)

    @cached_property
    def number(self) -> MatrixGeometricCount:
        return self._count(self.load * self._residual)

    @cached_property
    def queue(self) -> Count:
        return self.number._excess(1)

    @cached_property
    def number_at_arrival(self) -> Count:
        return self._count(self._found)


def solve(gap: Time, service: Time) -> GridSolution:
    """Return the most exact solution that the two laws allow."""
    if (form := small_phase_type(service)) and not service.cdf(0):
        closed = gap.support()[0] == gap.support()[1] or (isinstance(gap, GammaFamily) and gap._phase_type())
        gap_form = gap._phase_type()
        if closed or (len(form[0]) <= 12 and (not gap_form or len(form[0]) * len(gap_form[0]) <= 200)):
            return PhaseSolution(gap, service, *form)
    if all(is_discrete(law) and law._atoms.sizes.sum() > 1 - 1e-12 for law in (gap, service)):
        points = np.append(gap._atoms.points, service._atoms.points)
        if span := lattice_span(points[points > 0], points.max() / _LONGEST_LATTICE):
            try:
                return LatticeSolution(gap, service, span)
            except ConvergenceError:
                pass  # the lattice is too fine for this load, and a coarser grid takes over
    return GridSolution(gap, service)
