import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import (
    BMAP,
    MMPP,
    SMPM1,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    LogNormal,
    Pareto,
    SemiMarkov,
    UnstableError,
)
from tests.models.cases.semi_markov import bursts, server, two_gaps
from tests.models.test_every_model import assert_same_law

EXAMPLE = two_gaps(Exponential(10), Exponential(5))


def test_the_roots_solve_the_determinant():
    roots = server(EXAMPLE, 10).roots
    assert 1 > roots[0] > roots[1] > 0
    for z in roots:
        kernel = EXAMPLE.transitions * [[law.lst(10 - 10 * z) for law in row] for row in EXAMPLE.holding]
        assert abs(np.linalg.det(z * np.eye(2) - kernel)) < 1e-14


@pytest.mark.parametrize("discipline", ["ps", "random"])
def test_the_transform_agrees_with_the_chain(discipline):
    by_chain, by_transform = (server(two_gaps(Erlang(2, 10), Exponential(2)), 20, discipline) for _ in range(2))
    by_transform._kernel.phases = None
    s = np.array([0.5, 3 + 40j, 1e5])
    for law in (lambda q: q.sojourn, lambda q: q.wait_found(3), lambda q: q.wait):
        found, expected = law(by_transform), law(by_chain)
        assert_allclose([found.lst(point) for point in s], expected.lst(s), rtol=1e-9)
        assert_allclose([found.moment(k) for k in (1, 2, 3)], [expected.moment(k) for k in (1, 2, 3)], rtol=1e-8)
    assert by_transform.sojourn.sf(0.2) == pytest.approx(by_chain.sojourn.sf(0.2), abs=1e-8)
    assert by_transform.sojourn.pdf(0.2) == pytest.approx(by_chain.sojourn.pdf(0.2), abs=1e-6)


def test_the_idle_period_by_quadrature_agrees_with_the_chain():
    by_chain, by_quadrature = server(EXAMPLE, 10), server(EXAMPLE, 10)
    by_quadrature._kernel.phases = None
    assert_same_law(by_quadrature.idle_period, by_chain.idle_period)
    assert by_quadrature.idle_period.pdf(0.2) == pytest.approx(by_chain.idle_period.pdf(0.2))


@pytest.mark.parametrize("discipline", ["fifo", "ps", "random"])
def test_the_conditional_laws_mix_to_the_whole(discipline):
    queue = server(EXAMPLE, 200, discipline)
    found = queue.number_at_arrival.pmf(np.arange(9))
    for name in ("wait", "sojourn"):
        laws = [getattr(queue, f"{name}_found")(count) for count in range(9)]
        whole = getattr(queue, name)
        assert found @ [law.mean() for law in laws] == pytest.approx(whole.mean(), rel=1e-8)
        assert found @ [law.sf(0.01) for law in laws] == pytest.approx(whole.sf(0.01), rel=1e-8)


def test_sharing_among_poisson_arrivals():
    queue = server(SemiMarkov([[1]], [Exponential(0.99)]), 1, "ps")
    assert queue.sojourn_found(7).mean() == pytest.approx(9 / 1.01)
    assert queue.sojourn.var() == pytest.approx(2.99 / 1.01 / 0.01**2)


def test_sharing_is_random_order_with_one_more():
    shared, drawn = server(EXAMPLE, 10, "ps"), server(EXAMPLE, 10, "random")
    assert shared.sojourn_found(2, 1).sf(0.4) == pytest.approx(drawn.wait_found(3, 1).sf(0.4))
    assert shared.sojourn_found(2, 1).sf(0.4) != pytest.approx(shared.sojourn_found(2, 0).sf(0.4))


@pytest.mark.parametrize(
    ("same", "changed", "discipline"),
    [
        (Deterministic(0.7), Deterministic(2), "ps"),
        (LogNormal(-0.5, 1), Pareto(2.5, 0.6), "random"),
        (Empirical(np.random.default_rng(1).gamma(2, 0.5, 40)), Deterministic(0), "ps"),
    ],
)
def test_other_gaps_agree_with_simulation(same, changed, discipline):
    queue = server(two_gaps(same, changed), 4, discipline)
    run = queue.simulate(customers=300_000, seed=1)
    for name in ("sojourn", "workload", "idle_period", "busy_period"):
        exact, simulated = getattr(queue, name), getattr(run, name)
        for value, estimate in ((exact.mean(), simulated.mean()), (exact.sf(0.9), simulated.sf(0.9))):
            assert abs(value - estimate) <= 2.5 * (estimate.high - estimate), name


@pytest.mark.parametrize("load", [1e-6, 0.999])
def test_extreme_loads(load):
    queue = server(two_gaps(Exponential(1.24 * load), Exponential(0.62 * load)), 1)
    assert queue.number.mean() == pytest.approx(load * queue.sojourn.mean(), rel=1e-8)
    assert queue.idle_period.mean() / queue.busy_period.mean() == pytest.approx((1 - load) / load)


def test_matching_keeps_the_law_of_the_arrivals():
    rng = np.random.default_rng(2)
    for first, second, *rates in [*np.exp(rng.uniform(-3, 3, (15, 4))), (1, 2, 0, 5), (0, 1, 2, 3), (1, 2, 3, 3)]:
        process = MMPP([[-first, first], [second, -second]], rates)
        direct, matched = (server(arrivals, 1.3 * process.rate) for arrivals in (process, process.to_semi_markov()))
        assert_allclose(matched.number.pmf([0, 1, 9]), direct.number.pmf([0, 1, 9]), rtol=1e-7)


def test_overload_has_no_equilibrium():
    for measure in ("number", "queue", "wait", "sojourn", "roots", "busy_period", "idle_period", "workload"):
        with pytest.raises(UnstableError):
            getattr(server(bursts(), 4, "ps"), measure)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: server(Exponential(1), 2), "arrivals must be a SemiMarkov"),
        (lambda: server(BMAP([[-3]], [[[2]], [[1]]]), 9), "arrivals"),
        (lambda: server(SemiMarkov(np.eye(2), [Exponential(1)] * 2), 2), "closed classes"),
        (lambda: SMPM1(arrivals=EXAMPLE, service_rate=10, discipline="lifo"), "discipline"),
        (lambda: server(EXAMPLE, 10).wait_found(-1), "count"),
        (lambda: server(EXAMPLE, 10).wait_found(1, 2), "arrival_type"),
        (lambda: MMPP([[0]], [1]).to_semi_markov(), "two phases"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
