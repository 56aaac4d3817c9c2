import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

from qlib import ErlangA, FiniteSource, MMc, OrderedEntry, UnstableError, engset, erlang_b, erlang_c

seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)


@pytest.mark.parametrize("servers", [0.3, 1, 2.5, 40, 171, 100_000])
def test_erlang_b_matches_the_recursion_in_every_regime(servers):
    spread = np.array([-20, -5, -1, 0, 1, 5.9, 6.2, 8, 40]) * math.sqrt(servers)
    loads = np.concatenate([np.maximum(servers + spread, 1e-3), [37, 45, 1e3, 1e12]])
    part = servers % 1
    blocking = np.array([float(a**part * mpmath.exp(-a) / mpmath.gammainc(part + 1, a)) for a in loads])
    for lines in part + np.arange(1, int(servers) + 1):
        blocking = loads * blocking / (lines + loads * blocking)
    assert_allclose(erlang_b(servers, loads), blocking, rtol=1e-10, atol=1e-300)


def test_the_formulas_broadcast_and_match_the_models():
    servers, loads = np.array([[100], [100_000]]), np.array([0.5, 0.99, 0.99999])
    delays = erlang_c(servers, servers * loads)
    for (row, column), delay in np.ndenumerate(delays):
        model = MMc(arrival_rate=servers[row, 0] * loads[column], service_rate=1, servers=servers[row, 0])
        assert delay == pytest.approx(model.delay_probability, rel=1e-9, abs=1e-300)
    assert erlang_b([0, 0, 3], [0, 2, 0]).tolist() == [1, 1, 0]
    assert type(erlang_b(2, 1)) is type(erlang_c(2, 1)) is type(engset(2, 5, 1)) is float


@seeded
@given(st.integers(1, 300), st.integers(1, 600), st.floats(0.01, 3))
def test_engset_is_a_truncated_binomial(servers, population, load):
    for congestion, sources in (("time", population), ("call", population - 1)):
        logs = stats.binom.logpmf(np.arange(servers + 1), sources, load / (1 + load))
        expected = math.exp(logs[-1] - np.logaddexp.reduce(logs))
        assert engset(servers, population, load, congestion) == pytest.approx(expected, rel=1e-9, abs=1e-290)
    model = FiniteSource(source_rate=load, service_rate=1, servers=servers, population=population, capacity=servers)
    assert model.loss_probability == pytest.approx(expected, rel=1e-9, abs=1e-290)
    assert model.throughput == pytest.approx(model.arrival_rate * (1 - expected), rel=1e-9)


def test_machine_repair_has_the_corrected_density():
    shop = FiniteSource(source_rate=0.2, service_rate=1, servers=3, population=15)
    n = np.arange(15)
    found = shop.number.pmf(n) * (15 - n) / (15 - shop.number.mean())
    stages = np.maximum(n - 2, 1)
    densities = math.exp(-1.5) * np.where(n < 3, 1, 1.5**stages * stats.gamma.cdf(3, stages))
    assert shop.sojourn.pdf(1.5) == pytest.approx(found @ densities, rel=1e-10)
    assert shop.load == pytest.approx(shop.utilization)


@seeded
@given(st.floats(0.1, 2), st.sampled_from([1, 3, 30]), st.sampled_from([0.05, 0.4, 1, 20]), st.sampled_from([0, 0.3]))
def test_impatient_delays_match_a_tagged_customer(load, servers, patience, balking):
    servers = min(servers, 3) if patience < 0.1 else servers
    model = ErlangA(
        arrival_rate=load * servers, service_rate=1, servers=servers, patience_rate=patience, balk_probability=balking
    )
    # State 0 is in service, and state k has k - 1 waiting ahead.
    places = model.number.isf(1e-16) + 5
    advancing = servers + patience * np.arange(places)
    tagged = np.diag(np.append(-1, -advancing - patience)) + np.diag(advancing, -1)
    start = np.append(model.number.cdf(servers - 1), (1 - balking) * model.number.pmf(servers + np.arange(places)))
    start /= start.sum()
    for law, first in ((model.sojourn, 0), (model.wait, 1)):
        rates, t = tagged[first:, first:], 1.5 * law.mean() / law.sf(0)
        later = start[first:] @ linalg.expm(rates * t)
        assert_allclose([law.sf(t), law.pdf(t)], [later.sum(), -(later @ rates).sum()], rtol=1e-8, atol=1e-15)
        third = 6 * (start[first:] @ np.linalg.matrix_power(np.linalg.inv(-rates), 3)).sum()
        assert law.moment(3) == pytest.approx(third, rel=1e-8, abs=1e-15)
    served = model.throughput / model.arrival_rate
    assert served + model.abandon_probability + model.loss_probability == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("arrival_rate", [98_500, 99_900, 100_000, 120_000])
