"""The wait at one server when arrivals slow down or stop as the system fills."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from ...numerics.arguments import state_count
from ...numerics.arrays import Array, in_blocks
from ...numerics.recurrences import tail_sums, trimmed
from ...numerics.series import Series
from ...numerics.special import poisson_pmf, power_sum
from ...probability.count import Count
from ...probability.delays import PlusUniform
from ...probability.inverted import InvertedTime, reach_of
from ...probability.steps import AT_ZERO, Corners, pooled, scaled
from ...probability.time import Time
from ...probability.time_sums import add_times, phases_in_a_row, ripple_terms, small_phase_type

_MOST_STATES = 3000
_GROWTH = 30.0  # by how much a recursion may magnify rounding


class Admissions:
    """What the arrivals find who have to wait: some whole services ahead, and the rest of the current one.

    A service starts with n present with probability ``starts[n]``, and customers are then admitted at ``rates[n]``.
    Let a Poisson clock tick at the largest rate. Then ``table[k, j]`` is in proportion to the chance that tick k + 1
    of a service admits a customer with j whole services ahead, provided that the service lasts so long.
    The whole services may have another law, ``ahead``, as they do when the current task is a vacation.
    """

    def __init__(self, service: Time, rates: Array, starts: Array, ahead: Time | None = None) -> None:
        self.service, self.rate = service, float(rates[1:].max())
        self.ahead = service if ahead is None else ahead
        self.ticks: Count = service.poisson_count(self.rate)
        shares, law, rows, tails = rates[1:] / self.rate, starts[1:], [], np.empty(0)
        negligible = (1e-40 if reach_of(service) else 1e-15) * (law @ shares) * self.ticks.sf(0)
        while True:
            rows.append(law * shares)
            law = law * (1 - shares) + np.append(0, rows[-1][:-1])
            if len(rows) >= len(tails):
                state_count("the wait in so large a system", len(rows) * len(law))
                tails = self.ticks.sf(np.arange(2 * len(rows) + 30))
            if law[:-1].sum() * tails[len(rows)] <= negligible:
                break
        table = np.array(rows)[:, :-1]
        self.table = table / (tails[: len(table)] @ table).sum()

    def moment(self, k: int) -> float:
        if math.isinf(self.service.moment(k)) or math.isinf(self.ahead.moment(k)):
            return math.inf
        ahead, growth, total = np.arange(self.table.shape[1]), self.ahead._series(k) - 1, 0.0
        for order in range(k + 1):
            weights = math.factorial(order) / self.rate**order * self._summed_tails(order, len(self.table)) @ self.table
            # The transform of j services is (1 + growth)^j, expanded by the binomial theorem.
            binomials = Series([weights @ special.comb(ahead, i) for i in range(k + 1)])
            total += math.comb(k, order) * binomials(growth).moment(k - order)
        return total

    def _summed_tails(self, times: int, size: int) -> Array:
        """Return P(ticks > k), summed beyond k so many times: the binomial moments of the ticks after tick k + 1."""
        if not times:
            return self.ticks.sf(np.arange(size))
        total = self.rate**times * self.service.moment(times) / math.factorial(times)
        return tail_sums(lambda length: self._summed_tails(times - 1, length), total, size)

    def by_phases(self, further: int) -> Time | None:
        """Return the wait and so many ``further`` services as a phase-type time, if there is one of modest size."""
        form = small_phase_type(self.service) if self.ahead is self.service else None
        if not form or self.service.cdf(0) or self.table.shape[1] * len(form[0]) > _MOST_STATES:
            return None
        start, generator = form
        step = self.rate * np.linalg.inv(self.rate * np.eye(len(start)) - generator)
        phases = [start]
        for _ in self.table:
            phases.append(phases[-1] @ step)
        return phases_in_a_row(generator, start, np.pad(self.table.T @ phases[1:], ((further, 0), (0, 0))))

    @cached_property
    def by_transform(self) -> Time:
        low, high = self.service.support()
        return _ConstantRoomWait(self) if low == high and self.ahead is self.service else _RoomWait(self)

    def with_residual(self) -> Time:
        """Return the wait plus an independent residual service."""
        wait = self.by_transform
        return (
            PlusUniform(wait, self.service.mean())
            if isinstance(wait, _ConstantRoomWait)
            else add_times(wait, self.service.residual())
        )


class _RoomWait(InvertedTime):
    def __init__(self, admissions: Admissions) -> None:
        self._admissions, service, ahead = admissions, admissions.service, admissions.ahead
        rows, columns = admissions.table.shape
        self._table, self._service = admissions.table, service
        self._tick_masses = admissions.ticks.pmf(np.arange(rows))
        super().__init__(
            moment=admissions.moment,
            lst=lambda s: in_blocks(self._transform, s, rows + columns),
            corners=self._corners(),
            terms=lambda end: (ripple_terms(ahead, end), math.inf),
            support=(0.0, service.support()[1] + (columns - 1 and (columns - 1) * ahead.support()[1])),
            scale=service.mean() + ahead.mean() * (math.sqrt(columns) - 1),
        )

    def _corners(self) -> Corners:
        """The density of the rest of a service jumps up at 0, and down where the whole of it is left."""
        rate = self._admissions.rate
        rises, falls = rate * self._tick_masses @ self._table, rate * self._table[0]
        each = Corners(self._admissions.ahead._atoms)
        jumps = [
            scaled(sums.atoms, size)
            for start, sizes in ((AT_ZERO, rises), (Corners(self._service._atoms), -np.trim_zeros(falls, "b")))
            for size, sums in zip(sizes, start.repeatedly_plus(each), strict=False)
        ]
        return Corners(jumps=pooled(jumps, len(self._service._atoms.points)))

    @cached_property
    def _later_masses(self) -> Array:
        rows = len(self._table)
        return trimmed(self._admissions.ticks.pmf(np.arange(rows, 12 * rows)), 1e-40)

    def _transform(self, s: Array) -> Array:
        """Row k of ``rests`` is E exp(-s (what is left of the service at tick k + 1)), where there is such a tick.

        Successive rows obey rests[k - 1] = P(k ticks) + ratio rests[k], which is run in its stable direction.
        """
        rows, whole = len(self._table), self._service._lst(s)
        ratio, rests = 1 - s / self._admissions.rate, np.empty((rows, len(s)), complex)
        forward = abs(ratio) > _GROWTH ** (-1 / rows)
        current = whole[forward]
        for k in range(rows):
            rests[k, forward] = current = (current - self._tick_masses[k]) / ratio[forward]
        if not forward.all():
            current = power_sum(self._later_masses, ratio[~forward])
            for k in reversed(range(rows)):
                rests[k, ~forward] = current
                current = self._tick_masses[k] + ratio[~forward] * current
        each = whole if self._admissions.ahead is self._service else self._admissions.ahead._lst(s)
        return np.polynomial.polynomial.polyval(each, self._table.T @ rests, tensor=False)


class _ConstantRoomWait(_RoomWait):
    """With constant service, more than x is left at a tick if that tick comes within the first S - x."""

    def _split(self, t: Array) -> tuple[Array, Array]:
        """Return the whole services in t, and the mean ticks in the rest of the one that t falls in."""
        services = t / self._service.mean()
        whole = np.minimum(np.floor(services * (1 + 1e-14)).astype(np.int64), self._table.shape[1] - 1)
        return whole, self._admissions.ticks.mean() * np.clip(whole + 1 - services, 0, 1)

    def _sf(self, t: Array) -> Array:
        (whole, ticks), k = self._split(t), np.arange(len(self._table))
        masses = self._admissions.ticks.sf(k) @ self._table
        beyond = np.append(np.cumsum(masses[:0:-1])[::-1], 0)
        return beyond[whole] + (special.gammainc(k[:, None] + 1, ticks) * self._table[:, whole]).sum(axis=0)

    def _pdf(self, t: Array) -> Array:
        (whole, ticks), k = self._split(t), np.arange(len(self._table))
        return self._admissions.rate * (poisson_pmf(k[:, None], ticks) * self._table[:, whole]).sum(axis=0)

    def _mean_above(self, t: Array) -> Array:
        """Return E max(W - t, 0), for t below 0 too."""
        (whole, ticks), k = self._split(np.maximum(t, 0)), np.arange(len(self._table))[:, None]
        load, length = self._admissions.ticks.mean(), self._service.mean()

        def excess(mean: Array | float) -> Array:
            return mean * special.gammainc(k + 1, mean) - (k + 1) * special.gammainc(k + 2, mean)

        beyond = self.sf(length * np.arange(1, self._table.shape[1] + 1))
        whole_steps = beyond * load + (excess(load) * self._table).sum(axis=0)
        later = np.append(np.cumsum(whole_steps[:0:-1])[::-1], 0)
        own = beyond[whole] * ticks + (excess(ticks) * self._table[:, whole]).sum(axis=0)
        return (later[whole] + own) / self._admissions.rate + np.maximum(-t, 0)
