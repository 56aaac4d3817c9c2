import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from qlib import MXM1, EkM1, Geometric, MEk1, MXMInf, UnstableError
from qlib.numerics.stationary import gth
from qlib.probability.counts import NegativeBinomialCount, TabulatedCount

BATCHES = [{1: 0.5, 4: 0.5}, 3, Geometric(0.6), TabulatedCount(np.array([0, 1, 0, 2]), 0.4)]


def generator_of(model, size=160):
    n = np.arange(size)
    rates = model.batch_rate * model.batch.pmf(n - n[:, None])
    rates += np.diag(model.service_rate * (n[1:] if isinstance(model, MXMInf) else np.ones(size - 1)), -1)
    return rates - np.diag(rates.sum(axis=1))


@pytest.mark.parametrize("kind", [MXM1, MXMInf])
@pytest.mark.parametrize("batch", BATCHES)
def test_matches_a_directly_solved_chain(kind, batch):
    model, n = kind(batch_rate=0.3, batch=batch, service_rate=2), np.arange(25)
    rates = generator_of(model)
    law = gth(rates)
    assert_allclose(model.number.pmf(n), law[n], rtol=1e-8)
    departures = law[1:] * rates.diagonal(-1)
    assert_allclose(model.number_at_departure.pmf(n), departures[n] / departures.sum(), rtol=1e-8)
    later = linalg.expm(1.3 * rates)
    for initial in (0, 5):
        assert_allclose(model.transient(1.3, initial).pmf(n), later[initial, n], atol=1e-12)
        assert model.transient(0, initial).pmf(initial) == pytest.approx(1)
    assert_allclose(model.transient(1e9, 5).pmf(n), law[n], atol=1e-10)

    start, stay = rates[0, 1:] / model.batch_rate, np.linalg.inv(-rates[1:, 1:])
    running = start @ linalg.expm(1.3 * rates[1:, 1:])
    assert_allclose([model.busy_period.sf(1.3), model.busy_period.pdf(1.3)], [running.sum(), 2 * running[0]], atol=1e-8)
    assert model.busy_period.moment(3) == pytest.approx(6 * (start @ stay @ stay @ stay).sum(), rel=1e-7)


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    st.sampled_from([1e-9, 0.01, 0.5, 0.99, 0.999, 0.999999]),
    st.dictionaries(st.integers(1, 60), st.floats(1e-6, 1), min_size=1, max_size=4),
)
def test_moments_match_the_generating_function(load, weights):
    batch = {size: weight / sum(weights.values()) for size, weight in weights.items()}
    first, second, third = (sum(chance * size**k for size, chance in batch.items()) for k in (1, 2, 3))
    model = MXM1(batch_rate=load / first, batch=batch, service_rate=1)
    odds = model.load / (1 - model.load)
    mean = odds * (second + first) / (2 * first)
    assert model.number.mean() == pytest.approx(mean, rel=1e-9)
    assert model.number.var() == pytest.approx(
        odds * (2 * third + 3 * second + first) / (6 * first) + mean**2, rel=1e-9
    )
    assert model.delay_probability == pytest.approx(1 - (1 - load) / first)


@pytest.mark.parametrize("load", [0.0, 0.3, 0.999])
def test_geometric_batches_give_an_exponential_sojourn(load):
    model, rate = MXM1(batch_rate=load * 0.02, batch=Geometric(0.02), service_rate=1), 0.02 * (1 - load)
    assert_allclose(model.sojourn.sf(np.array([0.1, 3, 100]) / rate), np.exp([-0.1, -3, -100]), rtol=1e-8)


def test_geometric_batches_give_a_negative_binomial_crowd():
    model, n = MXMInf(batch_rate=900, batch=Geometric(0.25), service_rate=1), [2500, 3600, 5000]
    assert_allclose(model.number.pmf(n), NegativeBinomialCount(1200, 3).pmf(n), rtol=1e-8)
    assert model.transient(0.5, initial=40).mean() == pytest.approx(3600 - 3560 * math.exp(-0.5))


@pytest.mark.parametrize("phases", [2, 7, 1000])
@pytest.mark.parametrize("load", [1e-6, 0.8, 0.999])
def test_erlang_stages_match_the_general_formulas(phases, load):
    served, z = MEk1(arrival_rate=load, service_rate=1, phases=phases), 0.6
    transform = math.exp(-phases * math.log1p(load * (1 - z) / phases))
    assert served.wait.mean() == pytest.approx(load * (1 + 1 / phases) / (2 * (1 - load)), rel=1e-9)
    assert served.number.pgf(z) == pytest.approx((1 - load) * (1 - z) * transform / (transform - z), rel=1e-9)
    spaced = EkM1(arrival_rate=load, service_rate=1, phases=phases)
    free = spaced.number_at_arrival.pmf(0)
    assert spaced.delay_probability == pytest.approx((1 + free / (phases * load)) ** -phases, rel=1e-10, abs=1e-300)
    assert spaced.busy_period.mean() == pytest.approx(1 / free)


def test_stages_in_time():
    model = MEk1(arrival_rate=1.5, service_rate=1, phases=2)
    stages = linalg.expm(2 * generator_of(MXM1(batch_rate=1.5, batch=2, service_rate=2)))[6]
    assert_allclose(model.transient(2, initial=3).cdf(np.arange(20)), np.cumsum(stages)[:40:2], atol=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        MXM1(batch_rate=0.6, batch=2, service_rate=1),
        MEk1(arrival_rate=1.2, service_rate=1, phases=2),
        EkM1(arrival_rate=1.2, service_rate=1, phases=2),
    ],
)
@pytest.mark.parametrize("name", ["number", "queue", "wait", "sojourn", "workload", "utilization", "throughput"])
def test_overload_has_no_equilibrium(model, name):
    with pytest.raises(UnstableError, match=r"the load is 1\.2,"):
        getattr(model, name)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="batch must be a law of batch sizes"):
        MXM1(batch_rate=1, batch=2.5, service_rate=9)
    with pytest.raises(ValueError, match="phases must be a whole number, 1 or more, got 0"):
        MEk1(arrival_rate=1, service_rate=2, phases=0)
    with pytest.raises(ValueError, match="arrival_rate must be a finite number above 0"):
        EkM1(arrival_rate=0, service_rate=2, phases=2)
    with pytest.raises(ValueError, match="a batch of this size needs"):
        MXM1(batch_rate=1e-7, batch=10**6, service_rate=1).number.mean()
    with pytest.raises(ValueError, match="t must"):
        MXMInf(batch_rate=1, batch=2, service_rate=1).transient(-1)
