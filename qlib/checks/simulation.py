"""The exercises of chapter 29."""

import math
from typing import Any

import numpy as np
from scipy import special

from ..models.birth_death import MMc, MMInf
from ..simulation.run import as_replication, simulate
from ..simulation.systems import Station, Trace
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _replayed(arrivals: Any, services: Any, servers: int = 1) -> np.ndarray:
    gaps = np.diff(arrivals, prepend=0)
    station = Station(arrivals=Trace(gaps), service=Trace(np.array(services, float)), servers=servers)
    with as_replication():
        return simulate(station, customers=len(gaps), warmup=0, seed=0).path.wait


def _waits(gaps: list[float], services: list[float]) -> np.ndarray:
    return _replayed(np.cumsum([1, *gaps]), services)


def _trace(rng: np.random.Generator) -> Inputs:
    size = rng.integers(5, 9)
    return {
        "gaps": rng.uniform(0.2, 4, size - 1).round(1).tolist(),
        "services": rng.uniform(1, 4, size).round(1).tolist(),
    }


WAITS = Exercise(
    "29_waits",
    draw=_trace,
    edges=[
        {"gaps": [5.0, 1.0, 9.0], "services": [1.0, 3.0, 2.0, 4.0]},
        {"gaps": [0.0, 2.0], "services": [1.0, 1.0, 7.0]},
    ],
    reference=_waits,
    mistakes=[
        Mistake(
            lambda gaps, services: _waits(gaps, [*services[1:], 1.0]),
            "This pairs each service with the gap before it. A customer waits for the previous service, not their own.",
        ),
        Mistake(
            lambda gaps, services: np.cumsum([0, *np.subtract(services[:-1], gaps)]),
            "A long gap makes this wait negative, as if the server could save up idle time.",
        ),
        Mistake(
            lambda gaps, services: _waits(gaps, services) + services, "These are sojourns: they include the service."
        ),
    ],
    from_scratch=True,
)


def _step_path(rng: np.random.Generator) -> Inputs:
    changes = rng.integers(4, 8)
    times = np.cumsum([0, *rng.uniform(0.2, 3, changes)]).round(1)
    numbers = 1 + abs(np.cumsum([0, *rng.choice([-1, 1], changes)]))
    return {"times": times.tolist(), "numbers": numbers.tolist(), "end": round(times[-1] + rng.uniform(0.5, 3), 1)}


def _time_average(times: list[float], numbers: list[int], end: float) -> float:
    return float(np.average(numbers, weights=np.diff([*times, end])))


TIME_AVERAGE = Exercise(
    "29_time_average",
    draw=_step_path,
    edges=[{"times": [0.0, 1.0, 2.5], "numbers": [0, 1, 4], "end": 10.0}],
    reference=_time_average,
    mistakes=[
        Mistake(
            lambda times, numbers, end: np.mean(numbers),
            "This averages over events. A state that lasts longer must count for more.",
        ),
        Mistake(
            lambda times, numbers, end: np.diff(times) @ numbers[:-1] / end,
            "The stretch from the last event to `end` is missing from the area.",
        ),
        Mistake(
            lambda times, numbers, end: _time_average(times[:-1], numbers[:-1], times[-1]),
            "This stops at the last event, but the run goes on until `end`.",
        ),
    ],
)


def _margin(sample: Any, ddof: int = 1, student: bool = True) -> float:
    factor = special.stdtrit(len(sample) - 1, 0.975) if student else 1.96
    return float(factor * np.std(sample, ddof=ddof) / math.sqrt(len(sample)))


def _batch_means(values: list[float], batches: int) -> np.ndarray:
    return np.reshape(values, (batches, -1)).mean(axis=1)


def _wandering_values(rng: np.random.Generator) -> Inputs:
    batches = int(rng.integers(3, 6))
    return {
        "values": abs(np.cumsum(rng.normal(0, 2, batches * rng.integers(3, 5)))).round(1).tolist(),
        "batches": batches,
    }


BATCH_MARGIN = Exercise(
    "29_batch_margin",
    draw=_wandering_values,
    reference=lambda **run: _margin(_batch_means(**run)),
    rtol=1e-3,
    mistakes=[
        Mistake(
            lambda values, batches: _margin(_batch_means(values, batches)) * math.sqrt(batches / len(values)),
            "This divides by the root of the number of customers. How many independent observations are there?",
        ),
        Mistake(
            lambda **run: _margin(_batch_means(**run), student=False),
            "The factor 1.96 is for a known variance. With a few batches it takes Student's larger one.",
        ),
        Mistake(
            lambda **run: _margin(_batch_means(**run), ddof=0),
            "The variance of a sample divides by one less than its size, which `np.std` does not do unless asked.",
        ),
        Mistake(
            lambda values, batches: _margin(np.reshape(values, (-1, batches)).mean(axis=0)),
            "These batches are interleaved, so they resemble one another. A batch is a consecutive stretch.",
        ),
    ],
)


