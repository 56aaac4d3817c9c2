"""The time until a Markov chain leaves its transient states: the numerics of phase-type laws."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from .arrays import Array, Function, in_blocks
from .uniformization import TransitionPowers, check_steps, jump_matrix, poisson_average

DENSE_LIMIT = 300  # states; beyond it, stepping a sparse matrix beats squaring a dense one


class DenseAbsorption:
    """A small absorbing chain. ``exits`` holds the rates of absorption; what ``initial`` lacks of 1 starts absorbed."""

    def __init__(self, initial: Array, generator: Array, exits: Array) -> None:
        self.initial, self.generator, self.exits = initial, generator, exits

    @cached_property
    def _powers(self) -> TransitionPowers:
        return TransitionPowers(
            np.vstack([np.column_stack([self.generator, self.exits]), np.zeros(len(self.exits) + 1)])
        )

    def _reward(self, t: Array, rewards: Array) -> Array:
        start = np.append(self.initial, max(0.0, 1 - self.initial.sum()))
        return in_blocks(lambda block: self._powers.laws(start, block) @ rewards, t, len(start))

    def surviving(self, t: Array) -> Array:
        return self._reward(t, np.append(np.ones(len(self.exits)), 0))

    def absorbed(self, t: Array) -> Array:
        return self._reward(t, np.append(np.zeros(len(self.exits)), 1))

    def density(self, t: Array) -> Array:
        return self._reward(t, np.append(self.exits, 0))

    def resolvent(self, s: Array, rewards: Array) -> Array:
        """Return ``initial @ inv(sI - generator) @ rewards`` for each s."""
        size = len(rewards)

        def solve(block: Array) -> Array:
            systems = block[:, None, None] * np.eye(size) - self.generator
            return np.linalg.solve(systems, rewards[:, None])[..., 0] @ self.initial

        return in_blocks(solve, s, size * size)

    @cached_property
    def occupation(self) -> Function:
        """The map from a starting row vector to the mean time spent in each state."""
        factors = linalg.lu_factor(-self.generator.T)
        return lambda start: linalg.lu_solve(factors, start)


class SparseAbsorption:
    """A large absorbing chain, stepped as far as the times asked for need. It offers what the dense one does."""

    def __init__(self, initial: Array, generator: Any, exits: Array) -> None:
        self.initial, self.generator, self.exits = initial, generator, exits
        self._rate = float(-generator.diagonal().min())
        self._step = jump_matrix(generator, self._rate).T.tocsr()
        self._rewards = np.array([np.ones(len(exits)), exits / self._rate])
        self._law = initial
        self._history = np.empty((0, 2))  # after each step: the mass left, and the mass that the next step absorbs
        self._absorbed = np.empty(0)

    def _extend(self, steps: int) -> None:
        rows: list[Array] = []
        while len(self._history) + len(rows) <= steps and self._law.size:
            check_steps(len(self._history) + len(rows))
            rows.append(self._rewards @ self._law)
            self._law = self._step @ self._law
            if rows[-1][0] < 1e-280:
                rows.append(np.zeros(2))
                self._law = np.empty(0)
        if rows:
            self._history = np.vstack([self._history, rows])
            self._absorbed = np.cumsum(np.append(max(0.0, 1 - self.initial.sum()), self._history[:-1, 1]))

    def _average(self, t: Array, sequence: Function) -> Array:
        def terms(steps: Array) -> Array:
            self._extend(int(steps[-1]))
            return sequence(np.minimum(steps, len(self._history) - 1))

        ticks = self._rate * np.minimum(t, 1e18 / self._rate)
        self._extend(int(ticks.max()))
        # Long after the chain has died out, nothing changes any more.
        return poisson_average(terms, np.minimum(ticks, 4 * len(self._history) + 4000))

    def surviving(self, t: Array) -> Array:
        return self._average(t, lambda steps: self._history[steps, 0])

    def absorbed(self, t: Array) -> Array:
        return self._average(t, lambda steps: self._absorbed[steps])

    def density(self, t: Array) -> Array:
        return self._rate * self._average(t, lambda steps: self._history[steps, 1])

    def resolvent(self, s: Array, rewards: Array) -> Array:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spsolve

        identity = eye_array(len(rewards))
        return np.array([self.initial @ spsolve((point * identity - self.generator).tocsc(), rewards) for point in s])

    @cached_property
    def occupation(self) -> Function:
        from scipy.sparse.linalg import splu

        return splu((-self.generator.T).tocsc()).solve


def absorption(initial: Array, generator: Any, exits: Array | None = None) -> DenseAbsorption | SparseAbsorption:
    """Return the solver that suits the chain's size. Pass ``exits`` where row sums would lose them to rounding."""
    if exits is None:
        exits = np.maximum(-np.asarray(generator.sum(axis=1)).ravel(), 0)
    if len(initial) <= DENSE_LIMIT:
        return DenseAbsorption(initial, generator if isinstance(generator, np.ndarray) else generator.toarray(), exits)
    from scipy import sparse

    return SparseAbsorption(initial, sparse.csr_array(generator), exits)
