"""The transforms of a single server with retrials, for any law of service.

Generating functions in z are written in x = arrival_rate (1 - z), which keeps its digits near z = 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from ...numerics.arrays import Array, Function, in_blocks
from ...numerics.collocation import Collocation
from ...numerics.panels import gauss_rule
from ...numerics.series import Series
from ...probability.atomic import AtomicTime
from ...probability.inverted import InvertedTime
from ...probability.steps import Corners
from ...probability.time import Time
from ..mg1.busy import busy_exponent


@dataclass(frozen=True)
class OrbitTransforms:
    rate: float
    service: Time
    retrial_rate: float

    @property
    def load(self) -> float:
        return self.rate * self.service.mean()

    @cached_property
    def _stand_ins(self) -> tuple[Array, Array] | None:
        """A few times, and the weights that interpolate exp(-x t) from them to many measured times, up to rounding."""
        points, masses = self.service._atoms
        longest = self.service.support()[1]
        count = 24 + 1.5 * self.rate * longest
        if not isinstance(self.service, AtomicTime) or len(points) < 2 * count:
            return None
        nodes, degree = chebyshev.chebpts1(int(count)), int(count) - 1
        fit = np.linalg.inv(chebyshev.chebvander(nodes, degree))
        return longest * (1 + nodes) / 2, masses[:, None] * chebyshev.chebvander(2 * points / longest - 1, degree) @ fit

    def _work(self, x: Array, s: Array | None = None) -> Array:
        """Return rate (1 - lst(s + x)), for x with a row of points for each s."""
        if self._stand_ins is None:
            y = x if s is None else x + s[:, None]
            return self.rate * y * self.service._tail_transform(y.ravel()).reshape(y.shape)
        (times, weights), (points, masses) = self._stand_ins, self.service._atoms
        fading = np.expm1(-x[..., None] * times)
        if s is None:
            return -self.rate * fading @ weights.sum(axis=0)
        faded = np.expm1(-np.outer(s, points))
        return -self.rate * ((faded @ masses)[:, None] + np.einsum("sxt,st->sx", fading, (1 + faded) @ weights))

    def busy_odds(self, x: Array) -> Array:
        """Return the generating function of the orbit while the server works, over that while it idles."""
        work = self._work(x)
        return work / (x - work)

    def _edges(self, patience: float) -> Array:
        """Return shares of a path to x = 0, falling until nothing varies on a time scale of ``patience`` or less."""
        smallest = (1 - self.load) / (1 + self.rate * patience) * (1e-6 if self.service.moment(4) == math.inf else 1e-2)
        shares = 0.3 * 0.4 ** np.arange(math.log(smallest / max(1, min(self.service.scv(), 1e4)), 0.4))
        return np.array([1, 0.85, 0.7, 0.5, *shares, 1e-12 * shares[-1]])

    def log_idle_pgf(self, x: Array) -> Array:
        """Return the logarithm of the generating function of the orbit, given that the server is idle."""
        nodes, weights = (part.ravel() for part in gauss_rule(self._edges(0)[::-1]))
        safe = np.where(x == 0, self.rate, x)
        means = in_blocks(lambda block: self.busy_odds(np.outer(block, nodes)) @ weights, safe, len(nodes))
        return -x * means / self.retrial_rate

    def _work_series(self, order: int) -> Series:
        return self.rate * (1 - self.service._series(order))

    def idle_series(self, order: int) -> Series:
        """Return the power series in x of that generating function."""
        share = self._work_series(order).over_variable()
        odds = (share / (1 - share)).coefficients
        return Series(np.append(0, -odds / np.arange(1, order + 1) / self.retrial_rate)).exp()

    @cached_property
    def _path(self) -> Collocation:
        return Collocation(self._edges(1 / self.retrial_rate))

    def wait_lst(self, s: Array) -> Array:
        """Return the transform of the wait of a caller who finds the server busy.

        Let g generate, by the number of others in orbit, the discounted time for which the server is free while the
        caller waits. The transform is retrial_rate * g at x = 0. With h(y) = rate (1 - lst(y)), balance gives

            retrial_rate (x - h(s + x)) dg/dx + (s + retrial_rate + h(s + x)) g = w(x),

        where w describes the end of the service that the caller interrupted. The first factor vanishes at the root of
        the busy-period equation, and g is the solution that is smooth there.
        """
        return in_blocks(self._wait_lst, s, 8 * self._path.nodes.size)

    def _wait_lst(self, s: Array) -> Array:
        exponent = busy_exponent(self.rate, self.service, s)
        root = (self.rate * exponent * self.service._tail_transform(exponent))[:, None, None]
        s, share, theta = s[:, None, None], self._path.nodes, self.retrial_rate
        # On a straight path the solution would oscillate, and errors could grow. This arc damps both.
        turn = (np.angle(root) + np.angle(s)) / 2
        heading = root * np.exp(1j * turn * (share - 1))
        x, speed = heading * share, heading * (1 + 1j * turn * share)
        odds, work = self.busy_odds(x), self._work(x.reshape(len(s), -1), s.ravel()).reshape(x.shape)
        starts = (1 - self.load) * (1 + odds) * np.exp(self._path.integral_to_end(odds * speed) / theta)
        forcing = starts * (work - x * odds / (1 + odds)) / (s * self.load)
        return theta * self._path.regular_solution(theta * (x - work) / speed, s + theta + work, forcing)

    def wait_moment(self, k: int) -> float:
        """Return a moment of that wait, by solving the same equation in powers of x and s."""
        if math.isinf(self.service.moment(k + 1)):
            return math.inf
        theta, size, work = self.retrial_rate, k + 1, self._work_series(k + 1)
        i, j = np.indices((size, size))
        padded = np.pad(work.coefficients, (0, size))
        shifted = padded[i + j] * special.comb(i + j, i)
        slope, level = theta * (((i == 1) & (j == 0)) - shifted), shifted + theta * (i + j == 0) + ((i == 0) & (j == 1))
        starts = (1 - self.load) * self.idle_series(k) / (1 - work.over_variable()) / self.load
        columns = (padded[i + j + 1] * special.comb(i + j + 1, i)).T
        unmet = np.column_stack([(starts * Series(column)).coefficients for column in columns])
        for degree in range(size):
            for m in range(degree, -1, -1):  # the term in x^m s^n; the last one found is that in s^k
                n = degree - m
                term = unmet[m, n] / (theta * (1 + m * (1 - self.load)))
                unmet[m:, n:] -= term * level[: size - m, : size - n]
                if m:
                    unmet[m - 1 :, n:] -= term * m * slope[: size - m + 1, : size - n]
        return float((-1) ** k * math.factorial(k) * theta * term)


class BlockedWait(InvertedTime):
    """The wait of a caller who finds the server busy. Its density is continuous, but has kinks if service has atoms."""

    def __init__(self, orbit: OrbitTransforms) -> None:
        mean = orbit.service.mean()
        most_terms = 1792 if orbit.retrial_rate * mean < 2 else 28_672  # quick retries sharpen the kinks
        super().__init__(
            lst=orbit.wait_lst,
            moment=orbit.wait_moment,
            corners=Corners(),
            scale=(mean + 1 / orbit.retrial_rate) / (1 - orbit.load),
            terms=lambda end: (0, most_terms),
        )

    def _invert(self, transform: Function, t: Array, unit: float, accept: float) -> Array:
        # Each term solves a differential equation, so the series stops at a tolerance of 1e-8 in place of 1e-10.
        return super()._invert(transform, t, 100 * unit, accept / 20)


class IdleTime(Time):
    """The gap from a departure to the next service: exponential, of rate λ + nθ if n are left in orbit."""

    def __init__(self, orbit: OrbitTransforms) -> None:
        self._orbit = orbit

    def _argument(self, t: Array) -> Array:
        return self._orbit.rate * np.maximum(-np.expm1(-self._orbit.retrial_rate * t), 1e-100)

    def _sf(self, t: Array) -> Array:
        orbit, x = self._orbit, self._argument(t)
        ordinary = (1 - orbit.load) * orbit.service._lst(x) * (1 + orbit.busy_odds(x))
        return np.where(t > 0, ordinary * np.exp(orbit.log_idle_pgf(x) - orbit.rate * t), 1)

    def _pdf(self, t: Array) -> Array:
        orbit, x = self._orbit, self._argument(t)
        odds, service = orbit.busy_odds(x), orbit.service
        # The three factors of the tail each add a term to the slope of its logarithm.
        own = service.expect(lambda size: size * np.exp(-np.outer(x, size))) / service._lst(x)
        ahead = service.expect(lambda size: special.gammainc(2, np.outer(x, size))) / x**2
        slope = odds + orbit.retrial_rate * (own + orbit.rate * ahead * (1 + odds))
        return self._sf(t) * orbit.rate * (1 + slope * np.exp(-orbit.retrial_rate * t))

    def _moment(self, k: int) -> float:
        mean = (1 - self._orbit.load) / self._orbit.rate
        if k == 1:
            return mean
        edges = np.append(0, np.geomspace(1e-4 * mean, (50 + 4 * k) / self._orbit.rate, 32))
        t, weights = (part.ravel() for part in gauss_rule(edges))
        return float(k * (t ** (k - 1) * self._sf(t)) @ weights)
