"""Questions about a finite Markov chain of any size: its matrix, its period, and its passages between states."""

from typing import Any

import numpy as np
from scipy import special

from . import arguments
from .arrays import Array, read_only
from .sparse_stationary import log_stationary_weights, off_diagonal


def transition_matrix(name: str, value: Any) -> Any:
    """Check a transition matrix, dense or sparse, and remove the rounding in its row sums."""
    if not hasattr(value, "tocoo"):
        return arguments.stochastic_matrix(name, value)
    matrix = _sparse_matrix(name, value, signed_diagonal=False)
    sums = matrix.sum(axis=1)
    arguments.check_row_sums(name, sums, abs(sums - 1) <= arguments.SUM_TOLERANCE, "1")
    matrix.data = read_only(matrix.data / np.repeat(arguments.row_divisors(sums), np.diff(matrix.indptr)))
    return matrix


def rate_matrix(name: str, value: Any) -> Any:
    """Check a generator, dense or sparse, and remove the rounding in its row sums."""
    if not hasattr(value, "tocoo"):
        return arguments.generator_matrix(name, value)
    from scipy import sparse

    matrix = _sparse_matrix(name, value, signed_diagonal=True)
    sums = matrix.sum(axis=1)
    arguments.check_row_sums(name, sums, abs(sums) <= arguments.SUM_TOLERANCE * abs(matrix.diagonal()), "0")
    rates = off_diagonal(matrix)
    matrix = sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))
    read_only(matrix.data)
    return matrix


def _sparse_matrix(name: str, value: Any, signed_diagonal: bool) -> Any:
    from scipy import sparse

    if value.ndim != 2 or value.shape[0] != value.shape[1] or not value.shape[0] or value.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a square matrix of real numbers, got shape {value.shape} of {value.dtype}")
    matrix = sparse.csr_array(value, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    valid = np.isfinite(entries.data) & ((entries.data > 0) | (signed_diagonal & (entries.row == entries.col)))
    if not valid.all():
        at = np.argmin(valid)
        raise arguments.refusal(
            f"{name}[{entries.row[at]}][{entries.col[at]}]", entries.data[at], "be finite, 0 or more"
        )
    return matrix


def class_periods(moves: Any, labels: Array, closed: Array) -> Array:
    """Return the period of each closed class: the gcd of the amounts by which its moves miss a shortest route."""
    from scipy.sparse.csgraph import dijkstra

    roots = np.unique(labels, return_index=True)[1][closed]
    depth = dijkstra(moves, indices=roots, unweighted=True, min_only=True)
    sources, targets = moves.nonzero()
    inside = closed[labels[sources]]
    sources, targets = sources[inside], targets[inside]
    periods = np.zeros(len(closed), int)
    np.gcd.at(periods, labels[sources], (depth[sources] + 1 - depth[targets]).astype(int))
    return periods[closed]


def passage(rates: Any, start: int, end: int) -> tuple[float, float]:
    """Return the probability of ever moving into ``end`` from ``start``, and the mean time that it takes.

    ``rates`` holds a sparse transition matrix, or a generator without its diagonal. The trip is repeated for ever:
    once it has succeeded, or can no longer do so, it rests for a mean time of 1 and starts again. Both answers are then
    ratios of stationary weights, which need no subtraction.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order

    size = rates.shape[0]
    hopeless = np.ones(size, bool)
    hopeless[breadth_first_order(rates.T, end, return_predecessors=False)] = False
    if hopeless[start] or not rates[[start]].nnz:
        return float(start == end), np.inf
    over = hopeless | (np.arange(size) == end)
    # The extra, last state is the start as it is before the first move.
    moves = sparse.vstack([sparse.diags_array(1.0 * ~over) @ rates, rates[[start]]])
    repeated = sparse.hstack([moves, sparse.csr_array(np.append(1.0 * over, 0)[:, None])], format="csr")
    repeated.eliminate_zeros()
    met = np.sort(breadth_first_order(repeated, size, return_predecessors=False))
    logs = np.full(size + 1, -np.inf)
    logs[met] = log_stationary_weights(repeated[met][:, met])
    if hopeless[met[:-1]].any():
        return float(np.exp(logs[end] - special.logsumexp(logs[:-1][over]))), np.inf
    with np.errstate(over="ignore"):
        return 1.0, float(np.exp(np.delete(logs, end) - logs[end]).sum())
