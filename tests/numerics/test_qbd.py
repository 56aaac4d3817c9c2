import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import UnstableError
from qlib.numerics.qbd import drift_ratio, first_passage_matrix, level_laws, rate_matrix, recurrent_law
from qlib.numerics.stationary import gth
from qlib.probability.matrix_geometric import MatrixGeometricCount


def random_blocks(phases, load, seed=0):
    up, local, down = np.random.default_rng(seed).random((3, phases, phases)) * np.geomspace(1, 100, phases)[:, None]
    for _ in range(40):
        up *= load / drift_ratio(up, local, down)
    return up, local - np.diag((up + local + down).sum(axis=1)), down


@pytest.mark.parametrize("load", [1e-6, 0.8, 0.999, 1 - 1e-9])
@pytest.mark.parametrize("phases", [1, 3, 20])
def test_both_matrices_solve_their_equations(phases, load):
    up, local, down = random_blocks(phases, load)
    passage, ratio = first_passage_matrix(up, local, down), rate_matrix(up, local, down)
    assert abs(down + local @ passage + up @ passage @ passage).max() < 1e-14 * abs(local).max()
    assert abs(up + ratio @ local + ratio @ ratio @ down).max() < 1e-14 * abs(local).max()
    assert abs(np.linalg.eigvals(ratio)).max() < 1


def test_overload_is_refused():
    with pytest.raises(UnstableError, match=r"load is 1\.2"):
        rate_matrix(*random_blocks(3, 1.2))


def test_transient_phases_get_no_probability():
    assert_allclose(recurrent_law(np.array([[-1.0, 1, 0], [0, -1, 1], [0, 3, -3]])), [0, 0.75, 0.25])
    with pytest.raises(ValueError, match="more than one closed class"):
        recurrent_law(np.zeros((2, 2)))


@pytest.mark.parametrize("load", [0.5, 1, 30])
def test_finite_levels_match_the_whole_chain(load):
    up, local, down = random_blocks(3, load)
    levels = 250
    whole = sum(np.kron(np.eye(levels, k=k), block) for k, block in ((1, up), (0, local), (-1, down)))
    laws = level_laws([up] * (levels - 1), [local] * levels, [down] * (levels - 1))
    assert_allclose(np.concatenate(laws), gth(whole), rtol=1e-10, atol=1e-200)


def test_matrix_geometric_count_matches_a_long_finite_chain():
    up, local, down = random_blocks(3, 0.7)
    ratio, weights, n = rate_matrix(up, local, down), np.array([1, 0, 2.0]), np.arange(300)
    laws = level_laws([up] * 2, [local, local, local + ratio @ down], [down] * 2, ratio)
    long = np.array(level_laws([up] * 299, [local] * 300, [down] * 299))
    assert_allclose(laws, long[:3], rtol=1e-12)

    count = MatrixGeometricCount(np.array(laws[:2]) @ weights, laws[2], ratio, weights)
    masses = long @ weights / (long @ weights).sum()
    assert_allclose(count.pmf(n[:150]), masses[:150], rtol=1e-10)
    assert_allclose(count.sf(n[:150]), np.cumsum(masses[::-1])[::-1][1:151], rtol=1e-10)
    assert_allclose(count.cdf(n), np.cumsum(masses), rtol=1e-12)
    assert_allclose([count.moment(3), count.var()], [masses @ n**3, masses @ (n - masses @ n) ** 2], rtol=1e-11)
    z = np.array([0.4 + 0.5j])
    assert_allclose([count.pgf(z), 1 - (1 - z) * count._tail_pgf(z)], [[masses @ z**n]] * 2, rtol=1e-12)
    for level in (0, 1, 5):
        assert count._excess(level).moment(2) == pytest.approx(masses @ np.maximum(n - level, 0) ** 2, rel=1e-11)


@pytest.mark.parametrize("coupling", [1, 1e-13])
def test_the_drift_is_exact_however_weakly_the_phases_are_coupled(coupling):
    local = np.kron([[1, coupling], [3 * coupling, 1]], np.ones((5, 5)))
    assert drift_ratio(np.diag([1.0] * 5 + [5.0] * 5), local, 4 * np.eye(10)) == pytest.approx(0.5, rel=1e-13)
