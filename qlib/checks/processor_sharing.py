"""The exercises of chapter 24."""

import math
from typing import Any

import numpy as np

from ..models.mg1.queue import MG1
from ..models.processor_sharing import MG1PS
from ..probability.atomic import Empirical
from ..probability.gamma import Exponential
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _files(rng: np.random.Generator) -> Inputs:
    sizes = rng.uniform(0.2, 6, rng.integers(3, 7)).round(1)
    rate = round(rng.uniform(0.3, 0.85) / sizes.mean(), 3)
    return {"arrival_rate": rate, "sizes": sizes.tolist(), "size": round(rng.uniform(0.2, 8), 1)}


def _first_come(arrival_rate: float, sizes: list[float], size: float) -> float:
    return size + MG1(arrival_rate=arrival_rate, service=Empirical(sizes)).wait.mean()


def _shared(arrival_rate: float, sizes: list[float], size: float) -> float:
    return size * MG1PS(arrival_rate=arrival_rate, service=Empirical(sizes)).asymptotic_slowdown


GAIN = Exercise(
    "24_gain_from_sharing",
    draw=_files,
    edges=[{"arrival_rate": 0.6, "sizes": [1.0], "size": 1.0}],
    reference=lambda **inputs: _first_come(**inputs) - _shared(**inputs),
    atol=1e-9,
    mistakes=[
        Mistake(
            lambda size, **queue: _first_come(size=size, **queue) - _shared(size=np.mean(queue["sizes"]), **queue),
            "Under sharing this uses the mean over all jobs. The time depends on this job's own size.",
        ),
        Mistake(
            lambda size, **queue: _first_come(size=0, **queue) - _shared(size=size, **queue),
            "In the line this counts only the wait. The job must also be served.",
        ),
        Mistake(
            lambda **inputs: _shared(**inputs) - _first_come(**inputs),
            "The sign is reversed: positive means that sharing is quicker.",
        ),
    ],
    from_scratch=True,
)


def _job(rng: np.random.Generator) -> Inputs:
    service_rate = round(rng.uniform(0.6, 2), 1)
    return {
        "arrival_rate": round(service_rate * rng.uniform(0.3, 0.8), 2),
        "service_rate": service_rate,
        "size": round(rng.uniform(0.1, 0.8), 2),
        "others": int(rng.integers(1, 4)),
    }


def _undisturbed(arrival_rate: float, service_rate: float, size: float, others: int) -> float:
    link = MG1PS(arrival_rate=arrival_rate, service=Exponential(service_rate))
    return link.number.pmf(others) * sum(link.sojourn_given(size, others).atoms().values())


UNDISTURBED = Exercise(
    "24_undisturbed",
    draw=_job,
    edges=[{"arrival_rate": 0.5, "service_rate": 1.0, "size": 1.0, "others": 0}],
    reference=_undisturbed,
    mistakes=[
        Mistake(
            lambda **job: _undisturbed(**job) * math.exp(job["arrival_rate"] * job["size"] * (job["others"] + 1)),
            "This lets new jobs arrive meanwhile, and they would slow the job further.",
        ),
        Mistake(
            lambda **job: _undisturbed(**job) * math.exp(job["arrival_rate"] * job["size"] * job["others"]),
            "Arrivals follow the wall clock. For how long must they stay away?",
        ),
        Mistake(
            lambda **job: _undisturbed(**job) * math.exp(job["service_rate"] * job["size"] * job["others"]),
            "This lets the jobs that were found leave early.",
        ),
    ],
    from_scratch=True,
)


def _batch(rng: np.random.Generator) -> Inputs:
    count = rng.integers(4, 8)
    return {
        "arrivals": rng.uniform(0.1, 1, count).cumsum().round(2).tolist(),
        "sizes": rng.uniform(1.1, 4, count).round(2).tolist(),
    }


def _departures(arrivals: list[float], sizes: list[float], discipline: str = "ps") -> np.ndarray:
    from ..simulation.run import simulate
    from ..simulation.systems import Station, Trace

    station = Station(arrivals=Trace(np.diff(arrivals, prepend=0)), service=Trace(sizes), discipline=discipline)
    return simulate(station, horizon=arrivals[-1] + sum(sizes) + 1, seed=0).path.departure


DEPARTURES = Exercise(
    "24_departures",
    draw=_batch,
    edges=[{"arrivals": [1.0, 1.0, 1.0], "sizes": [6.0, 1.0, 2.0]}, {"arrivals": [1.0, 5.0], "sizes": [2.0, 1.0]}],
    reference=_departures,
    mistakes=[
        Mistake(
            lambda **jobs: _departures(**jobs, discipline="fifo"),
            "This serves one job at a time, in order of arrival. All those present should advance together.",
        ),
        Mistake(
            lambda arrivals, sizes: _departures(arrivals, sizes) - arrivals,
            "These are the sojourns. Return the instants at which the jobs leave.",
        ),
        Mistake(lambda arrivals, sizes: np.add(arrivals, sizes), "This gives every job the whole link."),
    ],
    from_scratch=True,
)


def _access(rng: np.random.Generator) -> Inputs:
    lines = int(rng.integers(2, 7))
    load = round(lines * rng.uniform(0.8, 1.5), 2)
    return {"offered_load": load, "lines": lines, "capacity": lines + int(rng.integers(2, 9))}


def _link(offered_load: float, lines: int, capacity: int) -> MG1PS:
    return MG1PS(arrival_rate=offered_load, service=Exponential(1), speeds=np.arange(1.0, lines + 1), capacity=capacity)


def _counting_refused(**link: Any) -> float:
    return _link(**link).number.mean() / link["offered_load"]


def _without_speed_limit(**link: Any) -> float:
    return _link(**link).replace(speeds=[link["lines"]]).asymptotic_slowdown


SLOWDOWN = Exercise(
    "24_slowdown",
    draw=_access,
    edges=[{"offered_load": 1.0, "lines": 1, "capacity": 10}, {"offered_load": 3.0, "lines": 4, "capacity": 4}],
    reference=lambda **link: _link(**link).asymptotic_slowdown,
    mistakes=[
        Mistake(_counting_refused, "This counts the refused downloads as if they took no time."),
        Mistake(_without_speed_limit, "This lets a lone download use the whole link. Its own line is slower."),
    ],
    from_scratch=True,
)


def _largest_limit(offered_load: float, lines: int, target: float, slowdown: Any = None) -> int:
    slowdown = slowdown or (lambda **link: _link(**link).asymptotic_slowdown)
    capacity = lines
    while slowdown(offered_load=offered_load, lines=lines, capacity=capacity + 1) <= target:
        capacity += 1
    return capacity


def _rush_hour(rng: np.random.Generator) -> Inputs:
    lines = int(rng.integers(2, 9))
    load = round(lines * rng.uniform(1.05, 1.6), 2)
    return {"offered_load": load, "lines": lines, "target": round(rng.uniform(2, 5), 2)}


ADMISSION = Exercise(
    "24_admission_limit",
    draw=_rush_hour,
    edges=[{"offered_load": 5.0, "lines": 4, "target": 3.0}],
    reference=_largest_limit,
    mistakes=[
        Mistake(
            lambda offered_load, lines, target: math.floor(lines * target),
            "This keeps the promise even when the link is full. The promise is about the mean, so more can be let in.",
        ),
        Mistake(lambda **inputs: _largest_limit(**inputs) + 1, "This is the first limit that breaks the promise."),
        Mistake(
            lambda **inputs: _largest_limit(**inputs, slowdown=_counting_refused),
            "This mean includes the refused downloads, which makes the link look quicker than it is.",
        ),
    ],
)
