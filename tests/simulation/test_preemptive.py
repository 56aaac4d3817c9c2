"""Sharing, size-based scheduling, priorities and varying speed, against exact results."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from qlib import Deterministic, Erlang, Exponential, Gamma, Uniform
from qlib.simulation.systems import Environment, PriorityStation, Station
from tests.simulation.support import Chain, agrees, birth_death, pollaczek, run_of

ONE = Exponential(1)
SWAP = [[0, 1], [1, 0]]


@pytest.mark.parametrize("discipline", ["ps", "preemptive_lifo"])
def test_the_symmetric_disciplines_are_insensitive(discipline):
    run = run_of(Station(arrivals=Exponential(0.6), service=Gamma(0.5, 0.5), discipline=discipline))
    agrees(run.number.pmf([0, 1, 3]), 0.4 * 0.6 ** np.array([0, 1, 3]))
    agrees(run.sojourn.mean(), 2.5)
    agrees(run.workload.mean(), pollaczek(0.6, Gamma(0.5, 0.5)))
    assert run.delay_probability == 0


def test_sharing_is_not_first_come_first_served():
    run = run_of(Station(arrivals=Exponential(0.5), service=ONE, discipline="ps"))
    agrees(run.sojourn.var(), 4 * 2.5 / 1.5)


@pytest.mark.parametrize("features", [{"speeds": [1, 2, 3]}, {"servers": 3}])
def test_sharing_with_speeds_and_finite_room(features):
    run = run_of(Station(arrivals=Exponential(3), service=Erlang(3, 3), discipline="ps", capacity=6, **features))
    chain = birth_death(lambda n: 3, lambda n: min(n, 3), top=6)
    agrees(run.number.pmf(range(7)), chain.probabilities)
    agrees(run.loss_probability, chain.probabilities[6])
    agrees(run.workload.mean(), chain.mean(lambda n: n) * 2 / 3)
    agrees(run.utilization, chain.mean(lambda n: min(n, 3) / 3 if "servers" in features else n > 0))


def test_fb_and_srpt():
    def fb(x):
        spare = 1 - 0.6 * (x - x**2 / 4)
        return 0.6 * (x**2 - x**3 / 3) / (2 * spare**2) + x / spare

    def srpt(x):
        residence = quad(lambda y: 1 / (1 - 0.15 * y**2), 0, x)[0]
        return 0.6 * (x**2 - x**3 / 3) / (2 * (1 - 0.15 * x**2) ** 2) + residence

    for discipline, given_size in (("fb", fb), ("srpt", srpt)):
        run = run_of(Station(arrivals=Exponential(0.6), service=Uniform(0, 2), discipline=discipline))
        agrees(run.sojourn.mean(), quad(given_size, 0, 2)[0] / 2)
        agrees(run.workload.mean(), pollaczek(0.6, Uniform(0, 2)))


def test_under_fb_equal_jobs_leave_together():
    run = run_of(Station(arrivals=Exponential(0.5), service=Deterministic(1), discipline="fb"))
    agrees(run.sojourn.mean(), 0.5 / (2 * 0.25) + 2)


def two_classes(discipline, low):
    arrivals = [Exponential(0.4), Exponential(0.2)]
    return run_of(
        PriorityStation(
            arrivals=arrivals, service=[Deterministic(0.5), low], discipline=discipline, names=["high", "low"]
        )
    )


@pytest.mark.parametrize(
    ("discipline", "high", "low"),
    [("fifo", 0.2 / 0.6, 0.2 / 0.6), ("nonpreemptive", 0.2 / 0.8, 0.2 / 0.48), ("resume", 0.05 / 0.8, 0.2 / 0.48)],
)
def test_priority_waits(discipline, high, low):
    run = two_classes(discipline, Erlang(2, 2))
    agrees(run.high.wait.mean(), high)
    agrees(run.classes[1].wait.mean(), low)
    agrees(run.low.utilization, 0.2)
    agrees(run.utilization, 0.4)
    agrees(run.workload.mean(), 0.2 / 0.6)
    agrees(run.number.mean(), 0.4 * high + 0.2 * low + 0.2 + 0.2 / (0.8 if discipline == "resume" else 1))


@pytest.mark.parametrize(
    ("discipline", "completion"),
    [
        ("resume", 1 / 0.8),
        ("repeat_identical", (math.expm1(0.8) / 0.8 - 1) / (0.4 * 0.8)),
        ("repeat_different", (0.8 / -math.expm1(-0.8) - 1) / (0.4 * 0.8)),
    ],
)
def test_completion_times(discipline, completion):
    agrees(two_classes(discipline, Uniform(0, 2)).low.completion.mean(), completion)


@pytest.mark.parametrize("discipline", ["ps", "fifo"])
def test_breakdowns(discipline):
    def moves(state):
        n, down = state
        return [
            ((n + 1, down), 0.4 * (n < 120)),
            ((n - 1, down), n > 0 and not down),
            ((n, 1 - down), 0.5 if down else 0.2),
        ]

    environment = Environment(holding=[Exponential(0.2), Exponential(0.5)], transitions=SWAP, speeds=[1, 0])
    run = run_of(Station(arrivals=Exponential(0.4), service=ONE, discipline=discipline, environment=environment))
    number = Chain((0, 0), moves).mean(lambda n, _: n)
    agrees(run.number.mean(), number)
    agrees(run.workload.mean(), number)
    agrees(run.environment.pmf(1), 2 / 7)
    agrees(run.utilization, 0.4)


def test_an_environment_that_depends_on_the_queue():
    speeds, shares = [[1, 1], [1, 2], [1.5, 3]], [1, 0.5]
    admits = [[1, 1], [1, 1], [1, 1], [0, 1]]
    flip = np.array([[0.7, 0.3], [0, 1]])

    def moves(state):
        n, phase = state
        if n < 5 and admits[min(n, 3)][phase]:
            yield from (((n + 1, to), 2 * shares[phase] * flip[phase, to]) for to in (0, 1))
        if n:
            yield from (((n - 1, to), speeds[min(n, 2)][phase] * flip[1 - phase, 1 - to]) for to in (0, 1))
        yield (n, 1 - phase), 0.5 if n else 0.25

    environment = Environment(
        holding=[Exponential(0.5)] * 2,
        transitions=[np.full((2, 2), 0.5), SWAP],
        speeds=speeds,
        arrival_shares=shares,
        admits=admits,
        arrival_jumps=flip,
        departure_jumps=flip[::-1, ::-1],
    )
    run = run_of(Station(arrivals=Exponential(2), service=ONE, discipline="ps", capacity=5, environment=environment))
    chain = Chain((0, 0), moves)
    lost = chain.mean(lambda n, phase: shares[phase] * (n == 5 or not admits[min(n, 3)][phase]))
    agrees(run.number.mean(), chain.mean(lambda n, _: n))
    agrees(run.environment.mean(), chain.mean(lambda _, phase: phase))
    agrees(run.loss_probability, lost / chain.mean(lambda _, phase: shares[phase]))
