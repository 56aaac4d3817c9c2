"""The exercises of chapter 2."""

import math
from typing import Any

import numpy as np

from ..models.renewal import Renewal, poisson_count
from ..probability.atomic import Deterministic, Empirical
from ..probability.continuous import Uniform, Weibull
from ..probability.gamma import Erlang
from ..probability.semi_markov import SemiMarkov
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _desk(rng: np.random.Generator) -> Inputs:
    return {
        "rates": rng.uniform(1, 6, rng.integers(2, 4)).round(1).tolist(),
        "urgent": round(rng.uniform(0.1, 0.4), 2),
        "t": round(rng.uniform(1.1, 2.5), 1),
        "limit": int(rng.integers(1, 5)),
    }


def _overflow(rates: list[float], urgent: float, t: float, limit: int) -> float:
    return poisson_count(rate=sum(rates) * urgent, t=t).sf(limit)


TOO_MANY = Exercise(
    "02_too_many",
    draw=_desk,
    edges=[
        {"rates": [2.0], "urgent": 1.0, "t": 10.0, "limit": 20},
        {"rates": [1.0, 3.0], "urgent": 0.25, "t": 1.0, "limit": 0},
    ],
    reference=_overflow,
    mistakes=[
        Mistake(
            lambda limit, **desk: _overflow(limit=limit - 1, **desk),
            "This includes exactly `limit` requests, which the desk can still handle.",
        ),
        Mistake(
            lambda urgent, **desk: urgent * _overflow(urgent=1, **desk),
            "Splitting scales the rate of the stream, not the final probability.",
        ),
        Mistake(lambda **desk: 1 - _overflow(**desk), "This is the probability that the desk copes."),
    ],
    from_scratch=True,
)


def _groups(rng: np.random.Generator) -> Inputs:
    chances = (1 + rng.multinomial(7, np.ones(3) / 3)) / 10
    sizes = np.sort(rng.choice(np.arange(1, 8), 3, replace=False))
    return {"rate": round(rng.uniform(1.5, 6), 1), "t": int(rng.integers(2, 6)), "sizes": sizes, "chances": chances}


def _guests(rate: float, t: float, sizes: Any, chances: Any) -> Any:
    return poisson_count(rate=rate, t=t, batch=dict(zip(sizes, chances, strict=True)))


def _fixed_groups(rate: float, t: float, sizes: Any, chances: Any) -> float:
    return rate * t * (chances @ sizes) ** 2


GUEST_VARIANCE = Exercise(
    "02_guest_variance",
    draw=_groups,
    edges=[{"rate": 2.0, "t": 2, "sizes": np.array([1, 3]), "chances": np.array([0.5, 0.5])}],
    reference=lambda **groups: _guests(**groups).var(),
    mistakes=[
        Mistake(
            lambda **groups: _guests(**groups).mean(),
            "This is the mean. The variance equals it only if guests come one at a time.",
        ),
        Mistake(
            lambda **groups: _guests(**groups).var() - _fixed_groups(**groups),
            "This counts only the variation in the sizes. The number of groups is random too.",
        ),
        Mistake(
            _fixed_groups, "This gives every group the mean size. The mean of a square is not the square of the mean."
        ),
    ],
    from_scratch=True,
)


def _route(gaps: Any) -> Renewal:
    return Renewal(interarrival=Empirical(gaps))


MEAN_WAIT = Exercise(
    "02_mean_wait",
    draw=lambda rng: {"gaps": (0.5 + rng.exponential(9, rng.integers(5, 10))).round(1)},
    edges=[{"gaps": np.array([10.0, 10.0, 10.0])}, {"gaps": np.array([0.0, 0.0, 30.0])}],
    reference=lambda gaps: _route(gaps).residual.mean(),
    mistakes=[
        Mistake(lambda gaps: np.mean(gaps) / 2, "This is half a typical gap. Passengers land in long gaps more often."),
        Mistake(
            lambda gaps: _route(gaps).spread.mean(),
            "This is the whole gap that a passenger lands in. Part of it has already passed.",
        ),
        Mistake(
            lambda gaps: (np.mean(gaps) + np.var(gaps, ddof=1) / np.mean(gaps)) / 2,
            "This uses the variance with n - 1. The gaps are the whole day, not a sample from it.",
        ),
    ],
    from_scratch=True,
)


