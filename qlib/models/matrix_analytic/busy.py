"""The busy period of BMAP/G/1, jointly with the change of the arrival phase over it."""

import math
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array, Function
from ...numerics.coefficients import coefficients_by_exponent
from ...numerics.fixed_point import contracting_fixed_points
from ...numerics.matrix_series import as_blocks, from_blocks
from ...numerics.series import Series
from ...probability.atomic import AtomicTime
from ...probability.costly import CostlyTransformTime
from ...probability.markov_arrivals import PhaseArrivals
from ...probability.matrix_transform import matrix_lst, series_lst
from ...probability.steps import Corners, common_span
from ...probability.time import Steps, Time
from .general_service import GeneralServiceSolution


class BusyMatrix:
    """G(s): entry (i, j) is E exp(-sB) over the busy periods of one customer that lead from phase i to j."""

    def __init__(self, arrivals: PhaseArrivals, service: Time) -> None:
        self.arrivals, self.service, self.size = arrivals, service, len(arrivals.d0)
        self._solution = GeneralServiceSolution(arrivals, service)
        self._terms = [self._solution.passage]

    def cleared(self, passages: Array) -> Array:
        """Return D(G): the phase's generator when arrivals are cleared on the spot. G may be blocks of a series."""
        lift = np.eye(passages.shape[-1] // self.size)
        rates = np.kron(lift, self.arrivals._jumps[-1])
        for jumps in self.arrivals._jumps[-2::-1]:
            rates = rates @ passages + np.kron(lift, jumps)
        return rates

    def at(self, s: Array) -> Array:
        shifts = s.astype(complex)[:, None, None] * np.eye(self.size)

        def step(passages: Array, index: Array) -> Array:
            return matrix_lst(self.service, shifts[index] - self.cleared(passages))

        values, away = np.tile(self._terms[0].astype(complex), (len(s), 1, 1)), np.flatnonzero(s)
        if away.size:
            start = self.service._lst(s[away])[:, None, None] * values[away]
            noise = 1e-15 * (1 + abs(s[away]) * self.service.mean() / 10)
            values[away] = contracting_fixed_points(lambda passages, index: step(passages, away[index]), start, noise)
        return values

    def exponent(self, series: Array) -> Array:
        """Return the series of sI - D(G(s)), given that of G."""
        exponent = -from_blocks(self.cleared(as_blocks(series)), self.size)
        exponent[1:2] += np.eye(self.size)
        return exponent

    def _next_term(self, trial: Array) -> Array:
        return series_lst(self.service, self.exponent(trial))[-1]

    @cached_property
    def _feedback(self) -> Array:
        """How each term of the series enters its own equation. It is the same at every order."""
        unit = self.service.mean()
        trials = unit * np.eye(self.size**2 + 1, self.size**2, -1).reshape(-1, self.size, self.size)
        images = np.array([self._next_term(np.array([self._terms[0], trial])).ravel() for trial in trials])
        return (images[1:] - images[0]).T / unit

    def series(self, order: int) -> Array:
        """Return the power series of G(s). The service must have that many moments."""
        while len(self._terms) <= order:
            known = self._next_term(np.array([*self._terms, 0 * self._terms[0]]))
            self._terms.append(np.linalg.solve(np.eye(known.size) - self._feedback, known.ravel()).reshape(known.shape))
        return np.array(self._terms[: order + 1])

    @cached_property
    def span(self) -> float | None:
        """The step of the lattice on which busy periods lie, if there is a coarse one."""
        return common_span(self.service._atoms.points, 64) if isinstance(self.service, AtomicTime) else None

    @cached_property
    def _lattice_size(self) -> int:
        span = self.span or 0.0
        sizes = (128, 512)
        ends = ((n, coefficients_by_exponent(lambda u: self.at(u / span), n)[-n // 4 :]) for n in sizes)
        enough = (n for n, end in ends if abs(end).max() < 1e-11)
        return next(enough, 4096)

    def on_lattice(self, function: Function) -> tuple[Array, Array]:
        """Return the times and weights of the measure whose transform is ``function(G(s))``. There must be a span."""
        span = self.span or 0.0
        weights = coefficients_by_exponent(lambda u: function(self.at(u / span)), self._lattice_size)
        kept = abs(weights).reshape(len(weights), -1).max(axis=1) > 2e-12 * abs(weights).max()
        return span * np.flatnonzero(kept), weights[kept]

    def period(self) -> Time:
        """Return the law of a typical busy period."""
        empty = self._solution.empty
        starts = empty @ self.arrivals._rates_behind[0]

        def weighted(passages: Array) -> Array:
            return (self.cleared(passages) - self.arrivals.d0).sum(axis=2) @ empty / starts

        def moment(k: int) -> float:
            if math.isinf(self.service.moment(k)):
                return math.inf
            return Series(
                from_blocks(self.cleared(as_blocks(self.series(k))), self.size).sum(axis=2) @ empty / starts
            ).moment(k)

        alone = matrix_stays(self.arrivals.d0, self.service._density_jumps, empty @ self.arrivals._jumps[1] / starts)
        return CostlyTransformTime(
            lst=lambda s: weighted(self.at(s)),
            moment=moment,
            corners=Corners(Steps.merged(*self.on_lattice(weighted)) if self.span else Steps(), alone),
            discrete=isinstance(self.service, AtomicTime),
            support=(self.service.support()[0], math.inf),
            scale=moment(1),
            unit=self.service.mean(),
        )


def matrix_stays(d0: Array, steps: Steps, start: Array) -> Steps:
    """Return the steps, each scaled by the chance that nobody arrives before it, from the phases ``start``."""
    from scipy.linalg import expm

    if not steps.points.size:
        return steps
    return Steps.merged(steps.points, steps.sizes * (expm(steps.points[:, None, None] * d0).sum(axis=2) @ start))
