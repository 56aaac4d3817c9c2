import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import (
    MG1,
    MG1FB,
    MG1PS,
    MG1SRPT,
    Empirical,
    Exponential,
    Gamma,
    HyperExponential,
    Pareto,
    Uniform,
    UnstableError,
    tail_approximation,
)
from tests.simulation.support import agrees

FILES = Pareto(1.5, 1 / 3)


@pytest.mark.parametrize("law", [FILES, Gamma(0.5, 0.5), Uniform(0.5, 1.5)])
@pytest.mark.parametrize(("rate", "size"), [(0.4, 1.2), (0.99, 30)])
def test_two_moments_are_those_of_the_thesis(law, rate, size):
    h1, h2, h3 = (rate * law.expect(lambda x, j=j: np.minimum(x, size) ** j, breaks=[size]) for j in (1, 2, 3))
    sojourn, spare = MG1FB(arrival_rate=rate, service=law).sojourn_given(size), 1 - h1
    assert sojourn.mean() == pytest.approx(size / spare + h2 / (2 * spare**2), rel=1e-7)
    assert sojourn.var() == pytest.approx((h3 / 3 + size * h2) / spare**3 + 0.75 * h2**2 / spare**4, rel=1e-7)
    wait, larger = MG1SRPT(arrival_rate=rate, service=law).wait_given(size), rate * law.sf(size)
    spare += larger * size
    assert wait.mean() == pytest.approx(h2 / (2 * spare**2), rel=1e-7)
    assert wait.moment(2) == pytest.approx(h3 / (3 * spare**3) + (h2 - larger * size**2) * h2 / spare**4, rel=1e-7)


@pytest.mark.parametrize("model", [MG1FB, MG1SRPT])
def test_the_average_is_that_of_the_laws_for_each_size(model):
    queue = model(arrival_rate=0.6, service=Uniform(0.5, 1.5))
    nodes, weights = np.polynomial.legendre.leggauss(14)
    laws = [queue.sojourn_given(1 + node / 2) for node in nodes]
    for measure in (lambda law: law.lst(0.4), lambda law: law.lst(1 + 2j), lambda law: law.moment(2)):
        assert measure(queue.sojourn) == pytest.approx(weights @ [measure(law) for law in laws] / 2, rel=1e-6)


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.999])
def test_with_exponential_sizes_age_tells_nothing(load):
    assert MG1FB(arrival_rate=load, service=Exponential(1)).sojourn.mean() == pytest.approx(1 / (1 - load), rel=1e-9)


@pytest.mark.filterwarnings("ignore::qlib.SimulationWarning")
@pytest.mark.parametrize("model", [MG1FB, MG1SRPT])
def test_heavy_tailed_probabilities_are_those_simulated(model):
    queue = model(arrival_rate=0.5, service=FILES)
    run = queue.simulate(customers=300_000, seed=1)
    for t in (1.1, 12):
        agrees(run.sojourn.sf(t), queue.sojourn.sf(t))
    assert queue.sojourn.var() == math.inf


def test_the_srpt_wait_has_the_moments_of_the_smaller_of_two_sizes():
    wait = MG1SRPT(arrival_rate=0.5, service=FILES).wait
    assert wait.mean() < 1
    assert wait.moment(2) == math.inf


def test_ties_go_to_the_earlier_job():
    rng, count, now, present, sojourns = np.random.default_rng(1), 60_000, 0.0, [], []
    for arrival, size in zip(np.cumsum(rng.exponential(1 / 0.3, count)), rng.choice([1.0, 3.0], count), strict=True):
        while present and now + min(present)[0] <= arrival:
            left, came = present.pop(present.index(min(present)))
            now += left
            sojourns.append(now - came)
        if present:
            min(present)[0] -= arrival - now
        now = arrival
        present.append([size, arrival])
    t, law = np.array([1.5, 3.5, 9.5]), MG1SRPT(arrival_rate=0.3, service=Empirical([1, 3])).sojourn
    assert_allclose((np.array(sojourns)[:, None] > t).mean(axis=0), law.sf(t), rtol=0.08)


@pytest.mark.parametrize("model", [MG1FB, MG1SRPT])
def test_many_measured_sizes_with_ties_are_averaged_exactly(model):
    sizes = np.arange(1, 18) / 9
    queue = model(arrival_rate=0.8, service=Empirical(sizes))
    laws = [queue.sojourn_given(size) for size in sizes]
    assert queue.sojourn.moment(2) == pytest.approx(np.mean([law.moment(2) for law in laws]), rel=1e-9)
    assert queue.sojourn.lst(0.6) == pytest.approx(np.mean([law.lst(0.6) for law in laws]), rel=1e-9)


def test_srpt_is_best_and_fb_gains_from_variable_sizes():
    given = {"arrival_rate": 0.99, "service": HyperExponential([0.9, 0.1], [9, 1 / 9])}
    assert (np.diff([model(**given).sojourn.mean() for model in (MG1SRPT, MG1FB, MG1PS, MG1)]) > 0).all()


@pytest.mark.parametrize("model", [MG1PS, MG1FB, MG1SRPT])
def test_the_tails_become_equivalent(model):
    queue, t = model(arrival_rate=0.5, service=FILES), np.array([500, 50_000])
    gaps = abs(queue.sojourn.sf(t) / tail_approximation(queue, t) - 1)
    assert gaps[1] < gaps[0] / 4 < 0.02


def test_refusals():
    with pytest.raises(ValueError, match="asymptotic_slowdown"):
        tail_approximation(MG1(arrival_rate=0.5, service=FILES), 10)
    with pytest.raises(UnstableError):
        tail_approximation(MG1FB(arrival_rate=2, service=FILES), 10)
    with pytest.raises(ValueError, match="size"):
        MG1SRPT(arrival_rate=0.5, service=FILES).residence_given(-1)


@pytest.mark.parametrize("rule", [MG1FB, MG1SRPT])
@pytest.mark.parametrize("sizes", [[0.5, 0.5, 3], np.linspace(0.1, 2, 40).tolist()])
def test_jobs_of_size_zero_delay_nobody(rule, sizes):
    plain = rule(arrival_rate=0.3, service=Empirical(sizes))
    padded = rule(arrival_rate=0.6, service=Empirical(sizes + [0] * len(sizes)))
    assert padded.sojourn_given(1.5).cdf(1.5) == pytest.approx(plain.sojourn_given(1.5).cdf(1.5), rel=1e-9)
