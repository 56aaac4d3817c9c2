"""Quasi-birth-and-death chains: generators that are tridiagonal in blocks. Vectors are rows.

``up``, ``local`` and ``down`` hold the rates from a level to the next, to itself and to the one before.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from .arrays import Array
from .errors import FULL_LOAD, ConvergenceError, UnstableError
from .stationary import gth

_MAX_REDUCTIONS = 80


def recurrent_law(generator: Array) -> Array:
    """Return the stationary law of a dense chain that has one closed class, wherever its transient states are."""
    try:
        return gth(generator)
    except ValueError:
        reach = (generator > 0) | np.eye(len(generator), dtype=bool)
    for _ in range(len(generator).bit_length()):
        reach = reach.astype(np.float32) @ reach.astype(np.float32) > 0
    recurrent = reach.all(axis=0)
    if not recurrent.any():
        raise ValueError("the chain has more than one closed class, so it has no single stationary law")
    law = np.zeros(len(generator))
    law[recurrent] = gth(generator[np.ix_(recurrent, recurrent)])
    return law


def _phase_law(generator: Array) -> Array:
    """For a mean over the phases one LU solve is enough, and far quicker, unless they nearly fall apart."""
    if len(generator) < 8:
        return recurrent_law(generator)
    rates = generator - np.diag(generator.diagonal())
    leaving = rates.sum(axis=1)
    system = rates - np.diag(leaving) - leaving.max() / len(rates)
    factors, pivots, singular = lapack.dgetrf(system.T)
    if singular or lapack.dgecon(factors, _norm(system))[0] < 1e-3:
        return recurrent_law(generator)
    law = lapack.dgetrs(factors, pivots, np.ones(len(rates)))[0]
    return np.maximum(law / law.sum(), 0)


def _inverse(matrix: Array) -> Array:
    """LAPACK's own inversion does a quarter less arithmetic than numpy's."""
    factors, pivots, singular = lapack.dgetrf(matrix.T)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return lapack.dgetri(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0].T


def drift_ratio(up: Array, local: Array, down: Array) -> float:
    """Return the mean rate of climbing over that of falling, far from level 0. Below 1 there is an equilibrium."""
    phases = _phase_law(up + local + down)
    falling = phases @ down.sum(axis=1)
    return float(phases @ up.sum(axis=1) / falling) if falling else np.inf


def first_passage_matrix(up: Array, local: Array, down: Array) -> Array:
    """Return G, the law of the phase on first falling one level. The caller has checked that the fall is certain.

    Cyclic reduction (Bini and Meini, 1996) removes every other level at each step, so it converges quadratically.
    G has the eigenvalue 1, which is first shifted to 0: otherwise convergence and accuracy both suffer near load 1.
    """
    size = len(local)
    scale = -1 / local.diagonal()[:, None]
    landing = (down * scale).sum(axis=0)
    landing /= landing.sum()
    shifted_down = (down - np.outer(down.sum(axis=1), landing)) * scale
    middle = (local + np.outer(up.sum(axis=1), landing)) * scale
    first, falls, climbs = middle.copy(), shifted_down, up * scale
    for _ in range(_MAX_REDUCTIONS):
        inverse = _inverse(middle)
        fall, climb = inverse @ falls, inverse @ climbs
        returns = climbs @ fall
        first -= returns
        next_falls = -falls @ fall
        if _norm(next_falls) * _norm(climbs) * _norm(climb) * _norm(inverse) < 1e-16:  # bounds the next correction
            passage = np.maximum(landing - _inverse(first) @ shifted_down, 0)
            return passage / passage.sum(axis=1, keepdims=True)
        middle -= returns + falls @ climb
        falls, climbs = next_falls, -climbs @ climb
    raise ConvergenceError(f"cyclic reduction of a chain with {size} phases did not converge")


def _norm(matrix: Array) -> float:
    return lapack.dlange("1", matrix.T)  # the largest absolute row sum


def _mean_stay(rates: Array, leaving: Array) -> Array:
    """Return the mean time in each state before leaving. The diagonal is rebuilt, as subtraction would spoil it."""
    rates = rates - np.diag(rates.diagonal())
    return np.maximum(_inverse(np.diag(rates.sum(axis=1) + leaving) - rates), 0)


def rate_matrix(up: Array, local: Array, down: Array, passage: Array | None = None) -> Array:
    """Return R, with x[n + 1] = x[n] R in equilibrium. Pass G as ``passage`` if it is known.

    >>> rate_matrix(np.array([[1.0]]), np.array([[-5.0]]), np.array([[4.0]]))
    array([[0.25]])
    """
    if passage is None:
        if (ratio := drift_ratio(up, local, down)) >= FULL_LOAD:
            raise UnstableError(f"the load is {ratio:.6g}, and must be below 1 for an equilibrium")
        passage = first_passage_matrix(up, local, down)
    return up @ _mean_stay(local + up @ passage, down.sum(axis=1))


def level_laws(
    ups: Sequence[Array], locals_: Sequence[Array], downs: Sequence[Array], beyond: Array | None = None
) -> list[Array]:
    """Return the stationary probabilities, level by level, of a chain whose blocks depend on the level.

    ``ups[n]`` leads from level n to n + 1 and ``downs[n]`` back, so there is one more of ``locals_``, whose
    diagonals are ignored. Levels may differ in size. Any load is safe, and the cost is linear in the levels.

    If the chain goes on past the last level with x[n + 1] = x[n] R, pass R as ``beyond``, and add R @ down to the
    last local block. The probabilities then sum to 1 together with that tail.
    """
    censored, steps = locals_[-1], []
    for up, local, down in zip(ups[::-1], locals_[-2::-1], downs[::-1], strict=True):
        steps.append(up @ _mean_stay(censored, down.sum(axis=1)))
        censored = local + steps[-1] @ down
    shapes, logs = [recurrent_law(censored)], [0.0]
    for step in reversed(steps):
        weights = shapes[-1] @ step
        total = weights.sum()
        shapes.append(weights / total if total else weights)
        logs.append(logs[-1] + np.log(total) if total else -np.inf)
    masses = np.exp(np.array(logs) - max(logs))
    total = masses.sum()
    if beyond is not None:
        total += masses[-1] * np.linalg.solve((np.eye(len(beyond)) - beyond).T, shapes[-1] @ beyond).sum()
    return [shape * (mass / total) for shape, mass in zip(shapes, masses, strict=True)]
