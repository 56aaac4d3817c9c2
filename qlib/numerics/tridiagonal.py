"""The law at time t of a finite chain that moves only to its neighbours.

``up[n]`` is the rate from state n to n + 1, and ``down[n]`` the rate back.
"""

import numpy as np
from scipy import linalg

from .arrays import Array
from .errors import ConvergenceError
from .stationary import product_weights
from .uniformization import TransitionPowers, transient_law

_FEW_TICKS, _MOST_TICKS, _MOST_DENSE = 5_000, 60_000, 200
_ODE_FLOOR = 1e-18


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
    if leaving.max() * t <= (_FEW_TICKS if len(law) <= _MOST_DENSE else _MOST_TICKS):
        return transient_law(generator, law, t)
    if len(law) <= _MOST_DENSE:
        return TransitionPowers(generator.toarray()).laws(law, np.array([t]))[0]
    return _integrate(up * t, down * t, law)


def _integrate(up: Array, down: Array, law: Array) -> Array:
    """Solve the forward equations over one unit of time, by an implicit method whose steps grow as the law smooths."""
    from scipy.integrate import ode

    def slope(_: float, masses: Array) -> Array:
        return np.diff(down * masses[1:] - up * masses[:-1], prepend=0, append=0)

    bands = np.array([np.append(0, down), -_leaving(up, down), np.append(up, 0)])
    solver = ode(slope, lambda *_: bands)
    solver.set_integrator("vode", method="bdf", rtol=1e-11, atol=_ODE_FLOOR / 10, lband=1, uband=1, nsteps=200_000)
    masses = solver.set_initial_value(law).integrate(1.0)
    if not solver.successful():
        raise ConvergenceError("the forward equations could not be solved to their tolerance")
    return np.where(masses > _ODE_FLOOR, masses, 0)
