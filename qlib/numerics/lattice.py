"""Listing the vectors of whole numbers that fit within a budget."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array


def vectors_within(costs: Sequence[Array], budgets: ArrayLike, limit: int) -> Array | None:
    """Return, in dictionary order, every n with ``sum(costs[i][n[i]]) <= budgets``; or None if over ``limit`` fit.

    Each ``costs[i]`` starts at 0 and never falls. With several budgets, it has a column for each.

    >>> vectors_within([np.arange(3), 2 * np.arange(3)], 2, limit=10).tolist()
    [[0, 0], [0, 1], [1, 0], [2, 0]]
    """
    vectors, left = np.zeros((1, 0), np.int32), np.array(budgets, ndmin=2)
    for cost in costs:
        cost = cost.reshape(len(cost), -1)
        fitting = [np.searchsorted(prices, rest, side="right") for prices, rest in zip(cost.T, left.T, strict=True)]
        choices = np.min(fitting, axis=0)
        if choices.sum() > limit:
            return None
        parents, values = runs(choices)
        vectors, left = np.column_stack([vectors[parents], values]), left[parents] - cost[values]
    return vectors


def runs(lengths: Array) -> tuple[Array, Array]:
    """Lay runs of these lengths end to end. Return, for each entry, its run and its position in that run."""
    owners = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    return owners, (np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners]).astype(np.int32)
