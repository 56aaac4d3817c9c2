"""Fixed points of smooth maps, where plain iteration would crawl."""

import numpy as np

from .arrays import Array, Function
from .errors import ConvergenceError

_MEMORY, _MAX_STEPS = 8, 5000


def stochastic_fixed_point(step: Function, start: Array) -> Array:
    """Return the stochastic matrix with ``step(X) = X``, by Anderson's acceleration from ``start``.

    Each guess mixes the last few results so that their residuals cancel as far as they can, and is then made
    stochastic again. That keeps the search away from the equation's other solutions.
    """
    guess, results, residuals, best = start, list[Array](), list[Array](), np.inf
    for _ in range(_MAX_STEPS):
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
    raise ConvergenceError(f"a matrix equation is still off by {error:.1e} after {_MAX_STEPS} steps")


def _stochastic(matrix: Array) -> Array:
    matrix = np.maximum(matrix, 0)
    return matrix / matrix.sum(axis=1, keepdims=True)
