import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from qlib import (
    MG1,
    MG1K,
    MXG1,
    BulkService,
    BulkServiceMG1,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    FeedbackMG1,
    FiniteSource,
    FiniteSourceMG1,
    Gamma,
    Geometric,
    LogNormal,
    Pareto,
    Uniform,
    UnstableError,
)
from qlib.numerics.panels import gauss_rule
from qlib.numerics.stationary import gth

BESIDE = np.array([1 - 1e-3, 1 - 1e-9, 1, 1 + 1e-9, 1 + 1e-3])
ALMOST_ERLANG = Gamma(2 + 1e-12, 2)


@pytest.mark.parametrize(
    "exact",
    [
        MG1K(arrival_rate=1e-4, service=Erlang(2, 2), capacity=3),
        MG1K(arrival_rate=1, service=Erlang(2, 2), capacity=40),
        MG1K(arrival_rate=4, service=Erlang(2, 2), capacity=200),
        FiniteSourceMG1(source_rate=0.03, service=Erlang(2, 2), population=40),
        MXG1(batch_rate=0.3, batch=Geometric(0.4), service=Erlang(2, 2), setup=Exponential(1)),
        FeedbackMG1(arrival_rate=0.0999, service=Erlang(2, 2), feedback=0.9),
    ],
    ids=repr,
)
def test_inversion_agrees_with_phases(exact):
    inverted = exact.replace(service=ALMOST_ERLANG)
    for name in ("wait", "sojourn"):
        found, expected = getattr(inverted, name), getattr(exact, name)
        t = expected.isf(expected.sf(0) * np.array([0.9, 0.4, 1e-3]))
        assert_allclose(found.sf(t), expected.sf(t), rtol=1e-6)
        assert found.moment(3) == pytest.approx(expected.moment(3), rel=1e-7)
    assert_allclose(inverted.number.sf(range(3)), exact.number.sf(range(3)), rtol=1e-8)


@pytest.mark.parametrize("service", [Uniform(1, 2), Empirical([1, 2, 2, 7]), Pareto(1.5, 1)])
def test_wait_with_one_place_at_its_kinks(service):
    """Only the first arrival in a service is admitted, and waits for the rest of it."""
    room = MG1K(arrival_rate=0.7, service=service, capacity=2)
    t = np.outer([1, 2], BESIDE).ravel()
    exact = service.expect(lambda x: -np.expm1(-0.7 * np.maximum(x - t[:, None], 0)), t)
    assert_allclose(room.wait.sf(t), exact, atol=3e-9)


def test_constant_service_agrees_with_the_general_method():
    exact = MG1K(arrival_rate=1.3, service=Deterministic(1), capacity=6)
    general, t = exact.replace(service=Empirical([1, 1 + 1e-11])), np.outer([1, 4], BESIDE).ravel()
    assert_allclose(general.wait.sf(t), exact.wait.sf(t), atol=1e-8)
    assert_allclose(general.workload.sf(t), exact.workload.sf(t), atol=1e-8)
    assert exact.wait.sf(5) == 0


@pytest.mark.parametrize("service", [Deterministic(1), LogNormal(-0.5, 1), Pareto(1.5, 1 / 3)])
@pytest.mark.parametrize("capacity", [1, 2, 30])
def test_a_busy_period_at_load_one_loses_one_customer(service, capacity):
    room = MG1K(arrival_rate=1, service=service, capacity=capacity)
    assert room.loss_probability * (room.busy_period.mean() + 1) == pytest.approx(1, rel=1e-9)


def test_a_hopeless_overload_and_an_empty_room():
    room = MG1K(arrival_rate=2000, service=Deterministic(1), capacity=5)
    assert room.loss_probability == pytest.approx(1 - 1 / 2000)
    assert room.wait.mean() == pytest.approx(4 - 1 / 2000)
    assert room.busy_period.mean() == math.inf
    quiet = room.replace(arrival_rate=0)
    assert (quiet.loss_probability, quiet.wait.mean(), quiet.workload.mean(), quiet.sojourn.mean()) == (0, 0, 0, 1)


