"""The exercises of chapter 21."""

from typing import Any

import numpy as np

from ..models.modulated_service import ModulatedService
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _clerk(
    arrival_rate: float, slow_rate: float, fast_rate: float, to_fast: float, to_slow: float, **room: Any
) -> ModulatedService:
    switching = [[1 - to_fast, to_fast], [to_slow, 1 - to_slow]]
    return ModulatedService(
        arrival_rate=arrival_rate, service_rates=[slow_rate, fast_rate], switching=switching, **room
    )


def _spells(rng: np.random.Generator) -> Inputs:
    clerk = {
        "slow_rate": round(rng.uniform(4, 9), 1),
        "fast_rate": round(rng.uniform(25, 60), 1),
        "to_fast": round(rng.uniform(0.16, 0.3), 2),
        "to_slow": round(rng.uniform(0.04, 0.14), 2),
    }
    return {"arrival_rate": round(rng.uniform(0.55, 0.85) / _clerk(1, **clerk).load, 1)} | clerk


def _edge(to_fast: float, to_slow: float, **room: Any) -> Inputs:
    return {"arrival_rate": 10.0, "slow_rate": 8.0, "fast_rate": 50.0, "to_fast": to_fast, "to_slow": to_slow} | room


def _by_mean_rate(**clerk: float) -> float:
    model = _clerk(**clerk)
    return model.arrival_rate / (model.type_shares @ model.service_rates)


LOAD = Exercise(
    "21_load",
    draw=_spells,
    edges=[_edge(0.6, 0.3), _edge(0.15, 0.9)],
    reference=lambda **clerk: _clerk(**clerk).load,
    mistakes=[
        Mistake(_by_mean_rate, "This averages the service rates. Work adds up in time, so what should be averaged?"),
        Mistake(
            lambda to_fast, to_slow, **rates: _clerk(to_fast=to_slow, to_slow=to_fast, **rates).load,
            "The shares are swapped. A type that is quickly left is rare.",
        ),
    ],
    from_scratch=True,
)


def _slow_work(**clerk: float) -> float:
    return _clerk(**clerk).type_shares[0] * clerk["arrival_rate"] / clerk["slow_rate"]


SLOW_SHARE = Exercise(
    "21_slow_share",
    draw=_spells,
    edges=[_edge(0.15, 0.15)],
    reference=lambda **clerk: _slow_work(**clerk) / _clerk(**clerk).load,
    mistakes=[
        Mistake(
            lambda **clerk: _clerk(**clerk).type_shares[0],
            "This is the share of the jobs. A slow job occupies the server for longer than a fast one.",
        ),
        Mistake(_slow_work, "This is a share of all the time, and the question is about the time spent working."),
    ],
    from_scratch=True,
)

MEAN_QUEUE = Exercise(
    "21_mean_queue",
    draw=_spells,
    edges=[_edge(0.15, 0.15), _edge(0.9, 0.9), _edge(0.5, 0.5)],
    reference=lambda **clerk: _clerk(**clerk).queue.mean(),
    mistakes=[
        Mistake(
            lambda **clerk: _clerk(**clerk).independent().queue.mean(),
            "This is the Pollaczek-Khinchin formula, which takes a job's wait and its service to be independent.",
        ),
        Mistake(lambda **clerk: _clerk(**clerk).number.mean(), "This counts the job in service too."),
    ],
    from_scratch=True,
)


def _small_room(rng: np.random.Generator) -> Inputs:
    return _spells(rng) | {"capacity": int(rng.integers(3, 6))}


def _loss(modulation: str, **clerk: Any) -> float:
    return _clerk(**clerk, modulation=modulation).loss_probability


_INDEPENDENT_LOSS = Mistake(
    lambda **clerk: _clerk(**clerk).independent().loss_probability,
    "This draws each type afresh. The next type depends on the one before.",
)

HUMAN_LOSS = Exercise(
    "21_human_loss",
    draw=_small_room,
    edges=[_edge(0.9, 0.15, capacity=30), _edge(0.15, 0.9, capacity=7), _edge(0.5, 0.5, capacity=1)],
    reference=lambda **clerk: _loss("service", **clerk),
    mistakes=[
        _INDEPENDENT_LOSS,
        Mistake(
            lambda capacity, **clerk: _loss("service", capacity=capacity + 1, **clerk),
            "This room is one place too large: `capacity` already counts the job in service.",
        ),
    ],
    from_scratch=True,
)

PROCESSOR_LOSS = Exercise(
    "21_processor_loss",
    draw=_small_room,
    edges=[_edge(0.15, 0.15, capacity=7), _edge(0.1, 0.05, capacity=1)],
    reference=lambda **clerk: _loss("arrival", **clerk),
    mistakes=[
        Mistake(
            lambda **clerk: _loss("service", **clerk),
            "This is the human server. For the processor, a lost arrival moves the chain as well.",
        ),
        _INDEPENDENT_LOSS,
    ],
    from_scratch=True,
)


def _smallest_room(model: ModulatedService, target: float) -> int:
    capacity = 1
    while model.replace(capacity=capacity).loss_probability > target:
        capacity += 1
    return capacity


TRAY_SIZE = Exercise(
    "21_tray_size",
    draw=lambda rng: _spells(rng) | {"target": round(rng.uniform(0.02, 0.05), 3)},
    edges=[_edge(0.15, 0.15, target=0.01), _edge(0.15, 0.15, target=0.5)],
    cases=6,
    reference=lambda target, **clerk: _smallest_room(_clerk(**clerk), target),
    mistakes=[
        Mistake(
            lambda target, **clerk: _smallest_room(_clerk(**clerk).independent(), target),
            "This sizes the room from the histogram alone, as if there were no spells.",
        ),
        Mistake(
            lambda target, **clerk: _smallest_room(_clerk(**clerk), target) - 1,
            "This is one too few. The capacity counts the job in service, and must itself meet the target.",
        ),
    ],
)
