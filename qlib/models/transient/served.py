"""The number of customers served before a queue is empty."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg

from ...numerics.arrays import Array
from ...numerics.special import binomial_pmf, moment_from_factorial
from ...probability.count import Count
from ...probability.counts import SequenceCount
from .ladder import Ladder
from .passage import Route, route, series_moment

_MOST_SERVED = 50_000  # by stepping; one server's closed form goes to millions


def served_until_empty(ladder: Ladder, initial: int) -> Count:
    """Return the law of the number of services completed on the way from ``initial`` down to 0."""
    levels = route(ladder, initial, 0)
    quits = ladder.quits(np.arange(1, len(levels.toward) + 1))
    chance, defect = math.exp(levels.log_chance), -math.expm1(levels.log_chance)
    critical = levels.endless and levels.toward[-1] == levels.away[-1]

    def moment(k: int) -> float:
        if critical:
            return math.inf
        factorial = [series_moment(lambda w: _reciprocals(levels, quits, w), order) for order in range(1, k + 1)]
        return moment_from_factorial([1.0, *factorial])

    def pgf(z: Array) -> Array:
        values, inside = np.where(z == 1, chance, 0 * z), (z != 1) & (z != 0)
        values[inside] = chance * math.prod((1 / f) ** count for count, f in _reciprocals(levels, quits, 1 - z[inside]))
        return values

    @lru_cache(maxsize=1)
    def tables(size: int) -> Array:
        return chance * _one_service_at_a_time(levels, quits, size)

    if levels.endless and len(levels.toward) == 1:
        law = SequenceCount(
            lambda size: chance * _ballot(levels, size), moment, pgf=pgf, defect=defect, limit=5_000_000
        )
    else:
        law = SequenceCount(
            lambda size: tables(size)[0],
            moment,
            tails=lambda size: tables(size)[1] + defect,
            pgf=pgf,
            defect=defect,
            limit=_MOST_SERVED,
        )
    law._support = (min(initial, ladder.servers) if ladder.patience_rate else initial, math.inf)
    return law


def _reciprocals(levels: Route, quits: Array, w: Any) -> Iterator[tuple[int, Any]]:
    """Yield each level's crossings, and one over its generating function at z = 1 - w."""
    shortfall = 0 * w  # 1 less the generating function of the level behind
    if levels.endless:
        toward, away = float(levels.toward[-1]), float(levels.away[-1])
        shortfall = 2 * toward * w / (toward - away + ((toward - away) ** 2 + 4 * toward * away * w) ** 0.5)
    for (crossings, toward, away), giving_up in zip(levels.outside_in(), quits[::-1].tolist(), strict=True):
        marked, total = (toward - giving_up) * w, toward + away * shortfall
        shortfall = (marked + away * shortfall) / total
        if crossings:
            yield crossings, total / (toward - marked)


def _ballot(levels: Route, size: int) -> Array:
    """Return Medhi's (3.9.35): a share ``initial / steps`` of the walks that end at 0 have not been there before."""
    served = np.arange(levels.crossed, size)
    steps, total = 2 * served - levels.crossed, levels.toward[0] + levels.away[0]
    binomial = binomial_pmf(served, steps, levels.toward[0] / total, levels.away[0] / total)
    return np.append(np.zeros(size - len(served)), levels.crossed / steps * binomial)


def _one_service_at_a_time(levels: Route, quits: Array, size: int) -> Array:
    """Return the first probabilities and tails, by following the number present from each service to the next."""
    repeats = levels.crossed + int(12 * math.sqrt(size)) + 100 if levels.endless else 0
    toward, away, quits = (np.pad(rates, (0, repeats), "edge") for rates in (levels.toward, levels.away, quits))
    away[-1] = 0
    between_services = np.array([-quits, toward + away, -away])
    law, table = np.eye(1, len(toward), levels.crossed - 1)[0], np.zeros((2, size))
    table[1, 0] = 1
    for served in range(1, size):
        ending = linalg.solve_banded((1, 1), between_services, law, check_finite=False) * (toward - quits)
        law = np.append(ending[1:], 0)
        table[:, served] = ending[0], law.sum()
        if table[1, served] < 1e-300:
            break
    return table