def test_a_vast_call_centre_has_waits_that_agree_with_its_line(arrival_rate):
    model = ErlangA(arrival_rate=arrival_rate, service_rate=1, servers=100_000, patience_rate=0.5)
    for law, count in ((model.wait, model.queue), (model.sojourn, model.number)):
        assert arrival_rate * law.mean() == pytest.approx(count.mean(), rel=1e-9)
        assert law.sf(law.isf(1e-9)) == pytest.approx(1e-9, rel=1e-8)
    assert arrival_rate * model.wait.expect(lambda t: t) == pytest.approx(model.queue.mean(), rel=1e-8)
    assert model.wait.sf([1e300, math.inf]).tolist() == model.sojourn.pdf([1e300, math.inf]).tolist() == [0, 0]


def test_erlang_a_without_arrivals_or_without_equilibrium():
    desk = ErlangA(arrival_rate=0, service_rate=2, servers=2, patience_rate=1)
    assert (desk.abandon_probability, desk.wait.mean(), desk.sojourn.mean(), desk.throughput) == (0, 0, 0.5, 0)
    with pytest.raises(UnstableError, match=r"load is 1\.25"):
        desk.replace(arrival_rate=5, patience_rate=0).wait.mean()


def test_disneys_two_channels():
    a = 0.7
    first_idle = [4 * (a + 1) * (a + 2), a**2 * (3 * a + 4), 2 * a**3 * (a + 1), a**4 * (a + 1)]
    first_busy = [a * (a**2 + 8 * a + 8), a**2 * (a + 1) * (a + 4), a**3 * (a + 1) * (a + 2), a**4 * (a + 1) ** 2]
    table = np.array([first_idle, first_busy])
    model = OrderedEntry(arrival_rate=a, service_rates=[1, 1], capacities=[1, 3])
    assert_allclose(model.stationary(), table / table.sum(), rtol=1e-12)


def test_overflow_obeys_palms_equation():
    model = OrderedEntry(arrival_rate=2, service_rates=[3, 1, 0.5], capacities=[1, 1, 1])

    def transform(channel, s):
        if channel < 0:
            return 2 / (2 + s)
        hurried = transform(channel - 1, s + model.service_rates[channel])
        return hurried / (1 - transform(channel - 1, s) + hurried)

    for index, station in enumerate(model.stations):
        assert station.interoverflow.lst(0.4) == pytest.approx(transform(index, 0.4), rel=1e-12)
        assert station.interoverflow.mean() * station.arrival_rate * station.loss_probability == pytest.approx(1)
    assert model.stations[0].interdeparture.var() == pytest.approx(1 / 2**2 + 1 / 3**2)


def test_rare_events_in_ordered_entry_keep_their_digits():
    quiet = OrderedEntry(arrival_rate=1e-3, service_rates=[1] * 6, capacities=[1] * 6)
    assert quiet.loss_probability == pytest.approx(erlang_b(6, 1e-3), rel=1e-11, abs=0)
    assert quiet.stations[5].interoverflow.mean() == pytest.approx(1e3 / erlang_b(6, 1e-3), rel=1e-11)
    swamped = quiet.replace(arrival_rate=1e4)
    pooled = MMc(arrival_rate=1e4, service_rate=1, servers=6, capacity=6)
    assert swamped.busy_period.moment(2) == pytest.approx(pooled.busy_period.moment(2), rel=1e-11)
    assert "<img" in swamped._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: erlang_b([3, -1], 2), "servers must be a finite number, 0 or more, got -1"),
        (lambda: erlang_b(3, "2"), "offered_load must be a number"),
        (lambda: erlang_b([1, 2], [1, 2, 3]), r"broadcast together, got servers \(2,\), offered_load \(3,\)"),
        (lambda: erlang_c([11, 10], 10), "offered_load is 10 and servers only 10"),
        (lambda: engset(2.5, 9, 1), "servers must be a whole number"),
        (lambda: engset(2, 0, 1), "population must be a whole number, 1 or more"),
        (lambda: engset(2, 9, 1, "calls"), "congestion must be one of 'call', 'time'"),
        (lambda: FiniteSource(source_rate=1, service_rate=1, servers=3, population=9, capacity=2), "capacity must"),
        (lambda: OrderedEntry(arrival_rate=1, service_rates=[1, 1], capacities=[1, 0]), r"capacities\[1\] must"),
        (lambda: OrderedEntry(arrival_rate=1, service_rates=[1, 1], capacities=[1]), "each of the 2 service_rates"),
        (lambda: OrderedEntry(arrival_rate=1, service_rates=[1] * 40, capacities=[1] * 40).number, "limit is 300,000"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
