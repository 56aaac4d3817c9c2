"""The busy period with unlimited servers: a spell of time that overlapping stays cover without a gap."""

import math

import numpy as np
from scipy import special

from ...numerics.arrays import Array, Function
from ...numerics.errors import ConvergenceError
from ...numerics.panels import Panels, gauss_rule
from ...numerics.series import Series
from ...probability.count import Count
from ...probability.count_sums import tail_pgf
from ...probability.gridded import smooth_stretches
from ...probability.steps import Corners, convolve_steps, pooled, scaled
from ...probability.time import Steps, Time
from .base import ManyKinkedTime

_MOST_LOAD = 600


def _integral(law: Time, values: Array, edges: Array, k: int) -> float:
    """Return the integral of k t^(k - 1) f(t), given f at Gauss's nodes. It falls like the law's tail."""
    nodes, weights = gauss_rule(edges)
    return (
        float(k * (((values * weights / nodes) ** (1 / k) * nodes) ** k).sum())
        if law.moment(k) < math.inf
        else math.inf
    )


class LongestOf(Time):
    """The longest of ``count`` independent times, where the count is 1 or more."""

    def __init__(self, count: Count, law: Time) -> None:
        self._count, self._law, self._support, self._noise = count, law, law.support(), count.mean() * law._noise
        points, sizes = law._atoms
        after = law.cdf(points)
        self._atoms = Steps.merged(points, count.pgf(after) - count.pgf(np.maximum(after - sizes, 0)))

    def _sf(self, t: Array) -> Array:
        return self._law.sf(t) * tail_pgf(self._count, self._law.cdf(t))

    def _pdf(self, t: Array) -> Array:
        slope = self._count._pgf(self._law.cdf(t) + 1e-20j).imag * 1e20  # a complex step differentiates exactly
        return self._law.pdf(t) * np.maximum(slope, 1e-300)

    @property
    def _kinks(self) -> Array:
        return self._law._kinks

    @property
    def _scale(self) -> float:
        return self._law._scale

    def _moment(self, k: int) -> float:
        edges = smooth_stretches(self)
        return _integral(self._law, self.sf(gauss_rule(edges)[0]), edges, k)


def covered_spell(rate: float, stay: Time) -> Time:
    """Return the busy period of M/G/infinity (Medhi, problem 6.13).

    From an empty start the system is empty at t with chance p(t) = exp(-rate E min(S, t)). With c = -p', the tail is
    (c + c*c + ...) / rate. The transform of c nears 1 at a high load, so what it lacks is taken from p itself.
    """
    offered, edges = rate * stay.mean(), smooth_stretches(stay)
    if offered > _MOST_LOAD:
        raise ConvergenceError(f"with {offered:.6g} present on average, a busy period is too long for a float")

    def empty(t: Array) -> Array:
        return np.exp(-rate * stay._mean_below(t))

    def above_limit(t: Array) -> Array:
        return empty(t) * -special.expm1(-rate * np.maximum(stay._mean_above(t), 0))

    filling = Panels(lambda t: stay.sf(t) * empty(t), edges, noise=stay._noise)
    excess = Panels(above_limit, filling.edges, noise=rate * stay.mean() * (1e-15 + stay._noise) * math.exp(-offered))

    def moment(k: int) -> float:
        if k == 1 or math.isinf(stay.moment(k)):
            return math.expm1(offered) / rate if k == 1 else math.inf
        nodes = gauss_rule(filling.edges)[0]
        values = stay.sf(nodes) * empty(nodes.ravel()).reshape(nodes.shape)
        own = Series.from_moments([_integral(stay, values, filling.edges, j) / j for j in range(1, k + 1)])
        lacking = Series(np.append(math.exp(-offered), -rate * own.coefficients[1:]))
        with np.errstate(all="ignore"):
            value = k * (own / lacking).moment(k - 1)
        return value if math.isfinite(value) else math.inf

    return ManyKinkedTime(
        stay,
        moment=moment,
        tail=lambda s: filling.laplace(s) / (math.exp(-offered) + s * excess.laplace(s)),
        corners=_corners(rate, stay, empty),
        support=(stay.support()[0], math.inf),
        scale=stay.mean(),
    )


def _corners(rate: float, stay: Time, empty: Function) -> Corners:
    """The tail jumps with c, and bends where c does, and where two jumps of c meet in c*c."""
    (points, sizes), bends = stay._atoms, stay._density_jumps
    atoms = Steps(points, sizes * empty(points))
    steps = pooled([Steps.merged([0], [1]), scaled(atoms, -1)], len(points))
    squares = pooled([Steps.merged([0], [1]), scaled(atoms, -(2 * stay.sf(points) + sizes))], len(points))
    parts = [scaled(bends, empty(bends.points)), scaled(squares, rate), scaled(convolve_steps(steps, steps), -rate)]
    return Corners(atoms, pooled(parts, len(points)))
