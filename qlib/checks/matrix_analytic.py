"""The exercises of chapter 20."""

from typing import Any

import numpy as np

from ..models.matrix_analytic.levels import QBD
from ..models.matrix_analytic.queues import MAPPH1
from ..probability.gamma import Exponential
from ..probability.markov_arrivals import MAP, MMPP
from ..probability.matrix_geometric import MatrixGeometricCount
from ..probability.phase_type import PhaseType
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _rates(rng: np.random.Generator, size: int, low: float = 0.2, high: float = 2.0) -> np.ndarray:
    return rng.uniform(low, high, (size, size)).round(1)


def _with_diagonal(moves: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    moves = moves - np.diag(moves.diagonal())
    return (moves - np.diag(moves.sum(axis=1) + leaving)).round(10)


def _workflow(rng: np.random.Generator) -> Inputs:
    size = int(rng.integers(2, 4))
    generator = _with_diagonal(_rates(rng, size), rng.uniform(0.2, 2, size).round(1))
    return {"initial": np.pad([0.8, 0.2], (0, size - 2)), "generator": generator, "t": round(rng.uniform(0.5, 2), 1)}


UNFINISHED = Exercise(
    "20_unfinished",
    draw=_workflow,
    edges=[{"initial": np.array([1.0, 0]), "generator": np.array([[-2.0, 2], [0, -2]]), "t": 1.0}],
    reference=lambda initial, generator, t: PhaseType(initial, generator).sf(t),
    mistakes=[
        Mistake(
            lambda initial, generator, t: (initial @ np.exp(generator * t)).sum(),
            "`np.exp` works entry by entry, which is not the exponential of a matrix.",
        ),
        Mistake(
            lambda initial, generator, t: PhaseType(initial, generator).cdf(t),
            "This is the chance that the job has finished.",
        ),
        Mistake(
            lambda initial, generator, t: np.exp(-t / PhaseType(initial, generator).mean()),
            "This is an exponential time of the same mean. The phases give the time another shape.",
        ),
    ],
    from_scratch=True,
)


def _process(rng: np.random.Generator) -> Inputs:
    size = int(rng.integers(2, 4))
    d1 = (_rates(rng, size, 0, 1) * np.arange(1, size + 1)[:, None]).round(1) + 0.5 * np.eye(size)
    return {"d0": _with_diagonal(_rates(rng, size), d1.sum(axis=1)), "d1": d1}


ARRIVAL_RATE = Exercise(
    "20_arrival_rate",
    draw=_process,
    edges=[{"d0": np.array([[-2.2, 0.2], [0.1, -0.35]]), "d1": np.diag([2, 0.25])}],
    reference=lambda d0, d1: MAP(d0, d1).rate,
    mistakes=[
        Mistake(lambda d0, d1: d1.sum(axis=1).mean(), "This gives all phases the same weight, but some last longer."),
        Mistake(
            lambda d0, d1: MAP(d0, d1).time_fractions() @ d1.diagonal(),
            "Only the diagonal of `d1` is counted here. A jump to another phase can bring a customer too.",
        ),
        Mistake(
            lambda d0, d1: MAP(d0, d1).time_fractions() @ d1.sum(axis=0),
            "This adds up the columns of `d1`. The rates out of a phase stand in its row.",
        ),
    ],
    from_scratch=True,
)


def _blocks(rng: np.random.Generator) -> Inputs:
    size = int(rng.integers(2, 4))
    up, down = _rates(rng, size, 0.1, 1), _rates(rng, size, 1.1, 2)
    return {"up": up, "local": _with_diagonal(_rates(rng, size), (up + down).sum(axis=1)), "down": down}


def _substituted(up: np.ndarray, local: np.ndarray, down: np.ndarray, rounds: int, square: Any) -> np.ndarray:
    ratio, stay = np.zeros(up.shape), np.linalg.inv(-local)
    for _ in range(rounds):
        ratio = (up + square(ratio) @ down) @ stay
    return ratio


RATE_MATRIX = Exercise(
    "20_rate_matrix",
    draw=_blocks,
    edges=[{"up": np.eye(2), "local": np.array([[-2.3, 0.1], [0.6, -1.6]]), "down": np.diag([1.2, 0])}],
    reference=lambda **blocks: QBD(**blocks).rate_matrix,
    atol=1e-9,
    mistakes=[
        Mistake(
            lambda **blocks: QBD(**blocks).first_passage_matrix,
            "This is G, whose rows add up to 1. One more step leads from it to R.",
        ),
        Mistake(
            lambda **blocks: _substituted(**blocks, rounds=200, square=np.square),
            "`R**2` squares each entry. The equation needs the product of the matrix with itself.",
        ),
    ],
    from_scratch=True,
)


def _solved(rng: np.random.Generator) -> Inputs:
    service_rate = round(rng.uniform(1, 3), 1)
    rates = (service_rate * rng.uniform([1.1, 0.1], [1.6, 0.3])).round(2)
    switching = _with_diagonal(rng.uniform([[0.2], [0.05]], [[0.6], [0.2]], (2, 2)).round(2), np.zeros(2))
    arrivals, serve = MMPP(switching, rates), service_rate * np.eye(2)
    chain = QBD(up=arrivals.d1, local=arrivals.d0 - serve, down=serve)
    empty = np.array([chain.joint_pmf(0, phase) for phase in range(2)])
    return {"empty": empty.round(4), "ratio": chain.rate_matrix.round(4), "rates": rates, "n": int(rng.integers(1, 9))}


def _seen(empty: np.ndarray, ratio: np.ndarray, rates: np.ndarray, n: int) -> float:
    return MatrixGeometricCount(np.empty(0), empty, ratio, rates).sf(n - 1)


FINDS_AT_LEAST = Exercise(
    "20_finds_at_least",
    draw=_solved,
    reference=_seen,
    rtol=1e-4,
    mistakes=[
        Mistake(
            lambda rates, **solved: _seen(rates=np.ones(2), **solved),
            "This is the share of the time. These arrivals are not Poisson, and favour one phase.",
        ),
        Mistake(lambda n, **solved: _seen(n=n + 1, **solved), "This leaves out those who find exactly `n`."),
        Mistake(
            lambda n, **solved: _seen(n=n, **solved) - _seen(n=n + 1, **solved),
            "This is the chance of finding exactly `n`. The levels above it are missing.",
        ),
    ],
    from_scratch=True,
)


def _camera(rng: np.random.Generator) -> Inputs:
    return {
        "peak_rate": int(rng.integers(4, 10)) * 100,
        "mean_on": round(rng.uniform(0.1, 0.5), 2),
        "mean_off": round(rng.uniform(0.6, 2), 1),
        "target": round(rng.uniform(0.02, 0.06), 3),
    }


def _needed_rate(
    peak_rate: float, mean_on: float, mean_off: float, target: float, measure: str = "wait", traffic: Any = None
) -> float:
    from scipy.optimize import brentq

    source = MMPP([[-1 / mean_on, 1 / mean_on], [1 / mean_off, -1 / mean_off]], [peak_rate, 0])
    arrivals = traffic(source) if traffic else source

    def excess(rate: float) -> float:
        return getattr(MAPPH1(arrivals=arrivals, service=Exponential(rate)), measure).mean() - target

    return brentq(excess, 1.001 * source.rate, 10 * peak_rate, rtol=1e-6)


LINK_RATE = Exercise(
    "20_link_rate",
    draw=_camera,
    cases=4,
    reference=_needed_rate,
    rtol=2e-3,
    mistakes=[
        Mistake(
            lambda **camera: _needed_rate(**camera, traffic=lambda source: Exponential(source.rate)),
            "This would do for Poisson traffic of the same mean rate. The camera sends in bursts.",
        ),
        Mistake(
            lambda **camera: _needed_rate(**camera, measure="workload"),
            "This holds the mean workload to the target. Packets arrive when the workload is higher than average.",
        ),
    ],
)
