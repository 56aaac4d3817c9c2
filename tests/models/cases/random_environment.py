import numpy as np

from qlib import MG1PS, Erlang, Exponential, HyperExponential, IntegratedLink, OnOffPS, RandomEnvironmentPS
from tests.models.table import Case, Reduction

SWITCHING = np.array([[-0.2, 0.2], [0.4, -0.4]])


def two_speeds(r=1.0, **changes):
    given = {"arrival_rate": [r, r / 2], "service": Exponential(r), "speeds": [2, 0.5], "switching": r * SWITCHING}
    return RandomEnvironmentPS(**given | changes)


def small_link(r=1.0, **changes):
    given = {"bandwidth": 6, "call_bandwidth": 1.5, "strategy": "full", "min_rate": 1, "max_rate": 4}
    rates = {"elastic_arrival_rate": 2 * r, "mean_size": 1 / r, "stream_arrival_rate": r, "mean_holding": 2 / r}
    return IntegratedLink(**given | rates | changes)


CASES = [
    Case("unlimited room", two_speeds),
    Case("load 0.99", lambda r: two_speeds(r, arrival_rate=1.485 * r, capacity=120), customers=0),
    Case(
        "outages and jumps",
        lambda r: two_speeds(
            r, speeds=[2, 0], capacity=6, arrival_jumps=[[0.7, 0.3], [0, 1]], departure_jumps=[[0.9, 0.1], [0.5, 0.5]]
        ),
    ),
    Case("nearly constant sizes", lambda r: two_speeds(r, service=Erlang(4, 4 * r), capacity=3)),
    Case("variable sizes", lambda r: two_speeds(r, service=HyperExponential([0.9, 0.1], [9 * r, r / 9]), capacity=5)),
    Case(
        "a fully shared link",
        small_link,
        extra=("elastic.number", "elastic.sojourn", "elastic.loss_probability", "elastic.throughput", "stream.number"),
    ),
]

COMMON = ("load", "utilization", "throughput", "number", "number_at_arrival", "workload", "sojourn")

REDUCTIONS = [
    Reduction(
        "constant speed",
        lambda: two_speeds(arrival_rate=0.3, speeds=[1, 1]),
        lambda: MG1PS(arrival_rate=0.3, service=Exponential(1)),
        (*COMMON, "busy_period", "idle_period", "sojourn_given(others=3)", "asymptotic_slowdown"),
    ),
    Reduction(
        "Erlang repairs",
        lambda: two_speeds(arrival_rate=0.3, speeds=[1, 0, 0], switching=[[-0.1, 0.1, 0], [0, -1, 1], [1, 0, -1]]),
        lambda: OnOffPS(arrival_rate=0.3, service=Exponential(1), breakdown_rate=0.1, repair=Erlang(2, 1)),
        ("load", "utilization", "number", "workload", "asymptotic_slowdown", "asymptotic_offset", "sojourn_given(0)"),
    ),
    Reduction(
        "a finite room is insensitive",
        lambda: two_speeds(arrival_rate=1.2, service=Erlang(3, 3), speeds=[1, 1], capacity=4),
        lambda: MG1PS(arrival_rate=1.2, service=Exponential(1), capacity=4),
        ("load", "number", "number_at_departure", "loss_probability", "asymptotic_slowdown", "sojourn.mean()"),
    ),
]
