"""The low class as an M/G/1 queue whose service is the completion time, with the urgent phase carried along."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.fixed_point import stochastic_fixed_point
from ...numerics.matrix_series import as_blocks, solve_at_singularity
from ...numerics.qbd import recurrent_law
from ...numerics.series import Series
from ...probability.atomic import AtomicTime
from ...probability.costly import CostlyTransformTime
from ...probability.matrix_transform import matrix_lst
from ...probability.steps import Corners, convolve_steps, pooled
from ...probability.time import Steps, Time
from .completion import RepeatDifferent, Resume


class LowLine:
    """The row w(s) of the wait solves w (c(s) - (1 - s/rate) I) = y (sI - Q(s)), where Q(s) = D0 + D1 G(s)."""

    def __init__(self, rate: float, completion: Resume) -> None:
        self._rate, self._completion, self._busy = rate, completion, completion.busy
        self._identity, self._service = np.eye(self._busy.size), completion.service
        self._known: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def _back_to_back(self) -> tuple[Array, float]:
        """The phase at the starts, and the mean completion time, when there is always another job."""
        if not self._completion.has_moment(1):
            return self._busy.arrivals._phases, math.inf
        at_zero, slope = self._completion.series(1)
        phases = recurrent_law(at_zero)
        return phases, float(-phases @ slope.sum(axis=1))

    @property
    def capacity(self) -> float:
        return 1 / self._back_to_back[1]

    @cached_property
    def _idle_phases(self) -> Array:
        """The law of the phase while the system is empty."""
        idle = (
            self._idle_generator_with_repeats()
            if isinstance(self._completion, RepeatDifferent)
            else self._idle_generator()
        )
        return recurrent_law(np.maximum(idle, 0))

    def _idle_generator(self) -> Array:
        """With no work lost the order of service is immaterial, so every job can be cleared on the spot."""
        arrivals, high = self._busy.arrivals, self._busy.service
        clock = self._rate + abs(arrivals.d0).max()

        def step(jump: Array) -> Array:
            exponent = clock * (self._identity - jump)
            low = self._rate * (matrix_lst(self._service, exponent) - self._identity)
            return self._identity + (self._busy.cleared(matrix_lst(high, exponent)) + low) / clock

        return stochastic_fixed_point(step, self._identity + self._busy.cleared(self._busy.series(0)[0]) / clock)

    def _idle_generator_with_repeats(self) -> Array:
        """Find the change of phase over the low class's busy period. On its eigenvectors s is a number."""

        def applied(passage: Array, of_completion: bool) -> Array:
            roots, vectors = np.linalg.eig(passage)
            s = self._rate * (1 - roots.astype(complex))
            s[np.argmin(abs(s))] = 0
            busy = self._busy.at(s)
            matrices = self._completion.at(s, busy) if of_completion else self._busy.cleared(busy)
            return (np.einsum("jik,kj->ij", matrices, vectors) @ np.linalg.inv(vectors)).real

        passage = stochastic_fixed_point(lambda guess: applied(guess, True), self._completion.series(0)[0])
        return applied(passage, False) + self._rate * passage

    def _series(self, order: int) -> tuple[Array, Array]:
        """Return the series of w, with the scale of y left open, and of c, which is one term longer."""
        if order not in self._known:
            completion = self._completion.series(order + 1)
            matrices = completion.copy()
            matrices[:2] -= np.array([self._identity, -self._identity / self._rate])
            forcing = self._idle_phases @ self._busy.exponent(self._busy.series(order + 1)) / self._rate
            self._known[order] = solve_at_singularity(matrices, forcing, self._back_to_back[0]), completion
        return self._known[order]

    @cached_property
    def _idle_share(self) -> float:
        return 1 / self._series(0)[0].sum()

    @cached_property
    def empty(self) -> Array:
        """The share of the time that the system is empty, by phase."""
        return self._idle_share * self._idle_phases

    @cached_property
    def at_start(self) -> Array:
        """w(0), the law of the phase when a low job first starts."""
        return self._idle_share * self._series(0)[0][0]

    def _transforms(self, s: Array) -> tuple[Array, Array]:
        passages, shift = self._busy.at(s), s[:, None, None] * self._identity
        completion = self._completion.at(s, passages)
        system = self._rate * (completion - self._identity) + shift
        forcing = self.empty @ (shift - self._busy.cleared(passages))
        return np.linalg.solve(system.swapaxes(1, 2), forcing[..., None])[..., 0], completion.sum(axis=2)

    def _moment(self, k: int, with_completion: bool) -> float:
        if not self._completion.has_moment(k + 1):
            return math.inf
        wait, completion = self._series(k)
        if with_completion:
            wait = (wait.ravel() @ as_blocks(completion[:-1])).reshape(wait.shape)
        return self._idle_share * Series(wait.sum(axis=1)).moment(k)

    @cached_property
    def _completion_atoms(self) -> tuple[Array, Array]:
        return self._completion.stretched(self._service._atoms)

    def _completion_corners(self, start: Array) -> Corners:
        parts = self._completion_atoms, self._completion.stretched(self._service._density_jumps)
        return Corners(*(Steps.merged(times, matrices.sum(axis=2) @ start) for times, matrices in parts))

    @cached_property
    def _wait_jumps(self) -> list[Steps]:
        """By phase. They come from those who find just one job's completion time, or one urgent busy period, ahead."""
        d0, (times, matrices) = self._busy.arrivals.d0, self._completion_atoms
        points = [np.zeros(1), times]
        rows = [self.empty[None] @ (self._rate * self._identity - d0), -self._rate * self.empty @ matrices]
        if self._busy.span:
            times, ended = self._busy.on_lattice(lambda passages: self.empty @ (d0 - self._busy.cleared(passages)))
            points, rows = [*points, times], [*rows, ended]
        return [Steps.merged(np.concatenate(points), column) for column in np.concatenate(rows).T]

    def _time(self, **options: Any) -> Time:
        unit = self._back_to_back[1]
        options.setdefault("scale", unit / (1 - self._rate * unit))
        return CostlyTransformTime(unit=unit, most_terms=self._completion.most_terms, **options)

    @cached_property
    def wait(self) -> Time:
        return self._time(
            lst=lambda s: self._transforms(s)[0].sum(axis=1),
            moment=lambda k: self._moment(k, False),
            corners=lambda: Corners(Steps.merged([0], [self._idle_share]), pooled(self._wait_jumps)),
        )

    def _sojourn_corners(self) -> Corners:
        (times, matrices), at_once = self._completion_atoms, self._completion_corners(self.empty)
        ends = [Steps.merged(times, column) for column in matrices.sum(axis=2).T]
        jumps = [convolve_steps(waited, end) for waited, end in zip(self._wait_jumps, ends, strict=True)]
        return Corners(at_once.atoms, pooled([at_once.jumps, *jumps]))

    @cached_property
    def sojourn(self) -> Time:
        return self._time(
            lst=lambda s: np.einsum("si,si->s", *self._transforms(s)),
            moment=lambda k: self._moment(k, True),
            corners=self._sojourn_corners,
            support=(self._service.support()[0], math.inf),
        )

    @cached_property
    def completion(self) -> Time:
        def moment(k: int) -> float:
            if not self._completion.has_moment(k):
                return math.inf
            return Series(self._completion.series(k).sum(axis=2) @ self.at_start).moment(k)

        laws = self._service, self._busy.service
        return self._time(
            lst=lambda s: self._completion.at(s, self._busy.at(s)).sum(axis=2) @ self.at_start,
            moment=moment,
            corners=lambda: self._completion_corners(self.at_start),
            discrete=type(self._completion) is Resume and all(isinstance(law, AtomicTime) for law in laws),
            support=(self._service.support()[0], math.inf),
            scale=self._back_to_back[1],
        )
