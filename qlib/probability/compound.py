"""The total size of a random number of batches."""

import math
from functools import partial

import numpy as np

from ..numerics.arrays import Array
from .count import Count
from .count_sums import random_sum_moment
from .counts import PoissonCount, SequenceCount


def compound_count(batches: Count, batch: Count) -> Count:
    """Return the law of the sum of ``batches`` independent sizes of law ``batch``, each 1 or more."""
    poisson = isinstance(batches, PoissonCount)

    def batch_masses(size: int) -> Array:
        sizes = np.trim_zeros(batch.pmf(np.arange(size)), "b")
        return np.pad(sizes, (0, max(0, 2 - len(sizes))))

    def tails(size: int) -> Array:
        """The total passes n during one of the batches."""
        before = _by_number(batches.sf(np.arange(size)), batch_masses(size))
        return np.convolve(before, np.trim_zeros(batch.sf(np.arange(size)), "b"))[:size]

    def terms(size: int) -> Array:
        sizes = batch_masses(size)
        return _panjer(batches.mean(), sizes, size) if poisson else _by_number(batches.pmf(np.arange(size)), sizes)

    if not batches.mean():
        return batches
    return SequenceCount(
        terms,
        partial(random_sum_moment, batches, batch),
        tails=None if poisson else tails,
        pgf=lambda z: batches._pgf(batch._pgf(z)),
        limit=1_000_000 if poisson else 20_000,
    )


def _panjer(mean: float, sizes: Array, count: int) -> Array:
    """Panjer's recursion, n p(n) = mean * sum of j sizes(j) p(n - j), rescaled as exp(-mean) may underflow."""
    weights = (mean * np.arange(len(sizes)) * sizes)[:0:-1]
    width = len(weights)
    window, halvings = np.zeros(count + width), 0
    window[width] = 1
    mantissas, exponents = np.ones(count), np.zeros(count)
    for n in range(1, count):
        mantissas[n] = window[n + width] = weights @ window[n : n + width] / n
        exponents[n] = halvings
        if mantissas[n] > 2.0**300:
            window[n : n + width + 1] *= 2.0**-300
            halvings += 300
    with np.errstate(divide="ignore"):
        return np.exp(np.log(mantissas) + (exponents * math.log(2) - mean))


def _by_number(chances: Array, sizes: Array) -> Array:
    """Add up the convolution powers of ``sizes``, weighted by the ``chances`` of so many batches."""
    total, power, start = np.zeros(len(chances)), np.ones(1), 0
    for chance in np.trim_zeros(chances, "b"):
        total[start : start + len(power)] += chance * power
        power = np.convolve(power, sizes)[: len(total) - start]
        kept = np.flatnonzero(power > 1e-300)
        if not kept.size:
            break
        power, start = power[kept[0] : kept[-1] + 1], start + kept[0]
    return total
