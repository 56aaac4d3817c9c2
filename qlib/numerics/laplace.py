"""Numerical inversion of Laplace transforms."""

from functools import cache

import numpy as np
from scipy import special

from .arrays import Array, Function, in_blocks
from .errors import ConvergenceError

_DAMPING = 23.0  # aliasing is exp(-23) = 1e-10 of the function, and rounding grows by exp(23 / 2) = 1e5
_FIRST_TERMS, _MAX_TERMS = 56, 14_336


@cache
def _weights(terms: int) -> Array:
    """Return alternating signs that fade smoothly to 0.

    Euler summation fades over the square root of its terms. Fading over all of them gives the same accuracy
    for a smooth function, and resolves a kink at distance d from t with O(t/d) terms in place of O(t^2/d^2).
    """
    k = np.arange(terms)
    weights = (-1.0) ** k * special.erfc(11.5 * (k / terms - 0.5)) / 2
    weights[0] /= 2
    return weights


def invert(transform: Function, t: Array, *, tolerance: float = 1e-10, accept: float = 1e-6) -> Array:
    """Return f(t) for t > 0, given the Laplace transform of f as a function of a complex 1-D array.

    This is the Fourier-series method of Abate and Whitt (1995). It needs the transform only to the right of the
    imaginary axis, so shifted and heavy-tailed laws are safe. Terms are doubled until two sums agree within
    ``tolerance``. Beside a kink they may never do so: a gap above ``accept`` then raises ``ConvergenceError``.
    Jumps must be removed first, as ``TransformTime`` does.

    >>> round(float(invert(lambda s: 1 / (s + 1), np.array([2.0]))[0]), 9)  # exp(-2)
    0.135335283
    """
    return in_blocks(lambda block: _invert(transform, block, tolerance, accept), t, _MAX_TERMS // 8)


def _invert(transform: Function, t: Array, tolerance: float, accept: float) -> Array:
    result = np.empty(len(t))
    unsettled = np.arange(len(t))
    terms = np.empty((len(t), 0))
    count = _FIRST_TERMS
    while unsettled.size:
        times = t[unsettled, None]
        nodes = (_DAMPING / 2 + 1j * np.pi * np.arange(terms.shape[1], count)) / times
        fresh = transform(nodes.ravel()).real.reshape(nodes.shape) * (np.exp(_DAMPING / 2) / times)
        if not np.isfinite(fresh).all():
            raise ConvergenceError(f"the transform is not finite where inversion at t = {times[0, 0]:.6g} needs it")
        terms = np.hstack([terms, fresh])
        result[unsettled] = terms @ _weights(count)
        fewer = count * 3 // 4
        gaps = abs(result[unsettled] - terms[:, :fewer] @ _weights(fewer))
        rounding = 2e-15 * np.linalg.norm(terms, axis=1)
        if count >= _MAX_TERMS:
            worst = np.argmax(gaps - rounding)
            if gaps[worst] > accept + rounding[worst]:
                raise ConvergenceError(
                    f"Laplace inversion at t = {times[worst, 0]:.6g} is uncertain by {gaps[worst]:.1e}: "
                    "the function jumps or bends sharply there"
                )
            break
        still = gaps > tolerance + rounding
        unsettled, terms, count = unsettled[still], terms[still], 2 * count
    return result
