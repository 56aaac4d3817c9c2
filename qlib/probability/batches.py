"""Laws of batch sizes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics import arguments
from ..numerics.arrays import Array
from ..numerics.frozen import Frozen
from .count import Count
from .counts import TabulatedCount


class _BatchLaw(Frozen, TabulatedCount):
    """A table that is built from the arguments, and so built again after pickling."""

    def _tabulate(self, weights: Array, ratio: float = 0.0, gap: float | None = None) -> None:
        vars(self).update(vars(TabulatedCount(weights, ratio, gap)))
        vars(self)["_support"] = (int(np.argmax(weights > 0)), math.inf if ratio else len(weights) - 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._arguments().values())


@dataclass(frozen=True, eq=False, repr=False)
class Discrete(_BatchLaw):
    """Batch sizes given as ``{size: probability}``, with sizes from 1 up.

    >>> Discrete({1: 0.5, 3: 0.5}).mean()
    2.0
    """

    probabilities: Mapping[int, float]

    def __post_init__(self) -> None:
        self._check(probabilities=_size_table)
        weights = np.zeros(max(self.probabilities) + 1)
        weights[list(self.probabilities)] = list(self.probabilities.values())
        self._tabulate(weights)


@dataclass(frozen=True, eq=False, repr=False)
class Geometric(_BatchLaw):
    """Batch sizes 1, 2, ... with P(size = n) = p (1 - p)^(n - 1), and so with mean 1 / p.

    >>> Geometric(0.25).mean()
    4.0
    """

    p: float

    def __post_init__(self) -> None:
        self._check(p=arguments.probability)
        self._check(p=arguments.positive)
        self._tabulate(np.array([0, self.p]), 1 - self.p, self.p)

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.geometric(self.p, size)


def _size_table(name: str, value: object) -> dict[int, float]:
    if not isinstance(value, Mapping) or not value:
        raise arguments.refusal(name, value, "be a dict of the form {size: probability}")
    table = {
        arguments.counting("a batch size", size): arguments.probability(f"the probability of size {size}", chance)
        for size, chance in value.items()
    }
    arguments.state_count("the largest batch size", max(table))
    chances = arguments.probability_vector(name, list(table.values())).tolist()
    return {size: chance for size, chance in sorted(zip(table, chances, strict=True)) if chance}


def batch_law(name: str, value: Any) -> Count:
    """Check a batch size: a law on 1, 2, ..., a dict for ``Discrete``, or one fixed size."""
    if isinstance(value, Mapping):
        return Discrete(value)
    if isinstance(value, Count):
        if value.pmf(0) > 0:
            raise arguments.refusal(name, value, "give no probability to an empty batch")
        return value
    try:
        return Discrete({arguments.counting(name, value): 1})
    except ValueError:
        rule = "be a law of batch sizes, such as Geometric(0.5) or Discrete({1: 0.5, 2: 0.5}), or a whole number from 1"
        raise arguments.refusal(name, value, rule) from None
