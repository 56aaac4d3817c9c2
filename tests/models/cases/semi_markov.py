from qlib import (
    GM1,
    MAPPH1,
    MM1,
    MMPP,
    SMPM1,
    Deterministic,
    Erlang,
    Exponential,
    HyperExponential,
    SemiMarkov,
    Uniform,
)
from tests.models.table import Case, Reduction


def two_gaps(same, changed):
    return SemiMarkov([[0.8, 0.2], [0.3, 0.7]], [[same, changed], [changed, same]])


def bursts(r=1):
    return MMPP([[-0.5 * r, 0.5 * r], [2 * r, -2 * r]], [2 * r, 12 * r])


def server(arrivals, rate, discipline="fifo"):
    return SMPM1(arrivals=arrivals, service_rate=rate, discipline=discipline)


CASES = [
    Case("sharing", lambda r: server(two_gaps(Erlang(2, 10 * r), Exponential(2 * r)), 8 * r, "ps")),
    Case("random order in bursts", lambda r: server(bursts(r), 12 * r, "random")),
    Case("load 0.99", lambda r: server(two_gaps(Exponential(1.24 * r), Exponential(0.62 * r)), r / 0.99), customers=0),
    Case(
        "highly variable",
        lambda r: server(two_gaps(HyperExponential([0.9, 0.1], [9 * r, r / 9]), Exponential(r)), 2 * r),
    ),
]

REDUCTIONS = [
    Reduction(
        "Poisson arrivals",
        lambda: server(two_gaps(Exponential(2), Exponential(2)), 3),
        lambda: MM1(arrival_rate=2, service_rate=3),
    ),
    Reduction(
        "uniform gaps",
        lambda: server(SemiMarkov([[1]], [Uniform(0, 2)]), 2),
        lambda: GM1(interarrival=Uniform(0, 2), service_rate=2),
    ),
    Reduction(
        "constant gaps",
        lambda: server(two_gaps(Deterministic(1), Deterministic(1)), 1.5),
        lambda: GM1(interarrival=Deterministic(1), service_rate=1.5),
        ("number", "queue", "number_at_arrival", "wait", "sojourn", "workload", "idle_period"),
    ),
    Reduction("a MAP", lambda: server(bursts(), 7), lambda: MAPPH1(arrivals=bursts(), service=Exponential(7))),
    Reduction(
        "the matched process", lambda: server(bursts().to_semi_markov(), 9, "ps"), lambda: server(bursts(), 9, "ps")
    ),
]
