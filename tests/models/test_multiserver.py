import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from qlib import (
    GM1,
    MG1,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    GGc,
    GMc,
    HyperExponential,
    LogNormal,
    MGc,
    MGInf,
    Pareto,
    PhaseType,
    Uniform,
    UnstableError,
    batch_loss_approximation,
    compare,
    erlang_b,
    peakedness,
)
from qlib.models.multiserver.constant import ConstantServers

AWKWARD = [Deterministic(1), LogNormal(-2, 2), Pareto(1.5, 1 / 3), Empirical([0, 0.3, 0.7, 3]), Uniform(0.5, 1.5)]


@pytest.mark.parametrize("load", [0.02, 0.5, 0.999])
def test_constant_gaps_give_lamberts_function(load):
    root = -load * special.lambertw(-math.exp(-1 / load) / load).real
    assert GM1(interarrival=Deterministic(1), service_rate=1 / load).delay_probability == pytest.approx(root, 1e-10, 0)


@pytest.mark.parametrize("gap", AWKWARD)
@pytest.mark.parametrize(("servers", "load"), [(1, 0.8), (4, 0.5), (4, 0.99), (60, 0.9)])
def test_takacs_closed_form_for_the_delay_probability(gap, servers, load):
    rate = 1 / (servers * load)
    model = GMc(interarrival=gap, service_rate=rate, servers=servers)
    spare = model.delay_probability / model.wait.mean() / (servers * rate)
    assert gap.lst(servers * rate * spare) == pytest.approx(1 - spare, abs=1e-12)
    j = np.arange(1, servers + 1)
    kept = gap.lst(j * rate)
    terms = special.comb(servers, j) / np.cumprod(kept / (1 - kept)) / (1 - kept)
    total = 1 + spare * terms @ ((servers * (1 - kept) - j) / (servers * spare - j))
    assert model.delay_probability == pytest.approx(1 / total, rel=1e-7)
    assert model.number.mean() == pytest.approx(model.queue.mean() + servers * load, rel=1e-9)


def test_a_large_team_is_seldom_empty_and_says_how_seldom():
    gap = HyperExponential([0.8, 0.2], [60, 10])
    model = GMc(interarrival=gap, service_rate=1, servers=40)
    chain = GGc(interarrival=gap, service=PhaseType([1], [[-1]]), servers=40)
    assert_allclose(model.number.pmf([0, 1, 30, 300]), chain.number.pmf([0, 1, 30, 300]), rtol=1e-8)


def test_busy_period_with_constant_gaps_follows_the_ballot_theorem():
    busy = GM1(interarrival=Deterministic(1), service_rate=1.3).busy_period
    t, n = np.array([0.4, 1, 1.001, 2.5, 7, 30.3]), np.arange(40)[:, None]
    assert_allclose(busy.sf(t), (stats.poisson.pmf(n, 1.3 * t) * np.maximum(1 - n / t, 0)).sum(axis=0), atol=1e-8)


def test_constant_service_at_one_server_is_md1():
    team, single = ConstantServers(0.95, 1, 1), MG1(arrival_rate=0.95, service=Deterministic(1))
    t = [0, 0.5, 1, 3.7, 300]
    assert_allclose(team.wait.sf(t), single.wait.sf(t), rtol=1e-7)
    assert_allclose(team.wait.moment(3), single.wait.moment(3), rtol=1e-9)
    assert_allclose(team.number.pmf([0, 3, 500]), single.number.pmf([0, 3, 500]), rtol=1e-9)


@pytest.mark.parametrize(("servers", "load"), [(2, 1e-3), (5, 0.9), (100, 0.5), (300, 0.99)])
def test_constant_service_agrees_with_pollaczeks_series(servers, load):
    n = np.arange(1, 4000)
    mean, level = n * servers * load, n * servers
    excess = mean * stats.poisson.sf(level - 1, mean) - level * stats.poisson.sf(level, mean)
    model = MGc(arrival_rate=servers * load, service=Deterministic(1), servers=servers)
    assert model.wait.mean() == pytest.approx((excess / n).sum() / (servers * load), rel=1e-8, abs=0)


def test_the_queue_obeys_the_distributional_law_of_little_but_the_number_does_not():
    model = MGc(arrival_rate=2.1, service=Erlang(2, 2), servers=3)
    assert model.queue.moment(2) - model.queue.mean() == pytest.approx(2.1**2 * model.wait.moment(2))
    assert model.number.moment(2) - model.number.mean() == pytest.approx(11.64, abs=0.005)
    assert 2.1**2 * model.sojourn.moment(2) == pytest.approx(13.31, abs=0.005)


@pytest.mark.parametrize("service", [LogNormal(-0.5, 1), Erlang(50, 50)])
def test_without_an_exact_method_the_known_floats_still_answer(service):
    model = MGc(arrival_rate=3.2, service=service, servers=4)
    assert (model.load, model.utilization, model.throughput, model.loss_probability) == pytest.approx(
        (0.8, 0.8, 3.2, 0)
    )
    for measure in ("wait", "number", "delay_probability", "workload"):
        with pytest.raises(NotImplementedError, match=r"approximate_wait.*simulate\(\)"):
            getattr(model, measure)
    with pytest.raises(UnstableError):
        model.replace(arrival_rate=5).wait.mean()


