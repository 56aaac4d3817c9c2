"""The exercises of chapter 18."""

from itertools import count
from typing import Any

import numpy as np

from ..models.loss.formulas import erlang_b, erlang_c
from ..models.retrial.multiserver import RetrialMMc
from ..models.retrial.single import RetrialMG1
from ..numerics.quantiles import first_crossing
from ..probability.gamma import Gamma
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _rates(rng: np.random.Generator, low: float = 0.4, high: float = 0.85) -> Inputs:
    service_rate = round(rng.uniform(1.2, 3), 1)
    return {
        "arrival_rate": round(service_rate * rng.uniform(low, high), 2),
        "service_rate": service_rate,
        "retrial_rate": round(rng.uniform(0.4, 0.9), 2),
    }


def _busy_and_empty(**rates: Any) -> tuple[float, float]:
    line = RetrialMMc(**rates)
    return line.delay_probability, line.number.pmf(0)


BUSY_AND_EMPTY = Exercise(
    "18_busy_and_empty",
    draw=_rates,
    edges=[{"arrival_rate": 0.8, "service_rate": 1.0, "retrial_rate": 1000.0}],
    reference=_busy_and_empty,
    mistakes=[
        Mistake(
            lambda **rates: (RetrialMMc(**rates, orbit_capacity=0).loss_probability, _busy_and_empty(**rates)[1]),
            "The first number is for callers who never come back. Here every caller is served in the end.",
        ),
        Mistake(
            lambda **rates: (busy := _busy_and_empty(**rates)[0], 1 - busy),
            "The second number is the chance that the server is idle. It can be idle while callers are in orbit.",
        ),
    ],
    from_scratch=True,
)


def _general(rng: np.random.Generator) -> Inputs:
    rates = _rates(rng)
    mean = round(1 / rates.pop("service_rate"), 2)
    return {"mean_service": mean, "service_scv": round(rng.uniform(1.5, 4), 1)} | rates


def _mean_wait(mean_service: float, service_scv: float, arrival_rate: float, retrial_rate: float) -> float:
    service = Gamma(1 / service_scv, 1 / (service_scv * mean_service))
    return RetrialMG1(arrival_rate=arrival_rate, service=service, retrial_rate=retrial_rate).wait.mean()


MEAN_WAIT = Exercise(
    "18_mean_wait",
    draw=_general,
    edges=[{"mean_service": 1.0, "service_scv": 1.0, "arrival_rate": 0.8, "retrial_rate": 0.5}],
    reference=_mean_wait,
    mistakes=[
        Mistake(
            lambda **inputs: _mean_wait(**inputs | {"retrial_rate": 1e15}),
            "This is the wait in an ordinary line. Here the server also stands idle while callers wait.",
        ),
        Mistake(
            lambda **inputs: _mean_wait(**inputs | {"retrial_rate": 1e15}) + 1 / inputs["retrial_rate"],
            "This adds one pause for everyone. Some never enter the orbit, and each pause also lets others overtake.",
        ),
        Mistake(
            lambda **inputs: _mean_wait(**inputs | {"service_scv": 1}),
            "This takes the service to be exponential. Its variability affects the call that you interrupt.",
        ),
    ],
    from_scratch=True,
)


def _team(rng: np.random.Generator) -> Inputs:
    servers = int(rng.integers(3, 20))
    return {"offered_load": round(servers * rng.uniform(0.7, 0.9), 2), "servers": servers}


def _patient_blocking(offered_load: float, servers: int) -> float:
    def surplus(extra: np.ndarray, _: np.ndarray) -> np.ndarray:
        totals = offered_load + extra
        return np.array([a * (1 - erlang_b(offered_load=a, servers=servers)) for a in totals]) / offered_load - 1

    extra = float(first_crossing(surplus, 1, 1.0)[0])
    return extra / (offered_load + extra)


def _one_round(offered_load: float, servers: int) -> float:
    return erlang_b(
        offered_load=offered_load * (1 + erlang_b(offered_load=offered_load, servers=servers)), servers=servers
    )


PATIENT_BLOCKING = Exercise(
    "18_patient_blocking",
    draw=_team,
    edges=[{"offered_load": 0.8, "servers": 1}, {"offered_load": 8.0, "servers": 10}],
    reference=_patient_blocking,
    rtol=1e-5,
    mistakes=[
        Mistake(
            lambda **team: erlang_b(**team), "This is the blocking if nobody returns. The retries add to the load."
        ),
        Mistake(_one_round, "This lets each blocked caller return once. A retry can be blocked as well."),
    ],
    from_scratch=True,
)


def _small_orbit(rng: np.random.Generator) -> Inputs:
    return _rates(rng, 0.8, 1.8) | {"orbit_capacity": int(rng.integers(2, 8))}


FINITE_WAIT = Exercise(
    "18_finite_wait",
    draw=_small_orbit,
    edges=[{"arrival_rate": 1.0, "service_rate": 1.0, "retrial_rate": 0.5, "orbit_capacity": size} for size in (1, 30)],
    reference=lambda **inputs: RetrialMMc(**inputs).wait.mean(),
    mistakes=[
        Mistake(
            lambda **inputs: RetrialMMc(**inputs).orbit.mean() / inputs["arrival_rate"],
            "This averages over all fresh calls, the lost ones too.",
        ),
        Mistake(
            lambda **inputs: (
                (orbit := RetrialMMc(**inputs).orbit).mean()
                / (inputs["arrival_rate"] * orbit.cdf(inputs["orbit_capacity"] - 1))
            ),
            "This loses every call that finds the orbit full. What if the server is free at that moment?",
        ),
        Mistake(lambda **inputs: RetrialMMc(**inputs).sojourn.mean(), "This includes the service."),
    ],
    from_scratch=True,
)


def _switchboard(rng: np.random.Generator) -> Inputs:
    return {
        "offered_load": round(rng.uniform(8, 16), 1),
        "retrial_rate": round(rng.uniform(0.5, 1.5), 1),
        "target": round(rng.uniform(0.1, 0.25), 2),
    }


def _fewest(blocking: Any, offered_load: float, target: float) -> int:
    return next(c for c in count(int(offered_load) + 1) if blocking(offered_load=offered_load, servers=c) <= target)


def _agents_needed(offered_load: float, retrial_rate: float, target: float) -> int:
    def blocking(offered_load: float, servers: int) -> float:
        line = RetrialMMc(arrival_rate=offered_load, service_rate=1, retrial_rate=retrial_rate, servers=servers)
        return line.delay_probability

    return _fewest(blocking, offered_load, target)


AGENTS_NEEDED = Exercise(
    "18_agents_needed",
    draw=_switchboard,
    cases=6,
    edges=[{"offered_load": 8.0, "retrial_rate": 1.0, "target": 0.1}],
    reference=_agents_needed,
    mistakes=[
        Mistake(
            lambda retrial_rate, **rest: _fewest(erlang_b, **rest),
            "This is Erlang B's answer, which assumes that blocked callers never come back.",
        ),
        Mistake(
            lambda retrial_rate, **rest: _fewest(erlang_c, **rest),
            "This is Erlang C's answer, which assumes that a waiting caller seizes a line the moment it is free.",
        ),
    ],
)
