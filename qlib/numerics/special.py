"""Elementary functions in forms that do not cancel."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .arrays import Array, Function

_LAGUERRE_NODES, _LAGUERRE_WEIGHTS = np.polynomial.laguerre.laggauss(40)


def decay_integral(z: Array) -> Array:
    """Return (1 - exp(-z)) / z for real or complex ``z``, and 1 at 0."""
    tiny = abs(z) < 1e-100
    return np.where(tiny, 1, -special.expm1(-z) / np.where(tiny, 1, z))


def laguerre_average(function: Function) -> Array:
    """Return E function(U) for U exponential with mean 1. The function must vary slowly, along its last axis."""
    return function(_LAGUERRE_NODES) @ _LAGUERRE_WEIGHTS


def _stirling_error(n: Array) -> Array:
    """Return log(n!) less Stirling's approximation to it, for n > 0."""
    large = np.maximum(n, 16.0)
    square = large**-2
    error = (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - square / 1188) * square) * square) * square) / large
    small = np.minimum(n, 16.0)
    exact = special.gammaln(small + 1) - (small + 0.5) * np.log(small) + small - 0.5 * math.log(2 * math.pi)
    return np.where(n < 16, exact, error)


def poisson_pmf(n: ArrayLike, mean: ArrayLike) -> Array:
    """Return mean**n exp(-mean) / n! for n >= 0, broadcasting the two.

    This is Loader's saddle-point form. The plain sum of logarithms loses a digit for each digit of the mean.
    """
    n, mean = np.asarray(n, float), np.asarray(mean, float)
    safe_n, safe_mean = np.where(n > 0, n, 1.0), np.where(mean > 0, mean, 1.0)
    with np.errstate(over="ignore", divide="ignore"):
        excess = (safe_n - safe_mean) / safe_mean
        log_ratio = np.where(abs(excess) < 0.5, np.log1p(excess), np.log(safe_n) - np.log(safe_mean))
    log_peak = -_stirling_error(safe_n) - 0.5 * np.log(2 * math.pi * safe_n)
    body = np.exp(log_peak - (safe_n * log_ratio - (safe_n - safe_mean)))
    return np.where(n > 0, np.where(mean > 0, body, 0.0), np.exp(-mean))


def binomial_pmf(n: ArrayLike, trials: ArrayLike, success: ArrayLike, failure: ArrayLike) -> Array:
    """Return the chance of n successes, for n from 0 to ``trials``. Both chances are given, as either may be tiny.

    A binomial term is a ratio of Poisson terms, which stay accurate for large arguments.
    """
    trials = np.asarray(trials, float)
    failures = poisson_pmf(trials - np.asarray(n), np.multiply(trials, failure))
    return poisson_pmf(n, np.multiply(trials, success)) * failures / poisson_pmf(trials, trials)


def power_sum(coefficients: Array, z: Array) -> Array:
    """Return the sum of ``coefficients[n] * z**n``, by Horner's rule on blocks so that long series are quick."""
    width = max(1, math.isqrt(len(coefficients)))
    blocks = np.pad(coefficients, (0, -len(coefficients) % width)).reshape(-1, width)
    inner = np.polynomial.polynomial.polyval(z, blocks.T)
    return np.polynomial.polynomial.polyval(z**width, inner, tensor=False)


def moment_from_factorial(factorial_moments: Sequence[float]) -> float:
    """Return E N^k from the factorial moments E N(N-1)...(N-j+1) for j = 0..k."""
    order = len(factorial_moments) - 1
    stirling = [1]
    for _ in range(order):
        stirling = [
            j * same + fewer for j, (same, fewer) in enumerate(zip([*stirling, 0], [0, *stirling], strict=True))
        ]
    return float(sum(weight * moment for weight, moment in zip(stirling, factorial_moments, strict=True) if weight))


def moment_of_sum(first: Sequence[float], second: Sequence[float]) -> float:
    """Return E (X+Y)^k for independent X, Y >= 0 from their moments of order 0..k, which may be infinite."""
    order = len(first) - 1
    pairs = enumerate(zip(first, reversed(second), strict=True))
    return float(sum(math.comb(order, j) * x * y for j, (x, y) in pairs if x and y))
