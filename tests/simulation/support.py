"""Exact answers that owe nothing to the library, and the rule by which an estimate agrees with one."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qlib.simulation.run import simulate


def run_of(system, customers=300_000, **options):
    return simulate(system, customers=customers, seed=1, **options)


def agrees(estimate, exact, precision=0.08):
    """Assert that the exact value is within the 99.95% interval, and that the interval is narrow enough to tell."""
    half_width = (estimate.high - estimate.low) / 2
    assert np.all(half_width <= precision * np.abs(exact)), f"{estimate!r} is too vague to check against {exact}"
    assert np.all(np.abs(estimate - np.asarray(exact)) <= 2 * half_width + 1e-9 * np.abs(exact)), (estimate, exact)


class Chain:
    """The equilibrium of the Markov chain reached from ``start``; ``moves(state)`` yields (state, rate) pairs."""

    def __init__(self, start, moves):
        self.states, index, entries = [start], {start: 0}, []
        for source, state in enumerate(self.states):
            for target, rate in moves(state):
                if rate > 0:
                    if target not in index:
                        index[target] = len(self.states)
                        self.states.append(target)
                    entries += [(index[target], source, rate), (source, source, -rate)]
        size = len(self.states)
        entries = [entry for entry in entries if entry[0]] + [(0, column, 1.0) for column in range(size)]
        rows, columns, rates = zip(*entries, strict=True)
        self.probabilities = spsolve(sparse.csc_array((rates, (rows, columns))), np.eye(1, size)[0])

    def mean(self, function):
        values = [function(*state) if isinstance(state, tuple) else function(state) for state in self.states]
        return float(self.probabilities @ np.array(values, float))


def birth_death(up, down, top=200):
    return Chain(0, lambda n: [(n + 1, up(n) * (n < top)), (n - 1, down(n) * (n > 0))])


def pollaczek(rate, service):
    """The mean wait in M/G/1."""
    return rate * service.moment(2) / (2 * (1 - rate * service.mean()))
