"""Probabilities read off a generating function on a circle, by the fast Fourier transform."""

from functools import partial

import numpy as np

from ..numerics.arrays import Array, Function
from ..numerics.special import moment_from_factorial
from .count import Count
from .counts import SequenceCount
from .time import Time


def coefficients(function: Function, size: int) -> Array:
    """Return the first real coefficients of f, to about 1e-12. ``function(u)`` is f(exp(-u)), with any further axes."""
    points, damping = 4 * size, 7.0 / size
    values = function(damping + 2j * np.pi * np.arange(points // 2 + 1) / points)
    return (np.fft.irfft(values, points, axis=0)[:size].T * np.exp(damping * np.arange(size))).T


def poisson_count_by_transform(law: Time, rate: float) -> Count:
    """Return ``law.poisson_count(rate)`` for a time whose transform is cheaper and more accurate than its density."""

    def pgf(u: Array) -> Array:
        return law.lst(-rate * np.expm1(-u))

    count = SequenceCount(
        partial(coefficients, pgf),
        lambda k: moment_from_factorial([rate**j * law.moment(j) for j in range(k + 1)]),
        tails=partial(coefficients, lambda u: (pgf(u) - 1) / np.expm1(-u)),
        pgf=lambda z: law.lst(rate * (1 - z)),
        limit=65_536,
    )
    count._least_tail = 1e-10
    return count