def _lamp(shape: int, rate: float) -> Renewal:
    return Renewal(interarrival=Erlang(shape, rate))


def _replacements(shape: int, rate: float, t: float, **_: Any) -> float:
    return _lamp(shape, rate).renewal_function(t)


def _socket(rng: np.random.Generator) -> Inputs:
    shape, rate = int(rng.integers(2, 6)), round(rng.uniform(1, 4), 1)
    t = round(shape / rate * rng.uniform(1.2, 3), 1)
    return {"shape": shape, "rate": rate, "t": t, "runs": 10_000, "seed": int(rng.integers(10**6))}


REPLACEMENTS = Exercise(
    "02_replacements",
    draw=_socket,
    reference=_replacements,
    standard_error=lambda shape, rate, t, runs, seed: _lamp(shape, rate).count(t).std() / math.sqrt(runs),
    mistakes=[
        Mistake(
            lambda shape, rate, t, **_: t * rate / shape,
            "This is the long-run rate times `t`. A new bulb is unlikely to fail at once, so the count starts slowly.",
        ),
        Mistake(
            lambda **socket: _replacements(**socket) + 1,
            "This is one too many. The bulb that is still burning at time `t` has not been replaced.",
        ),
    ],
    from_scratch=True,
)


def _pump(low: float, high: float, service: float) -> SemiMarkov:
    return SemiMarkov([[0, 1], [1, 0]], [Uniform(low, high), Deterministic(service)])


def _wear(rng: np.random.Generator) -> Inputs:
    planned = int(rng.integers(2, 8)) * 50
    return {
        "shape": round(rng.uniform(1.8, 4), 1),
        "scale": int(rng.integers(8, 30)),
        "age": int(rng.integers(5, 12)),
        "planned": planned,
        "emergency": planned * int(rng.integers(3, 10)),
    }


def _cost_rate(shape: float, scale: float, age: float, planned: float, emergency: float, cycle: float = 0) -> float:
    life = Weibull(shape, scale)
    cycle = cycle or life.mean() * life.residual().cdf(age)
    return (planned * life.sf(age) + emergency * life.cdf(age)) / cycle


COST_RATE = Exercise(
    "02_cost_rate",
    draw=_wear,
    edges=[{"shape": 1.0, "scale": 10, "age": 5, "planned": 100, "emergency": 1000}],
    reference=_cost_rate,
    rtol=1e-4,
    mistakes=[
        Mistake(
            lambda **belt: _cost_rate(**belt, cycle=belt["age"]),
            "This lets every cycle last until `age`. A belt that snaps ends its cycle early.",
        ),
        Mistake(
            lambda **belt: _cost_rate(**belt, cycle=Weibull(belt["shape"], belt["scale"]).mean()),
            "This lets every belt live out its life. Many are taken off before that.",
        ),
        Mistake(
            lambda planned, emergency, **belt: _cost_rate(planned=planned, emergency=emergency + planned, **belt),
            "A belt that snaps costs `emergency` in place of `planned`, not on top of it.",
        ),
    ],
)


def _duty(rng: np.random.Generator) -> Inputs:
    low = round(rng.uniform(1, 3), 1)
    return {"low": low, "high": round(low + rng.uniform(2, 8), 1), "service": round(rng.uniform(0.4, 1.5), 1)}


AVAILABILITY = Exercise(
    "02_availability",
    draw=_duty,
    edges=[{"low": 1.0, "high": 3.0, "service": 0.5}],
    reference=lambda **pump: _pump(**pump).time_fractions()[0],
    mistakes=[
        Mistake(lambda **pump: 0.5, "Half of the periods are runs, but the question is about the time that they fill."),
        Mistake(
            lambda low, high, service: Uniform(low, high).expect(lambda run: run / (run + service)),
            "This averages the share over cycles, and so gives a short cycle as much weight as a long one.",
        ),
        Mistake(
            lambda **pump: _pump(**pump).time_fractions()[1], "This is the share of time for which the pump is stopped."
        ),
    ],
    from_scratch=True,
)
