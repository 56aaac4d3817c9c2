"""Operations that turn a table with a geometric tail into another, so that far tails and moments stay exact."""

import math

import numpy as np

from ..numerics.arguments import state_count
from ..numerics.arrays import Array
from ..numerics.errors import ConvergenceError
from ..numerics.special import binomial_pmf
from .count import Count
from .counts import TabulatedCount

_LONGEST_STEP, _MOST_TERMS = 50_000, 5_000_000


def leading_masses(count: Count) -> Array:
    """Return the probabilities from 0 up: all of them, or all but a share of 1e-18."""
    last = count.support()[1] if math.isfinite(count.support()[1]) else count.isf(1e-18)
    state_count(f"a table of {count!r}", last)
    return count.pmf(np.arange(last + 1))


def as_table(count: Count) -> TabulatedCount:
    return count if isinstance(count, TabulatedCount) else TabulatedCount(leading_masses(count))


def binomial_count(trials: int, success: float, failure: float) -> TabulatedCount:
    """Return the number of successes in so many trials."""
    state_count(f"a table of {trials:,} trials", trials)
    return TabulatedCount(binomial_pmf(np.arange(trials + 1), trials, success, failure))


def preceded(head: Array, weight: float, table: TabulatedCount) -> TabulatedCount:
    """Return the count that has the probabilities ``head``, and after them ``weight`` times those of the table."""
    return TabulatedCount(np.append(head, weight * table.pmf(np.arange(table._last + 1))), table._ratio, table._gap)


def divided_up(table: TabulatedCount, size: int) -> TabulatedCount:
    """Return the law of N / size, rounded up."""
    groups = table.pmf(np.arange(1, (table._last // size + 2) * size + 1)).reshape(-1, size).sum(axis=1)
    log_ratio = float(table._log_decay(np.array(table._last + size)))
    return TabulatedCount(np.append(table.pmf(0), groups), math.exp(log_ratio), -math.expm1(log_ratio))


def settled_geometric_sum(step: TabulatedCount, again: float) -> TabulatedCount:
    """Return the law of J + (1 + J') + (1 + J'') + ..., where each further term comes with probability ``again``.

    The J have the law ``step``, whose probabilities must not rise. The recursion has only positive terms. It runs
    until it has become geometric, to eleven digits over all the terms that it looks back on. So, unlike
    ``geometric_sum_of_counts``, it costs no more as ``again`` nears 1.
    """
    if not again:
        return step
    width = step._last + 1
    state_count("a batch of this size", width, _LONGEST_STEP)
    masses, tails = step.pmf(np.arange(width)[::-1]), step.sf(np.arange(width)[::-1])
    # Entry width + n is the probability that the terms before the last add up to n. Earlier ones live on in ``older``.
    before, older, found = np.append(np.zeros(width), [1 - again, 0]), 0.0, []
    for n in range(_MOST_TERMS):
        if n + width + 1 == len(before):
            before = np.append(before, np.zeros(len(before)))
        older, recent = step._ratio * (older + before[n]), before[n + 1 : n + width + 1]
        found.append(masses @ recent + masses[0] * older)
        before[n + width + 1] = again * found[-1]
        if n > width and n % width == 0:
            beyond = (tails @ recent + tails[0] * older + again * found[-1]) / (1 - again)
            if beyond < 1e-280:
                return TabulatedCount(np.array(found))
            ratio, gap = beyond / (beyond + found[-1]), found[-1] / (beyond + found[-1])
            log_ratio = math.log1p(-gap) if gap < 0.5 else math.log(ratio)
            carried = np.array(found[-width - 2 :]) * np.exp(log_ratio * np.arange(width + 1, -1, -1))
            if abs(carried - found[-1]).max() <= 1e-11 * found[-1]:
                return TabulatedCount(np.array(found), ratio, gap)
    raise ConvergenceError(f"the recursion did not become geometric in {_MOST_TERMS:,} terms")
