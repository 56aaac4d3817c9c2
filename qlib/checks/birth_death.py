"""The exercises of chapter 4."""

import math
from typing import Any

import numpy as np

from ..models.birth_death import MM1, MMc
from ..numerics.stationary import product_weights
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _rates(rng: np.random.Generator, low_load: float, high_load: float) -> Inputs:
    service_rate = round(rng.uniform(1.2, 6), 1)
    return {"arrival_rate": round(service_rate * rng.uniform(low_load, high_load), 2), "service_rate": service_rate}


def _percentile(arrival_rate: float, service_rate: float, level: float, of: str = "wait") -> float:
    return getattr(MM1(arrival_rate=arrival_rate, service_rate=service_rate), of).ppf(level)


WAIT_PERCENTILE = Exercise(
    "04_wait_percentile",
    draw=lambda rng: _rates(rng, 0.4, 0.95) | {"level": round(rng.uniform(0.7, 0.99), 2)},
    edges=[{"arrival_rate": 0.3, "service_rate": 1.0, "level": 0.5}],
    reference=_percentile,
    mistakes=[
        Mistake(
            lambda **inputs: _percentile(**inputs, of="sojourn"),
            "This treats the wait as a plain exponential, which the sojourn is. Some customers do not wait at all.",
        ),
        Mistake(
            lambda arrival_rate, service_rate, level: (
                math.log(arrival_rate / service_rate / (1 - level)) / (service_rate - arrival_rate)
            ),
            "A wait cannot be negative. What if the share who never wait already exceeds `level`?",
        ),
        Mistake(
            lambda level, **rates: _percentile(level=1 - level, **rates),
            "`level` is the share who wait at most this long, so the tail probability is not `level` itself.",
        ),
    ],
    from_scratch=True,
)


def _ladder(rng: np.random.Generator) -> Inputs:
    rungs = rng.integers(2, 6)
    return {name: rng.uniform(0.5, 6, rungs).round(1).tolist() for name in ("birth_rates", "death_rates")}


def _equilibrium(birth_rates: list[float], death_rates: list[float]) -> np.ndarray:
    weights = product_weights(np.divide(birth_rates, death_rates))
    return weights / weights.sum()


def _without_product(birth_rates: list[float], death_rates: list[float]) -> np.ndarray:
    weights = np.append(1, np.divide(birth_rates, death_rates))
    return weights / weights.sum()


EQUILIBRIUM = Exercise(
    "04_equilibrium",
    draw=_ladder,
    edges=[{"birth_rates": [2.0], "death_rates": [3.0]}, {"birth_rates": [1.0, 0.0, 4.0], "death_rates": [2.0] * 3}],
    reference=_equilibrium,
    mistakes=[
        Mistake(
            lambda birth_rates, death_rates: np.cumprod([1, *np.divide(birth_rates, death_rates)]),
            "These weights are in the right proportions, but they are not yet probabilities.",
        ),
        Mistake(_without_product, "Each ratio compares a state with the one just below it, not with state 0."),
        Mistake(
            lambda birth_rates, death_rates: _equilibrium(death_rates, birth_rates),
            "The ratio is upside down: faster births should make the higher state more likely.",
        ),
    ],
    from_scratch=True,
)


def _by_closed_form(arrival_rate: float, service_rate: float, capacity: int) -> float:
    load = arrival_rate / service_rate
    masses = [(1 - load) * load**n / (1 - load ** (capacity + 1)) for n in range(capacity + 1)]
    return sum(n * mass for n, mass in enumerate(masses)) / (arrival_rate * (1 - masses[-1]))


FINITE_SOJOURN = Exercise(
    "04_finite_sojourn",
    draw=lambda rng: _rates(rng, *[(0.6, 0.95), (1.05, 2)][rng.integers(2)]) | {"capacity": int(rng.integers(2, 10))},
    edges=[
        {"arrival_rate": 2.0, "service_rate": 2.0, "capacity": 6},
        {"arrival_rate": 3.0, "service_rate": 2.0, "capacity": 1},
    ],
    reference=lambda **inputs: MM1(**inputs).sojourn.mean(),
    mistakes=[
        Mistake(
            lambda **inputs: MM1(**inputs).number.mean() / inputs["arrival_rate"],
            "This averages over all arrivals, the lost ones too. At what rate do customers really enter?",
        ),
        Mistake(
            lambda capacity, **rates: MM1(capacity=capacity + 1, **rates).sojourn.mean(),
            "This room is one place too large: `capacity` already counts the customer in service.",
        ),
        Mistake(lambda **inputs: MM1(**inputs).wait.mean(), "This is the wait. The sojourn includes the service."),
        Mistake(_by_closed_form, "The closed form of the geometric sum is 0/0 at load 1. The sum itself is not."),
    ],
    from_scratch=True,
)


def _team(rng: np.random.Generator) -> Inputs:
    servers = int(rng.integers(2, 15))
    return {"offered_load": round(servers * rng.uniform(0.5, 0.95), 2), "servers": servers}


def _pool(offered_load: float, servers: int, capacity: int | None = None) -> MMc:
    return MMc(arrival_rate=offered_load, service_rate=1, servers=servers, capacity=capacity)


