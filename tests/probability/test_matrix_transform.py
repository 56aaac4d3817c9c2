import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import Deterministic, Empirical, Erlang, Gamma, LogNormal, Pareto, PhaseType, Uniform
from qlib.probability.matrix_transform import matrix_lst

LAWS = [
    Deterministic(1.5),
    Erlang(3, 2),
    Gamma(0.5, 0.5),
    PhaseType([0.5, 0.3], [[-3, 2], [1, -2]]),
    Uniform(1, 2),
    LogNormal(0, 1),
    Pareto(1.5, 1),
    Empirical([1, 2, 2, 5]),
]
GENERATORS = {
    "cyclic": np.array([[-1.0, 1, 0], [0, -2, 2], [3, 0, -3]]) - 0.3 * np.eye(3),
    "defective": np.array([[-2.0, 2, 0], [0, -2, 2], [0, 0, -2]]),
}


@pytest.mark.parametrize("law", LAWS, ids=repr)
@pytest.mark.parametrize("generator", GENERATORS.values(), ids=GENERATORS)
def test_matches_uniformization(law, generator):
    rate, shift = 4.0, 0.1 + 0.5j
    masses = law.poisson_count(rate).pmf(np.arange(500))
    stack = np.array([-generator, shift * np.eye(3) - generator])
    for matrix, found in zip(stack, matrix_lst(law, stack), strict=True):
        powers = [np.linalg.matrix_power(np.eye(3) - matrix / rate, n) for n in range(len(masses))]
        assert_allclose(found, np.tensordot(masses, powers, 1), atol=1e-11)


def test_a_defective_generator_gives_a_stochastic_matrix_even_for_a_heavy_tail():
    generator = np.array([[-2.0, 2, 0], [0, -2, 2], [0, 0, 0]])
    found = matrix_lst(Pareto(1.5, 1), -generator)
    assert_allclose(found.sum(axis=1), 1, atol=1e-11)
    assert_allclose(found[0, :2], Pareto(1.5, 1).poisson_count(2).pmf([0, 1]), rtol=1e-10)
