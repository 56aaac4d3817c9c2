"""The exercises of chapter 23."""

import math
from typing import Any

import numpy as np

from ..models.matrix_analytic.busy import BusyMatrix
from ..models.priority.queue import PriorityQueue
from ..probability.atomic import Deterministic, Empirical
from ..probability.markov_arrivals import MAP, MMPP
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _link(high_rate: float, high_time: float, lengths: Any, discipline: str, low_rate: float = 1e-6) -> PriorityQueue:
    return PriorityQueue(
        high_arrivals=MAP([[-high_rate]], [[high_rate]]),
        high_service=Deterministic(high_time),
        low_arrival_rate=low_rate,
        low_service=Empirical(np.atleast_1d(lengths)),
        discipline=discipline,
    )


def _urgent(rng: np.random.Generator) -> Inputs:
    rate = round(rng.uniform(0.5, 1.5), 1)
    return {"high_rate": rate, "high_time": round(rng.uniform(0.2, 0.5) / rate, 2)}


def _two_classes(rng: np.random.Generator) -> Inputs:
    low_time = round(rng.uniform(1.2, 3), 1)
    return _urgent(rng) | {"low_rate": round(rng.uniform(0.1, 0.4) / low_time, 2), "low_time": low_time}


def _waits(low_time: float, discipline: str = "nonpreemptive", **rest: float) -> tuple[float, float]:
    link = _link(lengths=low_time, discipline=discipline, **rest)
    return link.high.wait.mean(), link.low.wait.mean()


def _without_overtaking(**link: float) -> tuple[float, float]:
    return _waits(**link)[0], _waits(**link, discipline="fifo")[1]  # type: ignore[arg-type]


MEAN_WAITS = Exercise(
    "23_mean_waits",
    draw=_two_classes,
    cases=6,
    reference=_waits,
    mistakes=[
        Mistake(
            lambda **link: _waits(**link, discipline="resume"),
            "Here a high job ignores the low one in service. Without preemption it must wait for the rest of it.",
        ),
        Mistake(_without_overtaking, "The low wait leaves out the high jobs that arrive while the low job is waiting."),
        Mistake(
            lambda **link: tuple(2 * wait for wait in _waits(**link)),
            "These are the waits for exponential services. How much of a constant service is left, on average?",
        ),
    ],
    from_scratch=True,
)


def _packets(rng: np.random.Generator) -> Inputs:
    return _urgent(rng) | {"lengths": rng.uniform([0.1, 0.6, 1.5], [0.5, 1.4, 2.5]).round(1).tolist()}


def _completion(discipline: str = "repeat_identical", **link: Any) -> float:
    return _link(discipline=discipline, **link).low.completion.mean()


RESTARTED = Exercise(
    "23_restarted",
    draw=_packets,
    cases=6,
    reference=_completion,
    mistakes=[
        Mistake(
            lambda **link: _completion("repeat_different", **link),
            "This draws a new length at each restart. A packet keeps its length.",
        ),
        Mistake(
            lambda lengths, **rest: _completion(lengths=np.mean(lengths), **rest),
            "This gives every packet the mean length. A long one costs more than a short one saves.",
        ),
        Mistake(lambda **link: _completion("resume", **link), "No work is lost here, as if the packet were resumed."),
    ],
    from_scratch=True,
)


def _voice(rng: np.random.Generator) -> Inputs:
    on, off = rng.uniform(0.2, 1.5, 2).round(1)
    source = MMPP([[-on, on], [off, -off]], rng.uniform([0.1, 1.2], [0.5, 2]).round(1))
    return {"d0": source.d0.round(10), "d1": source.d1.copy(), "high_time": round(rng.uniform(0.2, 0.45), 2)}


def _busy(d0: np.ndarray, d1: np.ndarray, high_time: float, s: float) -> np.ndarray:
    return BusyMatrix(MAP(d0, d1), Deterministic(high_time)).at(np.array([s]))[0].real


def _iterated(
    d0: np.ndarray, d1: np.ndarray, high_time: float, s: float, rounds: int, swap: bool = False
) -> np.ndarray:
    from scipy.linalg import expm

    passage = np.zeros(d0.shape)
    for _ in range(rounds):
        passage = expm(high_time * (d0 + (passage @ d1 if swap else d1 @ passage) - s * np.eye(len(d0))))
    return passage


BUSY_MATRIX = Exercise(
    "23_busy_matrix",
    draw=lambda rng: _voice(rng) | {"s": round(rng.uniform(0.1, 1), 1)},
    cases=6,
    reference=_busy,
    mistakes=[
        Mistake(
            lambda **given: _iterated(**given, rounds=1),
            "This counts only the busy periods in which nobody else arrives. G appears on both sides of its equation.",
        ),
        Mistake(
            lambda **given: _iterated(**given, rounds=150, swap=True),
            "Two matrices are multiplied in the wrong order: the arrival comes first, and then its busy period.",
        ),
    ],
    from_scratch=True,
)


def _uplink(rng: np.random.Generator) -> Inputs:
    return _urgent(rng) | {"length": round(rng.uniform(0.8, 2), 1), "packets": 20_000, "seed": rng.integers(10**6)}


def _one_length(
    length: float, high_rate: float, high_time: float, discipline: str = "repeat_identical", **_: int
) -> Any:
    return _link(high_rate, high_time, length, discipline).low.completion


SIMULATED_RESTARTS = Exercise(
    "23_simulated_restarts",
    draw=_uplink,
    reference=lambda **given: _one_length(**given).mean(),
    standard_error=lambda packets, **given: _one_length(**given).std() / math.sqrt(packets),
    mistakes=[
        Mistake(
            lambda **given: _one_length(**given, discipline="resume").mean(),
            "The work done before an interruption is kept here. It should be lost.",
        ),
        Mistake(
            lambda length, high_rate, **_: math.expm1(high_rate * length) / high_rate,
            "The time that the high jobs themselves take is missing.",
        ),
    ],
    from_scratch=True,
)


def _piece_sizes(high_rate: float, high_time: float, length: float, header: float, discipline: str) -> int:
    def total(pieces: int) -> float:
        return pieces * _completion(
            discipline, high_rate=high_rate, high_time=high_time, lengths=length / pieces + header
        )

    pieces = math.ceil(length * high_rate / 2) if discipline != "resume" else 1  # longer pieces are never the best
    while total(pieces + 1) < total(pieces):
        pieces += 1
    return pieces


def _message(rng: np.random.Generator) -> Inputs:
    return _urgent(rng) | {"length": round(rng.uniform(3, 5), 1), "header": round(rng.uniform(0.2, 0.4), 2)}


BEST_PIECES = Exercise(
    "23_best_pieces",
    draw=_message,
    cases=5,
    edges=[{"high_rate": 0.8, "high_time": 0.4, "length": 5.0, "header": 0.3}],
    reference=lambda **message: _piece_sizes(**message, discipline="repeat_identical"),
    mistakes=[
        Mistake(
            lambda **message: _piece_sizes(**message, discipline="resume"),
            "One piece is best only if an interrupted piece can be resumed. Here it starts again.",
        ),
        Mistake(
            lambda **message: _piece_sizes(**message, discipline="repeat_identical") - 1,
            "This is one too few. Did you return a position in a list that starts at one piece?",
        ),
    ],
)
