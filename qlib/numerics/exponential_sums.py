"""Sums of many exponentials: the Laplace transform of a list of atoms."""

import math

import numpy as np
from scipy import special

from .arrays import Array, in_blocks

_FEW = 32
_NEGLIGIBLE_EXPONENT = 60.0


def exponential_sum(points: Array, weights: Array, s: Array, *, less_one: bool = False) -> Array:
    """Return the sum of ``weights * exp(-s * points)`` for each s, or with ``less_one`` that of ``expm1``.

    Inversion asks for evenly spaced s. Each exponential is then a product of two from short lists, and the sums
    become one matrix product, some fifty times quicker.
    """
    kernel = special.expm1 if less_one else np.exp

    def directly(nodes: Array) -> Array:
        return in_blocks(lambda block: kernel(-np.outer(block, points)) @ weights, nodes, len(points))

    if min(len(points), len(s)) <= _FEW or not _evenly_spaced(s):
        return directly(s)
    near = points * s[0].real < _NEGLIGIBLE_EXPONENT
    values = _on_a_line(points[near], weights[near], s)
    if less_one:
        values -= weights.sum()
        cancelled = abs(values) < 0.05 * abs(weights).sum()
        values[cancelled] = directly(s[cancelled])
    return values


def _evenly_spaced(s: Array) -> bool:
    """Whether the points climb a vertical line in equal steps."""
    even = np.linspace(s[0], s[-1], len(s))
    return bool(np.iscomplexobj(s) and s[0].real == s[-1].real and (abs(s - even) <= 1e-15 * abs(s)).all())


def _on_a_line(points: Array, weights: Array, s: Array) -> Array:
    width = math.isqrt(len(s))
    starts, offsets = s[::width], np.arange(width) * (s[-1] - s[0]) / (len(s) - 1)
    total = np.zeros((len(starts), width), complex)
    for first in range(0, len(points), 4096):
        part = slice(first, first + 4096)
        total += (np.exp(-np.outer(starts, points[part])) * weights[part]) @ np.exp(-np.outer(points[part], offsets))
    return total.ravel()[: len(s)]
