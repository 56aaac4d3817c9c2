"""The wait when customers are served in batches of a to b.

Let V be the wait of a customer who fills the last seat of a batch, and T = V + S.
A batch leaves behind those who arrive during a time like T, and V is the wait in a queue fed by every b-th arrival.
Averaging over the seats, the wait has a density in proportion to

    P(V <= t < T) + P(T <= t) P(fewer than a - 1 arrivals by t).

The first term is the density of V plus a residual service. The second is that of being held for want of company.
"""

from functools import cached_property

import numpy as np
from scipy import special

from ...numerics.arrays import Array, Function, in_blocks
from ...numerics.panels import Panels
from ...numerics.recurrences import trimmed
from ...numerics.special import moment_of_sum, power_sum
from ...probability.count import Count
from ...probability.inverted import InvertedTime, last_below, reach_of
from ...probability.steps import Corners, pooled, scaled
from ...probability.time import Steps, Time
from ...probability.time_sums import add_times, ripple_terms

_SMALL_POWER, _SERIES_BATCHES = 0.02, 10  # the series is cut off at 0.02^10


class BatchesAhead(InvertedTime):
    """The time V. The customers ``left_over`` as a batch starts are those who arrive during it.

    ``departures[n]`` is the chance that a finished batch leaves n behind, for each n below the number of seats.
    """

    def __init__(self, rate: float, service: Time, departures: Array, left_over: Count) -> None:
        self._rate, self._service, self._departures, self._left_over = rate, service, departures, left_over
        seats, at_once = len(departures), departures.sum()
        jumps = [Steps.merged([0], [rate * departures[-1]])]
        if seats == 1:
            jumps.append(scaled(service._atoms, -rate * at_once))
        pole = last_below(lambda x: service._lst(-x) * (1 + x / rate) ** -seats, 1, reach_of(service))
        super().__init__(
            moment=lambda k: left_over._factorial_moment(k) / rate**k,
            lst=lambda s: in_blocks(self._transform, s, seats),
            corners=Corners(Steps.merged([0], [at_once]), pooled(jumps, len(service._atoms.points))),
            decay=last_below(lambda x: service._lst(-x), 200, pole),
            terms=lambda end: (ripple_terms(service, end) if seats > 1 else 0, np.inf),
            scale=service.mean() / (1 - rate * service.mean() / seats),
        )

    @cached_property
    def _masses(self) -> Array:
        return trimmed(self._left_over.pmf(np.arange(_SERIES_BATCHES * len(self._departures))), 1e-20)

    def _transform(self, s: Array) -> Array:
        """The generating function of the left-overs at 1 - s / rate. Its closed form cancels where that is small."""
        seats, z = len(self._departures), 1 - s / self._rate
        values, small = np.empty(len(s), complex), abs(z) < _SMALL_POWER ** (1 / seats)
        if small.any():
            values[small] = power_sum(self._masses, z[small])
        if not small.all():
            s = s[~small]
            powers = special.expm1(-special.log1p(-s / self._rate)[:, None] * np.arange(seats, 0, -1))
            served = s * self._service._tail_transform(s) * (1 + powers[:, 0])
            values[~small] = powers @ self._departures / (powers[:, 0] - served)
        return values


class WaitWhileServing(InvertedTime):
    """V plus a residual service. Its density is taken from the tails of V and T, which are smoother."""

    def __init__(self, ahead: BatchesAhead, service: Time) -> None:
        self._ahead, self._service, rest = ahead, service, service.residual()
        super().__init__(
            moment=lambda k: moment_of_sum(ahead._moments(k), rest._moments(k)),
            lst=lambda s: ahead._lst(s) * rest._lst(s),
            corners=Corners.of(ahead).plus(Corners.of(rest)),
            decay=ahead._decay,
            terms=ahead._terms,
            scale=ahead._scale,
        )

    @cached_property
    def cleared(self) -> Time:
        """The time T."""
        return add_times(self._ahead, self._service)

    def _pdf(self, t: Array) -> Array:
        return (self.cleared.sf(t) - self._ahead.sf(t)) / self._service.mean()


class HeldWait(Time):
    """The wait of a customer who could have been served sooner, had there been ``least`` to serve.

    ``cleared`` is the time T, and ``departures`` the number that a finished batch leaves behind.
    """

    _noise = _least_tail = 1e-9

    def __init__(self, rate: float, least: int, cleared: Time, departures: Count) -> None:
        self._rate, self._least, self._cleared, self._departures = rate, least, cleared, departures
        self._total = self._integral(0)

    def _integral(self, k: int) -> float:
        """A Poisson term in t times P(T <= t) integrates to the chance of so few arrivals during T."""
        n = np.arange(self._least - 1)
        return float(special.poch(n + 1, k) @ self._departures.cdf(n + k)) / self._rate**k

    def _moment(self, k: int) -> float:
        return self._integral(k) / self._total

    def _too_few(self, t: Array) -> Array:
        return special.gammaincc(self._least - 1, self._rate * t) * self._rate / self._total

    def _pdf(self, t: Array) -> Array:
        return self._cleared.cdf(t) * self._too_few(t)

    @cached_property
    def _density(self) -> Panels:
        end = special.gammainccinv(self._least - 1, 1e-18 * self._total) / self._rate
        edges = np.concatenate([end * 2.0 ** np.arange(-60, 0), np.linspace(0, end, 9), self._kinks[self._kinks < end]])
        return Panels(self._pdf, np.unique(edges), noise=1e-10 * self._rate / self._total)

    def _sf(self, t: Array) -> Array:
        return self._density.integral_above(t) / self._area

    def _lst(self, s: Array) -> Array:
        return self._density.laplace(s) / self._area

    def _tail_transform(self, s: Array) -> Array:
        return (1 - self._lst(s)) / s

    @cached_property
    def _area(self) -> float:
        return float(self._density.integral_above(np.zeros(1))[0])

    @property
    def _kinks(self) -> Array:
        return np.union1d(0, self._cleared._kinks)

    @property
    def _density_jumps(self) -> Steps:
        return scaled(self._cleared._atoms, self._too_few(self._cleared._atoms.points))


class PlusSample(Time):
    """A time plus one of many measured values. Averaging over them is quicker than inverting so rough a transform."""

    def __init__(self, law: Time, samples: Time) -> None:
        self._law, self._samples = law, samples
        self._noise, self._least_tail = law._noise, law._least_tail
        self._support = (samples.support()[0], np.inf)

    def _average(self, function: Function, t: Array) -> Array:
        points, masses = self._samples._atoms
        return in_blocks(lambda times: function(times[:, None] - points) @ masses, t, 16 * len(points))

    def _sf(self, t: Array) -> Array:
        return self._average(self._law.sf, t)

    def _pdf(self, t: Array) -> Array:
        return self._average(self._law.pdf, t)

    def _lst(self, s: Array) -> Array:
        return self._law._lst(s) * self._samples._lst(s)

    def _moment(self, k: int) -> float:
        return moment_of_sum(self._law._moments(k), self._samples._moments(k))
