"""How many servers a target for the wait needs."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import arguments
from ..numerics.arrays import Array, shaped_like
from ..numerics.panels import gauss_rule
from .loss.formulas import erlang_b

_MOST_ERLANGS = 1e7


def _share_in_time(servers: int, offered: float, within: float, impatience: float) -> float:
    """The share of all arrivals who start service in time. Times are in mean services."""
    if not impatience and servers <= offered:
        return -1.0
    log_free = -math.log(max(erlang_b(servers - 1, offered), 1e-300)) if servers > 1 else 0.0
    if not impatience:
        delayed = 1 / (1 + math.exp(log_free) * (servers - offered) / offered) if log_free < 650 else 0.0
        return 1 - delayed * math.exp((offered - servers) * within)

    # An arrival who would never give up waits v with a density in proportion to offered * exp(exponent(v)).
    def exponent(v: Array) -> Array:
        return -offered * np.expm1(-impatience * v) / impatience - servers * v

    mode = max(0.0, math.log(offered / servers) / impatience)
    width = 1 / (max(servers - offered, 0) + math.sqrt(impatience * min(offered, servers)) + min(impatience, servers))
    steps = width * np.append(np.arange(0, 12), 12 * 1.25 ** np.arange(80))
    early = np.arange(0, 40, 4) / impatience
    v, weights = gauss_rule(np.unique(np.maximum(np.concatenate([mode - steps, mode + steps, early, [within]]), 0)))
    logs = exponent(v) + np.log(offered * weights)
    top = max(log_free, logs.max())  # dividing by the largest term prevents overflow
    free, delayed_by = math.exp(log_free - top), np.exp(logs - top)
    return (free + (delayed_by * np.exp(-impatience * v))[v < within].sum()) / (free + delayed_by.sum())


def _fewest(offered: float, within: float, level: float, impatience: float) -> int:
    if not offered:
        return 0
    too_few, enough = 0, math.floor(offered) + 1
    while _share_in_time(enough, offered, within, impatience) < level:
        too_few, enough = enough, enough + max(1, math.ceil(math.sqrt(offered)))
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if _share_in_time(middle, offered, within, impatience) >= level:
            enough = middle
        else:
            too_few = middle
    return enough


def staff(
    *, arrival_rate: ArrayLike, service_rate: float, within: float, level: float, patience_rate: float | None = None
) -> Any:
    """Return the fewest servers with which a share ``level`` of all arrivals starts service within the time ``within``.

    The model is Erlang C, or Erlang A if those waiting give up at ``patience_rate``; whoever gives up has missed the
    target. Exact for Poisson arrivals and exponential times in equilibrium. An array of rates gives an array.

    >>> staff(arrival_rate=100 / 30, service_rate=1 / 3, within=1 / 3, level=0.8)
    14
    """
    rates, service_rate = (
        arguments.times("arrival_rate", arrival_rate),
        arguments.positive("service_rate", service_rate),
    )
    within, level = arguments.nonnegative("within", within), arguments.probability("level", level)
    impatience = arguments.optional(arguments.nonnegative)("patience_rate", patience_rate) or 0.0
    if level > 1 - 1e-12:
        raise arguments.refusal("level", level, "be below 1: that is unreachable, since any team is sometimes all busy")
    if rates.max(initial=0) > _MOST_ERLANGS * service_rate:
        raise arguments.refusal("arrival_rate", rates.max(), f"bring at most {_MOST_ERLANGS:,.0f} erlangs")
    target = within * service_rate, level, impatience / service_rate
    return shaped_like(np.array([_fewest(rate / service_rate, *target) for rate in rates.ravel().tolist()], int), rates)
