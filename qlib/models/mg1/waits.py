"""The wait in a first-come queue with Poisson arrivals, for any law of service."""

from functools import cached_property, partial

import numpy as np

from ...numerics.arrays import Array, in_blocks
from ...numerics.special import poisson_pmf
from ...probability.count import Count
from ...probability.count_sums import geometric_sum_moment
from ...probability.inverted import InvertedTime, last_below, reach_of
from ...probability.phase_type import AbsorptionTime
from ...probability.steps import Corners, pooled, scaled
from ...probability.time import Steps, Time
from ...probability.time_sums import add_times, small_phase_type
from .counts import queue_and_number
from .long_tails import with_far_tail


def positive_wait(rate: float, service: Time, first: Time | None = None) -> Time:
    """Return the wait of a customer who finds the server busy, at a load below 1. The method is chosen here alone.

    It is the residual of the ``first`` service of a busy period (by default an ordinary one), plus a geometric number
    of residual services. So it is also a residual of ``first`` plus an independent ordinary M/G/1 wait.
    """
    first = service if first is None else first
    if (form := small_phase_type(service)) and (first_form := small_phase_type(first)):
        return _phase_type_wait(rate, form, None if first is service else first_form)
    low, high = service.support()
    if low == high and first is service:
        return _ConstantServiceWait(rate, service, first)
    return with_far_tail(_InvertedWait(rate, service, first), rate, service, first)


def _phase_type_wait(rate: float, form: tuple[Array, Array], first_form: tuple[Array, Array] | None) -> Time:
    """When one residual service ends, another starts with probability equal to the load."""
    from scipy.linalg import block_diag

    forms = [form] if first_form is None else [first_form, form]
    occupations = [np.linalg.solve(-generator.T, initial) for initial, generator in forms]
    generator = block_diag(*(generator for _, generator in forms))
    exits, spare = np.maximum(-generator.sum(axis=1), 0), len(generator) - len(form[0])
    restart = np.pad(rate * occupations[-1], (spare, 0))
    initial = np.pad(occupations[0] / occupations[0].sum(), (0, len(generator) - len(occupations[0])))
    return AbsorptionTime(initial, generator + np.outer(exits, restart), exits * (1 - restart.sum()))


class _InvertedWait(InvertedTime):
    """The Pollaczek-Khinchin transform, inverted. The density jumps at 0 and at each atom of the first service."""

    def __init__(self, rate: float, service: Time, first: Time) -> None:
        self._rate, self._service, self._first = rate, service, first
        self._load = load = rate * service.mean()
        jumps = pooled([Steps.merged([0], [1]), scaled(first._atoms, -1)], len(first._atoms.points))
        super().__init__(
            moment=partial(geometric_sum_moment, load / (1 - load), service.residual().moment, first.residual().moment),
            lst=lambda s: self._transforms(s)[0],
            tail=lambda s: self._transforms(s)[1],
            corners=Corners(jumps=scaled(jumps, (1 - load) / first.mean())),
            decay=self._tail_rate(),
            scale=first.mean() + service.mean() * load / (1 - load),
        )

    def _transforms(self, s: Array) -> tuple[Array, Array]:
        residual = self._service._tail_transform(s) / self._service.mean()
        start = residual if self._first is self._service else self._first._tail_transform(s) / self._first.mean()
        further = self._load * (1 - residual)
        denominator = 1 - self._load + further
        return (1 - self._load) * start / denominator, ((1 - self._load) * (1 - start) + further) / (s * denominator)

    def _tail_rate(self) -> float:
        """Return the pole that a light tail falls by. At small loads the tail reaches that rate late, so give less."""
        service, first = self._service, self._first
        pole = last_below(lambda x: self._rate * service._tail_transform(-x), 1, min(map(reach_of, (service, first))))
        return last_below(lambda x: np.maximum(service._lst(-x), first._lst(-x)), 200, pole)

    @cached_property
    def _with_service(self) -> Time:
        return add_times(self, self._service)

    def _pdf(self, t: Array) -> Array:
        if not self._service._kinks.any() and not self._first._kinks.any():
            return super()._pdf(t)
        # The work crosses a level down as often as up. That gives the density from tails, which are smoother.
        fresh = (1 - self._load) * self._first.sf(t) / self._first.mean()
        return fresh + self._rate * (self._with_service.sf(t) - self.sf(t))


class _ConstantServiceWait(_InvertedWait):
    """Franx's sum of positive terms for M/D/1. Far out, where the kinks have faded, inversion is as good."""

    _SERVICES, _ARRIVALS = 200, np.arange(120)

    @cached_property
    def _queue(self) -> Count:
        return queue_and_number(self._service.poisson_count(self._rate))[0]

    def _sf(self, t: Array) -> Array:
        near = t < self._SERVICES * self._service.mean()
        values = np.empty(len(t))
        values[near] = in_blocks(self._summed, t[near] / self._service.mean(), len(self._ARRIVALS))
        values[~near] = super()._sf(t[~near])
        return values

    def _summed(self, services: Array) -> Array:
        whole = np.floor(services)[:, None]
        chances = poisson_pmf(self._ARRIVALS, self._load * (whole + 1 - services[:, None]))
        return (chances * self._queue.sf(whole - self._ARRIVALS)).sum(axis=1) / self._load
