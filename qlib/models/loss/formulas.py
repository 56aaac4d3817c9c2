"""The formulas of Erlang and Engset, for numbers or arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...numerics import arguments
from ...numerics.arrays import Array, shaped_like
from ...numerics.errors import UnstableError
from ...numerics.special import laguerre_average, poisson_pmf
from ...numerics.stationary import product_weights


def _broadcast(whole: tuple[str, ...] = (), **given: ArrayLike) -> list[Array]:
    """Check that each argument holds finite numbers, 0 or more, and bring them to one shape."""
    arrays = {name: arguments.numeric(name, value) for name, value in given.items()}
    for name, array in arrays.items():
        suspect = ~np.isfinite(array) | (array < 0) | ((name in whole) & (array != np.floor(array)))
        if suspect.any():
            (arguments.whole if name in whole else arguments.nonnegative)(name, array[suspect][0])
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(f"the arguments must have shapes that broadcast together, got {shapes}") from None


def _blocking(servers: Array, offered: Array) -> Array:
    swamped = offered > servers + 6 * np.sqrt(offered)
    values = np.empty(len(servers))
    c, a = servers[~swamped], offered[~swamped]
    values[~swamped] = poisson_pmf(c, a) / special.gammaincc(c + 1, a)
    # Further out both of those underflow. Fortet's integral (3.7.11) then has a nearly exponential integrand.
    c, a = servers[swamped, None], offered[swamped, None]
    correction = laguerre_average(lambda u: np.exp(c * (np.log1p(u / (a - c)) - u / (a - c))))
    values[swamped] = ((a - c) / a)[:, 0] / correction
    return np.where(servers == 0, 1.0, np.minimum(values, 1))


def erlang_b(servers: ArrayLike, offered_load: ArrayLike) -> Any:
    """Return the share of calls lost when ``offered_load`` erlangs meet ``servers`` and no waiting room.

    Exact for Poisson arrivals and any law of service times (Medhi 3.7). ``servers`` need not be whole. The arguments
    may be arrays, and the cost does not grow with the number of servers.

    >>> round(erlang_b(10, 7), 4), erlang_b([1, 2], 1).round(4).tolist()
    (0.0787, [0.5, 0.2])
    """
    c, a = _broadcast(servers=servers, offered_load=offered_load)
    return shaped_like(_blocking(c.ravel(), a.ravel()), c)


def erlang_c(servers: ArrayLike, offered_load: ArrayLike) -> Any:
    """Return the share of customers who wait in an M/M/c queue offered so many erlangs. Exact (Medhi 3.7.2).

    The arguments may be arrays. Unless every ``offered_load`` is below its ``servers``, ``UnstableError`` is raised.

    >>> round(erlang_c(1000, 990), 4)
    0.6591
    """
    shaped = _broadcast(servers=servers, offered_load=offered_load)
    c, a = (array.ravel() for array in shaped)
    if (a >= c).any():
        first = np.argmax(a >= c)
        raise UnstableError(
            f"the load must be below 1 for an equilibrium, but offered_load is {a[first]:.10g} "
            f"and servers only {c[first]:.10g}: this queue grows without limit"
        )
    blocking = _blocking(c, a)
    return shaped_like(np.minimum(c * blocking / (c - a + a * blocking), 1), shaped[0])


def _all_busy(servers: int, sources: int, offered: float) -> float:
    if servers > sources:
        return 0.0
    arguments.state_count("engset", servers + 1)
    busy = np.arange(servers)
    weights = product_weights(offered * (float(sources) - busy) / (busy + 1))
    return weights[-1] / weights.sum()


def engset(servers: ArrayLike, population: ArrayLike, offered_load: ArrayLike, congestion: str = "call") -> Any:
    """Return the congestion of ``servers`` lines shared by a ``population``, with no waiting. Exact (Medhi 3.8.2).

    ``offered_load`` is that of one idle source: its rate of calling times the mean length of a call. ``"call"``
    congestion is the share of calls lost, and ``"time"`` congestion the share of time with every line busy. The
    numbers may be arrays.

    >>> round(engset(3, 15, 0.2), 3), round(engset(3, 15, 0.2, congestion="time"), 3)
    (0.281, 0.307)
    """
    # A caller sees the system as it would be without that caller.
    caller = arguments.one_of(("call", "time"))("congestion", congestion) == "call"
    c, m, a = _broadcast(("servers", "population"), servers=servers, population=population, offered_load=offered_load)
    if (m < 1).any():
        raise arguments.refusal("population", population, "be a whole number, 1 or more")
    cases = zip(c.flat, m.flat, a.flat, strict=True)
    return shaped_like(np.array([_all_busy(int(lines), int(size) - caller, load) for lines, size, load in cases]), c)
