import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from qlib import (
    CTMC,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    HyperExponential,
    LogNormal,
    Pareto,
    Renewal,
    SemiMarkov,
    Uniform,
    Weibull,
    poisson_count,
)
from qlib.probability.combinations import TimeMixture
from qlib.probability.inputs import ScipyTime

SAMPLES = np.random.default_rng(1).gamma(2, 0.5, 2000)
GAPS = {
    "uniform": Uniform(0.5, 1.5),
    "lognormal": LogNormal(-0.5, 1),
    "weibull": Weibull(0.5, 0.5),
    "pareto": Pareto(2.5, 0.6),
    "gamma": Gamma(0.5, 0.5),
    "hyperexponential": HyperExponential([0.9, 0.1], [9, 1 / 9]),
    "lattice": Empirical([0, 0.3, 0.7, 2.2]),
    "incommensurate": Empirical([1, math.sqrt(2), 1 / math.e]),
    "rounded samples": Empirical(SAMPLES.round(3)),
    "raw samples": Empirical(SAMPLES),
}


def renewal(gap):
    return Renewal(interarrival=gap)


@pytest.mark.parametrize("name", GAPS)
def test_agrees_with_many_histories_and_with_wald(name):
    gap, t, runs = GAPS[name], 3.25, 40_000
    model = renewal(gap)
    epochs = np.cumsum(np.hstack([np.zeros((runs, 1)), gap.rvs((runs, 120 if "hyper" in name else 45), 1)]), axis=1)
    counts = (epochs <= t + 1e-12).sum(axis=1) - 1
    last, following = epochs[np.arange(runs), counts], epochs[np.arange(runs), counts + 1]
    for law, seen in [(model.count(t), counts), (model.age_at(t), t - last), (model.residual_at(t), following - t)]:
        points = np.quantile(seen, [0.2, 0.5, 0.9]) + 1e-7
        assert_allclose(law.sf(points), (seen[:, None] > points).mean(axis=0), atol=0.01)
        if math.isfinite(law.moment(4)):
            assert law.moment(2) == pytest.approx(np.mean(seen**2.0), abs=5 * np.std(seen**2.0) / runs**0.5)
    mean, tolerance = model.renewal_function(t), 1e-4 if name == "raw samples" else 1e-7
    assert model.count(t).mean() == pytest.approx(mean, rel=tolerance)
    assert model.residual_at(t).mean() == pytest.approx((mean + 1) * gap.mean() - t, rel=10 * tolerance)


@pytest.mark.parametrize("shape", [0.3, 2.5, 400])
def test_the_grid_agrees_with_sums_of_gamma_laws(shape):
    exact, gridded = renewal(Gamma(shape, shape)), renewal(ScipyTime(stats.gamma(shape, scale=1 / shape)))
    times = [0, 1e-4, 0.9, 7.3, 60, 1e5]
    assert_allclose(gridded.renewal_function(times), exact.renewal_function(times), rtol=3e-8, atol=1e-12)
    n = np.arange(40)
    assert_allclose(gridded.count(7.1).pmf(n), exact.count(7.1).pmf(n), atol=2e-8)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_uniform_gaps_at_and_beside_their_kink(unit):
    model, t = renewal(Uniform(0, unit)), np.array([0.3, 0.999, 1, 1.001, 1.7])
    exact = np.exp(t) - 1 - np.maximum(t - 1, 0) * np.exp(t - 1)
    assert_allclose(model.renewal_function(t * unit), exact, rtol=3e-8)
    age, x = model.age_at(0.8 * unit), np.array([0.1, 0.5])
    assert_allclose(age.pdf(x * unit) * unit, np.exp(0.8 - x) * (1 - x), rtol=1e-4)
    assert_allclose(age.sf(x * unit), 1 - x * np.exp(0.8 - x), atol=1e-6)
    assert age.atoms() == pytest.approx({0.8 * unit: 0.2})