def _with_factorials(offered_load: float, servers: int) -> float:
    all_busy = offered_load**servers / math.factorial(servers) / (1 - offered_load / servers)
    return all_busy / (all_busy + sum(offered_load**n / math.factorial(n) for n in range(servers)))


DELAY_PROBABILITY = Exercise(
    "04_delay_probability",
    draw=_team,
    edges=[{"offered_load": 0.7, "servers": 1}, {"offered_load": 1950.0, "servers": 2000}],
    reference=lambda **team: _pool(**team).delay_probability,
    mistakes=[
        Mistake(
            lambda offered_load, servers: offered_load / servers,
            "This is the chance that one given server is busy. A customer waits only if all of them are.",
        ),
        Mistake(
            lambda **team: _pool(**team, capacity=team["servers"]).loss_probability,
            "This ladder stops when all servers are busy. The states in which customers wait are missing.",
        ),
        Mistake(
            lambda **team: _pool(**team).number.sf(team["servers"]),
            "An arrival who finds every server busy and nobody in line has to wait too.",
        ),
        Mistake(_with_factorials, "The formula is right, but its powers and factorials overflow. Work with ratios."),
    ],
    from_scratch=True,
)


def _workshop(rng: np.random.Generator) -> Inputs:
    slow_rate, machines = round(rng.uniform(1, 3), 1), int(rng.integers(2, 6))
    capacity = machines * slow_rate
    return {
        "arrival_rate": round(capacity * rng.uniform(0.4, 0.7), 2),
        "fast_rate": round(capacity * rng.uniform(0.75, 0.95), 2),
        "slow_rate": slow_rate,
        "machines": machines,
    }


def _time_saved(
    arrival_rate: float, fast_rate: float, slow_rate: float, machines: int, of: str = "sojourn", shared: bool = True
) -> float:
    slow = MMc(arrival_rate=arrival_rate, service_rate=slow_rate, servers=machines)
    if not shared:
        slow = slow.replace(arrival_rate=arrival_rate / machines, servers=1)
    return getattr(slow, of).mean() - getattr(MM1(arrival_rate=arrival_rate, service_rate=fast_rate), of).mean()


TIME_SAVED = Exercise(
    "04_time_saved",
    draw=_workshop,
    edges=[{"arrival_rate": 1.5, "fast_rate": 2.0, "slow_rate": 1.0, "machines": 2}],
    reference=_time_saved,
    mistakes=[
        Mistake(
            lambda **inputs: _time_saved(**inputs, of="wait"),
            "This compares the waits alone. A document is not ready until it has been printed.",
        ),
        Mistake(
            lambda slow_rate, machines, **rest: _time_saved(slow_rate=slow_rate * machines, machines=1, **rest),
            "This treats the small printers as one big one. They reach their joint speed only when all have work.",
        ),
        Mistake(
            lambda **inputs: _time_saved(**inputs, shared=False),
            "This gives each small printer a queue of its own, but they share one.",
        ),
        Mistake(lambda **inputs: -_time_saved(**inputs), "The sign is reversed: positive means the fast one wins."),
    ],
)


def _best_capacity(
    arrival_rate: float, service_rate: float, reward: float, cost: float, charged: str = "number"
) -> int:
    def gain(capacity: int) -> float:
        room = MM1(arrival_rate=arrival_rate, service_rate=service_rate, capacity=capacity)
        return reward * room.throughput - cost * getattr(room, charged).mean()

    # Nobody gains from a place at which even the joiner expects to lose.
    return max(range(1, math.floor(reward * service_rate / cost) + 3), key=gain)


def _car_wash(rng: np.random.Generator) -> Inputs:
    rates = _rates(rng, 0.7, 1.6)
    cost = round(rng.uniform(5, 20), 1)
    return rates | {"reward": round(cost / rates["service_rate"] * rng.uniform(6, 30), 2), "cost": cost}


BEST_CAPACITY = Exercise(
    "04_best_capacity",
    draw=_car_wash,
    edges=[
        {"arrival_rate": 0.8, "service_rate": 1.0, "reward": 10.0, "cost": 1.0},
        {"arrival_rate": 1.0, "service_rate": 1.0, "reward": 9.5, "cost": 1.0},
        {"arrival_rate": 2.0, "service_rate": 1.0, "reward": 1.5, "cost": 1.0},
        {"arrival_rate": 0.5, "service_rate": 1.0, "reward": 6.0, "cost": 1.0},
    ],
    reference=_best_capacity,
    mistakes=[
        Mistake(
            lambda arrival_rate, service_rate, reward, cost: math.floor(reward * service_rate / cost),
            "This is where a selfish driver stops joining. It ignores the delay that each driver causes to later ones.",
        ),
        Mistake(
            lambda **inputs: _best_capacity(**inputs) - 1,
            "This is one too few. The capacity counts the car being washed, and a list's positions start at 0.",
        ),
        Mistake(
            lambda **inputs: _best_capacity(**inputs, charged="queue"),
            "This charges only for the time in line. Drivers lose the time in the wash as well.",
        ),
    ],
)
