"""The exercises of chapter 3."""

import math
from typing import Any

import numpy as np

from ..models.birth_death import MMc
from ..models.kendall import kendall
from ..models.loss.finite_source import FiniteSource
from . import Exercise, Mistake

Inputs = dict[str, Any]

VISIT_MINUTES = Exercise(
    "03_visit_minutes",
    draw=lambda rng: {"mean_present": round(rng.uniform(3, 18), 1), "arrivals_per_hour": int(rng.integers(20, 55))},
    edges=[{"mean_present": 12, "arrivals_per_hour": 30}, {"mean_present": 0.5, "arrivals_per_hour": 0.25}],
    reference=lambda mean_present, arrivals_per_hour: 60 * mean_present / arrivals_per_hour,
    mistakes=[
        Mistake(
            lambda mean_present, arrivals_per_hour: arrivals_per_hour / mean_present,
            "The ratio is upside down. Check the units: which division leaves a time?",
        ),
        Mistake(
            lambda mean_present, arrivals_per_hour: 60 * arrivals_per_hour / mean_present,
            "At a given arrival rate, should a fuller room mean shorter visits or longer ones?",
        ),
        Mistake(lambda mean_present, arrivals_per_hour: mean_present / arrivals_per_hour, "This is in hours."),
    ],
)


def _notation(rng: np.random.Generator) -> Inputs:
    servers = int(rng.integers(2, 7))
    rates = {"arrival_rate": round(rng.uniform(1, 9), 1), "mean_service": round(rng.uniform(1.2, 3), 1)}
    return {"notation": f"M/M/{servers}/{servers + rng.integers(1, 12)}"} | rates


def _places_and_load(notation: str, arrival_rate: float, mean_service: float) -> tuple[int, float]:
    queue = kendall(notation, arrival_rate=arrival_rate, service_rate=1 / mean_service)
    return queue.capacity - queue.servers, queue.load


def _misread(places: Any = None, load: Any = None) -> Any:
    """Return the right answer with one part replaced by a function of the servers, capacity and inputs."""

    def answer(notation: str, arrival_rate: float, mean_service: float) -> tuple[int, float]:
        servers, capacity = map(int, notation.split("/")[2:])
        right = _places_and_load(notation, arrival_rate, mean_service)
        return (places(capacity) if places else right[0]), (load(right[1], servers, mean_service) if load else right[1])

    return answer


PLACES_AND_LOAD = Exercise(
    "03_places_and_load",
    draw=_notation,
    edges=[
        {"notation": "M/M/2/5", "arrival_rate": 3.0, "mean_service": 1.0},
        {"notation": "M/D/12/12", "arrival_rate": 4.0, "mean_service": 2.5},
    ],
    reference=_places_and_load,
    mistakes=[
        Mistake(_misread(places=lambda capacity: capacity), "The fourth field counts those in service too."),
        Mistake(
            _misread(load=lambda load, servers, _: load * servers),
            "The second number is the offered load, which has yet to be shared among the servers.",
        ),
        Mistake(
            _misread(load=lambda load, _, mean: load / mean**2), "`mean_service` is a time, and is used here as a rate."
        ),
    ],
    from_scratch=True,
)


def _door_log(rng: np.random.Generator) -> Inputs:
    # The first visit straddles the start of the window, and the last one its end.
    start, end = int(rng.integers(8, 12)), int(rng.integers(30, 40))
    arrivals = np.sort([rng.integers(1, 6), *rng.integers(12, 26, 4), end - rng.integers(1, 4)])
    return {
        "arrivals": arrivals.tolist(),
        "departures": (arrivals + rng.integers(12, 19, 6)).tolist(),
        "start": start,
        "end": end,
    }


def _mean_present(arrivals: list[float], departures: list[float], start: float, end: float) -> float:
    """Integrate the number present between events, which is the other side of Little's identity from the solution's."""
    events = np.unique(np.clip([start, end, *arrivals, *departures], start, end))
    present = np.searchsorted(arrivals, events, "right") - np.searchsorted(np.sort(departures), events, "right")
    return float(present[:-1] @ np.diff(events)) / (end - start)


MEAN_PRESENT = Exercise(
    "03_mean_present",
    draw=_door_log,
    edges=[
        {"arrivals": [1, 2, 3, 8, 9], "departures": [4, 6, 7, 10, 11], "start": 0, "end": 12},
        {"arrivals": [0, 1, 20], "departures": [30, 2, 21], "start": 5, "end": 7.5},
    ],
    reference=_mean_present,
    mistakes=[
        Mistake(
            lambda arrivals, departures, start, end: (sum(departures) - sum(arrivals)) / (end - start),
            "This counts whole visits, even the parts that lie outside the window.",
        ),
        Mistake(
            lambda **log: _mean_present(**log) * (log["end"] - log["start"]) / len(log["arrivals"]),
            "This is a time per customer. A mean number is an area divided by a length of time.",
        ),
        Mistake(
            lambda arrivals, departures, start, end: (
                (np.minimum(departures, end) - np.maximum(arrivals, start)).sum() / (end - start)
            ),
            "A visit that misses the window altogether has been given a negative length.",
        ),
    ],
    from_scratch=True,
)


