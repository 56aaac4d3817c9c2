"""The exercises of chapter 6."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from ..models.birth_death import MM1, MMc
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _server(rng: np.random.Generator, *loads: tuple[float, float]) -> Inputs:
    """Draw the rates of one server, with a load in one of the given ranges."""
    speed, load = round(rng.uniform(1.2, 3), 1), rng.uniform(*loads[rng.integers(len(loads))])
    return {"arrival_rate": round(speed * load, 2), "service_rate": speed}


def _line_busy(arrival_rate: float, service_rate: float, t: float, initial: int) -> float:
    return MM1(arrival_rate=arrival_rate, service_rate=service_rate, capacity=1).transient(t, initial).pmf(1)


LINE_BUSY = Exercise(
    "06_line_busy",
    draw=lambda rng: _server(rng, (0.3, 2)) | {"t": round(rng.uniform(0.1, 0.8), 2), "initial": int(rng.integers(2))},
    edges=[{"arrival_rate": 2.0, "service_rate": 3.0, "t": t, "initial": 1} for t in (0.0, 0.3)],
    reference=_line_busy,
    mistakes=[
        Mistake(
            lambda arrival_rate, service_rate, t, initial: arrival_rate / (arrival_rate + service_rate),
            "This is the equilibrium. After a short time the line still remembers how it started.",
        ),
        Mistake(
            lambda initial, **rest: _line_busy(initial=0, **rest), "This always starts free. What if `initial` is 1?"
        ),
        Mistake(lambda **inputs: 1 - _line_busy(**inputs), "This is the chance that the line is free."),
    ],
    from_scratch=True,
)


def _variance(**rates: Any) -> float:
    return MM1(**rates).busy_period.var()


BUSY_VARIANCE = Exercise(
    "06_busy_variance",
    draw=lambda rng: _server(rng, (0.2, 0.95)),
    edges=[{"arrival_rate": 0.8, "service_rate": 1.0}],
    reference=_variance,
    mistakes=[
        Mistake(
            lambda **rates: MM1(**rates).busy_period.mean() ** 2,
            "An exponential time has this variance. The busy period is far more variable.",
        ),
        Mistake(lambda **rates: MM1(**rates).busy_period.moment(2), "This is the second moment, not yet the variance."),
        Mistake(lambda **rates: math.sqrt(_variance(**rates)), "This is the standard deviation."),
    ],
    from_scratch=True,
)


def _ever_clears(backlog: int, **rates: Any) -> float:
    return MM1(**rates).first_passage(backlog, 0).cdf(math.inf)


EVER_CLEARS = Exercise(
    "06_ever_clears",
    draw=lambda rng: _server(rng, (1.05, 1.6)) | {"backlog": int(rng.integers(2, 8))},
    edges=[
        {"arrival_rate": 1.25, "service_rate": 1.0, "backlog": 1},
        {"arrival_rate": 0.5, "service_rate": 1.0, "backlog": 3},
        {"arrival_rate": 2.0, "service_rate": 2.0, "backlog": 5},
    ],
    reference=_ever_clears,
    mistakes=[
        Mistake(
            lambda arrival_rate, service_rate, backlog: float(arrival_rate <= service_rate),
            "An overloaded queue grows in the long run, but a run of luck can empty it first.",
        ),
        Mistake(
            lambda backlog, **rates: _ever_clears(1, **rates),
            "This is the chance of coming down one level. The whole backlog has to go.",
        ),
        Mistake(
            lambda arrival_rate, service_rate, backlog: (service_rate / arrival_rate) ** backlog,
            "A probability cannot exceed 1. Which root of the quadratic applies below load 1?",
        ),
    ],
    from_scratch=True,
)


def _mean_at(t: float, initial: int, **rates: Any) -> float:
    return MM1(**rates).transient(t, initial).mean()


MEAN_AT = Exercise(
    "06_mean_at",
    draw=lambda rng: (
        _server(rng, (0.7, 0.95), (1.05, 1.4)) | {"t": round(rng.uniform(2, 15), 1), "initial": int(rng.integers(8))}
    ),
    edges=[
        {"arrival_rate": 0.9, "service_rate": 1.0, "t": 100.0, "initial": 0},
        {"arrival_rate": 1.0, "service_rate": 2.0, "t": 0.0, "initial": 4},
    ],
    reference=_mean_at,
    mistakes=[
        Mistake(
            lambda arrival_rate, service_rate, t, initial: arrival_rate / (service_rate - arrival_rate),
            "This is the formula for equilibrium, which is far off at this time, if it exists at all.",
        ),
        Mistake(
            lambda arrival_rate, service_rate, t, initial: max(0, initial + (arrival_rate - service_rate) * t),
            "This has the server work without a break. Whenever the queue is empty, some capacity is wasted.",
        ),
        Mistake(lambda initial, **rest: _mean_at(initial=0, **rest), "This starts empty, whatever `initial` says."),
    ],
    from_scratch=True,
)


def _counter(rng: np.random.Generator) -> Inputs:
    servers, rates = int(rng.integers(2, 5)), _server(rng, (0.5, 0.95))
    rates["arrival_rate"] = round(servers * rates["arrival_rate"], 2)
    return rates | {"servers": servers, "t": round(rng.uniform(1, 5), 1), "initial": int(rng.integers(1, 9))}


def _served(t: float, initial: int, **counter: Any) -> float:
    return MMc(**counter).departures(t, initial).mean()


MEAN_SERVED = Exercise(
    "06_mean_served",
    draw=_counter,
    edges=[{"arrival_rate": 1.5, "service_rate": 1.0, "servers": 2, "t": 4.0, "initial": 0}],
    reference=_served,
    mistakes=[
        Mistake(
            lambda arrival_rate, t, **_: arrival_rate * t,
            "Departures match arrivals only in equilibrium. Here the number inside is changing.",
        ),
        Mistake(
            lambda service_rate, servers, t, **_: servers * service_rate * t,
            "So many would be served only if no server were ever idle.",
        ),
        Mistake(
            lambda **inputs: _served(**inputs) - inputs["initial"],
            "Those who were there at the start have to be counted too.",
        ),
    ],
)


def _clinic(rng: np.random.Generator) -> Inputs:
    return {
        "arrival_rate": round(rng.uniform(10, 30), 1),
        "service_rate": round(rng.uniform(2, 4), 1),
        "hours": round(rng.uniform(1, 3), 1),
        "backlog": int(rng.integers(5, 25)),
        "limit": round(rng.uniform(0.3, 0.7), 2),
    }


def _fewest_doctors(arrival_rate: float, service_rate: float, enough: Callable[[MMc], bool]) -> int:
    return next(c for c in count(1) if enough(MMc(arrival_rate=arrival_rate, service_rate=service_rate, servers=c)))


@lru_cache  # the search is slow, and the mistakes repeat it
def _doctors(hours: float, backlog: int, limit: float, **rates: Any) -> int:
    return _fewest_doctors(**rates, enough=lambda clinic: clinic.transient_wait(hours, backlog).sf(limit) <= 0.1)


DOCTORS = Exercise(
    "06_doctors",
    draw=_clinic,
    cases=4,
    edges=[
        {"arrival_rate": 24.0, "service_rate": 3.0, "hours": 1.0, "backlog": 0, "limit": 0.75},
        {"arrival_rate": 12.0, "service_rate": 3.0, "hours": 1.0, "backlog": 30, "limit": 0.5},
    ],
    reference=_doctors,
    mistakes=[
        Mistake(
            lambda hours, backlog, limit, **rates: _fewest_doctors(
                **rates, enough=lambda clinic: clinic.stable and clinic.wait.sf(limit) <= 0.1
            ),
            "This staffs for equilibrium. A short session never gets there, and may even run at a load above 1.",
        ),
        Mistake(
            lambda backlog, **rest: _doctors(backlog=0, **rest), "This forgets the patients who are there at opening."
        ),
        Mistake(
            lambda hours, backlog, limit, **rates: _fewest_doctors(
                **rates, enough=lambda clinic: clinic.transient_wait(hours, backlog).mean() <= limit
            ),
            "This keeps the mean wait within the limit. The promise is to nine patients in ten.",
        ),
    ],
)
