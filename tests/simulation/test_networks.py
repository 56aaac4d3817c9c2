"""Networks, against product forms and small chains."""

import itertools
import math

import numpy as np
import pytest

from qlib import Deterministic, Erlang, Exponential, Gamma, SimulationWarning
from qlib.simulation.run import simulate
from qlib.simulation.systems import Circuits, Network, Node
from tests.simulation.support import Chain, agrees, birth_death, run_of

ONE = Exponential(1)
SERIES = [[0, 1], [0, 0]]


def test_an_open_network_with_a_loop():
    routing = np.array([[0, 0.5, 0.5], [0, 0, 0.3], [0.2, 0, 0]])
    flows = np.linalg.solve(np.eye(3) - routing.T, [1, 0.2, 0])
    nodes = [
        Node(service=Exponential(2)),
        Node(service=Exponential(0.7), servers=2),
        Node(service=Erlang(2, 1), servers=math.inf),
    ]
    run = run_of(Network(nodes=nodes, routing=routing, arrivals=[ONE, Exponential(0.2), None]))
    second = birth_death(lambda n: flows[1], lambda n: 0.7 * min(n, 2)).mean(lambda n: n)
    numbers = [flows[0] / (2 - flows[0]), second, 2 * flows[2]]
    for station, flow, number in zip(run.stations, flows, numbers, strict=True):
        agrees(station.throughput, flow)
        agrees(station.number.mean(), number)
        agrees(station.sojourn.mean(), number / flow)
    agrees(run.number.mean(), sum(numbers))
    agrees(run.sojourn.mean(), sum(numbers) / 1.2)
    agrees(run.wait.mean(), (sum(numbers) - flows @ [0.5, 1 / 0.7, 2]) / 1.2)
    agrees(run.interdeparture.sf(1), math.exp(-1.2))


def test_a_closed_ring():
    nodes = [Node(service=ONE), Node(service=Exponential(0.4), servers=2)]
    run = run_of(Network(nodes=nodes, routing=[[0, 1], [1, 0]], population=[5, 0]))
    chain = birth_death(lambda n: 0.4 * min(5 - n, 2), lambda n: 1, top=5)
    agrees(run.stations[0].number.pmf(range(6)), chain.probabilities)
    agrees(run.throughput, 1 - chain.probabilities[0])
    agrees(run.cycle_time.mean(), 5 / (1 - chain.probabilities[0]))


@pytest.mark.parametrize("discipline", ["ps", "preemptive_lifo"])
def test_classes_that_switch(discipline):
    routing = np.zeros((2, 2, 2, 2))
    routing[0, 0, 1, 1], routing[1, 1, 0, 1] = 1, 0.5
    nodes = [Node(service=[Deterministic(0.8), Gamma(0.5, 0.5)], discipline=discipline), Node(service=[None, ONE])]
    run = run_of(Network(nodes=nodes, routing=routing, arrivals=[[Exponential(0.4), Exponential(0.1)], [None, None]]))
    loads = [0.32, 0.3]
    for part, load in zip(run.stations[0].classes, loads, strict=True):
        agrees(part.number.mean(), load / (1 - sum(loads)))
        agrees(part.utilization, load)
    agrees(run.stations[0].utilization, sum(loads))
    agrees(run.stations[1].number.mean(), 0.4 / 0.6)
    agrees(run.joint_pmf([[1, 1], [0, 0]]), (1 - sum(loads)) * 2 * math.prod(loads) * 0.6)
    with pytest.raises(ValueError, match="the most recorded"):
        run.joint_pmf([[1000, 1], [0, 0]])
    agrees(run.classes[1].sojourn.mean(), 1 / (1 - sum(loads)))
    if discipline == "preemptive_lifo":
        agrees(run.stations[0].classes[0].queue.mean(), 0.32 / (1 - sum(loads)) - 0.32)


def test_open_and_closed_classes_share_a_node():
    routing = np.zeros((2, 2, 2, 2))
    routing[0, 1, 1, 1] = routing[1, 1, 0, 1] = 1
    nodes = [
        Node(service=[Erlang(2, 2), Deterministic(0.5)], discipline="ps"),
        Node(service=[None, Erlang(3, 1)], servers=math.inf),
    ]
    run = run_of(
        Network(
            nodes=nodes, routing=routing, arrivals=[[Exponential(0.5), None], [None, None]], population=[[0, 3], [0, 0]]
        )
    )
    closed = birth_death(lambda n: (3 - n) / 3, lambda n: 2 * 0.5, top=3).mean(lambda n: n)
    agrees(run.stations[0].classes[1].number.mean(), closed)
    agrees(run.stations[0].classes[0].number.mean(), 1 + closed)