def test_gaps_that_mix_an_atom_with_a_density():
    gap = TimeMixture([0.4, 0.6], [Deterministic(1), Exponential(2)])
    process = Renewal(interarrival=gap)

    def reached(n, t):
        fixed = np.arange(min(n, math.floor(t)) + 1)
        fits = special.gammainc(np.maximum(n - fixed, 1), 2 * (t - fixed))
        return stats.binom.pmf(fixed, n, 0.4) @ np.where(fixed == n, 1, fits)

    for t, tolerance in [(1.999, 1e-6), (2, 2e-5), (2.5, 1e-7)]:  # M jumps, and turns a corner, at 2
        chances = [reached(n, t) for n in range(1, 40)]
        assert process.renewal_function(t) == pytest.approx(sum(chances), abs=tolerance)
        assert_allclose(process.count(t).sf(np.arange(39)), chances, atol=tolerance)
    residual, age, around = process.residual_at(2.5), process.age_at(2.5), [0.5 - 1e-9, 0.5 + 1e-9]
    assert residual.mean() == pytest.approx((sum(chances) + 1) * gap.mean() - 2.5, rel=1e-5)  # Wald's identity
    assert np.ptp(residual.cdf(around)) == pytest.approx(0.4**3, rel=1e-5)
    assert np.ptp(age.cdf(around)) == pytest.approx(0.4**2 * gap.sf(0.5), rel=1e-5)


def test_the_residual_on_a_grid_agrees_with_the_phases():
    exact, gridded = renewal(Erlang(3, 3)).residual_at(1.2), renewal(Gamma(3 + 1e-9, 3)).residual_at(1.2)
    x = np.array([0, 0.2, 1, 12])
    assert_allclose(gridded.sf(x), exact.sf(x), rtol=1e-6)
    assert_allclose(gridded.pdf(x), exact.pdf(x), rtol=1e-6)
    assert_allclose([gridded.moment(3), gridded.ppf(0.9)], [exact.moment(3), exact.ppf(0.9)], rtol=1e-6)


def test_the_age_of_a_poisson_process_is_cut_off_at_t():
    age = renewal(Exponential(2)).age_at(1)
    assert age.atoms() == pytest.approx({1: math.exp(-2)})
    assert_allclose(
        [age.sf(0.3), age.pdf(0.3), age.lst(1)], [math.exp(-0.6), 2 * math.exp(-0.6), (2 + math.exp(-3)) / 3]
    )


@pytest.mark.parametrize("gap", [Uniform(0.5, 1.5), LogNormal(-0.5, 1), Erlang(2, 2)], ids=repr)
def test_age_and_residual_settle(gap):
    model, x = renewal(gap), np.array([0.2, 0.7, 1.2])
    for law in (model.age_at(5000), model.residual_at(5000)):
        assert_allclose(law.sf(x), model.residual.sf(x), atol=1e-6)
    assert model.spread.sf(0.7) == pytest.approx(gap.expect(lambda u: u * (u > 0.7), [0.7]) / gap.mean())


def test_a_heavy_tail_keeps_bending_the_renewal_function():
    model = renewal(Pareto(1.5, 1 / 3))
    near, far = model.renewal_function([512, 512.001])  # one from the grid, the other by inversion
    assert far - near == pytest.approx(0.001, rel=0.05)
    assert model.residual.mean() == model.spread.mean() == model.residual_at(2).var() == math.inf


def test_an_event_exactly_at_t_has_happened():
    for gap in (Deterministic(0.1), Empirical([0.1, 0.1])):
        model = renewal(gap)
        assert_array_equal(model.renewal_function([0, 0.0999, 0.3, 1e9]), [0, 0, 3, 1e10])
        assert (model.count(0.3).pmf(3), model.age_at(0.3).mean(), model.residual_at(0.3).mean()) == (1, 0, 0.1)
        assert len(model.sample_path(0.3).events) == 3
    mixed = renewal(Empirical([0.1, 0.2]))
    assert_allclose(mixed.count(0.3).pmf([1, 2, 3]), [1 / 4, 5 / 8, 1 / 8])
    assert mixed.age_at(0.3).cdf(0) == pytest.approx(5 / 8)
    assert mixed.residual_at(0.3).atoms() == pytest.approx({0.1: 11 / 16, 0.2: 5 / 16})
    zeros = renewal(Empirical([0, 1]))
    assert (zeros.renewal_function(0), zeros.count(0).mean(), zeros.residual_at(0).mean()) == (1, 1, 1)


