import math

from qlib import (
    BCMP,
    MM1,
    Deterministic,
    Erlang,
    Exponential,
    FiniteSource,
    GordonNewell,
    HyperExponential,
    LossNetwork,
    MMc,
    cyclic,
    tandem,
)
from tests.models.table import Case, Reduction

MESH = [[0, 0.6, 0.4], [0.5, 0, 0.5], [1, 0, 0]]
OF_A_STATION = ("number", "queue", "number_at_arrival", "number_at_departure", "wait", "sojourn", "utilization")
OF_A_STATION += ("throughput", "delay_probability")
OF_A_CLASS = ("number", "throughput", "utilization", "sojourn")


def under(*owners, names):
    return tuple(f"{owner}.{name}" for owner in owners for name in names)


def mixed(r, open_rate=0.4):
    """Class 0 is closed and class 1 is open."""
    variable = HyperExponential([0.9, 0.1], [18 * r, r / 2])
    return BCMP(
        disciplines=["infinite", "ps", "fifo", "lifo"],
        service=[
            [Deterministic(2 / r), Erlang(2, 4 * r)],
            [variable, Deterministic(1 / r)],
            [Exponential(2 * r)] * 2,
            [Deterministic(0.3 / r), None],
        ],
        routing=[
            [[0, 1, 0, 0], [0, 0, 0.5, 0.5], [1, 0, 0, 0], [1, 0, 0, 0]],
            [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]],
        ],
        population=[4, None],
        arrival_rates=[[0, open_rate * r], [0, 0], [0, 0], [0, 0]],
    )


CASES = [
    Case(
        "GordonNewell",
        lambda r: GordonNewell(population=8, service_rates=[0.5 * r, r, 2 * r], routing=MESH, servers=[math.inf, 2, 1]),
        extra=("throughput", "cycle_time", "stations[0].sojourn", *under("stations[1]", names=OF_A_STATION)),
    ),
    Case(
        "a ring",
        lambda r: cyclic(population=6, service_rates=[r, 3 * r, r]),
        extra=("throughput", "cycle_time", *under("stations[2]", names=("number", "sojourn", "workload"))),
        unsimulated=("stations[2].workload",),
    ),
    Case(
        "a ring of 10,000 jobs",
        lambda r: cyclic(population=10_000, service_rates=[r, 1.01 * r, 5 * r]),
        extra=("throughput", "cycle_time", "stations[0].number", "stations[1].wait"),
        customers=0,
    ),
    Case(
        "BCMP",
        mixed,
        extra=(
            *under("stations[1]", "stations[2]", "stations[2].classes[0]", "stations[2].classes[1]", names=OF_A_CLASS),
            *under("stations[0]", "stations[1].classes[1]", "stations[3]", names=("number",)),
            "stations[0].classes[1].sojourn",
        ),
        means=("stations[1].sojourn",),
    ),
    Case(
        "BCMP at open load 0.99",
        lambda r: mixed(r, 0.99),
        extra=("load", "stations[1].number", "stations[1].classes[0].throughput", "stations[2].sojourn"),
        customers=0,
    ),
    Case(
        "LossNetwork",  # it has no unit of time
        lambda r: LossNetwork(loads=[3, 2, 1.5], routes=[[1, 0], [0, 1], [1, 2]], capacities=[6, 7]),
        extra=("loss_probability", "links[0].number", "links[1].number", "links[1].utilization"),
    ),
]

REDUCTIONS = [
    Reduction(
        "a ring of two is M/M/1/K",
        lambda: cyclic(population=5, service_rates=[1, 1.2]).stations[0],
        lambda: MM1(arrival_rate=1.2, service_rate=1, capacity=5),
        ("number", "queue", "wait", "sojourn", "workload", "throughput", "utilization"),
    ),
    Reduction(
        "a delay and a line are a finite source",
        lambda: cyclic(population=600, service_rates=[1, 0.5], servers=[200, math.inf]).stations[0],
        lambda: FiniteSource(source_rate=0.5, service_rate=1, servers=200, population=600),
        OF_A_STATION,
    ),
    Reduction(
        "a saturated station is a Poisson source",
        lambda: cyclic(population=2000, service_rates=[2.4, 1, 2], servers=[1, 3, 2]).stations[1],
        lambda: MMc(arrival_rate=2.4, service_rate=1, servers=3),
        OF_A_STATION,
    ),
    Reduction(
        "two classes that are alike",
        lambda: BCMP(
            disciplines=["infinite", "fifo", "fifo"],
            service=[[Exponential(rate)] * 2 for rate in (0.5, 1, 2)],
            routing=[MESH, MESH],
            population=[4, 3],
        ),
        lambda: GordonNewell(population=7, service_rates=[0.5, 1, 2], routing=MESH, servers=[math.inf, 1, 1]),
        under("stations[0]", "stations[1]", names=OF_A_CLASS),
    ),
    Reduction(
        "one open class",
        lambda: BCMP(
            disciplines=["fifo", "infinite"],
            service=[[Exponential(2)], [Exponential(0.5)]],
            routing=[[[0, 1], [0, 0]]],
            arrival_rates=[[1.5], [0]],
        ),
        lambda: tandem(arrival_rate=1.5, service_rates=[2, 0.5], servers=[1, math.inf]),
        ("load", "number", "throughput", "sojourn", *under("stations[0]", "stations[1]", names=OF_A_CLASS)),
    ),
    Reduction(
        "one link is Erlang's loss system",
        lambda: LossNetwork(loads=[900, 90], routes=[[1], [1]], capacities=[1000]),
        lambda: MMc(arrival_rate=990, service_rate=1, servers=1000, capacity=1000),
        ("loss_probability", "throughput"),
    ),
]
