"""Modulated, time-varying and recorded input."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from qlib import Deterministic, Exponential
from qlib.simulation.run import simulate
from qlib.simulation.systems import MarkovArrivals, MarkovRenewal, MarkovService, Station, Trace, VaryingRate
from tests.simulation.support import Chain, agrees, run_of

ONE = Exponential(1)
pytestmark = pytest.mark.filterwarnings("ignore::qlib.SimulationWarning")


def test_batch_markov_arrivals():
    d0, batches = [[-1.1, 0.1], [0.2, -0.5]], [[[0.6, 0.1], [0, 0.2]], [[0.3, 0], [0.1, 0]]]

    def moves(state):
        n, phase = state
        yield (n, 1 - phase), d0[phase][1 - phase]
        yield (n - 1, phase), 1.5 * (n > 0)
        yield from (((min(n + k + 1, 150), to), batches[k][phase][to]) for k in (0, 1) for to in (0, 1))

    run = run_of(Station(arrivals=MarkovArrivals(d0, batches), service=Exponential(1.5)))
    agrees(run.number.mean(), Chain((0, 0), moves).mean(lambda n, _: n))


def test_semi_markov_arrivals():
    transitions, rates = [[0.9, 0.1], [0.3, 0.7]], [[2, 1], [0.5, 0.25]]

    def moves(state):
        n, last, coming = state
        yield (n - 1, last, coming), 1.6 * (n > 0)
        yield from (((min(n + 1, 200), coming, to), rates[last][coming] * transitions[coming][to]) for to in (0, 1))

    arrivals = MarkovRenewal(transitions, [[Exponential(rate) for rate in row] for row in rates])
    run = run_of(Station(arrivals=arrivals, service=Exponential(1.6)))
    agrees(run.number.mean(), Chain((0, 0, 0), moves).mean(lambda n, *_: n))


def test_regular_arrivals_do_not_see_time_averages():
    run = run_of(Station(arrivals=Deterministic(1.5), service=ONE))
    agrees(run.delay_probability, brentq(lambda r: r - math.exp(-1.5 * (1 - r)), 0, 0.9))
    agrees(run.number.sf(0), 1 / 1.5)


@pytest.mark.parametrize("steps_when_lost", [False, True])
def test_modulated_service(steps_when_lost):
    switching, rates = [[0.8, 0.2], [0.1, 0.9]], [0.4, 5]

    def moves(state):
        coming, *present = state
        if present:
            yield (coming, *present[1:]), rates[present[0]]
        if len(present) < 2:
            yield from (((to, *present, coming), switching[coming][to]) for to in (0, 1))
        elif steps_when_lost:
            yield from (((to, *present), switching[coming][to]) for to in (0, 1))

    service = MarkovService(switching, [Exponential(rate) for rate in rates], steps_when_lost)
    run = run_of(Station(arrivals=ONE, service=service, capacity=2))
    agrees(run.loss_probability, Chain((0,), moves).mean(lambda _, *present: len(present) == 2))


@pytest.mark.parametrize("sine", [np.sin, math.sin])
@pytest.mark.parametrize("stop", [{"horizon": 12.0}, {"customers": 30_000}])
def test_time_varying_rate(sine, stop):
    system = Station(arrivals=VaryingRate(lambda t: 2000 * (1 + sine(t))), service=ONE, servers=math.inf)
    edges = np.arange(13.0)
    expected = np.diff(2000 * (edges - np.cos(edges)))
    counts = np.histogram(simulate(system, seed=1, **stop).path.arrival, edges)[0]
    assert np.all(abs(counts - expected) < 4 * np.sqrt(expected))


def test_a_rate_that_dies_out_ends_the_run():
    run = simulate(
        Station(arrivals=VaryingRate(lambda t: 100.0 * (t < 5)), service=ONE, servers=math.inf), seed=1, warmup=0
    )
    assert abs(run.customers - 500) < 4 * math.sqrt(500)


def test_a_negative_rate_is_refused():
    with pytest.raises(ValueError, match="arrival rate at time"):
        simulate(Station(arrivals=VaryingRate(lambda t: 3 - t), service=ONE), horizon=5)


def test_a_trace_is_replayed_exactly():
    gaps, services = np.random.default_rng(1).exponential([[1.2], [1]], (2, 20_000))
    waits = [0.0]
    for gap, service in zip(gaps[1:], services, strict=False):
        waits.append(max(waits[-1] + service - gap, 0))
    run = simulate(Station(arrivals=Trace(gaps), service=Trace(services)), customers=len(gaps), warmup=0)
    assert run.path.wait == pytest.approx(waits, abs=1e-8)
    assert run.wait.mean() == pytest.approx(np.mean(waits))
