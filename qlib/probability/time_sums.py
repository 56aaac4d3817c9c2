"""Sums and random sums of times of any law, with their atoms and kinks followed exactly."""

import math
from itertools import count as naturals

import numpy as np

from ..numerics.arrays import Array
from ..numerics.special import moment_of_sum
from .atomic import AtomicTime, Deterministic
from .combinations import ShiftedTime, TimeMixture, sum_of_times
from .count import Count
from .count_sums import geometric_sum_of_counts, random_sum_moment, tail_pgf
from .counts import TabulatedCount
from .inverted import InvertedTime, is_discrete, last_below, reach_of
from .phase_type import AbsorptionTime
from .steps import AT_ZERO, Corners
from .time import Time

NO_TIME = Deterministic(0)
MOST_PHASES = 64  # beyond it, inversion is quicker than matrices
_FEW_ATOMS = 16


def small_phase_type(law: Time) -> tuple[Array, Array] | None:
    """Return the phase-type form of a law, if it has one with few phases."""
    form = law._phase_type()
    return form if form and len(form[0]) <= MOST_PHASES else None


def zero_or(at_zero: float, positive: float, law: Time) -> Time:
    """Return the time that is 0 with the first probability, and otherwise has the given law."""
    if isinstance(law, AbsorptionTime):
        return AbsorptionTime(positive * law._chain.initial, law._chain.generator, law._chain.exits)
    return TimeMixture([at_zero, positive], [NO_TIME, law])


def add_times(first: Time, second: Time) -> Time:
    """Return the law of the sum of two independent times: ``sum_of_times``, for terms that are themselves results.

    Mixtures and shifts are taken apart first, so that inversion meets as few atoms and kinks as possible.
    """
    if small_phase_type(first) and small_phase_type(second):
        return sum_of_times(first, second)
    if total := first._plus(second) or second._plus(first):
        return total
    pairs = (first, second), (second, first)
    for one, other in pairs:
        if isinstance(one, AtomicTime) and len(one._atoms.points) <= _FEW_ATOMS:
            return sum_of_times(one, other) if one.mean() else other
    for one, other in pairs:
        if isinstance(one, TimeMixture):
            return TimeMixture([weight for weight, _ in one._parts], [add_times(part, other) for _, part in one._parts])
        if isinstance(one, ShiftedTime):
            return ShiftedTime(add_times(one._law, other), one._shift)
    (low, high), (other_low, other_high) = first.support(), second.support()
    return InvertedTime(
        moment=lambda k: moment_of_sum(first._moments(k), second._moments(k)),
        lst=lambda s: first._lst(s) * second._lst(s),
        tail=lambda s: (tail := first._tail_transform(s)) + (1 - s * tail) * second._tail_transform(s),
        corners=Corners.of(first).plus(Corners.of(second)),
        discrete=is_discrete(first) and is_discrete(second),
        reach=min(reach_of(first), reach_of(second)),
        decay=_shared_decay(first, second),
        support=(_lower_end(low + other_low), high + other_high),
        scale=first._scale + second._scale + low + other_low,
    )


def _lower_end(total: float) -> float:
    """Three times 0.1 rounds to more than 0.3, which must not put 0.3 outside the support."""
    return min(total, float(f"{total:.15g}"))


def _shared_decay(first: Time, second: Time) -> float:
    """A sum falls as its slower term does, provided that the other term's tail is clearly lighter."""
    for slow, other in (first, second), (second, first):
        decay = slow._decay if isinstance(slow, InvertedTime) else 0.0
        if 0 < decay < reach_of(other) and other._lst(np.array([-decay]))[0] < 1e3:
            return decay
    return 0.0


def phases_in_a_row(generator: Array, restart: Array, initial: Array, repeat: float = 0.0) -> Time:
    """Return the time to work through some phase-type tasks, each of which begins in phase i with ``restart[i]``.

    ``initial[n, i]`` is the chance of starting in phase i with n more tasks to come. At the last n, a task is followed
    by another of the same n with probability ``repeat``.
    """
    from scipy import sparse

    levels, exits = len(initial), np.maximum(-generator.sum(axis=1), 0)
    moves = sparse.eye_array(levels, k=-1).tolil()
    moves[-1, :] *= 1 - repeat
    moves[-1, -1] = repeat
    whole = sparse.kron(sparse.eye_array(levels), generator) + sparse.kron(moves, np.outer(exits, restart))
    ends = np.eye(1, levels)[0] * (1 - repeat if levels == 1 else 1)
    return AbsorptionTime(initial.ravel(), whole.tocsr(), np.kron(ends, exits))


def random_sum_of_times(count: Count, law: Time) -> Time:
    """Return the law of the sum of ``count`` independent times."""
    if not count.mean():
        return NO_TIME
    if count.sf(1) == 0:
        return law if count.pmf(0) == 0 else zero_or(count.pmf(0), count.pmf(1), law)
    form = small_phase_type(law)
    if form and isinstance(count, TabulatedCount) and not law.cdf(0) and count._last * len(form[0]) <= MOST_PHASES:
        tasks = np.append(count.pmf(np.arange(1, count._last)), count.sf(max(count._last - 1, 0)))
        return phases_in_a_row(form[1], form[0], np.outer(tasks, form[0]), count._ratio)
    return _RandomSum(count, law)


class _RandomSum(InvertedTime):
    def __init__(self, count: Count, law: Time) -> None:
        self._count, self._law = count, law
        reach = reach_of(law) if isinstance(count, TabulatedCount) else 0.0
        if isinstance(count, TabulatedCount):  # stop where the generating function diverges or overflows
            limit = min(1 / count._ratio if count._ratio else math.inf, 1e100 ** (1 / max(count._last, 1)))
            reach = last_below(lambda x: law._lst(-x), limit, reach)
        super().__init__(
            moment=lambda k: random_sum_moment(count, law, k),
            lst=lambda s: count._pgf(law._lst(s)),
            tail=lambda s: (tail := law._tail_transform(s)) * tail_pgf(count, 1 - s * tail),
            corners=self._corners(),
            discrete=is_discrete(law),
            reach=reach,
            terms=lambda end: (ripple_terms(law, end), math.inf),
            support=(_lower_end(count.support()[0] * law.support()[0]), count.support()[1] * law.support()[1]),
            scale=law.mean() * max(1, min(count.mean(), 1e6)),
        )

    def _corners(self) -> Corners:
        one, parts = Corners.of(self._law), [AT_ZERO.times(self._count.pmf(0))]
        for n, corners in zip(naturals(1), one.repeatedly_plus(one)):
            parts.append(corners.times(self._count.pmf(n)))
            if self._count.sf(n) < 1e-14 or n > 20_000:
                break
        return Corners.total(parts, like=one)

    def poisson_count(self, rate: float) -> Count:
        count = self._count
        if isinstance(count, TabulatedCount) and count._last == count.support()[0] == 1:  # geometric from 1
            each = self._law.poisson_count(rate)
            return geometric_sum_of_counts(count._ratio, each, each, count._gap)
        return super().poisson_count(rate)


def ripple_terms(law: Time, end: float) -> float:
    """Return the terms that inversion needs in order to notice that sums of a steady time come in clusters.

    Up to ``end`` there are about end / mean of them, and they merge once their spread passes the mean.
    """
    clusters = end / law.mean()
    return 8 * clusters if 0 < law.scv() * clusters < 2 else 0.0
