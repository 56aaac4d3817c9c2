"""The exercises of chapter 22."""

from typing import Any

import numpy as np

from ..models.semi_markov import SMPM1
from ..probability.gamma import Exponential
from ..probability.markov_arrivals import MMPP
from ..probability.semi_markov import SemiMarkov
from . import Exercise, Mistake

Inputs = dict[str, Any]

_EXAMPLE = {"transitions": [[0.8, 0.2], [0.3, 0.7]], "gap_rates": [[10.0, 5.0], [5.0, 10.0]]}


def _process(transitions: Any, gap_rates: Any) -> SemiMarkov:
    return SemiMarkov(transitions, [[Exponential(rate) for rate in row] for row in gap_rates])


def _types(rng: np.random.Generator, size: int) -> Inputs:
    twentieths = 1 + rng.multinomial(20 - size, rng.dirichlet(np.ones(size), size))
    return {"transitions": (twentieths / 20).tolist(), "gap_rates": rng.uniform(2, 20, (size, size)).round(1).tolist()}


ARRIVAL_RATE = Exercise(
    "22_arrival_rate",
    draw=lambda rng: _types(rng, int(rng.integers(2, 5))),
    edges=[_EXAMPLE, {"transitions": [[1.0]], "gap_rates": [[3.0]]}],
    reference=lambda **kernel: _process(**kernel).rate,
    mistakes=[
        Mistake(
            lambda transitions, gap_rates: 1 / _process(transitions, 1 / np.array(gap_rates)).rate,
            "This averages the rates, as the paper's (29) does. How long do a thousand arrivals take?",
        ),
        Mistake(
            lambda transitions, gap_rates: 1 / np.divide(transitions, gap_rates).sum(axis=1).mean(),
            "This takes all types to be equally common. Their shares come from `transitions`.",
        ),
    ],
    from_scratch=True,
)


def _mmpp(rates: list[float], leaving: list[float]) -> MMPP:
    return MMPP([[-leaving[0], leaving[0]], [leaving[1], -leaving[1]]], rates)


def _bursts(rng: np.random.Generator) -> Inputs:
    return {
        "rates": [round(rng.uniform(1, 4), 1), round(rng.uniform(12, 25), 1)],
        "leaving": [round(rng.uniform(0.1, 0.3), 2), round(rng.uniform(2, 5), 2)],
    }


def _match(**bursts: list[float]) -> Any:
    matched = _mmpp(**bursts).to_semi_markov()
    rates = [1 / row[0].mean() for row in matched.holding if row[0]]
    return np.array([*rates, matched.transitions[0, 1], matched.transitions[1, 0]])


MATCH = Exercise(
    "22_match",
    draw=_bursts,
    edges=[{"rates": [3.75, 28.75], "leaving": [0.05, 0.95]}, {"rates": [8.0, 0.0], "leaving": [3.0, 1.0]}],
    reference=_match,
    mistakes=[
        Mistake(
            lambda rates, leaving: [*rates, *np.divide(leaving, np.add(rates, leaving))],
            "This takes the types to be the phases. But the phase can change, and change back, within one gap.",
        ),
        Mistake(lambda **bursts: _match(**bursts)[[0, 1, 3, 2]], "`p` and `q` are swapped: `p` leaves the slow type."),
    ],
    from_scratch=True,
)


def _queue(service_rate: float, **kernel: Any) -> SMPM1:
    return SMPM1(arrivals=_process(**kernel), service_rate=service_rate)


def _served(rng: np.random.Generator, size: int) -> Inputs:
    kernel = _types(rng, size)
    return kernel | {"service_rate": round(_process(**kernel).rate / rng.uniform(0.5, 0.85), 1)}


