"""The exercises of chapter 12."""

from bisect import bisect_left
from typing import Any

import numpy as np

from ..models.birth_death import MM1
from ..models.mg1.queue import MG1
from ..models.mg1_variants.batches import MXG1, FeedbackMG1
from ..models.mg1_variants.bulk import BulkServiceMG1
from ..models.mg1_variants.finite import MG1K, FiniteSourceMG1
from ..probability.atomic import Deterministic, Empirical
from ..probability.batches import Discrete
from ..probability.gamma import Exponential
from . import Exercise, Mistake
from .mg1 import measured_desk

Inputs = dict[str, Any]


def _buffer(rng: np.random.Generator) -> Inputs:
    return {"load": round(rng.uniform(0.6, 0.95), 2), "capacity": int(rng.integers(3, 9))}


def _link(load: float, capacity: int) -> MG1K:
    return MG1K(arrival_rate=load, service=Deterministic(1), capacity=capacity)


BUFFER_EDGES = [{"load": 1.0, "capacity": 10}, {"load": 1.5, "capacity": 6}, {"load": 0.5, "capacity": 1}]

LOSS = Exercise(
    "12_loss",
    draw=_buffer,
    edges=BUFFER_EDGES,
    reference=lambda **link: _link(**link).loss_probability,
    mistakes=[
        Mistake(
            lambda load, capacity: MG1(arrival_rate=load, service=Deterministic(1)).number.sf(capacity - 1),
            "This is the tail of a queue with no limit, which keeps the packets that should have been dropped.",
        ),
        Mistake(
            lambda load, capacity: _link(load, capacity).number_at_departure.pmf(capacity - 1),
            "This is the top of the law that departures leave. Lost packets never depart, so that law omits them.",
        ),
        Mistake(
            lambda load, capacity: _link(load, capacity + 1).loss_probability,
            "This buffer is one place too large. What is the most that a departure can leave behind?",
        ),
        Mistake(
            lambda load, capacity: MM1(arrival_rate=load, service_rate=1, capacity=capacity).loss_probability,
            "This is the loss with exponential service. These packets all take the same time.",
        ),
    ],
    from_scratch=True,
)

SOJOURN = Exercise(
    "12_buffer_sojourn",
    draw=_buffer,
    edges=BUFFER_EDGES,
    reference=lambda **link: _link(**link).sojourn.mean(),
    mistakes=[
        Mistake(
            lambda load, capacity: _link(load, capacity).number.mean() / load,
            "Little's law needs the rate of the packets that get in, not of all that are offered.",
        ),
        Mistake(
            lambda **link: _link(**link).number_at_departure.mean() / _link(**link).throughput,
            "Little's law needs the mean number over time. Departures never see a full buffer.",
        ),
    ],
    from_scratch=True,
)


def _tours(rng: np.random.Generator) -> Inputs:
    sizes = [*rng.integers(1, 4, 3).tolist(), int(rng.integers(6, 13))]
    service_time = round(rng.uniform(1.2, 3), 1)
    rate = round(rng.uniform(0.4, 0.9) / (service_time * float(np.mean(sizes))), 3)
    return {"batch_rate": rate, "sizes": sizes, "service_time": service_time}


def _desk(batch_rate: float, sizes: list[int], service_time: float) -> MXG1:
    batch = Discrete({size: sizes.count(size) / len(sizes) for size in sizes})
    return MXG1(batch_rate=batch_rate, batch=batch, service=Deterministic(service_time))


BATCH_WAIT = Exercise(
    "12_batch_wait",
    draw=_tours,
    edges=[{"batch_rate": 0.8, "sizes": [1], "service_time": 1.0}],
    reference=lambda **tours: _desk(**tours).wait.mean(),
    mistakes=[
        Mistake(
            lambda **tours: _desk(**tours).workload.mean(),
            "This is the wait of the first of a group. The others also wait for their companions.",
        ),
        Mistake(
            lambda **tours: _desk(**tours).workload.mean() + (np.mean(tours["sizes"]) - 1) / 2 * tours["service_time"],
            "This puts a guest in a group of average size. A random guest is more likely to be in a large one.",
        ),
    ],
    from_scratch=True,
)


