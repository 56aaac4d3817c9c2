"""Residuals, geometric sums and random sums of counts. All terms are positive, so far tails stay accurate."""

import math
from collections.abc import Callable

import numpy as np

from ..numerics.arrays import Array
from ..numerics.recurrences import renewal_sequence, tail_sums
from ..numerics.series import Series
from ..numerics.special import moment_from_factorial
from .count import Count
from .counts import PoissonCount, SequenceCount, TabulatedCount
from .distribution import Distribution, Moments

NOBODY = PoissonCount(0.0)
LONGEST = 300_000


def tail_pgf(count: Count, z: Array) -> Array:
    """Return (1 - pgf) / (1 - z), without summing a tail that may be heavy."""
    if isinstance(count, TabulatedCount):
        return count._tail_pgf(z)
    at_one = abs(1 - z) * max(1, count.mean()) < 1e-9
    z = np.where(at_one, 0, z)
    return np.where(at_one, count.mean(), (1 - count._pgf(z)) / (1 - z))


def residual_count(count: Count) -> Count:
    """Return the count with probabilities P(N > n) / E N: how many precede a random member of a group of N.

    If N counts the Poisson events during a time, this counts those during its residual.
    """
    if not (mean := count.mean()):
        return NOBODY
    if isinstance(count, TabulatedCount):
        return TabulatedCount(count.sf(np.arange(count._last + bool(count._ratio))), count._ratio, count._gap)

    def terms(size: int) -> Array:
        return count.sf(np.arange(size)) / mean

    return SequenceCount(
        terms,
        lambda k: moment_from_factorial([count._factorial_moment(j) / (j * mean) for j in range(1, k + 2)]),
        tails=lambda size: tail_sums(terms, 1, size),
        pgf=lambda z: tail_pgf(count, z) / mean,
    )


def geometric_sum_moment(odds: float, step: Moments, start: Moments, k: int) -> float:
    """Return the moment k of ``start`` plus a geometric number of ``step``s, of mean ``odds``."""
    moments = [1.0]
    for order in range(1, k + 1):
        earlier = (math.comb(order, j) * step(j) * moments[-j] for j in range(1, order + 1) if step(j) and moments[-j])
        moments.append(start(order) + odds * sum(earlier))
    return moments[k]


def geometric_sum_of_counts(ratio: float, step: Count, start: Count = NOBODY, gap: float | None = None) -> Count:
    """Return the law of ``start`` plus M independent ``step``s, where P(M >= m) = ratio^m.

    Pass ``gap = 1 - ratio`` if it is known more accurately than by subtraction.
    """
    if not ratio:
        return start
    stop = 1 - ratio if gap is None else gap

    def solve(forcing: Callable[[Array], Array]) -> Callable[[int], Array]:
        return lambda size: renewal_sequence(ratio * step.pmf(np.arange(size)), forcing(np.arange(size)))

    return SequenceCount(
        solve(lambda n: stop * start.pmf(n)),
        lambda k: geometric_sum_moment(ratio / stop, step.moment, start.moment, k),
        tails=solve(lambda n: stop * start.sf(n) + ratio * step.sf(n)),
        pgf=lambda z: stop * start._pgf(z) / (stop + ratio * (1 - step._pgf(z))),
        limit=LONGEST,
    )


def random_sum_moment(count: Count, term: Distribution, k: int) -> float:
    """Return the moment k of the sum of ``count`` independent ``term``s."""
    if math.isinf(count.moment(k)) or math.isinf(term.moment(k)):
        return math.inf
    binomial_moments = [1, *(count._factorial_moment(j) / math.factorial(j) for j in range(1, k + 1))]
    return Series(binomial_moments)(Series.from_moments(term._moments(k)) - 1).moment(k)
