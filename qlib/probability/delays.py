"""Adding an independent delay to a wait, so that light tails stay accurate far out."""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.special import moment_of_sum
from .combinations import ShiftedTime, TimeMixture
from .continuous import Uniform
from .inverted import InvertedTime, last_below
from .phase_type import AbsorptionTime
from .steps import Corners
from .time import Time
from .time_sums import add_times


class PlusUniform(Time):
    """A time plus an independent one that is uniform from 0 to ``width``: the time's tail, averaged over a window.

    Unlike inversion this is exact at the kinks. It needs a law whose mean excess is exact.
    """

    _noise = 1e-13

    def __init__(self, law: Time, width: float) -> None:
        self._law, self._width, self._part = law, width, Uniform(0, width)
        self._support = (law.support()[0], law.support()[1] + width)

    def _sf(self, t: Array) -> Array:
        start = np.maximum(t - self._width, 0)
        return (self._law._mean_above(start) - self._law._mean_above(t) + np.maximum(self._width - t, 0)) / self._width

    def _pdf(self, t: Array) -> Array:
        return (self._law.sf(t - self._width) - self._law.sf(t)) / self._width

    def _lst(self, s: Array) -> Array:
        return self._law._lst(s) * self._part._lst(s)

    def _tail_transform(self, s: Array) -> Array:
        return self._part._tail_transform(s) + self._part._lst(s) * self._law._tail_transform(s)

    def _moment(self, k: int) -> float:
        return moment_of_sum(self._law._moments(k), self._part._moments(k))

    @property
    def _kinks(self) -> Array:
        return np.union1d(super()._kinks, [self._width])


def delayed(wait: Time, delay: Time) -> Time:
    """Return the law of a wait plus an independent delay."""
    if isinstance(delay, TimeMixture):
        return TimeMixture([weight for weight, _ in delay._parts], [delayed(wait, part) for _, part in delay._parts])
    if isinstance(wait, AbsorptionTime) and isinstance(delay, Uniform) and 1e-6 * wait.mean() < delay.mean():
        low, high = delay.support()
        if not low:
            return PlusUniform(wait, high)
    return tilted(add_times(wait, delay))


def tilted(law: Time) -> Time:
    """Return the same law, with each inverted part told at what rate its tail falls."""
    if isinstance(law, TimeMixture):
        return TimeMixture([weight for weight, _ in law._parts], [tilted(part) for _, part in law._parts])
    if isinstance(law, ShiftedTime):
        return ShiftedTime(tilted(law._law), law._shift)
    if not isinstance(law, InvertedTime) or law._decay or law._shift or not law._reach:
        return law
    # Tilting would magnify corners that have gone unlisted, here and in any sum of which this law is a term.
    reach = 0.0 if law._unlisted > 1e-9 or len(law._kinks) > 1000 else law._reach
    return InvertedTime(
        moment=law.moment,
        lst=law._given_lst,
        tail=law._given_tail,
        corners=Corners.of(law),
        discrete=law._discrete,
        reach=reach,
        # Tilting any further would magnify the rounding in the bulk of the law.
        decay=last_below(lambda x: law._lst(-x), 200, reach),
        terms=law._terms,
        support=law.support(),
        scale=law._scale,
    )
