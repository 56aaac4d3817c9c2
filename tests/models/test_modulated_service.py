import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import ModulatedService, UnstableError


def clerk(to_fast=0.15, to_slow=0.15, rates=(8, 50), arrival_rate=10, **room):
    switching = [[1 - to_fast, to_fast], [to_slow, 1 - to_slow]]
    return ModulatedService(arrival_rate=arrival_rate, service_rates=rates, switching=switching, **room)


def test_the_closed_form_gap_of_conjecture_1():
    rng = np.random.default_rng(1)
    for load in [0.05, 0.5, 0.9, 0.99, 0.999] * 12:
        model = clerk(*rng.uniform(0.02, 0.98, 2), rates=np.exp(rng.uniform(-2, 2, 2)))
        model = model.replace(arrival_rate=10 * load / model.load)
        shares, loads, memory = model.type_shares, model.arrival_rate / model.service_rates, model.switching.trace() - 1
        b = 1 / (1 + loads * (1 - 1 / model.two_series().roots[0]))
        bracket = 1 - (1 - load) * b.prod() / (1 - shares @ (loads * b))
        gap = memory / (1 - memory) * shares.prod() * np.ptp(loads) ** 2 / (1 - load) * bracket
        assert bracket > 0
        assert model.queue.mean() == pytest.approx(model.independent().queue.mean() + gap, rel=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        clerk(),
        clerk(0.9, 0.9),
        clerk(0, 0.5, (12, 50)),
        clerk(capacity=6),
        clerk(0.15, 0.3, (5, 9), capacity=5),
        clerk(rates=(6, 30), capacity=5),
    ],
)
def test_the_two_series_agree_near_the_bottom(model):
    series, n = model.two_series(), np.arange(7)
    assert_allclose(series.evaluate(n), model.number.pmf(n), atol=1e-9)
    assert (np.diff(abs(series.roots)) <= 0).all()
    assert series.empty.sum() == pytest.approx(1 - model.utilization)


def test_the_two_series_explode_further_up():
    model = clerk(0.9, 0.15)
    assert model.two_series().roots[0] == pytest.approx(-42.5, abs=0.05)
    assert abs(model.two_series().evaluate(20)) > 1
    with pytest.raises(ValueError, match="overflows"):
        model.two_series().evaluate(500)


def test_the_sparse_processor_continues_the_dense_one():
    for capacity in (8, 9):
        model = clerk(rates=(9, 9), capacity=capacity, modulation="arrival")
        weights = (10 / 9) ** np.arange(capacity + 1)
        assert_allclose(model.number.pmf(np.arange(capacity + 1)), weights / weights.sum())
    model = clerk(capacity=9, modulation="arrival")
    assert model.number.mean() == pytest.approx(model.throughput * model.sojourn.mean())


def test_one_place():
    model = clerk(capacity=1)
    assert model.wait.mean() == model.queue.mean() == model.delay_probability == 0
    assert model.loss_probability == pytest.approx(0.725 / 1.725)
    assert model.busy_period.mean() == pytest.approx(0.0725)


@pytest.mark.parametrize("load", [1e-6, 0.999])
def test_extreme_loads(load):
    model = clerk(arrival_rate=load / 0.0725)
    assert model.wait.sf(0) == pytest.approx(load)
    assert model.queue.mean() == pytest.approx(model.arrival_rate * model.wait.mean())
    assert model.busy_period.mean() == pytest.approx(0.0725 / (1 - load))


def test_overload_has_no_equilibrium():
    model = clerk(0.15, 0.9)
    for measure in ("number", "wait", "busy_period", "idle_period", "throughput", "loss_probability"):
        with pytest.raises(UnstableError, match=r"1\.1"):
            getattr(model, measure)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: clerk(rates=(1, 2, 3)), "service_rates must have one entry"),
        (lambda: clerk(0, 0), "switching must have one closed class"),
        (lambda: clerk(modulation="job"), "modulation"),
        (lambda: clerk(capacity=0), "capacity"),
        (lambda: clerk(capacity=5000, modulation="arrival").number, "limit of 20,000"),
        (lambda: clerk(0.4, 0.6).two_series(), "rows of switching are equal"),
        (lambda: clerk(capacity=3, modulation="arrival").two_series(), "modulation"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