def test_several_servers_compare_what_is_known():
    table = compare(MGc(arrival_rate=3.2, service=Gamma(0.5, 0.5), servers=4), customers=100_000, seed=1)
    assert {name: row.exact for name, row in table.items()} == pytest.approx({"utilization": 0.8, "throughput": 3.2})
    assert all(abs(row.exact - row.simulated) < 2 * row.simulated.half_width for row in table.values())


def test_one_server_takes_any_law_and_no_arrivals_make_no_queue():
    model = MGc(arrival_rate=0.5, service=Pareto(1.5, 0.1), servers=1)
    assert model.wait.mean() == math.inf
    assert model.replace(arrival_rate=0, servers=3).number.pmf(0) == 1


def test_a_finite_waiting_room_is_refused():
    with pytest.raises(ValueError, match="capacity must be None, or 2"):
        MGc(arrival_rate=1, service=Deterministic(1), servers=2, capacity=3)


@pytest.mark.parametrize("service", AWKWARD)
def test_a_varying_rate_conserves_customers(service):
    ward = MGInf(arrival_rate=lambda t: 2 + math.sin(t) if t < 2.2 else 0.5, service=service)
    arrivals = 4.4 + 1 - math.cos(2.2) + 0.5 * 0.7
    gone = service.expect(
        lambda s: [integrate.quad(ward.arrival_rate, 0, max(2.9 - x, 0), points=[2.2])[0] if x < 2.9 else 0 for x in s],
        [0.7, 2.9],
    )
    assert ward.transient(2.9).mean() == pytest.approx(arrivals - gone, rel=1e-8)
    slope = (ward.transient(2.801).mean() - ward.transient(2.799).mean()) / 0.002
    assert ward.departure_rate(2.8) == pytest.approx(0.5 - slope, rel=1e-5)


def test_a_rate_may_dip_to_zero():
    ward = MGInf(arrival_rate=lambda t: 1 + np.cos(t), service=Deterministic(6))
    assert ward.transient(200).mean() == pytest.approx(6 + math.sin(200) - math.sin(194), rel=1e-10)


def test_a_varying_rate_has_no_equilibrium_and_is_never_negative():
    ward = MGInf(arrival_rate=np.sin, service=Exponential(1))
    with pytest.raises(NotImplementedError, match=r"transient\(t\)"):
        ward.number.mean()
    with pytest.raises(ValueError, match="arrival rate at time"):
        ward.transient(5)
    assert "<table" in ward._repr_html_()


@pytest.mark.parametrize("service", AWKWARD)
def test_batches_have_the_variance_of_their_overlaps(service):
    ward = MGInf(arrival_rate=2, service=service, batch=Geometric(0.2))
    overlap = 1 - peakedness(interarrival=Deterministic(1), service=service)
    assert_allclose([ward.number.mean(), ward.number.var()], [10, 10 + 2 * 40 * overlap], rtol=1e-8)
    assert ward.transient(0).pmf(0) == 1
    assert ward.departure_rate([0.5, 2]) == pytest.approx(10 * service.cdf([0.5, 2]))


def test_busy_period_of_constant_stays():
    busy = MGInf(arrival_rate=2, service=Deterministic(1)).busy_period
    assert_allclose(busy.sf([0.5, 1, 1.5, 2]), [1, *(1 - math.exp(-2) * np.array([1, 2, 3]))], atol=1e-8)
    assert busy.var() == pytest.approx((math.exp(4) - 4 * math.exp(2) - 1) / 4)


def test_peakedness_is_the_limit_for_long_stays():
    gap, many = Erlang(2, 2), GMc(interarrival=Erlang(2, 2), service_rate=0.01, servers=220).number
    assert peakedness(interarrival=gap, service=Exponential(0.01)) == pytest.approx(many.var() / many.mean(), abs=1e-3)


def test_batch_loss_is_exact_in_its_two_special_cases():
    assert batch_loss_approximation(batch_rate=900, batch=1, service=Uniform(0, 2), servers=900) == pytest.approx(
        erlang_b(servers=900, offered_load=900)
    )
    servers, n = 6, np.arange(7)
    moves = np.triu(0.4 * 0.6 ** (n - n[:, None] - 1.0), 1)
    moves[:-1, -1] /= 0.4
    moves += np.diag(n[1:], -1)
    law = np.linalg.lstsq(np.vstack([(moves - np.diag(moves.sum(axis=1))).T, np.ones(7)]), np.eye(8)[7])[0]
    found = batch_loss_approximation(batch_rate=1, batch=Geometric(0.4), service=Exponential(1), servers=servers)
    assert found == pytest.approx(1 - law @ n / 2.5)
