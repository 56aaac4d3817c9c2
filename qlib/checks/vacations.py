"""The exercises of chapter 16."""

from typing import Any

import numpy as np

from ..models.birth_death import MM1
from ..models.mg1.queue import MG1
from ..models.vacations.absence import Absence
from ..models.vacations.queue import VacationMG1
from ..probability.atomic import Deterministic, Empirical
from ..probability.gamma import Exponential
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _breaks(rng: np.random.Generator) -> Inputs:
    short = rng.uniform(0.2, 1.5, rng.integers(2, 5))
    lengths = np.append(short, rng.uniform(3, 6)).round(1).tolist()
    return {"arrival_rate": round(rng.uniform(0.2, 0.8), 2), "vacations": lengths}


def _server(arrival_rate: float, vacations: list[float], policy: str = "multiple") -> VacationMG1:
    """None of the quantities asked for depends on the service."""
    service = Exponential(2 * arrival_rate)
    return VacationMG1(arrival_rate=arrival_rate, service=service, vacation=Empirical(vacations), policy=policy)


def _extra(arrival_rate: float, vacations: list[float], policy: str = "multiple") -> float:
    server = _server(arrival_rate, vacations, policy)
    return server.wait.mean() - MG1(arrival_rate=arrival_rate, service=server.service).wait.mean()


def _idle_period(arrival_rate: float, vacations: list[float]) -> float:
    return Absence(arrival_rate, Empirical(vacations)).starters.mean() / arrival_rate


def _none_come(arrival_rate: float, vacations: list[float]) -> float:
    return Empirical(vacations).lst(arrival_rate)


_EDGES = [{"arrival_rate": 0.5, "vacations": [2.0]}, {"arrival_rate": 0.01, "vacations": [0.0, 1.0, 8.0]}]

EXTRA_WAIT = Exercise(
    "16_extra_wait",
    draw=lambda rng: {"vacations": _breaks(rng)["vacations"]},
    edges=[{"vacations": [2.0]}, {"vacations": [0.0, 0.0, 9.0]}],
    reference=lambda vacations: _extra(1, vacations),
    mistakes=[
        Mistake(
            lambda vacations: np.mean(vacations) / 2,
            "This holds only if all vacations are equal. An arrival is more likely to land in a long one.",
        ),
        Mistake(
            lambda vacations: 2 * _extra(1, vacations),
            "This is the whole of the vacation that an arrival meets. Part of it has already passed.",
        ),
        Mistake(
            lambda vacations: np.mean(vacations), "The rest of a vacation has the full mean only if it is exponential."
        ),
    ],
    from_scratch=True,
)

IDLE_PERIOD = Exercise(
    "16_idle_period",
    draw=_breaks,
    edges=_EDGES,
    reference=_idle_period,
    mistakes=[
        Mistake(lambda arrival_rate, vacations: np.mean(vacations), "A server who finds nobody leaves again."),
        Mistake(
            lambda arrival_rate, vacations: 1 / arrival_rate,
            "This ends at the first arrival, but the server is not back until its vacation is over.",
        ),
        Mistake(
            lambda arrival_rate, vacations: _idle_period(arrival_rate, [float(np.mean(vacations))]),
            "The chance of an empty vacation is an average over the lengths, not the chance at the average length.",
        ),
    ],
    from_scratch=True,
)

SINGLE_VACATION = Exercise(
    "16_single_vacation",
    draw=_breaks,
    edges=_EDGES,
    reference=lambda **inputs: _extra(**inputs, policy="single"),
    mistakes=[
        Mistake(_extra, "This is for multiple vacations. Some arrivals now find the server back and ready."),
        Mistake(
            lambda **inputs: _extra(**inputs) * (1 - _none_come(**inputs)),
            "This weights by the share of vacations that see an arrival. Arrivals see shares of time.",
        ),
    ],
    from_scratch=True,
)


def _junction(rng: np.random.Generator) -> Inputs:
    return {
        "mean_service": round(rng.uniform(1.5, 3), 1),
        "mean_vacation": round(rng.uniform(10, 60), 1),
        "limit": int(rng.integers(2, 20)),
    }


