"""The joint law of the number present and the state of the environment."""

from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from ...numerics.qbd import level_laws, rate_matrix
from ...numerics.sparse_stationary import sparse_stationary
from ...probability.count import Count
from ...probability.counts import TabulatedCount
from ...probability.matrix_geometric import MatrixGeometricCount
from .rules import Grid, Rules, at, closed_class

_NEGLIGIBLE = 1e-13


class FiniteRoom:
    """``levels[n, state]`` holds the whole law."""

    def __init__(self, rules: Rules, capacity: int) -> None:
        self.grid, self.most = Grid(rules, capacity), capacity
        kept = np.flatnonzero(self.grid.allowed)
        kept = kept[closed_class(self.grid.rates[kept][:, kept])]
        self.law = np.zeros(self.grid.shares.shape)
        self.law.flat[kept] = sparse_stationary(self.grid.rates[kept][:, kept])
        self.levels = np.zeros((capacity + 1, rules.states))
        np.add.at(self.levels, self.grid.number, self.law)
        self.lumped = self.levels

    def count(self, weights: Array) -> Count:
        """Return the law of the number present when each state counts with its weight. The last row repeats."""
        return TabulatedCount((self.levels * at(weights, np.arange(len(self.levels)))).sum(axis=1))

    def level(self, n: int) -> Array:
        return self.levels[n] if n <= self.most else 0 * self.levels[0]

    def crowds_of(self, n: int) -> Array:
        """Return the probabilities of the crowds of n jobs."""
        return self.law[self.grid.number == n]


class UnlimitedRoom:
    """``levels`` ends where the rates stop changing. From there each level is the one before times ``ratio``."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        ups, locals_, downs = zip(*map(rules.blocks, range(max(len(rules.speeds), 2))), strict=True)
        self.ratio = rate_matrix(ups[-1], locals_[-1], downs[-1])
        censored = [*locals_[:-1], locals_[-1] + self.ratio @ downs[-1]]
        self.levels = np.array(level_laws(ups[:-1], censored, downs[1:], self.ratio))
        beyond = np.linalg.solve(np.eye(rules.states) - self.ratio.T, self.levels[-1])
        self.lumped = np.vstack([self.levels[:-1], np.maximum(beyond, 0)])

    def count(self, weights: Array) -> Count:
        rows = at(weights, np.arange(len(self.levels)))
        return MatrixGeometricCount((self.levels * rows).sum(axis=1)[:-1], self.levels[-1], self.ratio, rows[-1])

    def level(self, n: int) -> Array:
        return at(self.levels, n) @ np.linalg.matrix_power(self.ratio, max(n + 1 - len(self.levels), 0))

    def crowds_of(self, n: int) -> Array:
        return self.level(n)[None]

    @cached_property
    def most(self) -> int:
        """A number present that is practically never passed."""
        return int(self.count(np.ones((1, self._rules.states))).isf(_NEGLIGIBLE)) + 8

    @cached_property
    def grid(self) -> Grid:
        return Grid(self._rules, self.most)

    @cached_property
    def law(self) -> Array:
        rows = list(self.levels[: len(self.grid.number)])
        while len(rows) <= self.most:
            rows.append(rows[-1] @ self.ratio)
        return np.array(rows)
