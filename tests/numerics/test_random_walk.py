import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib.numerics.random_walk import means_after_steps, walk_maximum


@pytest.mark.parametrize("seed", range(4))
def test_the_maximum_solves_lindleys_equation(seed):
    masses = np.random.default_rng(seed).dirichlet(np.linspace(9, 3, 12))
    law = walk_maximum(masses, -6).masses
    moved = np.convolve(law, masses)
    assert_allclose(np.append(moved[:7].sum(), moved[7:])[: len(law)], law, atol=1e-13)
    assert law.sum() == pytest.approx(1, abs=1e-12)


def test_means_after_steps_match_repeated_convolution():
    values, masses = np.linspace(1, 0, 40), np.pad([0.2, 0.5, 0, 0.3], (0, 36))
    law, means = masses, []
    for _ in range(30):
        means.append(law @ values)
        law = np.convolve(law, masses)[:40]
    assert_allclose(means_after_steps(values, masses, range(5, 30)), means[5:], atol=1e-11)
