"""Each feature of a station whose services run to their end, against an exact result."""

import math

import numpy as np
import pytest

from qlib import Deterministic, Discrete, Erlang, Exponential, Gamma, Geometric, Uniform
from qlib.simulation.systems import Station, Vacation
from tests.simulation.support import Chain, agrees, birth_death, pollaczek, run_of

ONE = Exponential(1)
SERVICE = Erlang(2, 2)


def poisson(rate, service=SERVICE, **features):
    return run_of(Station(arrivals=Exponential(rate), service=service, **features))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_every_measure_of_mm1_in_any_unit(unit):
    run = poisson(0.6 / unit, Exponential(1 / unit))
    for count in (run.number, run.number_at_arrival, run.number_at_departure):
        agrees(count.pmf([0, 1, 4]), 0.4 * 0.6 ** np.array([0, 1, 4]))
        agrees(count.var(), 0.6 / 0.16)
    agrees(run.queue.mean(), 0.9)
    for time in (run.wait, run.workload):
        agrees(time.sf(unit * np.array([0, 1, 5])), 0.6 * np.exp(-0.4 * np.array([0, 1, 5])))
        agrees(time.ppf(0.9), unit * math.log(6) / 0.4)
    agrees(run.sojourn.std(), 2.5 * unit)
    agrees(run.busy_period.mean(), 2.5 * unit)
    agrees(run.idle_period.moment(2), 2 * (unit / 0.6) ** 2)
    agrees(run.interdeparture.cdf(unit), 1 - math.exp(-0.6))
    agrees(run.interdeparture.moment(5), 120 * (unit / 0.6) ** 5, precision=0.2)
    agrees(run.utilization, 0.6)
    agrees(run.delay_probability, 0.6)
    agrees(run.throughput, 0.6 / unit)


@pytest.mark.parametrize("discipline", ["fifo", "lifo", "random"])
def test_servers_and_finite_room(discipline):
    run = poisson(3.5, ONE, servers=3, capacity=6, discipline=discipline)
    chain = birth_death(lambda n: 3.5, lambda n: min(n, 3), top=6)
    loss = chain.probabilities[6]
    agrees(run.number_at_arrival.pmf(range(7)), chain.probabilities)
    agrees(run.number_at_departure.pmf(range(6)), chain.probabilities[:6] / (1 - loss))
    agrees(run.loss_probability, loss)
    agrees(run.wait.mean(), chain.mean(lambda n: max(n - 3, 0)) / (3.5 * (1 - loss)))
    agrees(run.workload.mean(), chain.mean(lambda n: n))
    agrees(run.full_busy_period.mean(), chain.probabilities[3:].sum() / (3.5 * chain.probabilities[2]))


@pytest.mark.parametrize(("discipline", "factor"), [("fifo", 1), ("lifo", 1 / 0.4), ("random", 1 / 0.7)])
def test_the_order_of_service_shows_in_the_second_moment(discipline, factor):
    agrees(poisson(0.6, ONE, discipline=discipline).wait.moment(2), factor * 2 * 0.6 / 0.16)


def test_infinite_servers_with_batches():
    run = poisson(5, Deterministic(2), servers=math.inf, batch=Discrete({1: 0.5, 3: 0.5}))
    agrees(run.number.mean(), 10 * 2)
    agrees(run.number.var(), 10 * 5)
    assert run.wait.mean() == run.utilization == 0


def test_batches_in():
    run = poisson(0.25, ONE, batch=Geometric(0.5))
    agrees(run.number.mean(), 0.25 * (6 + 2) / (2 * 0.5))
    agrees(run.sojourn.mean(), 4)
    agrees(run.number_at_arrival.pmf(0), 0.5)
    agrees(run.delay_probability, 1 - 0.5 / 2)


def test_a_batch_is_admitted_as_far_as_it_fits():
    run = poisson(0.5, ONE, batch=Discrete({3: 1}), capacity=4)
    chain = Chain(0, lambda n: [(min(n + 3, 4), 0.5), (n - 1, n > 0)])
    agrees(run.loss_probability, chain.mean(lambda n: max(n - 1, 0)) / 3)