def _check_in(rng: np.random.Generator) -> Inputs:
    servers, size = int(rng.integers(2, 4)), rng.integers(8, 11)
    return {
        "arrivals": np.cumsum(rng.uniform(0.1, 1.5, size)).round(1).tolist(),
        "services": rng.uniform(0.5, 2.5 * servers, size).round(1).tolist(),
        "servers": servers,
    }


def _in_turn(arrivals: list[float], services: list[float], servers: int) -> np.ndarray:
    waits = np.zeros(len(arrivals))
    for server in range(servers):
        waits[server::servers] = _replayed(arrivals[server::servers], services[server::servers])
    return waits


SHARED_LINE = Exercise(
    "29_shared_line",
    draw=_check_in,
    edges=[
        {"arrivals": [1.0, 2.0, 3.0, 4.0, 4.5], "services": [9.0, 1.0, 1.0, 2.0, 1.0], "servers": 2},
        {"arrivals": [1.0, 1.0, 8.0], "services": [2.0, 2.0, 2.0], "servers": 1},
    ],
    reference=_replayed,
    mistakes=[
        Mistake(
            _in_turn, "This deals customers to the servers in turn. The head of the line takes whichever is free first."
        ),
        Mistake(
            lambda arrivals, services, servers: _replayed(arrivals, np.divide(services, servers)),
            "This is one server who works several times as fast. Here each customer is served by one, at normal speed.",
        ),
    ],
    from_scratch=True,
)


def _chargers(rng: np.random.Generator) -> Inputs:
    chargers, duration = int(rng.integers(2, 6)), round(rng.uniform(0.5, 2), 1)
    rate = round(chargers * rng.uniform(1, 1.4) / duration, 1)
    return {
        "arrival_rate": rate,
        "duration": duration,
        "chargers": chargers,
        "cars": 60_000,
        "seed": rng.integers(10**6),
    }


def _turned_away(arrival_rate: float, duration: float, chargers: int, **_: int) -> float:
    """In a loss system only the mean service time matters."""
    return MMc(
        arrival_rate=arrival_rate, service_rate=1 / duration, servers=chargers, capacity=chargers
    ).loss_probability


TURNED_AWAY = Exercise(
    "29_turned_away",
    draw=_chargers,
    reference=_turned_away,
    standard_error=lambda cars, **_: 0.6 / math.sqrt(cars),
    mistakes=[
        Mistake(
            lambda **inputs: _turned_away(**inputs) / (1 - _turned_away(**inputs)),
            "This divides by the cars that were charged. The share is of all the cars that came.",
        ),
        Mistake(
            lambda arrival_rate, duration, chargers, **_: MMInf(
                arrival_rate=arrival_rate, service_rate=1 / duration
            ).number.sf(chargers - 1),
            "Here a car that is turned away still seems to occupy a charger. It should leave no trace.",
        ),
    ],
    from_scratch=True,
)


def _study(rng: np.random.Generator) -> Inputs:
    old = rng.normal(10, 1.5, rng.integers(5, 9))
    new = old - rng.normal(1, 0.2, len(old))
    return {"old": old.round(2).tolist(), "new": new.round(2).tolist(), "worth": round(rng.uniform(0.5, 1.5), 2)}


def _verdict(old: list[float], new: list[float], worth: float, margin: float | None = None) -> str:
    savings = np.subtract(old, new)
    excess = savings.mean() - worth
    if abs(excess) <= (_margin(savings) if margin is None else margin):
        return "run more"
    return "buy" if excess > 0 else "keep"


_STUDY = {"old": [8.0, 12.0, 9.5, 11.0, 10.0], "new": [7.2, 10.8, 8.5, 9.9, 9.1]}

VERDICT = Exercise(
    "29_verdict",
    draw=_study,
    edges=[_STUDY | {"worth": worth} for worth in (0.5, 0.95, 1.5)],
    reference=_verdict,
    mistakes=[
        Mistake(
            lambda old, new, worth: _verdict(old, new, worth, math.hypot(_margin(old), _margin(new))),
            "This treats the two lists as independent, which throws away what the common random numbers bought.",
        ),
        Mistake(
            lambda **study: _verdict(**study, margin=0),
            "This decides on the mean saving alone, even when its interval reaches both sides of `worth`.",
        ),
        Mistake(
            lambda old, new, worth: _verdict(old, new, 0),
            "This asks whether there is any saving. The question is whether the saving exceeds `worth`.",
        ),
    ],
)
