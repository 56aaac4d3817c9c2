"""Fixed points of smooth maps, where plain iteration would crawl."""

from collections.abc import Callable

import numpy as np

from .arrays import Array, Function
from .errors import ConvergenceError

_MEMORY, _MIXED_STEPS = 8, 50
_PLAIN_STEPS, _NUDGE = 30, 1e-7


def stochastic_fixed_point(step: Function, start: Array) -> Array:
    """Return the stochastic matrix with ``step(X) = X``, by Anderson's acceleration from ``start``.

    Each guess mixes the last few results so that their residuals cancel as far as they can, and is then made
    stochastic again. That keeps the search away from the equation's other solutions. From far off the mixing can
    still circle, so plain iteration, which is slow but sure, brings the start nearer between attempts.
    """
    for plain_steps in (0, *(25 * 2**k for k in range(10))):
        for _ in range(plain_steps):
            start = _stochastic(step(start))
        if (found := _accelerated(step, start)) is not None:
            return found
    raise ConvergenceError("a matrix equation did not settle: the phases change too slowly, or the load is too near 1")


def _accelerated(step: Function, start: Array) -> Array | None:
    guess, results, residuals, best = start, list[Array](), list[Array](), np.inf
    for _ in range(_MIXED_STEPS):
        result = _stochastic(step(guess))
        error = abs(result - guess).max()
        if error < 4e-16 or best <= error < 1e-13:  # the second is the noise of a step that uses quadrature
            return result
        if error > 10 * best:
            results, residuals = [], []
        best = min(best, error) if results else error
        results = [*results[-_MEMORY:], result.ravel()]
        residuals = [*residuals[-_MEMORY:], (result - guess).ravel()]
        weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-12)[0]
        mixed = result - (weights @ np.diff(results, axis=0)).reshape(start.shape)
        guess = _stochastic(np.maximum(mixed, result / 10))
    return None


def _stochastic(matrix: Array) -> Array:
    matrix = np.maximum(matrix, 0)
    return matrix / matrix.sum(axis=1, keepdims=True)


def contracting_fixed_points(step: Callable[[Array, Array], Array], start: Array, noise: Array) -> Array:
    """Return the fixed points of a stack of analytic contractions of matrices, each known up to its ``noise``.

    ``step(matrices, indices)`` applies the maps with those indices. Plain iteration settles most of them, and
    brings the rest within reach of Newton's method, whose Jacobian comes from differences.
    """
    points, active, entries = start.copy(), np.arange(len(start)), start[0].size
    nudges = _NUDGE * np.eye(entries).reshape(-1, *start.shape[1:])
    for count in range(_PLAIN_STEPS + 60):
        images = step(points[active], active)
        change = images - points[active]
        unsettled = abs(change).max(axis=(1, 2)) > noise[active] * (1 if count < _PLAIN_STEPS + 10 else 100)
        if count >= _PLAIN_STEPS:
            nudged = step((points[active, None] + nudges).reshape(-1, *start.shape[1:]), np.repeat(active, entries))
            slopes = (nudged.reshape(len(active), entries, entries) - images.reshape(len(active), 1, entries)) / _NUDGE
            change = np.linalg.solve(np.eye(entries) - slopes.swapaxes(1, 2), change.reshape(-1, entries, 1))
        points[active] += change.reshape(images.shape)
        if not (active := active[unsettled]).size:
            return points
    raise ConvergenceError("a matrix equation did not settle: the load is too near 1")
