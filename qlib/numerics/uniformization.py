"""Uniformization: a chain in continuous time is a chain in steps, watched through a Poisson clock."""

import math
from functools import partial
from typing import Any

import numpy as np

from .arguments import state_count
from .arrays import Array, Function, in_blocks
from .errors import ConvergenceError
from .special import poisson_pmf

MAX_STEPS = 5_000_000
_NEAR, _FAR = 9.0, 38.0  # standard deviations that leave out a Poisson mass of 1e-19, and of 1e-300
_TAYLOR_TERMS = 20
_MOST_PRODUCTS = 2e10


def poisson_window(mean: float, deviations: float = _NEAR) -> tuple[int, int]:
    """Return the first and last count that carry any of the mass of a Poisson law."""
    spread = deviations * math.sqrt(mean)
    return max(0, math.floor(mean - spread)), math.ceil(mean + spread + deviations**2 / 3)


def poisson_average(sequence: Function, means: Array) -> Array:
    """Return E sequence(N) for N Poisson with each of ``means``. The sequence lies in [0, 1].

    A tiny average draws on terms far from the mean, so it is taken again over a wider window. That keeps
    relative accuracy in the tails.
    """
    averages = _average_in_groups(sequence, means, _NEAR)
    tiny = averages < 1e-7
    averages[tiny] = _average_in_groups(sequence, means[tiny], _FAR)
    return averages


def _average_in_groups(sequence: Function, means: Array, deviations: float) -> Array:
    """Means within a few standard deviations of one another share a window, and so one call of the sequence."""
    averages, groups = np.empty(len(means)), np.floor(np.sqrt(means) / 2)
    for group in np.unique(groups):
        members = means[groups == group]
        first, last = poisson_window(members.min(), deviations)[0], poisson_window(members.max(), deviations)[1]
        state_count(f"a sum over a Poisson law of mean {members[0]:.3g}", last - first)
        counts = np.arange(first, last + 1)
        averages[groups == group] = in_blocks(partial(_weighted, counts, sequence(counts)), members, len(counts))
    return averages


def _weighted(counts: Array, terms: Array, means: Array) -> Array:
    return poisson_pmf(counts, means[:, None]) @ terms


def check_steps(steps: float) -> None:
    if steps > MAX_STEPS:
        raise ConvergenceError(f"uniformization would take {steps:,.0f} steps, and the limit is {MAX_STEPS:,}")


def transient_law(generator: Any, initial: Array, t: float) -> Array:
    """Return ``initial @ expm(generator * t)`` for a dense or sparse generator or subgenerator, step by step."""
    rate = float(-generator.diagonal().min())
    if rate * t == 0:
        return np.array(initial, float)
    first, last = poisson_window(rate * t)
    check_steps(last)
    step = jump_matrix(generator, rate).T
    weights = poisson_pmf(np.arange(first, last + 1), rate * t)
    law, total = np.array(initial, float), np.zeros(len(initial))
    for count in range(last + 1):
        if count >= first:
            total += weights[count - first] * law
        law = step @ law
    return total


def settling_law(generator: Any, initial: Array, t: float) -> Array:
    """Return what ``transient_law`` does for a sparse generator, but stop once doubling the time changes nothing."""
    rates = -generator.diagonal()
    fastest, slowest = rates.max(), rates[rates > 0].min(initial=math.inf)
    law, elapsed = initial, 0.0
    while elapsed < t and fastest > 0:
        reached = min(t, max(2 * elapsed, 500 / fastest))
        if reached * fastest * generator.nnz > _MOST_PRODUCTS:
            raise ConvergenceError(f"a chain of {len(law):,} states is too large to follow as far as t = {t:g}")
        previous, law = law, transient_law(generator, law, reached - elapsed)
        if reached < t and elapsed * slowest > 1 and abs(law - previous).sum() < 1e-11 * law.sum():
            break
        elapsed = reached
    return law


def jump_matrix(generator: Any, rate: float) -> Any:
    """Return I + generator / rate, dense or sparse like the generator."""
    if isinstance(generator, np.ndarray):
        return np.eye(len(generator)) + generator / rate
    from scipy import sparse

    return sparse.csr_array(sparse.eye_array(generator.shape[0]) + generator / rate)


class TransitionPowers:
    """The transition matrices of a small chain over 1, 2, 4, ... ticks of its clock.

    Any time is a few of these and a fraction of a tick, so the cost grows with log t, and stiff chains are no
    harder than others. No entry is ever negative, and tiny probabilities keep their relative accuracy.
    """

    def __init__(self, generator: Array) -> None:
        self._rate = float(-generator.diagonal().min()) or 1.0
        self._jump = jump_matrix(generator, self._rate)
        self._powers = [self._within_tick(np.eye(len(generator)), np.ones(len(generator)))]

    def _within_tick(self, laws: Array, fractions: Array) -> Array:
        term, total = laws, laws.copy()
        # A state n jumps away is first reached by term n.
        for count in range(1, _TAYLOR_TERMS + min(len(self._jump), 100)):
            term = (term @ self._jump) * (fractions / count)[:, None]
            total += term
        return total / total.sum(axis=1, keepdims=True)

    def _power(self, bit: int) -> Array:
        while len(self._powers) <= bit:
            square = self._powers[-1] @ self._powers[-1]
            self._powers.append(square / square.sum(axis=1, keepdims=True))  # or rounding would double each time
        return self._powers[bit]

    def laws(self, initial: Array, times: Array) -> Array:
        """Return one row for each time: the law reached from the probability vector ``initial``."""
        fractions, ticks = np.modf(np.minimum(times, 1e300 / max(self._rate, 1)) * self._rate)
        laws = self._within_tick(np.tile(initial, (len(times), 1)), fractions)
        bit = 0
        while ticks.any():
            ticks, odd = np.divmod(ticks, 2)
            if odd.any():
                laws[odd > 0] = laws[odd > 0] @ self._power(bit)
            bit += 1
        return laws
