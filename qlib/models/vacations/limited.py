"""Limited service: at most k customers between two vacations."""

import math
from functools import cached_property
from typing import cast

import numpy as np

from ...numerics.arguments import state_count
from ...numerics.arrays import Array
from ...numerics.series import Series
from ...numerics.special import power_sum
from ...probability.combinations import sum_of_counts
from ...probability.count import Count
from ...probability.count_sums import NOBODY
from ...probability.delays import tilted
from ...probability.generated import GeneratedCount, factorial_series
from ...probability.inverted import InvertedTime, last_below, reach_of
from ...probability.ladder import leftover_count
from ...probability.steps import Corners
from ...probability.time import Time
from ..means import MeanOnly
from ..mg1.counts import total_progeny
from .absence import interrupted
from .exhaustive import Interrupted

_LARGEST_LIMIT = 2048


class Limited(Interrupted):
    """Count the services that it would take to empty the system if there were no more vacations.

    A vacation adds the number that an exhaustive visit would serve, and a visit removes up to ``limit``. That is a
    queue with bulk service, which ladder heights solve with no truncation and no complex roots.
    """

    @cached_property
    def _brought(self) -> Count:
        return total_progeny(self.customers(self.absence.arrivals), self.plain.arrivals_per_service, None, 1.0)

    @cached_property
    def _limit(self) -> int:
        """A huge limit is replaced by a smaller one that is not reached either."""
        limit = cast(int, self.model.limit)
        if limit > _LARGEST_LIMIT:
            limit = next((n for n in (128, 512, _LARGEST_LIMIT) if self._brought.sf(n) < 1e-15), limit)
        state_count(repr(self.model), limit, _LARGEST_LIMIT)
        return limit

    @cached_property
    def _owed(self) -> Count:
        """The services still owed when a visit ends."""
        return leftover_count(self._brought, self._limit)

    @cached_property
    def _at_most(self) -> Array:
        """The chances that a visit has at most 0, 1, ..., limit - 1 services. They add up to its mean unused part."""
        chances = sum_of_counts(self._brought, self._owed).cdf(np.arange(self._limit))
        return chances * (self._limit - self._brought.mean()) / chances.sum()

    def _left_pgf(self, gap: Array) -> Array:
        """Return the generating function of ``left`` at z = 1 - gap.

        With K and H those of the arrivals in a service and in a vacation, y = z / K, and c for ``_at_most``, it is
        (y - 1) (c0 + c1 y + ...) / (y^limit - H). Where y is large, both are divided by y^limit.
        """
        z, ones = 1 - gap, np.ones(self._limit)
        s = self.rate * gap * (1 if self.batch is None else self.batch._tail_pgf(z))
        served, away = interrupted(self.service, s), interrupted(self.vacation, s)
        large = abs(z) > abs(1 - served)
        divisor = np.where(large, z, 1 - served)
        ratio, excess = np.where(large, 1 - served, z) / divisor, (served - gap) / divisor
        top = np.where(large, power_sum(self._at_most[::-1], ratio), power_sum(self._at_most, ratio))
        return excess * top / (excess * power_sum(ones, ratio) + away * np.where(large, ratio**self._limit, 1))

    def _left_factorial_moment(self, k: int) -> float:
        """Each customer who is left is owed a whole busy period, so this generating function is ``_owed``'s at y."""
        if math.isinf(self._brought.moment(k + 1)):
            return math.inf
        y = (1 - Series.variable(k)) / factorial_series(self.plain.arrivals_per_service, k)
        return max(0.0, factorial_series(self._owed, k)(1 - y).moment(k))

    @cached_property
    def _reach(self) -> float:
        """How far left of 0 the transform of the wait holds: until the denominator above vanishes again."""

        def growth(x: Array) -> Array:
            per_service = np.log1p(-interrupted(self.service, -x)) - np.log1p(x / self.rate)
            return self._limit * per_service + np.log1p(-interrupted(self.vacation, -x))

        return last_below(growth, 0, 0 if self.batch else min(reach_of(self.service), reach_of(self.vacation)))

    @cached_property
    def left(self) -> Count:
        return (
            GeneratedCount(
                lambda z: 1 - self._left_pgf(1 - z), self._left_factorial_moment, lambda: 1 + self._reach / self.rate
            )
            if self._owed is not NOBODY
            else NOBODY
        )

    def _wait_moment(self, k: int) -> float:
        plain, rest = self.plain.wait, self.vacation.residual()
        if math.isinf(plain.moment(k)) or math.isinf(rest.moment(k)):
            return math.inf
        left = factorial_series(self.left, k)(Series.variable(k) / self.rate)
        return (plain._series(k) * rest._series(k) * left).moment(k)

    @cached_property
    def wait(self) -> Time:
        if self.batch:
            return MeanOnly.of(self.model, "wait", self.queue.mean() / self.throughput)
        # Those still in line when a customer's service starts are the arrivals during that customer's wait.
        plain, rest = self.plain.wait, self.vacation.residual()
        wait = InvertedTime(
            moment=self._wait_moment,
            lst=lambda s: plain._lst(s) * rest._lst(s) * self._left_pgf(s / self.rate),
            corners=Corners.of(rest).times((1 - self.utilization) * self._at_most[-1]),
            reach=self._reach,
            scale=(self.service.mean() + self.vacation.mean()) / (1 - self.model._effective_load),
        )
        return tilted(wait)

    @cached_property
    def sojourn(self) -> Time:
        if self.batch:
            return MeanOnly.of(self.model, "sojourn", self.wait.mean() + self.service.mean())
        return super().sojourn