@pytest.mark.parametrize(("least", "most", "servers"), [(2, 4, 1), (3, 3, 2), (2, None, 2)])
def test_bulk_service(least, most, servers):
    def load(busy, waiting):
        return (
            (busy + 1, max(waiting - (most or waiting), 0)) if busy < servers and waiting >= least else (busy, waiting)
        )

    def moves(state):
        busy, waiting = state
        return [(load(busy, waiting + 1), 2.5 * (waiting < 150)), (load(busy - 1, waiting), busy)]

    chain = Chain((0, 0), moves)
    run = poisson(2.5, ONE, min_batch=least, max_batch=most, servers=servers)
    queue, busy = chain.mean(lambda _, waiting: waiting), chain.mean(lambda busy, _: busy)
    agrees(run.queue.mean(), queue)
    agrees(run.number.mean(), queue + 2.5)
    agrees(run.wait.mean(), queue / 2.5)
    agrees(run.utilization, busy / servers)
    agrees(run.batch_size.mean(), 2.5 / busy)
    agrees(run.interdeparture.mean(), 1 / busy)
    if servers == 1:
        agrees(run.number_at_departure.mean(), chain.mean(lambda busy, waiting: busy * waiting) / busy)
        agrees(run.full_busy_period.mean(), busy / chain.mean(lambda busy, waiting: busy * (waiting < least)))
    assert run.customer_batch_size.mean() == pytest.approx(run.batch_size.moment(2) / run.batch_size.mean())


@pytest.mark.parametrize("capacity", [None, 4])
def test_finite_population(capacity):
    run = poisson(0.4, ONE, servers=2, population=6, capacity=capacity)
    chain = birth_death(lambda n: 0.4 * (6 - n), lambda n: min(n, 2), top=capacity or 6)
    agrees(run.number.mean(), chain.mean(lambda n: n))
    agrees(run.number_at_arrival.mean(), chain.mean(lambda n: n * (6 - n)) / chain.mean(lambda n: 6 - n))
    agrees(run.throughput, chain.mean(lambda n: min(n, 2)))


@pytest.mark.parametrize("discipline", ["fifo", "lifo", "random"])
def test_balking_and_impatience(discipline):
    run = poisson(3, ONE, servers=2, patience=Exponential(0.5), balk_probability=0.2, discipline=discipline)
    chain = birth_death(lambda n: 3 if n < 2 else 2.4, lambda n: min(n, 2) + 0.5 * max(n - 2, 0), top=60)
    queue, balked = chain.mean(lambda n: max(n - 2, 0)), 0.2 * chain.mean(lambda n: n >= 2)
    agrees(run.abandon_probability, 0.5 * queue / 3)
    agrees(run.loss_probability, balked)
    agrees(run.wait.mean(), queue / (3 * (1 - balked)))
    agrees(run.throughput, chain.mean(lambda n: min(n, 2)))
    assert set(run.path.outcome) == {"served", "lost", "abandoned"}


def test_first_service():
    run = poisson(0.5, first_service=Deterministic(3))
    empty = 0.5 / (0.5 + 1.5)
    agrees(run.number.pmf(0), empty)
    agrees(run.wait.mean(), 0.5 * (empty * 9 + (1 - empty) * 1.5) / (2 * 0.5))


def test_immediate_feedback():
    run = poisson(0.3, Deterministic(1), feedback=0.5)
    agrees(run.wait.mean(), 0.3 * 6 / (2 * 0.4))
    agrees(run.sojourn.cdf(1), 0.4 * 0.5)


@pytest.mark.parametrize("setup_is_busy", [False, True])
def test_threshold_and_setup(setup_is_busy):
    run = poisson(0.5, threshold=3, setup=Deterministic(2), setup_is_busy=setup_is_busy)
    extra = (3 * 2 / 0.5 + 2 * 3 * 2 + 0.5 * 4) / (2 * (3 + 0.5 * 2))
    agrees(run.wait.mean(), pollaczek(0.5, SERVICE) + extra)
    agrees(run.cycle_rate, 1 / 16)
    agrees(run.off_probability, 6 / 16)
    agrees(run.busy_period.mean(), 10 if setup_is_busy else 8)
    agrees(run.utilization, 0.5)


def test_work_threshold():
    # The services that first sum to more than 2 number 1 + Poisson(2).
    agrees(poisson(0.5, ONE, work_threshold=2).cycle_rate, 0.25 / 3)
    agrees(poisson(5, Deterministic(0.1), work_threshold=0.3).cycle_rate, 2.5 / 4)