def test_sample_paths_are_seeded_and_keep_the_rate():
    model = renewal(stats.lognorm(1))
    path = model.sample_path(50_000, seed=1)
    assert path.at(50_000) == len(path.events) == pytest.approx(50_000 * model.rate, rel=0.03)
    assert_array_equal(path.events, model.sample_path(50_000, seed=1).events)


def test_batches_are_two_poisson_streams_even_when_the_first_term_underflows():
    count, triples = poisson_count(rate=500, t=4, batch={1: 0.5, 3: 0.5}), np.arange(2000)
    stream = stats.poisson(1000)
    for n in (3000, 4000, 5500):
        assert count.pmf(n) == pytest.approx(stream.pmf(triples) @ stream.pmf(n - 3 * triples), rel=1e-9, abs=0)
        assert count.sf(n) == pytest.approx(stream.pmf(triples) @ stream.sf(n - 3 * triples), rel=1e-8, abs=0)
    assert_allclose([count.mean(), count.var()], [4000, 10_000])
    assert poisson_count(rate=1, t=1, batch=100).pmf([0, 1, 200]) == pytest.approx([1 / math.e, 0, 0.5 / math.e])


def test_changing_and_random_rates():
    assert poisson_count(rate=lambda u: 1 + 50 * (12.03 < u < 12.2), t=24).mean() == pytest.approx(32.5)
    assert poisson_count(rate=lambda u: 1, t=0, batch=2).pmf(0) == 1
    assert poisson_count(rate=stats.uniform(1, 2), t=2).pmf(0) == pytest.approx((math.exp(-2) - math.exp(-6)) / 4)
    # A geometric number of geometric batches is 0, or else geometric.
    both, n = poisson_count(rate=Exponential(1), t=1, batch=Geometric(0.5)), np.arange(1, 60)
    assert_allclose(both.pmf(n), 0.5 * stats.geom(0.25).pmf(n))
    assert both.moment(3) == pytest.approx(0.5 * stats.geom(0.25).moment(3))


def test_semi_markov_with_exponential_stays_is_a_markov_chain():
    chain = CTMC([[-3, 1, 2], [4, -4, 0], [0.5, 0, -0.5]])
    process = SemiMarkov(chain.jump_chain().transitions, [Exponential(3), Exponential(4), Exponential(0.5)])
    assert_allclose(process.time_fractions(), chain.stationary())
    assert process.rate == pytest.approx(chain.stationary() @ [3, 4, 0.5])
    assert pickle.loads(pickle.dumps(process)) == process == process.replace()


def test_semi_markov_stays_may_depend_on_the_next_state():
    process = SemiMarkov([[0.5, 0.5], [1, 0]], [[Deterministic(1), Uniform(2, 8)], [stats.expon(scale=2), None]])
    assert_allclose([*process.time_fractions(), process.rate], [0.75, 0.25, 3 / 8])
    path = process.sample_path(50_000, seed=1)
    assert_allclose([*path.time_fractions(), len(path.events) / 50_000], [0.75, 0.25, 3 / 8], atol=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: poisson_count(rate=-1, t=1), "rate must"),
        (lambda: poisson_count(rate=lambda u: 1 - u, t=2), r"rate\(1"),
        (lambda: poisson_count(rate=1, t=1, batch=0), "batch must"),
        (lambda: renewal(Pareto(1, 1)), "finite mean"),
        (lambda: renewal(Exponential(1)).renewal_function([1, -1]), r"t\[1\] must"),
        (lambda: renewal(Exponential(1)).renewal_function(-1), "t must"),
        (lambda: renewal(Exponential(1)).sample_path(1e12), "limit"),
        (lambda: SemiMarkov([[0, 1], [1, 0]], [Exponential(1)]), "2 rows"),
        (lambda: SemiMarkov([[0, 1], [1, 0]], [Exponential(1), None]), r"holding\[1\]\[0\]"),
        (lambda: SemiMarkov([[1]], [Pareto(1, 1)]), "finite mean"),
        (lambda: SemiMarkov([[1]], [Deterministic(0)]).rate, "length 0"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