def _largest_rate(mean_service: float, mean_vacation: float, limit: int) -> float:
    laws: Inputs = {"service": Deterministic(mean_service), "vacation": Deterministic(mean_vacation)}
    return 1 / VacationMG1(arrival_rate=1, **laws, discipline="limited", limit=limit)._effective_load


LARGEST_RATE = Exercise(
    "16_largest_rate",
    draw=_junction,
    edges=[{"mean_service": 2.0, "mean_vacation": 3.0, "limit": 1}],
    reference=_largest_rate,
    mistakes=[
        Mistake(
            lambda mean_service, mean_vacation, limit: 1 / mean_service,
            "This is the capacity of a server who never leaves while customers wait.",
        ),
        Mistake(
            lambda limit, **means: _largest_rate(limit=1, **means),
            "This charges a whole vacation to every customer. How many share one when the line is long?",
        ),
    ],
    from_scratch=True,
)


def _sleeper(arrival_rate: float, service_rate: float, sleep: float) -> VacationMG1:
    return VacationMG1(arrival_rate=arrival_rate, service=Exponential(service_rate), vacation=Deterministic(sleep))


def _traffic(rng: np.random.Generator) -> Inputs:
    service_rate = round(rng.uniform(0.3, 0.9), 2)
    return {"arrival_rate": round(service_rate * rng.uniform(0.3, 0.7), 3), "service_rate": service_rate}


def _with_whole_sleep(arrival_rate: float, service_rate: float, sleep: float, size: int) -> np.ndarray:
    plain, n = MM1(arrival_rate=arrival_rate, service_rate=service_rate).number, np.arange(size)
    return np.convolve(plain.pmf(n), Deterministic(sleep).poisson_count(arrival_rate).pmf(n))[:size]


NUMBER_PRESENT = Exercise(
    "16_number_present",
    draw=lambda rng: _traffic(rng) | {"sleep": round(rng.uniform(4, 20), 1), "size": int(rng.integers(4, 9))},
    edges=[{"arrival_rate": 0.9, "service_rate": 1.0, "sleep": 0.5, "size": 1}],
    reference=lambda size, **inputs: _sleeper(**inputs).number.pmf(np.arange(size)),
    mistakes=[
        Mistake(
            _with_whole_sleep, "This adds the arrivals of a whole sleep. At a random instant only part has passed."
        ),
        Mistake(
            lambda size, **inputs: _sleeper(**inputs).queue.pmf(np.arange(size)),
            "This is the law of the line. The number present includes the packet being sent.",
        ),
    ],
    from_scratch=True,
)


def _longest_sleep(arrival_rate: float, service_rate: float, deadline: float, late: float, of: str = "sojourn") -> int:
    """Bisect, since the chance of being late rises with the sleep."""
    fine, too_long = 0, int(2 * deadline / (1 - late)) + 1
    while too_long - fine > 1:
        sleep = (fine + too_long) // 2
        kept = getattr(_sleeper(arrival_rate, service_rate, sleep), of).sf(deadline) <= late
        fine, too_long = (sleep, too_long) if kept else (fine, sleep)
    return fine


LONGEST_SLEEP = Exercise(
    "16_longest_sleep",
    draw=lambda rng: _traffic(rng) | {"deadline": int(rng.integers(50, 90)), "late": round(rng.uniform(0.03, 0.1), 2)},
    edges=[
        {"arrival_rate": 0.2, "service_rate": 0.25, "deadline": 40, "late": 0.05},
        {"arrival_rate": 0.05, "service_rate": 0.25, "deadline": 50, "late": 0.05},
    ],
    cases=5,
    reference=_longest_sleep,
    mistakes=[
        Mistake(
            lambda **inputs: _longest_sleep(**inputs, of="wait"),
            "This keeps the promise for the wait alone. A packet is not delivered until it has been sent.",
        ),
        Mistake(
            lambda deadline, late, **rates: int(deadline / (1 - late)),
            "This counts only the rest of the sleep. Packets also queue behind one another, and take time to send.",
        ),
    ],
)
