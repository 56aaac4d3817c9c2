import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from qlib import ConvergenceError
from qlib.numerics.special import poisson_pmf
from qlib.numerics.stationary import gth, product_weights
from qlib.numerics.uniformization import TransitionPowers, poisson_average, transient_law

GENERATOR = np.array([[-3, 1, 2], [4, -4, 0], [0.5, 0, -0.5]])


def test_gth_solves_the_balance_equations():
    rates = np.random.default_rng(0).random((12, 12)) * (np.random.default_rng(1).random((12, 12)) < 0.5)
    generator = rates - np.diag(rates.sum(axis=1))
    assert_allclose(gth(generator) @ generator, 0, atol=1e-15)
    assert gth(GENERATOR)[0] == pytest.approx(4 / 21)


def test_gth_is_exact_on_a_nearly_decomposable_chain():
    tiny = 1e-13
    rates = np.diag([1, tiny, 1], 1) + np.diag([2, 3 * tiny, 1], -1)
    assert_allclose(gth(rates), np.array([6, 3, 1, 1]) / 11, rtol=1e-15)


def test_gth_does_not_overflow():
    law = gth(np.diag(np.full(599, 10.0), 1) + np.diag(np.ones(599), -1))
    assert_allclose(law[-2:], [0.09, 0.9], rtol=1e-14)


def test_gth_refuses_a_reducible_chain():
    with pytest.raises(ValueError, match="reducible"):
        gth(np.eye(2))


def test_product_weights_span_any_range():
    assert_allclose(product_weights(np.full(100_000, 2.0))[-3:], [0.25, 0.5, 1], rtol=1e-15)
    assert product_weights(np.array([2, 0, 5.0])).tolist() == [0.5, 1, 0, 0]


@pytest.mark.parametrize("t", [0, 0.01, 1.7, 400])
def test_transient_laws_match_the_matrix_exponential(t):
    start = np.array([0.2, 0.8, 0])
    exact = start @ linalg.expm(GENERATOR * t)
    assert_allclose(transient_law(GENERATOR, start, t), exact, atol=1e-12)
    assert_allclose(transient_law(sparse.csr_array(GENERATOR), start, t), exact, atol=1e-12)
    assert_allclose(TransitionPowers(GENERATOR).laws(start, np.array([t]))[0], exact, atol=1e-12)


def test_stepping_too_far_is_refused_and_squaring_is_not():
    with pytest.raises(ConvergenceError, match="steps"):
        transient_law(GENERATOR, np.eye(3)[0], 1e12)
    assert_allclose(TransitionPowers(GENERATOR).laws(np.eye(3)[0], np.array([1e12]))[0], gth(GENERATOR), rtol=1e-13)


@pytest.mark.parametrize(("n", "mean"), [(0, 3), (1, 1e-200), (15, 2), (16, 30), (300, 30), (10**9 + 40_000, 10**9)])
def test_poisson_pmf_has_full_precision(n, mean):
    with mpmath.workdps(50):
        exact = mpmath.mpf(mean) ** n * mpmath.exp(-mean) / mpmath.factorial(n)
    assert poisson_pmf(n, mean) == pytest.approx(float(exact), rel=2e-11 if n > 1000 else 1e-12, abs=0)


def test_poisson_average_keeps_relative_accuracy():
    means = np.array([0, 1, 900])
    assert_allclose(poisson_average(lambda n: 0.5**n, means), np.exp(-means / 2), rtol=1e-11)
