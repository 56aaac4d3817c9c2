"""The number present in BMAP/G/1, by Ramaswami's recursion, in which nothing is subtracted."""

import math
from functools import cached_property, partial

import numpy as np
from scipy import special

from ...numerics.arrays import Array
from ...numerics.matrix_series import as_blocks, from_blocks, solve_at_singularity, trusted_moment
from ...numerics.special import moment_from_factorial
from ...numerics.uniformization import check_steps
from ...probability.count import Count
from ...probability.counts import SequenceCount
from ...probability.markov_arrivals import PhaseArrivals
from ...probability.matrix_transform import matrix_lst, series_lst
from ...probability.time import Time

_LIGHT_LIMIT, _HEAVY_LIMIT = 500_000, 4096
_NEGLIGIBLE, _MOST_TICKS, _MOST_WORK = 1e-60, 20_000, 5e6
_DAMPING = 7.0  # aliasing is exp(-28), and rounding grows by exp(7)


class LevelSequence:
    """The time-average probabilities x[n] of n present, by phase.

    With A(z) for the arrivals during a service, they satisfy x(z) (zI - A(z)) = (z - 1) x[0] A(z). That is also
    the equation of a chain that jumps up by A and down by one, which is what the recursion solves.
    """

    def __init__(self, arrivals: PhaseArrivals, service: Time, passage: Array, empty: Array) -> None:
        self._arrivals, self._service, self._passage, self._empty = arrivals, service, passage, empty
        self._clock = float(-arrivals.d0.diagonal().min())
        self._levels = empty[None, :]

    @cached_property
    def _ticks(self) -> Count:
        return self._service.poisson_count(self._clock)

    def count(self, weights: Array) -> Count:
        """Return the count whose probability of n is the sum over j of ``x[n - j] @ weights[j]``."""

        def terms(size: int) -> Array:
            weighted = self._first(size) @ weights.T
            return np.sum([np.pad(column, (mates, 0))[:size] for mates, column in enumerate(weighted.T)], axis=0)

        light = self._service.sf(_HEAVY_LIMIT / self._arrivals.rate) < 1e-25
        memory = self._arrivals._memory * max(self._clock, 1 / self._service.mean())

        def summed(k: int) -> float:
            size = 32
            while True:  # the count refuses to go past its limit
                masses, size = count.pmf(np.arange(size)), 2 * size
                terms = masses * np.arange(len(masses), dtype=float) ** k
                if terms[len(terms) // 2 :].sum() <= 1e-12 * terms.sum() and masses.sum() > 1 - 1e-9:
                    return float(terms.sum())

        def moment(k: int) -> float:
            return trusted_moment(self._moment(weights, k), k, memory, partial(summed, k) if light else None)

        count = SequenceCount(terms, moment, limit=_LIGHT_LIMIT if light else _HEAVY_LIMIT)
        return count

    def _first(self, size: int) -> Array:
        if size > len(self._levels):
            landings, phases = self._landings(size + 1), len(self._empty)
            landings = landings @ np.linalg.inv(np.eye(phases) - landings[1])
            levels, reach = np.zeros((size, phases)), len(landings)
            levels[0], levels[1:reach] = self._empty, (self._empty @ landings)[1:size]
            onward = landings[:1:-1].reshape(-1, phases)
            for n in range(2, size):
                below = levels[max(1, n + 2 - reach) : n].ravel()
                levels[n] += below @ onward[len(onward) - len(below) :]
            self._levels = levels
        return self._levels[:size]

    def _landings(self, size: int) -> Array:
        """Entry k is the chance of k or more arrivals in a service, with the phase once the surplus is cleared.

        Trailing entries that are negligible are left out.
        """
        ticks = 256
        while ticks < size * self._clock / self._arrivals.rate and self._service.sf(ticks / self._clock) > _NEGLIGIBLE:
            ticks *= 2
        affordable = ticks <= _MOST_TICKS and ticks * min(size, ticks * len(self._arrivals._rates_behind)) <= _MOST_WORK
        return self._landings_by_ticks(size) if affordable else self._landings_by_transform(size)

    def _landings_by_transform(self, size: int) -> Array:
        """Invert their generating function (z A(z) - G^2) (zI - G)^-1, which is accurate only absolutely."""
        rates, length = self._arrivals._rates_behind, 32
        most_batches = self._service.poisson_count(rates[0].max())
        while length < size and most_batches.sf(length // len(rates) - 1) > 1e-17:
            length *= 2
        # The circle is shrunk to damp aliasing, and turned by half a step to miss the real eigenvalues of G.
        first = (-_DAMPING + 0.25j * np.pi) / length
        z = np.exp(first + 0.5j * np.pi * np.arange(2 * length) / length)
        during, points = matrix_lst(self._service, -self._arrivals._at(z)), z[:, None, None]
        resolvent = np.linalg.inv(points * np.eye(len(self._empty)) - self._passage)
        upper_half = (points * during - self._passage @ self._passage) @ resolvent
        terms = np.fft.fft(upper_half, 4 * length, axis=0)[:length] * np.exp(-first * np.arange(length))[:, None, None]
        return np.maximum(terms.real[:size] / (2 * length), 0)

    def _landings_by_ticks(self, size: int) -> Array:
        """Cut the service into ticks of a Poisson clock. All terms are positive, but fast phases need many."""
        steps = self._arrivals._jumps / self._clock
        steps[0] += np.eye(len(self._empty))
        largest, limit = len(steps) - 1, self._empty / self._empty.sum()
        descents = np.array([np.linalg.matrix_power(self._passage, k) for k in range(largest, 0, -1)])
        total, current = np.zeros((size, *steps[0].shape)), np.eye(len(limit))[None]
        for start in range(0, 10**9, 256):
            check_steps(start)
            for chance in self._ticks.pmf(np.arange(start, start + 256)):
                total[: len(current)] += chance * current
                extended = np.concatenate([current[0] @ descents, current, np.zeros(descents.shape)])
                length = min(size, len(current) + largest)
                current = np.sum([step @ extended[largest - k :][:length] for k, step in enumerate(steps)], axis=0)
            left = self._ticks.sf(start + 255)
            if left < _NEGLIGIBLE or (len(current) == size and abs(current - limit).max() < 1e-12):
                break
        total[: len(current)] += left * current
        return total[: max(3, np.count_nonzero(total.max(axis=(1, 2)) > _NEGLIGIBLE))]

    def _during_service(self, order: int) -> Array:
        """Return the power series of A(1 + u) - I."""
        if self._service.sf(_MOST_TICKS / self._clock) > 1e-25:
            during = series_lst(self._service, -self._arrivals._about_one(order))
            during[0] -= np.eye(len(self._empty))
            return during
        change = as_blocks(self._arrivals._about_one(order)) / self._clock
        term, total = change[: len(self._empty)], np.zeros((len(self._empty), len(change)))
        for reached in self._ticks.sf(np.arange(self._ticks.isf(1e-24) + order + 1)):
            total, term = total + reached * term, term + term @ change
        return from_blocks(total, len(self._empty))

    def _moment(self, weights: Array, k: int) -> float:
        if math.isinf(self._service.moment(k + 1)):
            return math.inf
        during = self._during_service(k + 1)
        forcing = np.vstack([0 * self._empty, self._empty @ during[:-1]])
        forcing[1] += self._empty
        during[1] -= np.eye(len(self._empty))
        levels = solve_at_singularity(during, -forcing, self._arrivals._phases)
        ahead = special.comb(np.arange(len(weights)), np.arange(k + 1)[:, None]) @ weights
        binomial = sum(np.convolve(own, mates)[: k + 1] for own, mates in zip(levels.T, ahead.T, strict=True))
        return moment_from_factorial(binomial * special.factorial(np.arange(k + 1)))
