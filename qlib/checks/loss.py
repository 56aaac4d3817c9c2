"""The exercises of chapter 5."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..models.birth_death import MMc
from ..models.loss.finite_source import FiniteSource
from ..models.loss.formulas import engset, erlang_b, erlang_c
from ..models.loss.impatience import ErlangA
from ..models.loss.ordered_entry import OrderedEntry
from ..probability.counts import PoissonCount
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _trunk(rng: np.random.Generator) -> Inputs:
    servers = int(rng.integers(2, 25))
    return {"servers": servers, "offered_load": round(servers * rng.uniform(0.6, 1.5), 2)}


def _as_printed(servers: int, offered_load: float) -> float:
    weights = [offered_load**n / math.factorial(n) for n in range(servers + 1)]
    return weights[-1] / sum(weights)


BLOCKING = Exercise(
    "05_blocking",
    draw=_trunk,
    edges=[{"servers": 0, "offered_load": 2.0}, {"servers": 5000, "offered_load": 4950.0}],
    reference=erlang_b,
    mistakes=[
        Mistake(
            lambda servers, offered_load: erlang_b(max(servers - 1, 0), offered_load),
            "This is the answer for one server fewer. Remember that `range(1, n)` stops before `n`.",
        ),
        Mistake(
            lambda servers, offered_load: PoissonCount(offered_load).pmf(servers),
            "This is a plain Poisson probability. The states above `servers` do not exist, so the rest weigh more.",
        ),
        Mistake(_as_printed, "The formula is right, but its powers and factorials overflow. Add one server at a time."),
    ],
    from_scratch=True,
)


def _fewest(offered_load: float, target: float, formula: Callable[..., Any] = erlang_b, first: int = 1) -> int:
    lines = np.arange(first, 2 * offered_load + 30)
    return int(lines[formula(lines, offered_load) <= target][0])


LINES_NEEDED = Exercise(
    "05_lines_needed",
    draw=lambda rng: {"offered_load": round(rng.uniform(3, 80), 1), "target": round(rng.uniform(0.002, 0.05), 3)},
    edges=[{"offered_load": 10.0, "target": 0.01}, {"offered_load": 100.0, "target": 0.1}],
    reference=lambda offered_load, target: _fewest(offered_load, target),
    mistakes=[
        Mistake(
            lambda offered_load, target: math.ceil(offered_load),
            "So many lines cover the average demand. Calls are lost at its random peaks.",
        ),
        Mistake(
            lambda offered_load, target: _fewest(offered_load, target) - 1,
            "This is the last number of lines that misses the target, not the first that meets it.",
        ),
        Mistake(
            lambda offered_load, target: _fewest(offered_load, target, erlang_c, math.floor(offered_load) + 1),
            "This limits the share who would wait in a queue. These callers do not wait: they are lost.",
        ),
        Mistake(
            lambda offered_load, target: _fewest(offered_load, target, first=math.ceil(offered_load)),
            "Your search starts too high. Lost calls take work away, so fewer lines than erlangs can be enough.",
        ),
    ],
)


def _office(rng: np.random.Generator) -> Inputs:
    servers = int(rng.integers(2, 7))
    population = servers + int(rng.integers(2, 20))
    return {"servers": servers, "population": population, "source_load": round(rng.uniform(0.1, 0.6), 2)}


CALLS_LOST = Exercise(
    "05_calls_lost",
    draw=_office,
    edges=[{"servers": 3, "population": 15, "source_load": 0.2}, {"servers": 4, "population": 4, "source_load": 0.5}],
    reference=lambda servers, population, source_load: engset(servers, population, source_load),
    mistakes=[
        Mistake(
            lambda servers, population, source_load: engset(servers, population, source_load, "time"),
            "This is the share of time with every line busy. Are calls made as often then as at other times?",
        ),
        Mistake(
            lambda servers, population, source_load: erlang_b(servers, population * source_load),
            "This lets everyone call all the time. Someone who is on the phone cannot start another call.",
        ),
    ],
    from_scratch=True,
)


def _call_centre(rng: np.random.Generator) -> Inputs:
    servers, service_rate = int(rng.integers(2, 15)), round(rng.uniform(1.2, 3), 1)
    return {
        "arrival_rate": round(servers * service_rate * rng.uniform(0.7, 1.4), 1),
        "service_rate": service_rate,
        "servers": servers,
        "patience_rate": round(rng.uniform(0.3, 0.9), 2),
    }


ABANDONMENT = Exercise(
    "05_abandonment",
    draw=_call_centre,
    edges=[{"arrival_rate": 9.0, "service_rate": 1.0, "servers": 10, "patience_rate": 0.5}],
    reference=lambda **centre: ErlangA(**centre).abandon_probability,
    mistakes=[
        Mistake(
            lambda **centre: ErlangA(**centre).delay_probability,
            "This is the share who have to wait. Many of them are served before their patience runs out.",
        ),
        Mistake(
            lambda **centre: centre["patience_rate"] * ErlangA(**centre).queue.mean(),
            "This is the number who hang up per unit time. The question asks for a share of the callers.",
        ),
        Mistake(
            lambda **centre: centre["patience_rate"] * ErlangA(**centre).sojourn.mean(),
            "This lets callers hang up while they are being served. Only those in the line do.",
        ),
    ],
    from_scratch=True,
)


def _both_orders(arrival_rate: float, fast_rate: float, slow_rate: float) -> tuple[float, ...]:
    orders = [fast_rate, slow_rate], [slow_rate, fast_rate]
    return tuple(
        OrderedEntry(arrival_rate=arrival_rate, service_rates=np.array(rates), capacities=np.ones(2)).loss_probability
        for rates in orders
    )


def _poisson_overflow(arrival_rate: float, first_rate: float, second_rate: float) -> float:
    passed_on = erlang_b(1, arrival_rate / first_rate)
    return passed_on * erlang_b(1, arrival_rate * passed_on / second_rate)


BOTH_ORDERS = Exercise(
    "05_both_orders",
    draw=lambda rng: {
        name: round(rng.uniform(low, high), 1)
        for name, low, high in (("arrival_rate", 1, 5), ("fast_rate", 2.5, 5), ("slow_rate", 0.5, 2))
    },
    edges=[{"arrival_rate": 2.0, "fast_rate": 3.0, "slow_rate": 1.0}],
    reference=_both_orders,
    mistakes=[
        Mistake(
            lambda arrival_rate, fast_rate, slow_rate: (erlang_b(2, 2 * arrival_rate / (fast_rate + slow_rate)),) * 2,
            "This replaces the two by average servers. When just one is busy, it matters which.",
        ),
        Mistake(
            lambda arrival_rate, fast_rate, slow_rate: (
                _poisson_overflow(arrival_rate, fast_rate, slow_rate),
                _poisson_overflow(arrival_rate, slow_rate, fast_rate),
            ),
            "This treats the overflow from the first server as a Poisson process, but it comes in bursts.",
        ),
        Mistake(lambda **rates: _both_orders(**rates)[::-1], "The two are swapped: put the fast-first order first."),
    ],
    from_scratch=True,
)


def _factory(rng: np.random.Generator) -> Inputs:
    return {
        "machines": int(rng.integers(10, 40)),
        "failure_rate": round(rng.uniform(0.05, 0.2), 2),
        "repair_rate": round(rng.uniform(0.4, 0.9), 1),
        "downtime_cost": round(rng.uniform(60, 200), 1),
        "wage": round(rng.uniform(20, 50), 1),
    }


def _best_crew(
    machines: int, failure_rate: float, repair_rate: float, downtime_cost: float, wage: float, *, finite: bool = True
) -> int:
    def cost(crew: int) -> float:
        shop = (
            FiniteSource(source_rate=failure_rate, service_rate=repair_rate, servers=crew, population=machines)
            if finite
            else MMc(arrival_rate=machines * failure_rate, service_rate=repair_rate, servers=crew)
        )
        return wage * crew + downtime_cost * shop.number.mean() if shop.stable else math.inf

    return min(range(1, machines + 1), key=cost)


BEST_CREW = Exercise(
    "05_best_crew",
    draw=_factory,
    edges=[
        {"machines": 30, "failure_rate": 0.2, "repair_rate": 0.5, "downtime_cost": 100.0, "wage": 30.0},
        {"machines": 10, "failure_rate": 0.03, "repair_rate": 1.0, "downtime_cost": 100.0, "wage": 40.0},
    ],
    reference=_best_crew,
    mistakes=[
        Mistake(
            lambda **factory: _best_crew(**factory, finite=False),
            "This has failures arrive at a fixed rate. A machine that is already down cannot fail.",
        ),
        Mistake(
            lambda **factory: _best_crew(**factory) - 1,
            "This is one too few. A list's positions start at 0, and the smallest crew is 1.",
        ),
    ],
)
