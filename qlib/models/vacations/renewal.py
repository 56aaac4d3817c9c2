"""Multiple vacations with any law of gaps between arrivals (Medhi 8.3.8.1)."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...drawing.diagrams import StationDiagram
from ...numerics.arrays import Array
from ...probability.count import Count
from ...probability.counts import SequenceCount
from ...probability.grid_sums import RenewalsWithin, add_on_grid
from ...probability.gridded import falling
from ...probability.inputs import time_law
from ...probability.matrix_geometric import MatrixGeometricCount
from ...probability.matrix_transform import matrix_lst
from ...probability.time import Time
from ...probability.time_sums import small_phase_type
from ...simulation.systems import Station, Vacation
from ..forwarding import Forwarding
from ..gg1.queue import GG1, is_exponential
from ..means import MeanOnly
from .queue import Rates, VacationMG1, describe_vacation


class VacationGG1(Forwarding):
    """G/G/1 whose server takes one ``vacation`` after another while the system is empty (Medhi 8.3.8.1).

    The wait is that of ``GG1`` plus an independent residual vacation, and is as accurate as that of ``GG1``. Counts
    are exact if the wait is phase-type, and otherwise good to about 1e-5.
    Unless arrivals are Poisson, the workload has only its mean, and the busy and idle periods need ``simulate()``.
    If gaps, services and vacations are all multiples of one unit, the server's returns can lock on to the arrivals,
    and a simulation then keeps the timing that it started with; the laws here average over it.

    >>> from qlib import Erlang, Exponential
    >>> model = VacationGG1(interarrival=Erlang(2, 1.4), service=Exponential(1), vacation=Erlang(3, 1.5))
    >>> round(model.wait.sf(5), 6)
    0.168428
    """

    interarrival: Time
    service: Time
    vacation: Time

    def __post_init__(self) -> None:
        self._check(interarrival=time_law, service=time_law, vacation=time_law)

    @cached_property
    def _plain(self) -> GG1:
        return GG1(interarrival=self.interarrival, service=self.service)

    @cached_property
    def load(self) -> float:
        return self._plain.load

    @cached_property
    def _solution(self) -> Any:
        if is_exponential(self.interarrival):
            return VacationMG1(arrival_rate=1 / self.interarrival.mean(), service=self.service, vacation=self.vacation)
        return _RenewalVacations(self)

    def _system(self) -> Station:
        return replace(self._plain._system(), vacation=Vacation(self.vacation))

    def _diagram(self) -> StationDiagram:
        return replace(self._plain._diagram(), note=f"leaves when empty\n{describe_vacation(self.vacation)}")


class _RenewalVacations(Rates):
    """Nobody overtakes, so the nth customer before is still there if that customer's time outlasts n gaps."""

    def __init__(self, model: VacationGG1) -> None:
        super().__init__(1 / model.interarrival.mean(), model.load)
        self._model = model

    @cached_property
    def wait(self) -> Time:
        return add_on_grid(self._model._plain.wait, self._model.vacation.residual())

    @cached_property
    def sojourn(self) -> Time:
        return add_on_grid(self._model._plain.sojourn, self._model.vacation.residual())

    def _arrivals_within(self, time: Time, *, stationary: bool) -> Count:
        """Return the law of the arrivals within a time that starts at a random instant, or else at an arrival."""
        gap = self._model.interarrival
        if form := small_phase_type(time):
            initial, generator = form
            ratio = np.maximum(matrix_lst(gap, -generator), 0)
            start = initial @ (np.maximum(matrix_lst(gap.residual(), -generator), 0) if stationary else ratio)
            none = np.array([max(0, 1 - start.sum())])
            return MatrixGeometricCount(none, start, ratio, np.maximum(1 - ratio.sum(axis=1), 0))
        if not stationary:
            return RenewalsWithin(time, gap, span=0.0, decay=0.0)
        # The residual of this count is that of the ordinary arrivals within the residual of the time.
        within, mean = RenewalsWithin(time.residual(), gap, span=0.0, decay=0.0), self._rate * time.mean()

        def tails(size: int) -> Array:
            return falling(mean * within.pmf(np.arange(size)))

        def moment(k: int) -> float:
            return mean * sum(math.comb(k, j) * within.moment(j) for j in range(k))

        return SequenceCount(lambda size: -np.diff(tails(size), prepend=1), moment, tails=tails)

    @cached_property
    def number(self) -> Count:
        return self._arrivals_within(self.sojourn, stationary=True)

    @cached_property
    def queue(self) -> Count:
        return self._arrivals_within(self.wait, stationary=True)

    @cached_property
    def number_at_arrival(self) -> Count:
        return self._arrivals_within(self.sojourn, stationary=False)

    @property
    def number_at_departure(self) -> Count:
        return self.number_at_arrival

    @cached_property
    def workload(self) -> Time:
        mean = self._load * (self.wait.mean() + self._model.service.residual().mean())
        return MeanOnly.of(self._model, "workload", mean)
