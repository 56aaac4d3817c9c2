"""Sums of independent steps on a lattice 0, 1, 2, ..., and their limits as the lattice is refined."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from .arrays import Array
from .errors import ConvergenceError

MAX_CELLS = 1 << 21
_DAMPING = 8.0  # with four times the points, aliasing is exp(-32) and rounding grows by exp(8)


def _damped_transform(values: Array) -> tuple[Array, Array, int]:
    from scipy import fft

    damping = np.exp(-_DAMPING * np.arange(len(values)) / len(values))
    length = 2 * fft.next_fast_len(2 * len(values), real=True)
    return fft.rfft(values * damping, length), damping, length


def renewal_masses(masses: Array, first: int = 1) -> Array:
    """Return the mean number of the sums S_first, S_first+1, ... at each point, for steps with these ``masses``."""
    from scipy import fft

    step, damping, length = _damped_transform(masses)
    return fft.irfft(step**first / (1 - step), length)[: len(masses)] / damping


def sums_within(masses: Array, last_weight: float = 1.0) -> Array:
    """Return P(S_n <= the last point) for n = 1, 2, ... until it is negligible.

    The last point itself counts with ``last_weight``. Each is an inner product of transforms, from which the
    frequencies drop out as they fade.
    """
    from scipy import fft

    step, damping, length = _damped_transform(masses)
    terms = fft.rfft(np.append(np.ones(len(masses) - 1), last_weight) / damping, length).conj() * (2 / length)
    terms[[0, -1]] /= 2
    chances = [1.0]
    while chances[-1] > 1e-12:
        terms *= step
        chances.append(terms.real.sum())
        if len(chances) % 8 == 0:
            alive = abs(terms) > 1e-19
            terms, step = terms[alive], step[alive]
    return np.array(chances[1:])


def lattice_span(points: Array, finest: float) -> float | None:
    """Return the longest span of which all these points are multiples, unless it is below ``finest``."""
    last, parts = float(points.max()), 1
    most = int(last / max(finest, 1e-12 * last))
    while parts <= most:
        places = points * (parts / last)
        misfit = float(abs(places - np.round(places)).max())
        if misfit <= 1e-14 * parts:
            return last / parts
        finer = Fraction(misfit).limit_denominator(most).denominator
        parts *= finer if finer > 1 else most + 1
    return None


def refined(
    solve: Callable[[int], Array], gap: Callable[[Array, Array], float], cells: int, tolerance: float, accept: float
) -> Array:
    """Double the ``cells`` of a grid until the ``gap`` between a coarse and a fine solution is within ``tolerance``."""
    cells = min(cells, MAX_CELLS // 2)
    fine = solve(cells)
    while True:
        cells *= 2
        coarse, fine = fine, solve(cells)
        error = gap(coarse, fine)
        if error <= tolerance or (cells >= MAX_CELLS and error <= accept):
            return fine
        if cells >= MAX_CELLS:
            raise ConvergenceError(f"the renewal equation is still uncertain by {error:.1e} on {cells:,} cells")
