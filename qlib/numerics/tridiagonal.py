"""The law at time t of a finite chain that moves only to its neighbours.

``up[n]`` is the rate from state n to n + 1, and ``down[n]`` the rate back.
"""

import math
from functools import cache

import numpy as np
from scipy import linalg

from .arrays import Array
from .errors import ConvergenceError
from .stationary import product_weights
from .uniformization import TransitionPowers, transient_law

_FEW_TICKS, _MOST_DENSE = 5_000, 200
_POLES, _MOST_STEPS, _FLOOR = 11, 5_000, 1e-18


def _leaving(up: Array, down: Array) -> Array:
    return np.append(up, 0) + np.append(0, down)


def settled_law(up: Array, down: Array, t: float) -> Array | None:
    """Return the stationary law if every start has reached it by time t, to the last digit; otherwise None."""
    if not len(up):
        return np.ones(1)
    leaving = _leaving(up, down)
    clock = float(leaving.max())
    if clock * t < 100:
        return None
    # The distance is at most exp(-gap t) over the square root of the starting state's probability.
    symmetric = leaving / clock, np.sqrt(up / clock) * np.sqrt(down / clock)
    gap = float(linalg.eigvalsh_tridiagonal(*symmetric, select="i", select_range=(1, 1))[0]) - 1e-14
    spread = np.ptp(np.append(0, np.cumsum(np.log(np.maximum(up / down, 1e-300)))))
    if gap * clock * t < 60 + spread / 2:
        return None
    weights = product_weights(up / down)
    return weights / weights.sum()


def evolve(up: Array, down: Array, law: Array, t: float) -> Array:
    """Return the law a time t later: exactly by uniformization, or to about 1e-10 if the chain is large and t long."""
    from scipy import sparse

    if not len(up):
        return law
    leaving = _leaving(up, down)
    generator = sparse.diags_array([up, -leaving, down], offsets=[1, 0, -1])
    if leaving.max() * t <= _FEW_TICKS:
        return transient_law(generator, law, t)
    if len(law) <= _MOST_DENSE:
        return TransitionPowers(generator.toarray()).laws(law, np.array([t]))[0]
    return _integrate(up * t, down * t, law)


@cache
def pade_factors(count: int) -> list[tuple[complex, complex]]:
    """Return each pole p and weight w for which exp(x) is nearly the product of the w + (1 - w) / (1 - x / p).

    This is Padé's approximant with one more pole than zeros, which like exp(x) vanishes as x goes to minus infinity.
    """

    def roots(degree: int) -> Array:
        terms = [math.comb(degree, j) / math.perm(2 * count - 1, j) for j in range(degree + 1)]
        return np.array(sorted(np.roots(terms[::-1]), key=lambda root: root.imag))

    poles = -roots(count)[::-1]
    return list(zip(poles, poles / np.insert(roots(count - 1), count // 2, np.inf), strict=True))


def _pade_step(up: Array, down: Array, law: Array) -> Array:
    """Return the law one unit of time later, by one tridiagonal solve for each pole."""
    leaving, masses = _leaving(up, down), law + (1e-100 + 0j)  # subnormal numbers are slow
    for pole, weight in pade_factors(_POLES):
        solved = linalg.lapack.zgtsv(-up + 0j, pole + leaving, -down + 0j, masses)[3]
        masses = weight * masses + (1 - weight) * pole * solved
    return masses.real / masses.real.sum()


def _checked_step(up: Array, down: Array, law: Array, rounding: float) -> tuple[Array, float]:
    """Return the law one unit of time later, and its error over the tolerance, judged against two half steps.

    Only the states near the probability are solved for, so any that reaches the edge of those is an error too.
    """
    first, last = np.flatnonzero(law > _FLOOR)[[0, -1]]
    margin = 100 + (last - first) // 8
    low, high = max(first - margin, 0), min(last + margin, len(up))
    outside = low, len(up) - high
    up, down, law = up[low:high], down[low:high], law[low : high + 1]
    coarse, fine = _pade_step(up, down, law), _pade_step(up / 2, down / 2, _pade_step(up / 2, down / 2, law))
    error = abs(coarse - fine) / (1e-15 * fine.max() + (1e-9 + rounding) * abs(fine))
    spilt = abs(fine[[0, -1]]) * np.sign(outside) / (100 * _FLOOR)
    return np.pad(fine, outside), max(error.max(), spilt.max())


def _integrate(up: Array, down: Array, law: Array) -> Array:
    """Solve the forward equations over one unit of time, by an implicit method whose steps grow as the law smooths."""
    clock = float(_leaving(up, down).max())
    left, step = 1.0, 1 / clock
    for _ in range(_MOST_STEPS):
        step = min(step, left)
        later, error = _checked_step(up * step, down * step, law, rounding=1e-15 * clock * step)
        if error <= 1:
            law, left = later, left - step
            if not left:
                return np.where(law > _FLOOR, law, 0)
        step *= np.clip(0.9 * max(error, 1e-9) ** -0.1, 0.3, 2)
    raise ConvergenceError("the forward equations could not be solved to their tolerance")
