import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from qlib import ConvergenceError
from qlib.numerics import sparse_stationary as solver
from qlib.numerics.sparse_stationary import log_stationary_weights, sparse_stationary
from qlib.numerics.stationary import gth


def reversible(sources, targets, logs):
    """Metropolis rates along the given links, whose stationary weights are exp(logs)."""
    rows, columns = np.append(sources, targets), np.append(targets, sources)
    return sparse.csr_array((np.exp(np.minimum(logs[columns] - logs[rows], 0)), (rows, columns)))


def grid_links(side):
    states = np.arange(side**2).reshape(side, side)
    return np.append(states[:-1], states[:, :-1]), np.append(states[1:], states[:, 1:])


def tangle(size, seed):
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-1, 1, (size, size)) * (rng.random((size, size)) < 4 / size)
    return rates + np.roll(np.eye(size), 1, axis=1)


@pytest.mark.parametrize("size", [1, 2, 3, 48, 49, 50, 97, 200])
def test_agrees_with_dense_elimination(size):
    rates = tangle(size, seed=size)
    assert_allclose(sparse_stationary(sparse.csr_array(rates)), gth(rates), rtol=1e-12)


@pytest.mark.parametrize("reach", [1, 2])
def test_two_peaks_with_a_valley_too_deep_for_a_float(reach):
    states = np.arange(3000)
    logs = -1500 * np.sin(np.pi * states / 2999) - states / 2999
    sources = np.concatenate([states[:-step] for step in range(1, reach + 1)])
    targets = np.concatenate([states[step:] for step in range(1, reach + 1)])
    assert_allclose(log_stationary_weights(reversible(sources, targets, logs)), logs, atol=1e-9)


def test_a_shuffled_grid_that_spans_hundreds_of_orders():
    logs = -np.add.outer(9.0 * abs(np.arange(50) - 20), 14.0 * np.arange(50)).ravel()
    shuffle = np.random.default_rng(1).permutation(2500)
    rates = reversible(*grid_links(50), logs)[shuffle][:, shuffle]
    assert_allclose(log_stationary_weights(rates), logs[shuffle], atol=1e-10)


def test_a_tree_is_eliminated(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_WORK", 1e6)
    monkeypatch.setattr(solver, "_MOST_SWEEPS", 0)
    children = np.arange(1, 4095)
    logs = -30.0 * np.floor(np.log2(np.arange(1, 4096)))
    assert_allclose(log_stationary_weights(reversible(children, (children - 1) // 2, logs)), logs, atol=1e-10)


def test_a_climb_with_falls_to_the_bottom():
    size = 2000
    rates = sparse.lil_array(sparse.eye_array(size, k=1))
    rates[1:, 0] = 1
    assert_allclose(log_stationary_weights(rates)[:-1], -np.log(2) * np.arange(size - 1), atol=1e-10)


def test_transient_states_get_nothing():
    assert_allclose(sparse_stationary([[0, 1, 0], [0, 0, 2], [0, 3, 0]]), [0, 0.6, 0.4])


def test_two_closed_classes_are_refused():
    with pytest.raises(ValueError, match=r"2 closed classes.*states 0 and 2"):
        sparse_stationary([[1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]])


def test_iteration_takes_over_but_is_not_fooled_by_a_weak_link(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_WORK", 0)
    monkeypatch.setattr(solver, "_MOST_SWEEPS", 2000)
    rates = tangle(60, seed=1)
    assert_allclose(sparse_stationary(rates), gth(rates), rtol=1e-9)
    halves = np.kron(np.eye(2), rates)
    halves[0, 60], halves[60, 0] = 1e-14, 3e-14
    with pytest.raises(ConvergenceError, match="did not settle"):
        sparse_stationary(halves)
