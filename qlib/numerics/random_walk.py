"""Random walks on the whole numbers: the law of the maximum, and means over their successive positions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .errors import ConvergenceError
from .renewal import _damped_transform

LONGEST_CIRCLE = 1 << 22
_FADED = 46.0  # the table of the maximum ends where its tail has fallen by exp(-46) = 1e-20


def root_in_logarithm(rising: Callable[[float], float], low: float, high: float) -> float:
    """Return the root of a rising function between two positive bounds that may be many orders of magnitude apart."""
    from scipy.optimize import brentq

    if rising(high) <= 0:
        return high
    if rising(low) >= 0:
        raise ConvergenceError("the load is too near 1 for the rate of decay to be found")
    return high * math.exp(brentq(lambda x: rising(high * math.exp(x)), math.log(low / high), 0, xtol=1e-16))


class Maximum(NamedTuple):
    """The maximum of a walk from 0 that drifts down."""

    masses: Array  # its probabilities from 0 up, which go on falling by exp(-decay)
    decay: float
    heights: Array  # the chance that the first point above 0 is 0, 1, 2, ...
    returns: float  # the sum of P(S_n = 0) / n
    circle: int  # the length of the Fourier transform that it took


def walk_maximum(masses: Array, first: int) -> Maximum:
    """Return the maximum of the walk that steps by ``first + k`` with probability ``masses[k]``.

    This is the Wiener-Hopf factorization of 1 - K(z), where K generates the steps: its logarithm is split into
    positive and negative powers of z. The roots at 1 and exp(decay) are divided out first, so a drift near 0 costs
    nothing extra. Probabilities are good to about 1e-15 absolutely.

    >>> walk_maximum(np.array([0.75, 0, 0.25]), -1).masses[:3].round(6)
    array([0.666667, 0.222222, 0.074074])
    """
    from scipy import fft

    steps = first + np.arange(len(masses))
    decay = root_in_logarithm(lambda x: masses @ np.expm1(x * steps) / x, 1e-14 / steps[-1], 200 / steps[-1])
    logs = _deflated_logarithm(masses * np.exp(decay / 2 * steps), first, decay)
    size = len(logs)
    places = np.arange(size // 2)
    upward = np.append(0, logs[1 : size // 2])
    spectrum, untilt = fft.rfft(upward, size), np.exp(-decay / 2 * places)
    at_zero = -math.expm1(-decay) * math.exp(upward @ untilt)
    kept = untilt[: math.ceil(_FADED / decay) + 1]
    law = at_zero * kept**2 * np.cumsum(fft.irfft(np.exp(-spectrum), size)[: len(kept)] / kept)
    factor = (fft.irfft(np.exp(spectrum), size)[: size // 2] * untilt)[: steps[-1] + 1]
    heights = np.append(0, math.exp(-decay) * factor[:-1] - factor[1:])
    return Maximum(np.maximum(law, 0), decay, heights, -float(logs[0]), size)


def _deflated_logarithm(tilted: Array, first: int, decay: float) -> Array:
    """Return the coefficients of the logarithm on the circle midway between the two roots, where |K| < 1."""
    from scipy import fft

    size = max(256, 1 << (2 * len(tilted)).bit_length())
    while size <= LONGEST_CIRCLE:
        halves = np.pi * np.arange(size // 2 + 1) / size
        roots = math.expm1(-decay / 2) ** 2 + 4 * math.exp(-decay / 2) * np.sin(halves) ** 2
        deflated = (1 - fft.rfft(np.roll(np.pad(tilted, (0, size - len(tilted))), first))) / roots
        logs = fft.irfft(np.log(abs(deflated)) + 1j * np.angle(deflated), size)
        middle = logs[7 * size // 16 : 9 * size // 16]
        # Rounding at the lowest frequency adds a constant, which is no sign of aliasing.
        if abs(middle - middle.mean()).sum() < (1e-9 if size < LONGEST_CIRCLE else 1e-6):
            return logs
        size *= 2
    raise ConvergenceError(f"the random walk cannot be factorized on {LONGEST_CIRCLE:,} points")


def means_after_steps(values: Array, masses: Array, counts: range) -> Array:
    """Return the mean of ``values`` at the position after each of ``counts`` steps, taking them as 0 beyond their end.

    The walk starts one step from 0. ``masses`` is the law of a step, as long as ``values``.
    """
    from scipy import fft

    step, damping, length = _damped_transform(masses)
    terms = fft.rfft(values / damping, length).conj() * (2 / length)
    terms[[0, -1]] /= 2
    terms *= step ** (counts.start + 1)
    means = np.zeros(len(counts))
    for index in range(len(counts)):
        if index % 8 == 0:
            alive = abs(terms) > 1e-19
            terms, step = terms[alive], step[alive]
        means[index] = terms.real.sum()
        terms *= step
    return means
