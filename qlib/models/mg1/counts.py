"""The chain of the number that departures leave behind, and the number served in a busy period."""

import math

import numpy as np

from ...numerics.arrays import Array, Function
from ...numerics.errors import FULL_LOAD
from ...numerics.recurrences import skip_free_law, trimmed
from ...numerics.series import Series
from ...numerics.special import poisson_pmf
from ...probability.batches import Discrete
from ...probability.combinations import CountMixture, sum_of_counts
from ...probability.count import Count
from ...probability.count_sums import NOBODY, geometric_sum_of_counts, residual_count
from ...probability.counts import NegativeBinomialCount, PoissonCount, SequenceCount
from ...probability.steps import convolve_sequences

_TERM_BY_TERM, _MOST_SERVED = 1024, 50_000


def queue_and_number(arrivals: Count, first: Count | None = None) -> tuple[Count, Count]:
    """Return the laws of max(N - 1, 0) and of N, where N is the number that a departure leaves behind.

    ``arrivals`` come during a service, and must have a mean below 1. ``first`` is what the first departure of a busy
    period leaves, if that differs. With A and F for these two, the cut equations are

        p[j] P(A = 0) = p[0] P(F > j - 1) + sum over 0 < i < j of p[i] P(A > j - i).

    They say that a positive N is 1, plus the residual of F, plus a geometric number of residuals of A.
    """
    load, ladder = arrivals.mean(), residual_count(arrivals)
    behind = geometric_sum_of_counts(load, ladder, ladder if first is None else residual_count(first))
    weights = np.array([1 - load, load if first is None else first.mean()])
    weights /= weights.sum()
    return CountMixture(weights, [NOBODY, behind]), CountMixture(weights, [NOBODY, one_more(behind)])


def one_more(count: Count) -> Count:
    return sum_of_counts(Discrete({1: 1}), count)


def finite_departure_law(arrivals: Count, capacity: int, first: Count | None = None) -> Array:
    """Solve the cut equations of ``queue_and_number`` for a room of limited ``capacity``, at any load."""
    counts = np.arange(capacity)
    tails = arrivals.sf(counts)
    first_tails = tails if first is None else first.sf(counts)
    return skip_free_law(
        np.full(capacity, arrivals.pmf(0)), lambda j: np.append(first_tails[j - 1], tails[j - 1 : 0 : -1])
    )


def total_progeny(ancestors: Count, children: Count, family_pgf: Function | None, extinction: float) -> Count:
    """Return the size of a branching process, ancestors included: the number served in a busy period.

    By the hitting-time theorem, j ancestors found a family of n with probability j / n times that of n members
    having n - j children. ``family_pgf`` is the generating function for one ancestor, whose family is finite with
    probability ``extinction``.
    """
    low, high = ancestors.support()
    closed = low == high and isinstance(children, PoissonCount | NegativeBinomialCount)

    def terms(size: int) -> Array:
        n = np.arange(1, size)
        if closed:
            found = low * (n >= low) * _children_of(n, children, np.maximum(n - low, 0))
        else:
            found = _diagonal(np.arange(size) * ancestors.pmf(np.arange(size)), children.pmf(np.arange(size)))[1:]
        return np.append(ancestors.pmf(0), found / n)

    total = SequenceCount(
        terms,
        lambda k: _progeny_moment(ancestors, children, k),
        pgf=(lambda z: ancestors._pgf(family_pgf(z))) if family_pgf else None,
        defect=0.0 if extinction == 1 else 1 - ancestors.pgf(extinction),
        limit=10_000_000 if closed else _MOST_SERVED,
    )
    total._support = (low, math.inf)
    return total


def _children_of(parents: Array, children: Count, n: Array) -> Array:
    if isinstance(children, NegativeBinomialCount):
        return NegativeBinomialCount(parents * children._shape, children._odds)._pmf(n)  # type: ignore[arg-type]
    return poisson_pmf(n, parents * children.mean())


def _diagonal(start: Array, step: Array) -> Array:
    """Return entry n of ``start`` convolved n times with ``step``, for each n, from about 2 sqrt(n) convolutions."""
    size, stride = len(start), math.isqrt(len(start))
    step, powers = trimmed(step), [np.ones(1)]
    for _ in range(stride):
        powers.append(trimmed(convolve_sequences(powers[-1], step)[:size]))
    values, current = np.empty(size), start
    for n in range(size):
        if n and n % stride == 0:
            current = convolve_sequences(current, powers[-1])[:size]
        power = powers[n % stride][: n + 1]
        values[n] = power @ current[n::-1][: len(power)]
    if size > _TERM_BY_TERM:  # long convolutions go by the FFT, which is accurate only absolutely
        values[:_TERM_BY_TERM] = _diagonal(start[:_TERM_BY_TERM], step[:_TERM_BY_TERM])
    return values


def _progeny_moment(ancestors: Count, children: Count, k: int) -> float:
    if children.mean() > FULL_LOAD or math.isinf(children.moment(k)) or math.isinf(ancestors.moment(k)):
        return math.inf
    # If exp(-x) is the transform of one family, then x = s - log E exp(-x children).
    logarithm = Series([0, *(1 / j for j in range(1, k + 1))])
    exponent = implicit_series(logarithm(1 - Series.from_moments(children._moments(k))))
    return Series.from_moments(ancestors._moments(k))(exponent).moment(k)


def implicit_series(growth: Series) -> Series:
    """Return the series x(s) that solves x = s + growth(x). Each round settles one more coefficient."""
    order, slope = len(growth.coefficients) - 1, growth.coefficients[1]
    s = Series.variable(order)
    curved, root = growth - slope * s, s / (1 - slope)
    for _ in range(order - 1):
        root = (s + curved(root)) / (1 - slope)
    return root