@pytest.mark.parametrize("service", [LogNormal(-0.5, 1), Uniform(0, 2), Empirical([0, 1, 5])])
def test_machines_by_takacs_product(service):
    shop = FiniteSourceMG1(source_rate=0.04, service=service, population=12)
    odds = np.cumprod([1, *(1 / service.lst(0.04 * np.arange(1, 12)) - 1)])
    served = sum(math.comb(11, k) * odds[k] for k in range(12))
    assert shop.busy_period.mean() == pytest.approx(served * service.mean(), rel=1e-10)
    assert shop.sojourn.mean() == pytest.approx(12 / shop.throughput - 1 / 0.04, rel=1e-9)


def test_the_rare_chance_that_all_machines_are_down():
    general = FiniteSourceMG1(source_rate=0.002, service=Exponential(1), population=30)
    simple = FiniteSource(source_rate=0.002, service_rate=1, servers=1, population=30)
    assert_allclose(general.number.pmf(range(31)), simple.number.pmf(range(31)), rtol=1e-8)


def test_constant_service_in_fixed_batches_is_a_shifted_plain_queue():
    batches, t = MXG1(batch_rate=2.5, batch=3, service=Deterministic(0.1)), np.outer([0.1, 0.3, 0.5], BESIDE).ravel()
    whole = MG1(arrival_rate=2.5, service=Deterministic(0.3))
    exact = np.mean([whole.wait.cdf(t + 1e-15 - ahead) for ahead in (0, 0.1, 0.2)], axis=0)
    assert_allclose(batches.wait.cdf(t), exact, atol=3e-9)
    assert_allclose(batches.busy_period.cdf(t), whole.busy_period.cdf(t), atol=1e-9)


def test_repeats_of_a_constant_service_are_a_measured_law():
    repeats = FeedbackMG1(arrival_rate=0.4, service=Deterministic(1), feedback=0.5)
    attempts, t = MG1(arrival_rate=0.4, service=stats.geom(0.5)), np.outer([1, 3, 12], BESIDE).ravel()
    for name in ("wait", "sojourn", "busy_period", "number"):
        assert_allclose(getattr(repeats, name).sf(t), getattr(attempts, name).sf(t), atol=3e-9)


def test_a_constant_setup_for_single_customers():
    """The wait is the plain one plus the whole setup or a uniform part of it."""
    queue = MXG1(batch_rate=0.5, batch=1, service=Deterministic(1), setup=Deterministic(2))
    plain = MG1(arrival_rate=0.5, service=Deterministic(1)).wait
    for t in (1, 2, 2.002, 3):
        spread = integrate.quad(plain.cdf, max(0, t - 2), t, points=[1, 2])[0] / 2
        assert queue.wait.cdf(t) == pytest.approx((plain.cdf(t - 2) + spread) / 2, abs=1e-8)


@pytest.mark.parametrize(
    ("rate", "service", "most"),
    [(1e-3, Deterministic(1), 4), (3, Uniform(0, 2), 4), (18, Deterministic(1), 20), (5, Empirical([0.1, 4]), 15)],
)
def test_bulk_service_solves_the_embedded_chain(rate, service, most):
    shuttle, n = BulkServiceMG1(arrival_rate=rate, service=service, min_batch=2, max_batch=most), np.arange(700)
    jumps = n - np.maximum(n - most, 0)[:, None]
    law = gth(np.where(jumps >= 0, shuttle.arrivals_per_service.pmf(n)[jumps], 0))
    assert_allclose(shuttle.number_at_departure.pmf(n[:40]), law[:40], rtol=1e-8)
    assert_allclose(shuttle.number_at_departure.sf(n[:40]), np.cumsum(law[::-1])[::-1][1:41], rtol=1e-8)
    assert shuttle.number_at_departure.moment(3) == pytest.approx(law @ n**3, rel=1e-8)