def test_a_sharing_node_orders_its_jobs_as_a_sharing_station_does():
    run = run_of(Network(nodes=[Node(service=ONE, discipline="ps")], routing=[[0]], arrivals=[Exponential(0.5)]))
    agrees(run.sojourn.var(), 4 * 2.5 / 1.5)


@pytest.mark.parametrize("when_full", ["loss", "overflow", "blocking"])
def test_finite_tandem(when_full):
    def moves(state):
        first, second, blocked = state
        if first < 3:
            yield (first + 1, second, blocked), 1.2
        elif when_full == "overflow" and second < 2:
            yield (first, second + 1, 0), 1.2
        if first and not blocked:
            full = (first, second, 1) if when_full == "blocking" else (first - 1, second, 0)
            yield full if second == 2 else (first - 1, second + 1, 0), 1
        if second:
            yield (first - 1, second, 0) if blocked else (first, second - 1, 0), 0.8

    nodes = [Node(service=Exponential(rate), capacity=room, when_full=when_full) for rate, room in ((1, 3), (0.8, 2))]
    chain, run = (
        Chain((0, 0, 0), moves),
        run_of(Network(nodes=nodes, routing=SERIES, arrivals=[Exponential(1.2), None])),
    )
    output = 0.8 * chain.mean(lambda _, second, __: second > 0)
    agrees(run.stations[0].number.mean(), chain.mean(lambda first, *_: first))
    agrees(run.stations[1].number.mean(), chain.mean(lambda _, second, __: second))
    agrees(run.stations[0].utilization, chain.mean(lambda first, _, blocked: first > 0 and not blocked))
    agrees(run.stations[1].throughput, output)
    agrees(run.joint_pmf([3, 1]), chain.mean(lambda *state: state[:2] == (3, 1)))
    unserved = chain.mean(lambda first, second, _: (first, second) == (3, 2))
    agrees(run.loss_probability, unserved if when_full == "overflow" else 1 - output / 1.2)


def test_ordered_entry_is_erlangs_loss_system():
    nodes = [Node(service=ONE, capacity=1, when_full="overflow", overflow_to=to) for to in (1, 2)]
    nodes.append(Node(service=ONE, capacity=1))
    run = run_of(Network(nodes=nodes, routing=np.zeros((3, 3)), arrivals=[Exponential(2), None, None]))
    blocking = [1, 2 / 3, 2 / 5, 4 / 19]
    agrees(run.loss_probability, blocking[3])
    agrees(run.sojourn.mean(), 1)
    for index, station in enumerate(run.stations):
        agrees(station.utilization, 2 * (blocking[index] - blocking[index + 1]))


def test_a_loss_network():
    loads, routes, capacities = np.array([1.5, 1, 0.5]), np.array([[1, 0], [0, 1], [1, 2]]), [3, 4]
    states = np.array([calls for calls in itertools.product(range(5), repeat=3) if all(calls @ routes <= capacities)])
    weights = np.array(
        [math.prod(a**n / math.factorial(n) for a, n in zip(loads, calls, strict=True)) for calls in states]
    )
    weights /= weights.sum()
    arrivals = [Exponential(load) for load in loads]
    run = run_of(Circuits(arrivals=arrivals, holding=[Erlang(2, 2)] * 3, routes=routes, capacities=capacities))
    agrees(run.loss_probabilities, [weights @ (states @ routes + route > capacities).any(axis=1) for route in routes])
    agrees(run.links[1].number.mean(), weights @ states @ routes[:, 1])


def test_in_a_tie_everyone_leaves_before_anyone_enters():
    nodes = [Node(service=Deterministic(0.1), capacity=1)] * 3
    run = run_of(Network(nodes=nodes, routing=np.eye(3, k=1), arrivals=[Deterministic(0.1), None, None]), 5000)
    assert run.loss_probability == 0


def test_a_backlog_at_each_station():
    system = Network(nodes=[Node(service=Deterministic(1))] * 2, routing=SERIES, arrivals=[None, None])
    with pytest.warns(SimulationWarning, match="Nobody arrived"):
        path = simulate(system, horizon=10, initial=[2, 3]).path
    assert path.departure.tolist() == [4, 5, 1, 2, 3]
    with pytest.raises(ValueError, match="initial must be one number, or 2"):
        simulate(system, initial=[1, 2, 3])


def test_an_overloaded_station_is_flagged():
    system = Network(
        nodes=[Node(service=ONE), Node(service=Exponential(0.4))], routing=SERIES, arrivals=[Exponential(0.5), None]
    )
    with pytest.warns(SimulationWarning, match=r"overloaded \(load 1.25\)"):
        run_of(system, 2000)


def test_a_population_that_can_leave_is_refused():
    with pytest.raises(ValueError, match="must keep returning"):
        run_of(Network(nodes=[Node(service=ONE)] * 2, routing=SERIES, population=[2, 0]))
