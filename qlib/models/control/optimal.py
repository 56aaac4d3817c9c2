"""The cheapest policy of each kind, and the cheapest speed (Medhi 8.4, problems 8.3 and 8.4)."""

import math
from typing import Any

import numpy as np

from ...numerics import arguments
from ...probability.inverted import is_discrete
from .policies import DPolicy, NPolicy, TPolicy
from .work_grid import work_grids
from .work_level import extra_number


def optimal_policy(kind: str, *, arrival_rate: float, service: Any, switching: float, holding: float) -> Any:
    """Return the ``NPolicy``, ``TPolicy`` or ``DPolicy`` of least ``cost``, for ``kind`` "N", "T" or "D".

    The threshold and the period have closed forms. The level is found by a search of all levels, since the cost can
    jump and have several dips. Of equally cheap choices the lowest is returned.

    >>> from qlib import Erlang
    >>> optimal_policy("N", arrival_rate=0.6, service=Erlang(2, 2), switching=50, holding=1).threshold
    5
    """
    kind = arguments.one_of(("N", "T", "D"))("kind", kind)
    switching = (arguments.positive if kind == "T" else arguments.nonnegative)("switching", switching)
    plain = NPolicy(arrival_rate=arrival_rate, service=service, threshold=1)
    # Per unit of holding cost, switching costs this much divided by the mean number of starters.
    eager = plain.cycle_rate * switching / arguments.positive("holding", holding)
    root = math.sqrt(2 * eager)
    given: dict[str, Any] = {"arrival_rate": plain.arrival_rate, "service": plain.service}
    if kind == "T":
        return TPolicy(period=root / plain.arrival_rate, **given)
    if kind == "D":
        return _best_level(DPolicy(level=(root + 2) * plain.service.mean(), **given), eager)
    lower = max(1, math.floor(root))
    return plain.replace(threshold=lower + (lower * (lower + 1) < 2 * eager * (1 - 1e-12)))


def _best_level(policy: DPolicy, eager: float) -> DPolicy:
    """Search the levels up to that of ``policy``, and further until holding alone costs more than the best."""
    from scipy.optimize import minimize_scalar

    def cost(totals: Any) -> Any:
        return eager / totals[0] + extra_number(policy.arrival_rate, policy.load, totals)

    def cost_at(level: float) -> float:
        return cost(policy.replace(level=level)._solution.totals)

    highest = policy.level
    while True:
        grid = work_grids(policy.service, highest := 2 * highest)[-1]
        costs = np.append(cost_at(0), cost(grid.totals[:, 1:]))
        if len(costs) > 1 and costs[-1] - eager / grid.totals[0, -1] >= costs.min():
            break
    best = float(grid.points[np.argmax(costs <= costs.min() * (1 + 1e-11))])
    if best and not is_discrete(policy.service):
        bounds = max(0, best - 2 * grid.span), best + 2 * grid.span
        best = float(minimize_scalar(cost_at, bounds=bounds, options={"xatol": 1e-8 * best}).x)
    return policy.replace(level=best)


def optimal_service_rate(*, arrival_rate: float, capacity_cost: float, holding: float) -> float:
    """Return the rate of an M/M/1 server that minimises ``capacity_cost`` times that rate plus ``holding`` times E N.

    >>> optimal_service_rate(arrival_rate=4, capacity_cost=1, holding=9)
    10.0
    """
    rate = arguments.positive("arrival_rate", arrival_rate)
    ratio = arguments.positive("holding", holding) / arguments.positive("capacity_cost", capacity_cost)
    return rate + math.sqrt(rate * ratio)
