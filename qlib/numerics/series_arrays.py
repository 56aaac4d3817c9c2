"""Many truncated power series at once. The first axis of an array runs over the powers, from 0."""

import numpy as np

from .arrays import Array


def series_product(first: Array, second: Array) -> Array:
    return np.array([(first[: k + 1] * second[k::-1]).sum(axis=0) for k in range(len(first))])


def series_quotient(top: Array, bottom: Array) -> Array:
    result = np.zeros(bottom.shape)
    for k in range(len(bottom)):
        result[k] = (top[k] - (result[:k] * bottom[k:0:-1]).sum(axis=0)) / bottom[0]
    return result


def series_one(like: Array) -> Array:
    result = np.zeros(like.shape)
    result[0] = 1
    return result


def series_power(base: Array, exponent: int) -> Array:
    """Return a whole power, by repeated squaring."""
    if not exponent:
        return series_one(base)
    rest = series_power(series_product(base, base), exponent // 2)
    return series_product(rest, base) if exponent % 2 else rest


def series_exp(exponent: Array) -> Array:
    """Return the exponential of series whose constant terms are 0."""
    result = series_one(exponent)
    for k in range(1, len(exponent)):
        result[k] = sum(j * exponent[j] * result[k - j] for j in range(1, k + 1)) / k
    return result
