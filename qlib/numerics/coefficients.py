"""The coefficients of a power series, from its values on circles."""

import numpy as np

from .arrays import Array, Function

_DAMPING = 8.0  # with four times the points, aliasing is exp(-32) and rounding grows by exp(8)


def _on_circle(function: Function, points: int, damping: float) -> Array:
    """Return coefficient n times exp(-damping n), aliased, where ``function(u)`` is the series at exp(-u)."""
    return np.fft.irfft(function(damping + 2j * np.pi * np.arange(points // 2 + 1) / points), points, axis=0)


def coefficients_by_exponent(function: Function, size: int) -> Array:
    """Return the first real coefficients of f, to about 1e-12. ``function(u)`` is f(exp(-u)), with any further axes."""
    damping = 7.0 / size
    return (_on_circle(function, 4 * size, damping)[:size].T * np.exp(damping * np.arange(size))).T


def coefficients(function: Function, size: int, radius: float = 1.0) -> Array:
    """Return the first ``size`` coefficients of a real power series that converges within ``radius`` >= 1.

    Cauchy's integral is summed by the FFT on a few circles, and each coefficient is read from the one that gives it
    the least error. So those that fall like radius^-n keep their relative accuracy. What is lost in rounding is 0.

    >>> float(f"{coefficients(lambda z: 1 / (1 - z / 10), 64, radius=10)[50]:.8g}")
    1e-50
    """
    from scipy import fft

    points, powers = 2 * fft.next_fast_len(2 * size, real=True), np.arange(size)
    best, least_error = np.zeros(size), np.full(size, np.inf)
    for log_radius in np.unique(np.log(radius) * np.array([0, 0.7, 1])) - _DAMPING / size:
        with np.errstate(all="ignore"):
            scaled = _on_circle(lambda u: function(np.exp(-u)), points, -log_radius)
            # The end of the table holds nothing but rounding and the start of aliasing.
            noise = 2 * abs(scaled[-size // 4 :]).max() + 1e-16 * abs(scaled).max()
            error = np.log(noise) - log_radius * powers
            found = np.where(abs(scaled[:size]) > noise, scaled[:size] * np.exp(-log_radius * powers), 0)
        best, least_error = np.where(error < least_error, found, best), np.fmin(error, least_error)
    return best
