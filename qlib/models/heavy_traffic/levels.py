"""The equilibrium of a diffusion whose drift and variance depend on the servers at work (Medhi 8.2.5-8.2.7)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...numerics.arrays import Array, Function
from ...numerics.panels import Panels, gauss_rule
from ...numerics.special import moment_of_sum
from ...probability.count import Count
from ...probability.counts import TabulatedCount
from ...probability.time import Steps, Time

_LEAST = 2.0**-80  # mass below this level is counted as being at 0


class Coefficients(NamedTuple):
    """The mean and variance per unit time of the count of arrivals, and of one busy server's departures."""

    arrival_rate: float
    arrival_variance: float
    service_rate: float
    service_variance: float

    def drift(self, busy: Array) -> Array:
        return self.arrival_rate - busy * self.service_rate

    def variance(self, busy: Array) -> Array:
        return self.arrival_variance + busy * self.service_variance


class Level(Time):
    """A law in proportion to ``at_zero`` and a ``density`` up to ``servers``, with an exponential tail beyond."""

    def __init__(self, density: Function, at_zero: float, rates: Coefficients, servers: int) -> None:
        full = np.array([float(servers)])
        self._density, self._servers = density, servers
        self._decay = float(-2 * rates.drift(full)[0] / rates.variance(full)[0])
        peak, steps = rates.arrival_rate / rates.service_rate, 2.0 ** -np.arange(20)
        around = np.add.outer([peak, math.floor(peak), math.ceil(peak)], [*steps, *-steps]).ravel()
        edges = [*range(servers + 1), *_LEAST * 2.0 ** np.arange(80), *np.clip(around, 0, servers)]
        self._edges = np.unique(edges)
        self._head = Panels(lambda x: density(np.maximum(x, _LEAST)) * (x > _LEAST), self._edges, noise=1e-18)
        self._beyond = float(density(full)[0]) / self._decay
        self._total = at_zero + float(self._head.integral_below(full)[0]) + self._beyond
        self._atoms = Steps.merged([0], [at_zero / self._total])

    def _log_fall(self, x: Array) -> Array:
        return -self._decay * np.maximum(x - self._servers, 0)

    def _sf(self, x: Array) -> Array:
        return (self._head.integral_above(x) + self._beyond * np.exp(self._log_fall(x))) / self._total

    def _cdf(self, x: Array) -> Array:
        spread = self._head.integral_below(x) - self._beyond * np.expm1(self._log_fall(x))
        return self._atoms.sizes.sum() + spread / self._total

    def _pdf(self, x: Array) -> Array:
        return self._density(np.clip(x, _LEAST, self._servers)) * np.exp(self._log_fall(x)) / self._total

    @property
    def _kinks(self) -> Array:
        return np.arange(self._servers + 1.0)

    def _moment(self, k: int) -> float:
        nodes, weights = gauss_rule(self._head.edges[1:])
        tail = moment_of_sum(
            [float(self._servers) ** j for j in range(k + 1)],
            [math.factorial(j) / self._decay**j for j in range(k + 1)],
        )
        return (weights * self.pdf(nodes) * nodes**k).sum() + tail * self._beyond / self._total

    def rounded(self, *, up: bool) -> Count:
        """Return the law of the level rounded up or down to a whole number."""
        x = np.arange(self._servers + 2.0)
        below, above = self.cdf(x), self.sf(x)
        cells = np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 0)
        weights = np.append(below[0], cells) if up else np.append(below[0] + cells[0], cells[1:])
        return TabulatedCount(weights, math.exp(-self._decay), -math.expm1(-self._decay))


def reflected_level(rates: Coefficients, servers: int) -> Level:
    """With min(x, servers) at work, variance times density is the exponential of the integral of 2 drift / variance."""
    peak = np.array(rates.arrival_rate / rates.service_rate)
    at_peak = rates.variance(peak)

    def density(x: Array) -> Array:
        ratio, z = rates.variance(x) / at_peak, rates.service_variance * (x - peak) / at_peak
        small = abs(z) < 0.3
        bend = np.polynomial.polynomial.polyval(-z * small, 1 / np.arange(2, 34))  # (z - log(1 + z)) / z^2
        bend[~small] = (z - np.log(ratio))[~small] / z[~small] ** 2
        return np.exp(-2 * rates.service_rate * (x - peak) ** 2 / at_peak * bend) / ratio

    # With constant gaps the density is like x^(power - 1) near 0, and may be unbounded.
    power = math.inf if rates.arrival_variance else 2 * rates.arrival_rate / rates.service_variance
    return Level(density, _LEAST * density(np.array([_LEAST]))[0] / power if power < 1 else 0, rates, servers)


def returning_level(rates: Coefficients, servers: int) -> Level:
    """With ceil(x) at work, the density is exponential between whole numbers. Jumps to 1 feed the first piece."""
    busy = np.arange(1.0, servers + 1)
    variances = rates.variance(busy)
    slopes = 2 * rates.drift(busy) / variances

    def log_first(x: Array) -> Array:
        """Log of (exp(slope x) - 1) / slope, which is also right at a slope of 0."""
        return np.log(x * special.exprel(-abs(slopes[0]) * x)) + max(slopes[0], 0) * x

    at_one = log_first(np.ones(1))[0]
    ends = np.append(0, np.cumsum(slopes[1:]))
    top = ends.max()

    def density(x: Array) -> Array:
        piece = np.ceil(x).astype(int) - 1
        later = (ends - top)[piece] + slopes[piece] * (x - piece - 1)
        logs = np.where(piece == 0, log_first(np.minimum(x, 1)) - at_one - top, later)
        return np.exp(logs) * variances[0] / variances[piece]

    return Level(density, math.exp(-at_one - top) * variances[0] / (2 * rates.arrival_rate), rates, servers)