@pytest.mark.parametrize(
    ("rules", "wait"),
    [
        ({}, 0.45 / 1.4 + 0.5),
        ({"multiple": False}, 0.45 / 1.4 + 0.3 / (2 * (0.3 + math.exp(-0.3)))),
        ({"gated": True}, 0.45 / 1.4 + 0.5 + 0.3 / 0.7),
        ({"limit": 1}, 0.3 * 4.5 / (2 * 0.4) + 0.5),
        ({"continue_probability": 0.0}, 0.3 * 4.5 / (2 * 0.4) + 0.5),
        ({"continue_probability": 0.5}, 0.3 * 3 / (2 * 0.55) + 0.5),
    ],
)
def test_vacations(rules, wait):
    agrees(poisson(0.3, vacation=Vacation(Deterministic(1), **rules)).wait.mean(), wait)


def test_a_threshold_tested_as_each_vacation_ends():
    def moves(state):
        n, on = state
        done = (n - 1, n > 1) if on else (n, n >= 3)
        return [((n + 1, on), 0.5 * (n < 80)), (done, 1 if on else 0.7)]

    run = poisson(0.5, ONE, threshold=3, vacation=Vacation(Exponential(0.7)))
    agrees(run.number.mean(), Chain((0, False), moves).mean(lambda n, _: n))


def test_retrials():
    run = poisson(0.5, Gamma(0.5, 0.5), retrial_rate=0.8)
    wait = pollaczek(0.5, Gamma(0.5, 0.5)) + 0.5 / (0.8 * 0.5)
    agrees(run.wait.mean(), wait)
    agrees(run.orbit.mean(), 0.5 * wait)


def test_retrials_with_two_servers_and_a_finite_orbit():
    def moves(state):
        busy, orbit = state
        if busy == 2:
            return [((2, orbit + 1), 2 * (orbit < 3)), ((1, orbit), 2)]
        return [((busy + 1, orbit), 2), ((busy + 1, orbit - 1), 0.5 * orbit), ((busy - 1, orbit), busy)]

    chain, run = Chain((0, 0), moves), poisson(2, ONE, servers=2, retrial_rate=0.5, capacity=5)
    agrees(run.orbit.mean(), chain.mean(lambda _, orbit: orbit))
    agrees(run.loss_probability, chain.mean(lambda *state: state == (2, 3)))


def test_atoms_are_exact():
    run = poisson(0.5 / 0.3, Deterministic(0.3))
    assert run.sojourn.cdf(0.3 * (1 - 1e-7)) == 0
    agrees(run.sojourn.cdf(0.3), 0.5)
    assert run.sojourn.ppf(0.25) == pytest.approx(0.3, rel=1e-9)
    assert run.wait.ppf(0.4) == 0
    # Borel's law: a busy period is a whole number of services.
    agrees(run.busy_period.cdf([0.3, 0.6, 0.89]), np.cumsum([math.exp(-0.5), 0.5 * math.exp(-1), 0]))


def test_binning_costs_far_less_than_the_interval():
    run = run_of(Station(arrivals=Uniform(0.2, 2.6), service=SERVICE), customers=100_000, warmup=0)
    points, levels = np.array([0.01, 0.7, 2.0, 6.0]), [0.1, 0.5, 0.99]
    tail, quantiles = run.sojourn.sf(points), run.sojourn.ppf(levels)
    assert np.all(abs(tail - (run.path.sojourn[:, None] > points).mean(axis=0)) < 0.05 * (tail.high - tail.low))
    assert np.all(abs(quantiles - np.quantile(run.path.sojourn, levels)) < 0.05 * (quantiles.high - quantiles.low))
    assert run.wait.var() == pytest.approx(run.path.wait.var(), rel=1e-9)


@pytest.mark.parametrize(
    "features",
    [
        {"discipline": "ps", "patience": ONE},
        {"discipline": "srpt", "servers": 2},
        {"servers": 2, "setup": ONE},
        {"retrial_rate": 1, "max_batch": 2},
        {"population": 3, "batch": Geometric(0.5)},
        {"speeds": [1, 2], "threshold": 2},
    ],
)
def test_features_that_do_not_go_together_are_refused(features):
    with pytest.raises(ValueError, match="cannot be simulated with"):
        Station(arrivals=ONE, service=ONE, **features)
