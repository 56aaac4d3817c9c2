"""Brownian motion with a reflecting barrier at 0 (Medhi 8.2.1)."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from ...numerics import arguments
from ...numerics.arrays import Array
from ...numerics.errors import UnstableError
from ...numerics.panels import gauss_rule
from ...probability.atomic import Deterministic
from ...probability.gamma import Exponential
from ...probability.time import Steps, Time
from ..base import Model

_SCORES = np.arange(-12.0, 13)


def _log_normal_density(z: Array) -> Array:
    return -(np.clip(z, -1e100, 1e100) ** 2 + math.log(2 * math.pi)) / 2


class ReflectedBrownianMotion(Model):
    """A level whose changes are normal, with mean ``drift`` and ``variance`` per unit time, held above 0.

    Its laws are exact (Medhi 8.2.8, 8.2.10). It approximates a busy queue: see ``Diffusion``.

    >>> motion = ReflectedBrownianMotion(drift=-0.1, variance=1.9)
    >>> round(motion.stationary().mean(), 6), round(motion.transient(20, initial=5).cdf(4), 6)
    (9.5, 0.480373)
    """

    drift: float
    variance: float

    def __post_init__(self) -> None:
        self._check(drift=arguments.finite, variance=arguments.positive)

    def transient(self, t: float, initial: float = 0) -> Time:
        """Return the law of the level at time ``t``, for any drift."""
        t, initial = arguments.nonnegative("t", t), arguments.nonnegative("initial", initial)
        return _LevelAt(self, t, initial) if t else Deterministic(initial)

    def stationary(self) -> Time:
        """Return the law of the level in the long run, which is exponential."""
        if self.drift >= 0:
            raise UnstableError(f"the drift is {self.drift:.6g}, and must be below 0 for an equilibrium")
        return Exponential(-2 * self.drift / self.variance)

    def passage_time(self, initial: float) -> Time:
        """Return the time to fall from ``initial`` to 0. With an upward drift, ``cdf(inf)`` is the chance it ends."""
        start = Deterministic(arguments.nonnegative("initial", initial))
        return PassageTime(self, start) if initial else start


class _LevelAt(Time):
    def __init__(self, motion: ReflectedBrownianMotion, t: float, initial: float) -> None:
        self._centre, self._spread = initial + motion.drift * t, math.sqrt(motion.variance * t)
        self._tilt = 2 * motion.drift / motion.variance

    def _parts(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the scores of x and of its mirror image, and the log of the term that reflection adds to the tail."""
        x = np.minimum(x, abs(self._centre) + 100 * self._spread)
        free, mirrored = (x - self._centre) / self._spread, (-x - self._centre) / self._spread
        return free, mirrored, self._tilt * x + special.log_ndtr(mirrored)

    def _sf(self, x: Array) -> Array:
        free, _, reflected = self._parts(x)
        return special.ndtr(-free) + np.exp(reflected)

    def _cdf(self, x: Array) -> Array:
        free, _, reflected = self._parts(x)
        return special.ndtr(free) - np.exp(reflected)

    def _pdf(self, x: Array) -> Array:
        free, mirrored, reflected = self._parts(x)
        image = np.exp(reflected + _log_normal_density(mirrored) - special.log_ndtr(mirrored))
        return (np.exp(_log_normal_density(free)) + image) / self._spread - self._tilt * np.exp(reflected)

    @property
    def _scale(self) -> float:
        return max(self._centre, 0) + 1 / (1 / self._spread + max(-self._tilt, 0))

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        layer = 2.0 ** np.arange(-2, 9) / (1 / self._spread + abs(self._tilt))
        nodes, weights = gauss_rule(np.union1d(np.maximum(self._centre + self._spread * _SCORES, 0), [0, *layer]))
        return nodes.ravel(), (weights * self.pdf(nodes)).ravel()

    def _moment(self, k: int) -> float:
        return float(self._rule[0] ** k @ self._rule[1])

    def _var(self) -> float:
        return float((self._rule[0] - self.mean()) ** 2 @ self._rule[1])


class PassageTime(Time):
    """The time to reach 0 from a random level: a mixture of inverse Gaussian laws."""

    def __init__(self, motion: ReflectedBrownianMotion, start: Time) -> None:
        self._drift, self._variance, self._start = motion.drift, motion.variance, start
        self._tilt = 2 * motion.drift / motion.variance
        self._atoms = Steps.merged([0], [start.cdf(0)])
        self._defect = 1 - start.lst(self._tilt) if self._tilt > 0 else 0.0
        self._noise = 1e-13

    def _averaged(self, given: Callable[[Array, float, float], Array], times: Array, at_zero: float) -> Array:
        """Average ``given(start, t, spread)`` over the start."""

        def at(t: float) -> float:
            spread = math.sqrt(self._variance * t)
            return self._start.expect(lambda x: given(x, t, spread), spread * _SCORES - self._drift * t)

        return np.array([at(min(t, 1e100 * self._scale)) if t else at_zero for t in times.tolist()])

    def _logs(self, x: Array, t: float, spread: float) -> tuple[Array, Array]:
        """The log chances that the free motion is above 0 at t, and that it is so after touching 0."""
        moved = self._drift * t
        return special.log_ndtr((moved + x) / spread), special.log_ndtr((moved - x) / spread) - self._tilt * x

    def _sf(self, t: Array) -> Array:
        def given(x: Array, t: float, spread: float) -> Array:
            above, returned = self._logs(x, t, spread)
            return -np.exp(above) * np.expm1(np.minimum(returned - above, 0))

        return self._averaged(given, t, self._start.sf(0))

    def _cdf(self, t: Array) -> Array:
        def given(x: Array, t: float, spread: float) -> Array:
            above, returned = self._logs(x, t, spread)
            return np.exp(np.minimum(returned, 0)) - np.expm1(above)

        return self._averaged(given, t, self._start.cdf(0))

    def _pdf(self, t: Array) -> Array:
        def given(x: Array, t: float, spread: float) -> Array:
            return x / t / spread * np.exp(_log_normal_density((x + self._drift * t) / spread))

        return self._averaged(given, t, math.inf if self._start.pdf(0) else 0.0)

    def _exponent(self, s: Array) -> Array:
        root = np.sqrt(self._drift**2 + 2 * self._variance * s)
        return 2 * s / (root - self._drift) if self._drift < 0 else (root + self._drift) / self._variance

    def _lst(self, s: Array) -> Array:
        return self._start._lst(self._exponent(s))

    def _tail_transform(self, s: Array) -> Array:
        exponent = self._exponent(s)
        return exponent * self._start._tail_transform(exponent) / s

    def _moment(self, k: int) -> float:
        if not self._drift:
            return math.inf
        terms = (
            math.comb(k - 1 + j, j) * math.perm(k - 1, j) * self._start.moment(k - j) / (-self._tilt) ** j
            for j in range(k)
        )
        return sum(terms) / (-self._drift) ** k

    @property
    def _scale(self) -> float:
        return self._start.mean() / (abs(self._drift) + self._variance / self._start.mean())
