import numpy as np

from qlib import (
    BMAP,
    MAP,
    MAPG1,
    MAPPH1,
    MG1,
    MMPP,
    MXG1,
    QBD,
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    HyperExponential,
    LogNormal,
    Pareto,
    Uniform,
)
from tests.models.table import Case, Reduction


def bursts(r=1.0):
    return MMPP(np.array([[-0.2, 0.2], [0.1, -0.1]]) * r, [2 * r, 0.25 * r])


def cycling(r=1.0):
    return MAP(np.array([[-3, 3, 0], [0, -2, 1], [0, 0, -1]]) * r, np.array([[0, 0, 0], [0, 0, 1], [0.8, 0.2, 0]]) * r)


def batches(r=1.0):
    return BMAP(
        np.array([[-1, 0.3], [0.2, -0.5]]) * r,
        np.array([[[0.3, 0], [0.1, 0.2]], np.zeros((2, 2)), [[0.3, 0.1], [0, 0]]]) * r,
    )


def queue(name, model, arrivals, service, **options):
    return Case(name, lambda r: model(arrivals=arrivals(r), service=service(r)), **options)


CASES = [
    queue("MAPPH1", MAPPH1, bursts, lambda r: Erlang(2, 2.5 * r)),
    queue("MAPPH1, variable", MAPPH1, cycling, lambda r: HyperExponential([0.9, 0.1], [3 * r, 0.2 * r])),
    queue("MAPPH1 at load 0.99", MAPPH1, bursts, lambda r: Erlang(2, 1.684 * r), customers=0),
    queue("MAPG1, constant", MAPG1, bursts, lambda r: Deterministic(0.8 / r)),
    queue("MAPG1 at load 0.99", MAPG1, bursts, lambda r: Deterministic(1.188 / r), customers=0),
    queue("MAPG1, lognormal", MAPG1, cycling, lambda r: LogNormal(-0.5 - np.log(r), 0.8)),
    queue("BMAP, uniform", MAPG1, batches, lambda r: Uniform(0.2 / r, 1.4 / r)),
    queue("BMAP, constant", MAPG1, batches, lambda r: Deterministic(0.7 / r)),
    Case(
        "QBD",
        lambda r: QBD(up=r * np.eye(2), local=r * np.array([[-3.1, 0.1], [0.4, -1.4]]), down=np.diag([2 * r, 0])),
        extra=("number", "load", "decay_rate"),
        customers=0,
    ),
]

REDUCTIONS = [
    Reduction(
        "one phase is Poisson",
        lambda: MAPG1(arrivals=Exponential(0.4), service=Pareto(3.5, 1)),
        lambda: MG1(arrival_rate=0.4, service=Pareto(3.5, 1)),
    ),
    Reduction(
        "equal rates are Poisson",
        lambda: MAPG1(arrivals=MMPP([[-1, 1], [2, -2]], [0.6, 0.6]), service=Uniform(0.5, 2)),
        lambda: MG1(arrival_rate=0.6, service=Uniform(0.5, 2)),
    ),
    Reduction(
        "batches of one, by the general method",
        lambda: MAPG1(arrivals=BMAP(cycling().d0, [cycling().d1]), service=Erlang(3, 4)),
        lambda: MAPPH1(arrivals=cycling(), service=Erlang(3, 4)),
    ),
    Reduction(
        "one phase with batches",
        lambda: MAPG1(arrivals=BMAP([[-0.4]], [[[0.3]], [[0.1]]]), service=Deterministic(1.5)),
        lambda: MXG1(batch_rate=0.4, batch=Discrete({1: 0.75, 2: 0.25}), service=Deterministic(1.5)),
    ),
]