DECAY_ROOT = Exercise(
    "22_decay_root",
    draw=lambda rng: _served(rng, 2),
    edges=[_EXAMPLE | {"service_rate": 10.0}],
    reference=lambda **queue: float(_queue(**queue).roots[0].real),
    mistakes=[
        Mistake(
            lambda **queue: 1.0, "The determinant always vanishes at 1. The root that you want is inside the circle."
        ),
        Mistake(lambda **queue: _queue(**queue).load, "This is the load, which is the root only for Poisson arrivals."),
        Mistake(lambda **queue: float(_queue(**queue).roots[1].real), "This is a root, but there is a larger one."),
    ],
    from_scratch=True,
)

MEAN_SOJOURN = Exercise(
    "22_mean_sojourn",
    draw=lambda rng: _served(rng, int(rng.integers(2, 4))),
    cases=6,
    edges=[_EXAMPLE | {"service_rate": 10.0}],
    reference=lambda **queue: _queue(**queue).sojourn.mean(),
    mistakes=[
        Mistake(
            lambda service_rate, **kernel: 1 / (service_rate - _process(**kernel).rate),
            "This is the M/M/1 formula, which knows only the rate of the arrivals.",
        ),
        Mistake(
            lambda **queue: 1 / queue["service_rate"] / (1 - _queue(**queue).roots[0].real),
            "One root is enough only for independent gaps. Here all of them contribute.",
        ),
        Mistake(lambda **queue: _queue(**queue).wait.mean(), "This leaves out the job's own service."),
    ],
    from_scratch=True,
)


def _poisson(arrival_rate: float, service_rate: float, discipline: str) -> SMPM1:
    return SMPM1(arrivals=_process([[1]], [[arrival_rate]]), service_rate=service_rate, discipline=discipline)


def _help_desk(rng: np.random.Generator) -> Inputs:
    service_rate = round(rng.uniform(2, 10), 1)
    return {
        "arrival_rate": round(service_rate * rng.uniform(0.3, 0.7), 2),
        "service_rate": service_rate,
        "t": round(rng.uniform(1, 6) / service_rate, 2),
    }


RANDOM_TAIL = Exercise(
    "22_random_tail",
    draw=_help_desk,
    edges=[{"arrival_rate": 8.0, "service_rate": 10.0, "t": t} for t in (0.0, 1.0)],
    cases=6,
    reference=lambda t, **rates: _poisson(**rates, discipline="random").wait.sf(t),
    mistakes=[
        Mistake(
            lambda t, **rates: _poisson(**rates, discipline="ps").sojourn.sf(t),
            "This is the sojourn under sharing. In random order the job in service is no rival, and some never wait.",
        ),
        Mistake(
            lambda t, **rates: _poisson(**rates, discipline="fifo").wait.sf(t),
            "This is first come, first served. In random order, later arrivals can go ahead of you.",
        ),
    ],
    from_scratch=True,
)


def _saved(arrivals: Any, service_rate: float, deadline: float, of: str = "sojourn") -> float:
    in_turn = SMPM1(arrivals=arrivals, service_rate=service_rate)
    return in_turn.replace(discipline="ps").sojourn.sf(deadline) - getattr(in_turn, of).sf(deadline)


TIMEOUTS_SAVED = Exercise(
    "22_timeouts_saved",
    draw=lambda rng: (
        _bursts(rng) | {"service_rate": round(rng.uniform(16, 22), 1), "deadline": round(rng.uniform(0.1, 0.8), 2)}
    ),
    cases=5,
    reference=lambda rates, leaving, **server: _saved(_mmpp(rates, leaving), **server),
    mistakes=[
        Mistake(lambda **inputs: 0.0, "The two disciplines have the same mean, but not the same tail."),
        Mistake(
            lambda rates, leaving, **server: _saved(_process([[1]], [[_mmpp(rates, leaving).rate]]), **server),
            "This replaces the bursts by Poisson arrivals of the same rate.",
        ),
        Mistake(
            lambda rates, leaving, **server: _saved(_mmpp(rates, leaving), of="wait", **server),
            "A request is not done when its wait ends. Compare sojourns under both disciplines.",
        ),
    ],
)
