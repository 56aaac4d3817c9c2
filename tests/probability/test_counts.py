"""Every kind of count, against sums over its own probabilities and against scipy."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from qlib import Discrete, Geometric, HyperExponential, Uniform
from qlib.probability.batches import batch_law
from qlib.probability.combinations import CountMixture, ExcessCount, sum_of_counts
from qlib.probability.counts import NegativeBinomialCount, PoissonCount, SequenceCount, TabulatedCount

N = np.arange(1500)
COUNTS = {
    "table": TabulatedCount(np.array([1.0, 0, 3, 2])),
    "geometric tail": TabulatedCount(np.array([1.0, 5, 2]), 0.8),
    "excess of a table": TabulatedCount(np.array([1.0, 5, 2]), 0.8)._excess(4),
    "discrete": Discrete({3: 0.25, 1: 0.75}),
    "geometric": Geometric(0.25),
    "always one": Geometric(1),
    "poisson": PoissonCount(7.5),
    "negative binomial": NegativeBinomialCount(0.4, 6),
    "recursion": SequenceCount(lambda size: stats.poisson(3).pmf(np.arange(size)), stats.poisson(3).moment),
    "mixture": CountMixture([0.3, 0.7], [PoissonCount(20), Geometric(0.5)]),
    "sum": sum_of_counts(PoissonCount(2), Geometric(0.3)),
    "excess": ExcessCount(PoissonCount(4), 3),
    "rare excess": ExcessCount(PoissonCount(4), 25),
    "during a phase-type time": HyperExponential([0.5, 0.5], [1, 0.2]).poisson_count(1),
    "during a uniform time": Uniform(1, 3).poisson_count(2),
}
every_count = pytest.mark.parametrize("count", COUNTS.values(), ids=COUNTS)


@every_count
def test_everything_follows_from_the_probabilities(count):
    masses = count.pmf(N)
    assert masses.sum() == pytest.approx(1, abs=1e-12)
    assert_allclose(count.cdf(N[:50]), np.cumsum(masses)[:50], rtol=1e-11)
    assert_allclose(count.sf(N[:40]), np.cumsum(masses[::-1])[::-1][1:41], rtol=1e-8, atol=1e-300)
    for k in (1, 2, 3):
        assert count.moment(k) == pytest.approx(masses @ N**k, rel=1e-10, abs=0)
    assert count.var() == pytest.approx(masses @ (N - count.mean()) ** 2, rel=1e-9)
    z = np.array([0, 0.5, -0.3 + 0.9j, 1])
    assert_allclose(count.pgf(z), z[:, None] ** N @ masses, atol=1e-12)
    assert_allclose(count._tail_pgf(z), z[:, None] ** N @ count.sf(N), atol=1e-11)


@every_count
def test_quantiles_invert_the_cdf(count):
    likely = N[count.pmf(N) > 1e-6]
    levels = count.cdf(likely)
    assert count.ppf(levels[levels < 1]).tolist() == likely[levels < 1].tolist()
    assert type(count.ppf(0.5)) is int


@every_count
def test_points_off_the_lattice(count):
    assert count.pmf([-1, 1.5, 1e30, math.inf]).tolist() == [0, 0, 0, 0]
    assert count.cdf(1.5) == count.cdf(1)
    assert count.sf([-0.5, math.inf]).tolist() == [1, 0]
    with pytest.raises(ValueError, match="n must"):
        count.pmf(math.nan)


@every_count
def test_samples_follow_the_law(count):
    draws, n = count.rvs(4000, seed=3), np.unique(count.ppf([0.1, 0.5, 0.9]))
    assert_allclose((draws[:, None] <= n).mean(axis=0), count.cdf(n), atol=4 * 0.5 / math.sqrt(len(draws)))


def test_large_counts_match_scipy():
    n = np.array([990_000, 1_000_000, 1_004_000])
    assert_allclose(PoissonCount(1e6).pmf(n), stats.poisson(1e6).pmf(n), rtol=1e-8)
    assert_allclose(NegativeBinomialCount(5e5, 2).pmf(n), stats.nbinom(5e5, 1 / 3).pmf(n), rtol=1e-10)


def test_batch_laws_are_values():
    for law in (Discrete({1: 1 / 3, 4: 2 / 3}), Geometric(0.2)):
        copy = pickle.loads(pickle.dumps(law))
        assert (copy, copy.mean(), hash(copy)) == (law, law.mean(), hash(law))
    assert batch_law("batch", 3) == batch_law("batch", {3.0: 1}) == Discrete({3: 1})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Discrete({0: 1}), "a batch size must be a whole number, 1 or more"),
        (lambda: Discrete({1: 0.5, 2: 0.4}), "sums to 0.9"),
        (lambda: Discrete([0.5, 0.5]), "must be a dict"),
        (lambda: Discrete({10**12: 1}), "limit"),
        (lambda: Geometric(0), "p must"),
        (lambda: Geometric(1.2), "p must"),
        (lambda: batch_law("batch", Uniform(1, 2)), "batch must be a law of batch sizes"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