def test_bulk_service_with_a_heavy_tail_and_with_no_limit():
    single = BulkServiceMG1(arrival_rate=0.599, service=Pareto(2.5, 1), min_batch=1, max_batch=1)
    assert single.wait.mean() == pytest.approx(MG1(arrival_rate=0.599, service=Pareto(2.5, 1)).wait.mean(), rel=1e-9)
    assert single.number.var() == math.inf
    law = single.replace(arrival_rate=2, max_batch=5).number_at_departure.pmf(np.arange(5))
    assert law @ (5 - np.arange(5)) == pytest.approx(5 - 2 * 2.5 / 1.5, rel=1e-9)  # the empty seats
    ferry = BulkServiceMG1(arrival_rate=50, service=Deterministic(2), min_batch=1, max_batch=None)
    assert ferry.wait.mean() == pytest.approx(1)


@pytest.mark.parametrize(
    ("rate", "least", "most"), [(7, 3, 5), (1e-3, 2, 2), (9.99, 4, 5), (150, 60, 100), (3, 4, None), (1, 1, 1)]
)
def test_bulk_wait_has_the_law_of_the_markov_chain(rate, least, most):
    rule = {"arrival_rate": rate, "min_batch": least, "max_batch": most}
    general, chain = BulkServiceMG1(service=Exponential(2), **rule), BulkService(service_rate=2, **rule)
    t = chain.wait.mean() * np.array([0, 1e-3, 0.3, 1, 3, 15])
    assert_allclose(general.wait.sf(t), chain.wait.sf(t), rtol=1e-7)
    assert_allclose(general.wait.pdf(t), chain.wait.pdf(t), atol=1e-8)
    assert_allclose(general.sojourn.sf(t), chain.sojourn.sf(t), atol=1e-9)
    assert general.wait.moment(3) == pytest.approx(chain.wait.moment(3), rel=1e-10)


@pytest.mark.parametrize(
    ("rate", "service", "least", "most"), [(90, Deterministic(1), 80, 100), (3, Empirical([0.2, 0.2, 2.6]), 4, 4)]
)
def test_bulk_wait_with_kinks_integrates_to_the_mean_of_littles_law(rate, service, least, most):
    shuttle = BulkServiceMG1(arrival_rate=rate, service=service, min_batch=least, max_batch=most)
    wait, mean = shuttle.wait, shuttle.queue.mean() / rate
    t, widths = gauss_rule(np.append(np.arange(0, 8, 0.1), np.arange(8, 100)))
    assert (wait.sf(t) * widths).sum() == pytest.approx(mean, rel=1e-7)
    assert (shuttle.sojourn.sf(t) * widths).sum() == pytest.approx(mean + 1, rel=1e-7)
    assert wait.pdf(1) == pytest.approx((wait.sf(1) - wait.sf(1 + 1e-4)) / 1e-4, rel=0.01)


def test_refusals():
    service = Deterministic(1)
    for model in (
        MXG1(batch_rate=1, batch=2, service=service),
        FeedbackMG1(arrival_rate=1, service=service, feedback=0.5),
        BulkServiceMG1(arrival_rate=6, service=service, min_batch=1, max_batch=3),
    ):
        for name in ("number", "wait", "sojourn", "utilization", "throughput"):
            with pytest.raises(UnstableError, match="load is 2"):
                getattr(model, name)
    with pytest.raises(ValueError, match="feedback must be below 1"):
        FeedbackMG1(arrival_rate=1, service=service, feedback=1)
    with pytest.raises(ValueError, match="max_batch must"):
        BulkServiceMG1(arrival_rate=1, service=service, min_batch=3, max_batch=2)
    with pytest.raises(ValueError, match="setup"):
        MXG1(batch_rate=0.1, batch=2, service=service, setup=Pareto(0.5, 1))
