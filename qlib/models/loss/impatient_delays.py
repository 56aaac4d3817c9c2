"""The wait and sojourn in Erlang A, at a cost that does not grow with the number of servers.

The offered wait V is what a customer who never gave up would wait; the real wait is the lesser of V and the patience.
With joining rate l, full speed m and patience rate h, V has a density in proportion to
exp(l (1 - exp(-h t)) / h - m t), so its tail is an incomplete gamma function of shape m / h at (l / h) exp(-h t).
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from ...numerics.arrays import Array
from ...numerics.panels import gauss_rule
from ...numerics.special import decay_integral, laguerre_average, poisson_pmf
from ...probability.counts import TabulatedCount
from ...probability.time import Steps, Time
from ..transient.ladder import Ladder


class ImpatientWait(Time):
    """The wait, up to service or to giving up, given the equilibrium number ``found`` by those who join."""

    _noise = 1e-12

    def __init__(self, ladder: Ladder, found: TabulatedCount) -> None:
        servers = int(ladder.servers)
        self.service_rate, self.patience_rate = ladder.service_rate, ladder.patience_rate
        self._joining, self._speed = float(ladder.births(servers)), servers * ladder.service_rate
        self._shape = self._speed / self.patience_rate
        self._ahead = found._lumped[servers:]
        self.at_once, self._delayed = found.cdf(servers - 1), found.sf(servers - 1)
        self._atoms = Steps.merged([0], [self.at_once])

    def _is_light(self, joining: Array) -> Array:
        """Return where the gamma function is so far in its tail that it may underflow."""
        return self._speed - joining > 4 * math.sqrt(self._speed) * math.sqrt(self.patience_rate)

    def _mills_ratio(self, joining: Array) -> Array:
        """Return the tail of V over its density, where ``joining`` is light."""
        rate, spare = joining[:, None], self._speed - joining[:, None]
        return laguerre_average(lambda u: np.exp(self._bend(rate, u / spare))) / spare[:, 0]

    def _bend(self, joining: Array | float, t: Array) -> Array:
        """Return what impatience adds to the logarithm of the density of V."""
        return joining * t * (decay_integral(self.patience_rate * t) - 1)

    @cached_property
    def _starts_light(self) -> bool:
        return bool(self._is_light(np.array(self._joining)))

    def _offered_density(self, t: Array) -> Array:
        if self._starts_light:
            logs = self._bend(self._joining, t) - (self._speed - self._joining) * t
            return self._delayed * np.exp(logs) / self._mills_ratio(np.array([self._joining]))
        masses = poisson_pmf(self._shape, self._joining / self.patience_rate * self._still_patient(t))
        return self._speed * masses * self._gamma_weight

    @cached_property
    def _gamma_weight(self) -> float:
        return self._delayed / special.gammainc(self._shape, self._joining / self.patience_rate)

    def _still_patient(self, t: Array) -> Array:
        return np.exp(-self.patience_rate * t)

    def _bounded(self, t: Array) -> Array:
        return np.minimum(t, 800 / self.patience_rate)

    def _sf(self, t: Array) -> Array:
        t = self._bounded(t)
        joining = self._joining * self._still_patient(t)
        light, offered = self._is_light(joining), np.empty(len(t))
        if light.any():
            offered[light] = self._offered_density(t[light]) * self._mills_ratio(joining[light])
        if not light.all():
            offered[~light] = special.gammainc(self._shape, joining[~light] / self.patience_rate) * self._gamma_weight
        return offered * self._still_patient(t)

    def entering_service(self, t: Array) -> Array:
        """Return the density of the waits that end in service."""
        t = self._bounded(t)
        return self._offered_density(t) * self._still_patient(t)

    def _pdf(self, t: Array) -> Array:
        return self.patience_rate * self._sf(t) + self.entering_service(t)

    def moment_with_service(self, k: int, mean_service: float) -> float:
        """Return the k-th moment of the wait plus, for those who are served, an exponential time of this mean."""
        leaving = self._speed + self.patience_rate * np.arange(1, len(self._ahead) + 1)  # a place in the line
        given_ahead, of_service = np.ones(len(leaving)), 1.0
        for order in range(1, k + 1):
            of_service *= order * mean_service
            given_ahead = (self._speed * of_service + order * np.cumsum(given_ahead)) / leaving
        return float(self._ahead @ given_ahead + self.at_once * of_service)

    def _moment(self, k: int) -> float:
        return self.moment_with_service(k, 0.0)

    @property
    def _scale(self) -> float:
        return self.mean() / self._delayed or 1 / self._speed


class ImpatientSojourn(Time):
    """The time until a customer who joined leaves, served or not."""

    _noise = 1e-12

    def __init__(self, wait: ImpatientWait) -> None:
        self._wait = wait

    def _in_service(self, t: Array) -> Array:
        """Return the chance of being in service at each time: of entering it at some x, and lasting t - x."""
        wait, rate = self._wait, self._wait.service_rate

        def after_waiting(time: float) -> float:
            edges = np.append(wait._panels.edges, time - np.arange(0, 48, 4) / rate)
            nodes, weights = map(np.ravel, gauss_rule(np.unique(edges.clip(0, time))))
            return float(weights @ (wait.entering_service(nodes) * np.exp(-rate * (time - nodes))))

        t = np.minimum(t, 800 / rate + 800 / wait.patience_rate)
        return wait.at_once * np.exp(-rate * t) + np.array([after_waiting(time) for time in t])

    def _sf(self, t: Array) -> Array:
        return self._wait._sf(t) + self._in_service(t)

    def _pdf(self, t: Array) -> Array:
        return self._wait.patience_rate * self._wait._sf(t) + self._wait.service_rate * self._in_service(t)

    def _moment(self, k: int) -> float:
        return self._wait.moment_with_service(k, 1 / self._wait.service_rate)
