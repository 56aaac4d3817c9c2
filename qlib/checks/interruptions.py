"""The exercises of chapter 26."""

import math
from typing import Any

import numpy as np

from ..models.interruptions.queue import OnOffPS
from ..probability.atomic import Deterministic, Empirical
from ..probability.gamma import Exponential
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _link(breakdown_rate: float, repairs: Any, arrival_rate: float = 1e-3) -> OnOffPS:
    repair = Empirical(repairs) if np.ndim(repairs) else Deterministic(repairs)
    return OnOffPS(arrival_rate=arrival_rate, service=Exponential(1), breakdown_rate=breakdown_rate, repair=repair)


def _log(rng: np.random.Generator) -> Inputs:
    repairs = rng.uniform([0.2, 0.5, 3], [0.5, 2, 6]).round(1).tolist()
    return {"breakdown_rate": round(rng.uniform(0.05, 0.2), 2), "repairs": repairs}


def _traffic(rng: np.random.Generator) -> Inputs:
    return {"arrival_rate": round(rng.uniform(0.2, 0.5), 2)}


def _size(rng: np.random.Generator) -> Inputs:
    return {"size": round(rng.uniform(0.5, 3), 1)}


AVAILABILITY = Exercise(
    "26_availability",
    draw=_log,
    edges=[{"breakdown_rate": 2.0, "repairs": [1.0, 3.0]}],
    reference=lambda **log: _link(**log).availability,
    mistakes=[
        Mistake(
            lambda breakdown_rate, repairs: 1 - breakdown_rate * np.mean(repairs),
            "This lets the link fail again while it is down. The rate counts only the time that it is up.",
        ),
        Mistake(lambda **log: 1 - _link(**log).availability, "This is the share of the time that the link is down."),
    ],
    from_scratch=True,
)

TINY_FILE = Exercise(
    "26_tiny_file",
    draw=_log,
    reference=lambda **log: _link(**log).sojourn_given(0).mean(),
    mistakes=[
        Mistake(
            lambda **log: (1 - _link(**log).availability) * np.mean(log["repairs"]) / 2,
            "This is half of an average repair. A random instant is more likely to fall in a long one.",
        ),
        Mistake(
            lambda **log: (1 - _link(**log).availability) * np.mean(log["repairs"]),
            "This charges one whole average repair. The request meets the remainder of the repair that it falls in.",
        ),
        Mistake(
            lambda **log: _link(**log).sojourn_given(0, up=False).mean(),
            "This is the delay of a request that finds the link down. Most find it up.",
        ),
    ],
    from_scratch=True,
)


def _mean(size: float, others: int | None = None, **link: Any) -> float:
    return _link(**link).sojourn_given(size, others, None if others is None else True).mean()


def _whole_families(size: float, others: int, **link: Any) -> float:
    model = _link(**link)
    return _mean(size, 0, **link) + others * model.asymptotic_slowdown


DOWNLOAD_TIME = Exercise(
    "26_download_time",
    draw=lambda rng: _traffic(rng) | _log(rng) | _size(rng) | {"others": int(rng.integers(2, 6))},
    cases=5,
    reference=_mean,
    mistakes=[
        Mistake(_whole_families, "Each other family is followed to its end here. It counts only until you finish."),
        Mistake(
            lambda size, others, **link: (others + 1) * size / _link(**link).availability,
            "This keeps the number present fixed. Others finish, and new ones come, during the download.",
        ),
        Mistake(
            lambda size, others, **link: size * _link(**link).asymptotic_slowdown,
            "This is the mean on a steady link for someone who has not looked. The number found must matter.",
        ),
    ],
    from_scratch=True,
)


def _alone(size: float, arrival_rate: float, breakdown_rate: float, repair_time: float, **_: int) -> Any:
    return _link(breakdown_rate, repair_time, arrival_rate).sojourn_given(size, others=0, up=True)


def _experiment(rng: np.random.Generator) -> Inputs:
    outages = {"breakdown_rate": round(rng.uniform(0.15, 0.2), 2), "repair_time": round(rng.uniform(3, 4), 1)}
    sizes = {"size": round(rng.uniform(2, 3), 1), "downloads": 40_000, "seed": rng.integers(10**6)}
    return {"arrival_rate": round(rng.uniform(0.35, 0.5), 2)} | outages | sizes


def _no_arrivals_when_down(
    arrival_rate: float, breakdown_rate: float, repair_time: float, size: float, **_: int
) -> float:
    return _alone(size, arrival_rate, 0, repair_time).mean() * (1 + breakdown_rate * repair_time)


FAMILY_TREE = Exercise(
    "26_family_tree",
    draw=_experiment,
    reference=lambda **given: _alone(**given).mean(),
    standard_error=lambda downloads, **given: _alone(**given).std() / math.sqrt(downloads),
    mistakes=[
        Mistake(_no_arrivals_when_down, "Nobody arrives during a repair here. Each outage should bring children too."),
        Mistake(
            lambda **given: _alone(**given).mean() / (1 + given["breakdown_rate"] * given["repair_time"]),
            "The repairs themselves are missing from the total: they take no service time, but they take real time.",
        ),
    ],
    from_scratch=True,
)


def _longest_outage(
    arrival_rate: float, availability: float, size: float, target: float, measure: str = "exact"
) -> float:
    link = _link(1 / availability - 1, 1.0, arrival_rate)
    steady = size * link.asymptotic_slowdown
    penalties = {
        "exact": link.sojourn_given(size).mean() - steady,
        "asymptote": link.asymptotic_offset,
        "arrival": link.sojourn_given(0).mean(),
    }
    return max(target - steady, 0) / penalties[measure]  # the penalty is proportional to the length of the outages


def _contract(rng: np.random.Generator) -> Inputs:
    return (
        _traffic(rng)
        | {"availability": round(rng.uniform(0.75, 0.95), 2)}
        | _size(rng)
        | {"target": int(rng.integers(13, 20))}
    )


LONGEST_OUTAGE = Exercise(
    "26_longest_outage",
    draw=_contract,
    cases=5,
    edges=[{"arrival_rate": 0.5, "availability": 0.8, "size": 2.0, "target": 6}],
    reference=_longest_outage,
    rtol=1e-4,
    mistakes=[
        Mistake(
            lambda **contract: _longest_outage(**contract, measure="asymptote"),
            "This charges the full penalty of a huge file. A file of this size pays only a part of it.",
        ),
        Mistake(
            lambda **contract: _longest_outage(**contract, measure="arrival"),
            "This counts only the outage met on arrival, and not the crowd that outages leave behind.",
        ),
    ],
)