def _room(rng: np.random.Generator) -> Inputs:
    servers, rate = int(rng.integers(1, 4)), round(rng.uniform(2, 6), 1)
    capacity = servers + int(rng.integers(1, 4))
    room = MMc(
        arrival_rate=rate, service_rate=rate / servers / rng.uniform(0.8, 1.6), servers=servers, capacity=capacity
    )
    return {"time_shares": _rounded(room.number.pmf(np.arange(capacity + 1))), "arrival_rate": rate}


def _rounded(shares: np.ndarray) -> list[float]:
    """Round to thousandths that still add up to 1."""
    return np.diff(np.append(0, np.cumsum(shares)).round(3)).round(3).tolist()


def _mean_number(time_shares: list[float]) -> float:
    return float(np.arange(len(time_shares)) @ time_shares)


ADMITTED_SOJOURN = Exercise(
    "03_admitted_sojourn",
    draw=_room,
    edges=[{"time_shares": [0.25, 0.75], "arrival_rate": 3.0}],
    reference=lambda time_shares, arrival_rate: _mean_number(time_shares) / (arrival_rate * sum(time_shares[:-1])),
    mistakes=[
        Mistake(
            lambda time_shares, arrival_rate: _mean_number(time_shares) / arrival_rate,
            "This uses the rate of all arrivals, but some of them never enter the box.",
        ),
        Mistake(
            lambda time_shares, arrival_rate: _mean_number(time_shares) / (arrival_rate * (1 - time_shares[0])),
            "This turns away those who find the system empty. In which state are customers lost?",
        ),
    ],
    from_scratch=True,
)


def _workshop(rng: np.random.Generator) -> Inputs:
    population, rate = int(rng.integers(3, 7)), round(rng.uniform(0.3, 0.9), 1)
    shop = FiniteSource(source_rate=rate, service_rate=rng.uniform(1, 3), servers=1, population=population)
    broken = np.arange(population + 1)
    return {
        "time_shares": _rounded(shop.number.pmf(broken)),
        "arrival_rates": (rate * (population - broken)).round(1).tolist(),
    }


ARRIVAL_VIEW = Exercise(
    "03_arrival_view",
    draw=_workshop,
    edges=[{"time_shares": [0.5, 0.3, 0.2], "arrival_rates": [2.0, 2.0, 2.0]}],
    reference=lambda time_shares, arrival_rates: (
        np.multiply(time_shares, arrival_rates) / np.dot(time_shares, arrival_rates)
    ),
    mistakes=[
        Mistake(
            lambda time_shares, arrival_rates: time_shares,
            "These are the time averages. PASTA needs an arrival rate that is the same in every state.",
        ),
        Mistake(
            lambda time_shares, arrival_rates: np.multiply(time_shares, arrival_rates),
            "These are arrivals per unit time in each state. They are not yet shares of all arrivals.",
        ),
    ],
    from_scratch=True,
)


def _booked(phases: int, arrival_rate: float, service_rate: float) -> Any:
    return kendall("Ek/M/1", k=phases, arrival_rate=arrival_rate, service_rate=service_rate)


def _surgery(rng: np.random.Generator) -> Inputs:
    service_rate = round(rng.uniform(3, 8), 1)
    arrival_rate = round(service_rate * rng.uniform(0.55, 0.85), 2)
    return {"phases": int(rng.integers(2, 9)), "arrival_rate": arrival_rate, "service_rate": service_rate}


SEEN_AT_ONCE = Exercise(
    "03_seen_at_once",
    draw=_surgery,
    edges=[{"phases": phases, "arrival_rate": 0.5, "service_rate": 1.0} for phases in (1, 2)],
    reference=lambda **inputs: _booked(**inputs).number_at_arrival.pmf(0),
    mistakes=[
        Mistake(
            lambda **inputs: _booked(**inputs).number.pmf(0),
            "This is the share of the time that the doctor is free. These arrivals are not Poisson.",
        ),
        Mistake(lambda **inputs: _booked(**inputs).delay_probability, "This is the share who do have to wait."),
    ],
)


def _ward(rng: np.random.Generator) -> Inputs:
    ward: Inputs = {
        "admissions": [round(rng.uniform(5, 9), 1), round(rng.uniform(1, 3), 1)],
        "mean_stays": [round(rng.uniform(1.5, 3), 1), round(rng.uniform(8, 15), 1)],
        "occupancy": float(rng.choice([0.71, 0.73, 0.79, 0.83])),
    }
    # An exact fit would leave the answer to rounding.
    return _ward(rng) if math.isclose(_beds(**ward), round(_beds(**ward))) else ward


def _beds(admissions: list[float], mean_stays: list[float], occupancy: float) -> float:
    return float(np.dot(admissions, mean_stays)) / occupancy


BEDS_NEEDED = Exercise(
    "03_beds_needed",
    draw=_ward,
    edges=[{"admissions": [6.0, 2.0], "mean_stays": [2.0, 10.0], "occupancy": 0.85}],
    reference=lambda **ward: math.ceil(_beds(**ward)),
    mistakes=[
        Mistake(lambda **ward: math.floor(_beds(**ward)), "With this many beds the occupancy is just over the limit."),
        Mistake(
            lambda occupancy, **ward: math.ceil(_beds(occupancy=1, **ward)),
            "This covers the mean number of patients, and leaves no beds spare.",
        ),
        Mistake(
            lambda admissions, mean_stays, occupancy: math.ceil(sum(admissions) * np.mean(mean_stays) / occupancy),
            "This averages the stays as if all kinds of patient were equally common.",
        ),
    ],
)
