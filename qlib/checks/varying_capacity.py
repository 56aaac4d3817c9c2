"""The exercises of chapter 25."""

from typing import Any

import numpy as np

from ..models.varying_capacity import VaryingCapacityPS
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _link(channels: int, offered_calls: float, reserved: int = 0, **more: Any) -> VaryingCapacityPS:
    calls = np.arange(channels - reserved + 1)
    rates: Inputs = {"arrival_rate": 1, "birth_rates": [offered_calls] * (len(calls) - 1), "death_rates": calls[1:]}
    return VaryingCapacityPS(service_rate=1, speeds=channels - calls, **rates | more)


def _calls(rng: np.random.Generator) -> Inputs:
    channels = int(rng.integers(6, 16))
    return {"channels": channels, "offered_calls": round(channels * rng.uniform(0.55, 0.9), 1)}


STABILITY_LIMIT = Exercise(
    "25_stability_limit",
    draw=_calls,
    edges=[{"channels": 17, "offered_calls": 10.0}, {"channels": 4, "offered_calls": 9.0}],
    reference=lambda **link: _link(**link).mean_speed,
    mistakes=[
        Mistake(
            lambda channels, offered_calls: channels - offered_calls,
            "This gives a channel to every call that is offered. Some of them are blocked.",
        ),
        Mistake(
            lambda **link: link["channels"] - _link(**link).mean_speed,
            "This is what the calls use. The downloads get the rest.",
        ),
    ],
    from_scratch=True,
)


def _server(rng: np.random.Generator, low_load: float = 0.4, high_load: float = 0.8) -> Inputs:
    states = int(rng.integers(2, 5))
    server: Inputs = {
        "service_rate": round(rng.uniform(1.2, 3), 1),
        "speeds": sorted((rng.choice(np.arange(1, 13), states, replace=False) / 2).tolist(), reverse=True),
        "birth_rates": rng.uniform(0.3, 1, states - 1).round(1).tolist(),
        "death_rates": rng.uniform(1.1, 2, states - 1).round(1).tolist(),
    }
    full = 1 / VaryingCapacityPS(arrival_rate=1, **server).load
    return {"arrival_rate": round(full * rng.uniform(low_load, high_load), 2)} | server


_WITH_OUTAGE = {"service_rate": 2.0, "speeds": [2.0, 1.0, 0.0], "birth_rates": [1.0, 0.5], "death_rates": [1.0, 1.0]}

MEAN_NUMBER = Exercise(
    "25_mean_number",
    draw=_server,
    edges=[{"arrival_rate": 1.5} | _WITH_OUTAGE],
    reference=lambda **server: VaryingCapacityPS(**server).number.mean(),
    mistakes=[
        Mistake(
            lambda **server: VaryingCapacityPS(**server).fast_limit.mean(),
            "This is a steady server at the mean speed, which is right only if the state changes infinitely fast.",
        ),
        Mistake(
            lambda **server: VaryingCapacityPS(**server).number.mean() + 1,
            "This is one too many. The sum of the tail probabilities P(N >= n) starts at n = 1.",
        ),
    ],
    rtol=1e-5,
    from_scratch=True,
)

DECAY_RATE = Exercise(
    "25_decay_rate",
    draw=_server,
    edges=[{"arrival_rate": 1.5} | _WITH_OUTAGE],
    reference=lambda **server: VaryingCapacityPS(**server).decay_rate,
    mistakes=[
        Mistake(
            lambda **server: VaryingCapacityPS(**server).load,
            "This is the load, which sets the tail of a steady server. Slow spells make the tail longer.",
        ),
        Mistake(
            lambda **server: VaryingCapacityPS(**server).roots[0],
            "This geometric term fades fastest of all. Which one is left far out in the tail?",
        ),
    ],
    rtol=1e-5,
    from_scratch=True,
)


def _bursty(rng: np.random.Generator) -> Inputs:
    server = _server(rng, 0.3, 0.5)
    factors = np.linspace(0.4, rng.uniform(1.2, 1.6), len(server["speeds"]))
    return server | {"arrival_rate": (server["arrival_rate"] * factors).round(2).tolist()}


def _rate_to_empty(**server: Any) -> float:
    model = VaryingCapacityPS(**server)
    return model.throughput * model.number_at_arrival.pmf(0)


FINDS_EMPTY = Exercise(
    "25_finds_empty",
    draw=_bursty,
    edges=[{"arrival_rate": [2.0, 0.0, 1.5]} | _WITH_OUTAGE],
    reference=lambda **server: VaryingCapacityPS(**server).number_at_arrival.pmf(0),
    mistakes=[
        Mistake(
            lambda **server: VaryingCapacityPS(**server).number.pmf(0),
            "This is the share of the time. Arrivals whose rate varies with the state do not see time averages.",
        ),
        Mistake(_rate_to_empty, "This is how many such arrivals come per unit time. What share of all is that?"),
    ],
    rtol=1e-5,
    from_scratch=True,
)


def _slow_loss(**server: Any) -> float:
    return VaryingCapacityPS(**server).slow_limit.pmf(server["capacity"])


SLOW_LOSS = Exercise(
    "25_slow_loss",
    draw=lambda rng: _server(rng, 0.6, 1.2) | {"capacity": int(rng.integers(3, 9))},
    edges=[{"arrival_rate": 2.0} | _WITH_OUTAGE | {"capacity": 6}],
    reference=_slow_loss,
    mistakes=[
        Mistake(
            lambda **server: VaryingCapacityPS(**server).fast_limit.pmf(server["capacity"]),
            "This averages the speeds and then solves one queue. Long spells call for the other order.",
        ),
        Mistake(
            lambda **server: _slow_loss(**server | {"birth_rates": server["death_rates"]}),
            "This gives every state the same weight. The server spends more time in some than in others.",
        ),
    ],
    from_scratch=True,
)


def _to_reserve(channels: int, target: float, law: str = "number", **traffic: Any) -> int:
    links = (_link(channels, reserved=reserved, **traffic) for reserved in range(channels + 1))
    meets = (link.stable and getattr(link, law).mean() <= target * link.throughput for link in links)
    return next(reserved for reserved, met in enumerate(meets) if met)


def _cell(rng: np.random.Generator) -> Inputs:
    calls = _calls(rng)
    rate = round(calls["channels"] * rng.uniform(0.25, 0.35), 2)
    tempo = round(rng.uniform(0.01, 0.04), 3)
    return calls | {"arrival_rate": rate, "time_scale": tempo, "target": round(rng.uniform(0.8, 1.5), 2)}


CHANNELS_TO_RESERVE = Exercise(
    "25_channels_to_reserve",
    draw=_cell,
    edges=[
        {"channels": 17, "offered_calls": 10.0, "arrival_rate": 5.0, "time_scale": 0.01, "target": 1.0},
        {"channels": 17, "offered_calls": 10.0, "arrival_rate": 5.0, "time_scale": 0.2, "target": 1.0},
        {"channels": 8, "offered_calls": 12.0, "arrival_rate": 3.5, "time_scale": 0.1, "target": 2.0},
        {"channels": 10, "offered_calls": 2.0, "arrival_rate": 1.0, "time_scale": 0.5, "target": 1.0},
    ],
    reference=_to_reserve,
    mistakes=[
        Mistake(
            lambda **cell: _to_reserve(**cell, law="fast_limit"),
            "This plans for a fixed link at the mean speed. The calls are too slow for that.",
        ),
        Mistake(
            lambda **cell: _to_reserve(**cell | {"time_scale": 1}),
            "This leaves out `time_scale`. The length of the bad spells matters, and not only their share.",
        ),
    ],
)
