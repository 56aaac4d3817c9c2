"""The quasi-birth-and-death chain, as a model."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...numerics import arguments, qbd
from ...numerics.arrays import Array, read_only
from ...numerics.errors import FULL_LOAD, UnstableError
from ...probability.matrix_geometric import MatrixGeometricCount
from ..base import Model


class QBD(Model):
    """A Markov chain on pairs (level, phase) that moves at most one level at a time. Exact.

    ``up``, ``local`` and ``down`` hold the rates from each phase to those of the level above, the same level and the
    level below; each row of their sum adds up to 0. Level 0 may have its own number of phases: ``boundary_local`` acts
    within it, ``boundary_up`` leads to level 1 and ``boundary_down`` back. They default to ``local + down``, ``up`` and
    ``down``. Cyclic reduction with a shift keeps full accuracy up to load 1.

    >>> chain = QBD(up=[[1]], local=[[-5]], down=[[4]])  # the M/M/1 queue
    >>> chain.decay_rate, chain.number.pmf(0)
    (0.25, 0.75)
    """

    up: Any
    local: Any
    down: Any
    boundary_local: Any = None
    boundary_up: Any = None
    boundary_down: Any = None

    _shown: ClassVar[tuple[str, ...]] = ("load", "decay_rate", "number")

    def __post_init__(self) -> None:
        self._check(up=arguments.nonnegative_matrix, down=arguments.nonnegative_matrix)
        self._check(
            local=arguments.subgenerator_matrix, boundary_local=arguments.optional(arguments.subgenerator_matrix)
        )
        size = len(self.local)
        first = size if self.boundary_local is None else len(self.boundary_local)
        self._check(boundary_up=arguments.optional(_rates), boundary_down=arguments.optional(_rates))
        for name, block, shape in (
            ("up", self.up, (size, size)),
            ("down", self.down, (size, size)),
            ("boundary_up", self._from_zero, (first, size)),
            ("boundary_down", self._to_zero, (size, first)),
        ):
            if block.shape != shape:
                raise ValueError(f"{name} must be {shape[0]} by {shape[1]}, got {block.shape[0]} by {block.shape[1]}")
        _check_level("up + local + down", self.local, self.up, self.down)
        if self.boundary_down is not None:
            _check_level("up, local and boundary_down together", self.local, self.up, self._to_zero)
        if self.boundary_local is not None or self.boundary_up is not None:
            _check_level("boundary_local and boundary_up together", self._at_zero, self._from_zero)

    @property
    def _at_zero(self) -> Array:
        return self.local + self.down if self.boundary_local is None else self.boundary_local

    @property
    def _from_zero(self) -> Array:
        return self.up if self.boundary_up is None else self.boundary_up

    @property
    def _to_zero(self) -> Array:
        return self.down if self.boundary_down is None else self.boundary_down

    @cached_property
    def load(self) -> float:
        """The mean rate of climbing over that of falling, far from level 0."""
        return qbd.drift_ratio(self.up, self.local, self.down)

    @cached_property
    def first_passage_matrix(self) -> Array:
        """G: entry (i, j) is the probability that the chain, from phase i, first reaches the level below in phase j."""
        if self.load >= FULL_LOAD:
            raise UnstableError(f"the load is {self.load:.6g}, and must be below 1 for an equilibrium")
        return read_only(qbd.first_passage_matrix(self.up, self.local, self.down))

    @cached_property
    def rate_matrix(self) -> Array:
        """R: from level 1 on, the probabilities of each level are those of the level below times R."""
        return read_only(qbd.rate_matrix(self.up, self.local, self.down, self.first_passage_matrix))

    @cached_property
    def decay_rate(self) -> float:
        """The factor by which each level is less likely than the one below, far out: the largest eigenvalue of R."""
        return float(abs(np.linalg.eigvals(self.rate_matrix)).max())

    @cached_property
    def _first_levels(self) -> list[Array]:
        ratio = self.rate_matrix
        return qbd.level_laws(
            [self._from_zero], [self._at_zero, self.local + ratio @ self.down], [self._to_zero], ratio
        )

    def _weighted(self, at_zero: Array, weights: Array) -> MatrixGeometricCount:
        """Return the law of the level as seen by events that have these rates, by phase, at level 0 and above it."""
        empty, first = self._first_levels
        return MatrixGeometricCount(np.array([empty @ at_zero]), first, self.rate_matrix, weights)

    @cached_property
    def number(self) -> MatrixGeometricCount:
        """The level at a random instant."""
        return self._weighted(np.ones(len(self._at_zero)), np.ones(len(self.local)))

    def joint_pmf(self, n: int, phase: int) -> float:
        """Return the long-run share of time at level ``n`` in this ``phase``."""
        n, phase, (empty, first) = arguments.whole("n", n), arguments.whole("phase", phase), self._first_levels
        law = first @ np.linalg.matrix_power(self.rate_matrix, n - 1) if n else empty
        if phase >= len(law):
            raise arguments.refusal("phase", phase, f"be one of the phases 0 to {len(law) - 1}")
        return float(law[phase])


def _rates(name: str, value: object) -> Array:
    block = arguments.numeric(name, value)
    if block.ndim != 2 or not (np.isfinite(block) & (block >= 0)).all():
        raise arguments.refusal(name, value, "be a matrix of finite rates, 0 or more")
    return read_only(block)


def _check_level(name: str, local: Array, *leaving: Array) -> None:
    sums = np.hstack([local, *leaving]).sum(axis=1)
    arguments.check_row_sums(name, sums, abs(sums) <= arguments.SUM_TOLERANCE * abs(local).max(axis=1), "0")
