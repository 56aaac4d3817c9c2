"""Busy periods and transients of queues that jump up by a batch and step down by one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from ...numerics.arguments import state_count
from ...numerics.arrays import Array
from ...numerics.series import Series
from ...numerics.uniformization import settling_law
from ...probability.counts import TabulatedCount
from ...probability.tables import leading_masses
from ...probability.time import Time
from ...probability.transform import TransformTime


def many_server_busy_period(batch_rate: float, sizes: Array, service_rate: float, top: int) -> Time:
    """Return the busy period with a server for everyone, where more than ``top`` are never present."""
    state_count("this busy period", top * len(sizes))

    def descend(s: Any, width: int, wrap: Callable[[Array], Any], combine: Callable[[Any, Any, Array], Array]) -> Any:
        # Row x is the transform of the tail of the time to come down by x to the present level. No term is negative.
        falls = np.zeros((len(sizes), width), float if isinstance(s, Series) else complex)
        for level in range(top, 0, -1):
            stay = 1 + batch_rate * wrap(sizes @ falls)
            leaving = level * service_rate + s * stay
            falls[1:] = combine(stay / leaving, level * service_rate / leaving, falls[:-1])
        return wrap(sizes @ falls)

    def moment(k: int) -> float:
        def combine(tail: Series, lst: Series, rest: Array) -> Array:
            return tail.coefficients + rest @ np.triu(linalg.toeplitz(lst.coefficients))

        with np.errstate(all="ignore"):  # at a large load, a moment can pass the largest float
            value = k * descend(Series.variable(k - 1), k, Series, combine).moment(k - 1)
        return math.inf if math.isnan(value) else value

    return TransformTime(
        moment=moment,
        tail=lambda s: descend(s, len(s), np.asarray, lambda tail, lst, rest: tail + lst * rest),
        scale=1 / service_rate,
    )


def single_server_transient(
    batch_rate: float, batch: TabulatedCount, service_rate: float, t: float, initial: int, most_added: float
) -> TabulatedCount:
    """Return the number present at ``t``, by uniformization. It is known never to pass ``initial + most_added``."""
    from scipy import sparse

    masses = leading_masses(batch)
    sizes = np.flatnonzero(masses)
    # Chernoff's bound on the arrivals, at a probability of exp(-41).
    tilts = np.geomspace(1e-6, 40, 60) / sizes[-1]
    bounds = (batch_rate * t * (np.expm1(np.outer(tilts, sizes)) @ masses[sizes]) + 41) / tilts
    count = initial + max(min(bounds.min(), most_added), sizes[-1]) + 1
    state_count(f"the law at t = {t:g}", count * len(sizes))
    shape = (math.ceil(count),) * 2
    moves = sparse.diags_array([service_rate, *batch_rate * masses[sizes]], offsets=[-1, *sizes], shape=shape)
    generator = sparse.csr_array(moves - sparse.diags_array(moves.sum(axis=1)))
    return TabulatedCount(np.trim_zeros(settling_law(generator, np.eye(1, shape[0], initial)[0], t), "b"))