def _retries(arrival_rate: float, samples: list[float], failure: float) -> FeedbackMG1:
    return FeedbackMG1(arrival_rate=arrival_rate, service=Empirical(samples), feedback=failure)


RETRIES = Exercise(
    "12_retry_sojourn",
    draw=lambda rng: measured_desk(rng, 0.3, 0.55) | {"failure": round(rng.uniform(0.1, 0.4), 2)},
    edges=[
        {"arrival_rate": 0.5, "samples": [1.0], "failure": 0.3},
        {"arrival_rate": 0.5, "samples": [1.0], "failure": 0.0},
    ],
    reference=lambda **link: _retries(**link).sojourn.mean(),
    mistakes=[
        Mistake(
            lambda arrival_rate, samples, failure: _retries(
                arrival_rate, np.divide(samples, 1 - failure).tolist(), 0
            ).sojourn.mean(),
            "This stretches one attempt. The total has the right mean, but a sum of fresh attempts varies differently.",
        ),
        Mistake(
            lambda **link: _retries(**link).wait.mean() + np.mean(link["samples"]),
            "This includes only the first of the message's own attempts.",
        ),
    ],
    from_scratch=True,
)


def _most_machines(uptime: float, repair_time: float, availability: float, constant: bool = True) -> int:
    service = Deterministic(repair_time) if constant else Exponential(1 / repair_time)

    def working(machines: int) -> float:
        return (
            1 - FiniteSourceMG1(source_rate=1 / uptime, service=service, population=machines).number.mean() / machines
        )

    return bisect_left(range(1, 64), True, key=lambda machines: working(machines) < availability)


MACHINES = Exercise(
    "12_most_machines",
    draw=lambda rng: {
        "uptime": float(rng.integers(50, 70)),
        "repair_time": round(rng.uniform(2, 3), 1),
        "availability": round(rng.uniform(0.88, 0.91), 3),
    },
    cases=3,
    edges=[{"uptime": 30.0, "repair_time": 1.0, "availability": 0.92}],
    reference=_most_machines,
    mistakes=[
        Mistake(
            lambda **shop: _most_machines(**shop, constant=False),
            "This is the answer for exponential repairs. Constant ones cause less waiting.",
        ),
        Mistake(
            lambda **shop: _most_machines(**shop) + 1, "This is the first number of machines that misses the target."
        ),
    ],
)


def _best_minimum(
    demand: float, seats: int, trip_cost: float, charged: bool = True, per_passenger: bool = False
) -> int:
    def cost(minimum: int) -> float:
        ferry = BulkServiceMG1(arrival_rate=demand, service=Deterministic(1), min_batch=minimum, max_batch=seats)
        return charged * trip_cost * ferry.utilization + (ferry.wait if per_passenger else ferry.queue).mean()

    return min(range(1, seats + 1), key=cost)


FERRY = Exercise(
    "12_best_minimum",
    draw=lambda rng: {
        "demand": round(rng.uniform(2.5, 4), 1),
        "seats": int(rng.integers(10, 13)),
        "trip_cost": round(rng.uniform(4, 7), 1),
    },
    cases=3,
    edges=[{"demand": 3.0, "seats": 8, "trip_cost": 6.0}],
    reference=_best_minimum,
    mistakes=[
        Mistake(
            lambda **ferry: _best_minimum(**ferry, charged=False), "This makes the wait least, but trips cost too."
        ),
        Mistake(
            lambda **ferry: _best_minimum(**ferry, per_passenger=True),
            "This adds one car's wait to the cost of an hour's trips. Both costs must be per hour.",
        ),
    ],
)
