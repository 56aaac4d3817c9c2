import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from qlib import MM1, MMc, MMInf, UnstableError
from qlib.numerics.stationary import gth

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)


@seeded
@given(st.floats(0.05, 3), st.integers(1, 6), st.integers(0, 10))
def test_finite_room_matches_a_directly_solved_chain(load, servers, places):
    capacity = servers + places
    model = MMc(arrival_rate=load * servers, service_rate=1, servers=servers, capacity=capacity)
    deaths = np.minimum(np.arange(1, capacity + 1), servers)
    law = gth(np.diag(np.full(capacity, load * servers), 1) + np.diag(deaths, -1))
    assert_allclose(model.number.pmf(np.arange(capacity + 1)), law, rtol=1e-12)

    # A tagged customer: state 0 is in service, state k still awaits k departures.
    tagged = servers * (np.eye(places + 1, k=-1) - np.eye(places + 1))
    tagged[0, 0] = -1
    start = np.append(law[:servers].sum(), law[servers:-1]) / law[:-1].sum()
    assert model.sojourn.sf(2.5) == pytest.approx((start @ linalg.expm(2.5 * tagged)).sum(), rel=1e-10)


@seeded
@given(st.floats(0.3, 0.999), st.sampled_from([1, 2, 7, 170, 10_000]))
def test_delays_match_erlangs_formula_in_high_precision(load, servers):
    model = MMc(arrival_rate=load * servers, service_rate=1, servers=servers)
    with mpmath.workdps(40):
        offered = mpmath.mpf(model.offered_load)
        blocking = offered**servers * mpmath.exp(-offered) / mpmath.gammainc(servers + 1, offered)
        delayed = float(blocking / (1 - offered / servers * (1 - blocking)))
    spare = servers - model.offered_load
    assert model.delay_probability == pytest.approx(delayed, rel=1e-10, abs=1e-290)
    assert model.wait.sf(200 / spare) == pytest.approx(delayed * math.exp(-200), rel=1e-9, abs=1e-290)
    assert model.queue.mean() == pytest.approx(delayed * model.offered_load / spare, rel=1e-9, abs=1e-290)


def test_a_huge_room_at_load_one_is_uniform():
    model = MM1(arrival_rate=1, service_rate=1, capacity=100_000)
    assert model.number.mean() == pytest.approx(50_000, rel=1e-12)
    assert model.loss_probability == pytest.approx(1 / 100_001, rel=1e-12)
    assert model.sojourn.sf(25_000) == pytest.approx(0.75, rel=1e-10)
    assert model.sojourn.ppf(0.5) == pytest.approx(50_000, rel=1e-10)


def test_heavy_overload_keeps_the_server_busy():
    model = MM1(arrival_rate=1e15, service_rate=1, capacity=3)
    assert model.throughput == pytest.approx(1, rel=1e-12)
    assert model.sojourn.mean() == pytest.approx(3, rel=1e-12)


def test_quantiles_inside_the_atom_are_zero():
    assert MM1(arrival_rate=0.3, service_rate=1).wait.ppf([0.1, 0.7]).tolist() == [0, 0]


@pytest.mark.parametrize("capacity", [None, 4])
def test_without_arrivals_a_visitor_would_not_wait(capacity):
    model = MMc(arrival_rate=0, service_rate=2, servers=2, capacity=capacity)
    assert (model.number.mean(), model.wait.mean(), model.sojourn.mean(), model.throughput) == (0, 0, 0.5, 0)


@pytest.mark.parametrize("arrival_rate", [0.3, 0.45])
def test_overload_can_be_built_and_shown_but_has_no_equilibrium(arrival_rate):
    model = MMc(arrival_rate=arrival_rate, service_rate=0.1, servers=3)
    assert "must be below 1" in model._repr_html_()
    for name in ("number", "queue", "wait", "sojourn", "workload", "throughput", "utilization", "delay_probability"):
        with pytest.raises(UnstableError, match=f"load is {arrival_rate / 0.3:g}"):
            getattr(model, name)


def test_numbers_are_accepted_in_any_guise():
    plain = MMc(arrival_rate=2.5, service_rate=1, servers=14)
    assert MMc(arrival_rate=Fraction(5, 2), service_rate=np.float32(1), servers=14.0) == plain
    assert plain.replace(servers=np.int64(14)) == plain
    assert repr(plain) == "MMc(arrival_rate=2.5, service_rate=1, servers=14)"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"servers": 2.5}, "servers must be a whole number, 1 or more, got 2.5"),
        ({"servers": 0}, "servers must"),
        ({"service_rate": 0}, "service_rate must be a finite number above 0, got 0"),
        ({"capacity": 2}, "capacity must .* 3 or more .it counts the customers in service., got 2"),
        ({"tellers": 2}, "no argument 'tellers'"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        MMc(arrival_rate=1, service_rate=1, servers=3).replace(**changes)


def test_an_oversized_room_is_refused_before_it_is_allocated():
    with pytest.raises(ValueError, match="limit is 20,000,000"):
        MM1(arrival_rate=1, service_rate=1, capacity=10**12).number.mean()


def test_infinite_servers_cope_with_any_load():
    assert MMInf(arrival_rate=1e12, service_rate=1).number.ppf(0.5) == 10**12
