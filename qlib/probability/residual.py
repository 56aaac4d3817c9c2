"""What remains of a time that is met at a random instant."""

import numpy as np

from ..numerics.arrays import Array
from .continuous import Uniform
from .phase_type import AbsorptionTime
from .time import Time


def residual_of(law: Time) -> Time:
    """Return the residual time, in the simplest form that it has."""
    low, high = law.support()
    if low == high:
        return Uniform(0, high)
    if form := law._phase_type():
        return AbsorptionTime(*form).residual()
    return ResidualTime(law)


class ResidualTime(Time):
    def __init__(self, law: Time) -> None:
        self._law = law
        self._support = (0.0, law.support()[1])
        # Far out, a mean excess is a difference of two tails, and has too few digits left to be fitted.
        self._noise = 100 * law._noise + (1e-15 if law._atoms.points.size else 1e-22)

    def _sf(self, t: Array) -> Array:
        return self._law._mean_above(t) / self._law.mean()

    def _cdf(self, t: Array) -> Array:
        return self._law._mean_below(t) / self._law.mean()

    def _pdf(self, t: Array) -> Array:
        return self._law.sf(t) / self._law.mean()

    def _lst(self, s: Array) -> Array:
        return self._law._tail_transform(s) / self._law.mean()

    def _tail_transform(self, s: Array) -> Array:
        complement = 1 - self._lst(s)
        values, cancelled = complement / s, abs(complement) < 0.02
        if cancelled.any():
            values[cancelled] = self._panels.laplace(s[cancelled])
        return values

    def _moment(self, k: int) -> float:
        return self._law.moment(k + 1) / ((k + 1) * self._law.mean())

    @property
    def _kinks(self) -> Array:
        return np.union1d(0, self._law._kinks)

    @property
    def _scale(self) -> float:
        return self._law.mean()
