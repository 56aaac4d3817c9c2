"""The M/D/c queue."""

import math
from functools import cached_property

import numpy as np

from ...numerics import arguments
from ...numerics.arrays import Array, in_blocks
from ...numerics.random_walk import root_in_logarithm
from ...numerics.special import poisson_pmf
from ...numerics.stationary import gth
from ...numerics.uniformization import poisson_window
from ...probability.combinations import ShiftedTime
from ...probability.count import Count
from ...probability.counts import TabulatedCount
from ...probability.time import Steps, Time
from ...probability.time_sums import NO_TIME

_MOST_SERVERS, _SHARP_KINKS = 10_000, 40


class ConstantServers:
    """The exact equilibrium below full load (Crommelin, 1932).

    One service time from now, all who are in service have left. Those waiting and those who arrive meanwhile are
    present, and all but c of them wait.
    """

    def __init__(self, rate: float, length: float, servers: int) -> None:
        arguments.state_count("the number of servers", servers, _MOST_SERVERS)
        self._rate, self._length, self._servers, self._offered = rate, length, servers, rate * length

    @cached_property
    def queue(self) -> TabulatedCount:
        """By GTH. The tail becomes geometric within some multiples of the root of c, and is one state from there on."""
        servers, offered = self._servers, self._offered
        decay = root_in_logarithm(lambda x: offered * math.expm1(x) / x - servers, 1e-16, 700)
        ratio, gap, last = math.exp(-decay), -math.expm1(-decay), int(16 * math.sqrt(servers)) + 60
        rises = np.arange(-last - servers, last + poisson_window(offered + 50)[1])
        chances = poisson_pmf(np.maximum(rises + servers, 0), offered) * (rises >= -servers)
        jumps = np.arange(last + 1) - np.arange(last + servers + 1)[:, None] - rises[0]
        moves = chances[jumps]
        moves[:, 0], moves[:, -1] = np.cumsum(chances)[jumps[:, 0]], np.cumsum(chances[::-1])[::-1][jumps[:, -1]]
        moves[last] = gap * ratio ** np.arange(servers + 1) @ moves[last:]
        weights = gth(moves[: last + 1])
        weights[-1] *= gap
        return TabulatedCount(weights, ratio, gap)

    @cached_property
    def number(self) -> Count:
        queue = self.queue
        n = np.arange(queue._last + self._servers + poisson_window(self._servers + 50)[1])
        masses = np.convolve(queue.pmf(n), poisson_pmf(n, self._offered))[: len(n)]
        return TabulatedCount(masses, queue._ratio, queue._gap)

    @property
    def number_at_arrival(self) -> Count:
        return self.number

    @cached_property
    def wait(self) -> Time:
        if not self.number.sf(self._servers - 1):
            return NO_TIME
        return _FranxWait(self._rate, self._length, self._servers, self.queue, self.number.cdf(self._servers - 1))

    @cached_property
    def sojourn(self) -> Time:
        return ShiftedTime(self.wait, self._length)


class _FranxWait(Time):
    """Franx's sum of positive terms. With m services needed to pass t, the wait is longer than t if mc or more are
    in the queue, or arrive in the m D - t before it is looked at.
    """

    def __init__(self, rate: float, length: float, servers: int, queue: Count, free: float) -> None:
        self._rate, self._length, self._servers, self._queue = rate, length, servers, queue
        self._atoms = Steps.merged([0], [free])
        self._arrivals = np.arange(poisson_window(servers + 50)[1])

    def _sum(self, method: str, t: Array) -> Array:
        def block(services: Array) -> Array:
            rounds = np.floor(services * (1 + 1e-15)) + 1
            chances = poisson_pmf(self._arrivals, self._rate * self._length * (rounds - services)[:, None])
            distinct, index = np.unique(rounds, return_inverse=True)
            values = getattr(self._queue, method)(distinct[:, None] * self._servers - 1 - self._arrivals)
            return (chances * values[index]).sum(axis=1)

        return in_blocks(block, np.minimum(t, 1e14 * self._length) / self._length, len(self._arrivals))

    def _sf(self, t: Array) -> Array:
        return self._sum("sf", t)

    def _cdf(self, t: Array) -> Array:
        return self._sum("cdf", t)

    def _pdf(self, t: Array) -> Array:
        return self._rate * self._sum("pmf", t)

    def _moment(self, k: int) -> float:
        """Those whom a customer leaves waiting arrived during that customer's wait."""
        terms = np.arange(k, k + 4096.0)
        if self._queue.sf(terms[-1]) > 1e-40 * self._queue.sf(k - 1):
            return self._queue._factorial_moment(k) / self._rate**k
        return float(self._queue.pmf(terms) @ np.prod((terms[:, None] - np.arange(k)) / self._rate, axis=1))

    @property
    def _scale(self) -> float:
        return max(self.mean() / self.sf(0), self._length / self._servers)

    @property
    def _kinks(self) -> Array:
        return self._length * np.arange(_SHARP_KINKS)
