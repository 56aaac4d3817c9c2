"""Features in random combinations: whatever the rules, the path and the statistics must tell one story."""

import math

import numpy as np
import pytest

from qlib import Deterministic, Discrete, Exponential, Gamma, Uniform
from qlib.simulation.run import simulate
from qlib.simulation.systems import Environment, Network, Node, Station, Vacation

pytestmark = pytest.mark.filterwarnings("ignore::qlib.SimulationWarning")
LAWS = [Exponential(1), Deterministic(1), Deterministic(0.3), Gamma(0.5, 0.5), Uniform(0, 2)]
FEATURES = {
    "servers": [2, 3, math.inf],
    "capacity": [4, 9],
    "discipline": ["lifo", "random", "ps", "fb", "srpt", "preemptive_lifo"],
    "batch": [Discrete({1: 0.9, 40: 0.1}), Discrete({2: 1})],
    "feedback": [0.3],
    "population": [3, 400],
    "patience": LAWS,
    "balk_probability": [0.4],
    "max_batch": [3, None],
    "first_service": LAWS,
    "setup": LAWS,
    "threshold": [3],
    "work_threshold": [1.5],
    "vacation": [Vacation(LAWS[0], gated=True), Vacation(LAWS[1], multiple=False, limit=2)],
    "retrial_rate": [0.7],
    "speeds": [[1, 0.5, 2]],
    "environment": [Environment(holding=LAWS[:2], transitions=[[0, 1], [1, 0]], speeds=[2, 0])],
}


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_station(rng):
    while True:
        features = {name: pick(rng, options) for name, options in FEATURES.items() if rng.random() < 0.25}
        try:
            return Station(arrivals=pick(rng, LAWS), service=pick(rng, LAWS), **features)
        except ValueError:
            continue


def random_network(rng):
    when_full = pick(rng, ["loss", "overflow", "blocking"])
    nodes = []
    for _ in range(3):
        discipline = "fifo" if when_full == "blocking" else pick(rng, ["fifo", "ps", "preemptive_lifo"])
        servers = 1 if discipline == "preemptive_lifo" else pick(rng, [1, 2])
        service, capacity = [pick(rng, LAWS), pick(rng, LAWS)], pick(rng, [None, 2, 5])
        nodes.append(
            Node(service=service, servers=servers, discipline=discipline, capacity=capacity, when_full=when_full)
        )
    routing = rng.dirichlet(np.ones(9), 6)[:, :6].reshape(3, 2, 3, 2)
    return Network(nodes=nodes, routing=routing, arrivals=[[pick(rng, LAWS), None], [None, pick(rng, LAWS)], None])


@pytest.mark.parametrize("draw", [random_station, random_network])
@pytest.mark.parametrize("seed", range(12))
def test_the_path_adds_up_to_the_statistics(draw, seed):
    system = draw(np.random.default_rng(seed))
    run = simulate(system, horizon=100, seed=seed, initial=seed % 3)
    path = run.path
    began = np.isfinite(path.start)
    assert (path.arrival <= path.start).all()
    assert (path.start[began] <= path.departure[began] + 1e-9).all()
    assert (np.minimum(path.departure, 100) - path.arrival).sum() == pytest.approx(100 * run.number.mean())
    assert (path.outcome == "served").sum() == pytest.approx(100 * run.throughput)
    assert (path.outcome[seed % 3 :] == "lost").sum() == pytest.approx(run.customers * run.loss_probability)
    assert (path.outcome == "present").sum() == path.number[-1]
    if isinstance(system, Network):
        parts = [part.number.mean() for station in run.stations for part in station.classes]
        assert sum(parts) == pytest.approx(run.number.mean())
    assert simulate(system, customers=3000, seed=seed).customers == 3000
