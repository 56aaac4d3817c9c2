"""The exercises of chapter 27."""

from typing import Any

import numpy as np

from ..models.random_environment.link import ElasticTraffic, IntegratedLink
from ..models.random_environment.queue import RandomEnvironmentPS
from ..numerics.stationary import gth
from ..probability.gamma import Exponential
from . import Exercise, Mistake

Inputs = dict[str, Any]

_OPERATOR = IntegratedLink(
    bandwidth=155,
    elastic_arrival_rate=1.9,
    mean_size=50,
    stream_arrival_rate=1.15,
    mean_holding=10,
    call_bandwidth=5,
    strategy="mixed",
    reserved=75,
)


def _walled(bandwidth: float, **changes: Any) -> IntegratedLink:
    return _OPERATOR.replace(strategy="segregated", bandwidth=bandwidth, reserved=bandwidth, **changes)


WALLED_RATE = Exercise(
    "27_walled_rate",
    draw=lambda rng: {
        "bandwidth": int(rng.integers(40, 150)),
        "mean_size": int(rng.integers(10, 80)),
        "target": round(rng.uniform(3, 15), 1),
    },
    edges=[{"bandwidth": 80, "mean_size": 50, "target": 10.0}],
    reference=lambda target, **link: _walled(**link).max_elastic_arrival_rate(target),
    mistakes=[
        Mistake(
            lambda bandwidth, mean_size, target: bandwidth / mean_size,
            "This is the limit of stability, at which the mean time is infinite.",
        ),
        Mistake(
            lambda bandwidth, mean_size, target: bandwidth / mean_size - 1 / (target + mean_size / bandwidth),
            "This applies the target to the extra delay alone. It covers the whole download.",
        ),
    ],
    from_scratch=True,
)


def _guarded(arrival_rate: float, bandwidth: float, capacity: int, **link: Any) -> ElasticTraffic:
    return _walled(bandwidth, elastic_arrival_rate=arrival_rate, min_rate=bandwidth / capacity, **link).elastic


def _guarded_time(size: float, **link: Any) -> float:
    return _guarded(**link).sojourn_given(size).mean()


GUARDED_TIME = Exercise(
    "27_guarded_time",
    draw=lambda rng: {
        "size": int(rng.integers(10, 300)),
        "arrival_rate": round(rng.uniform(1.2, 2.2), 2),
        "mean_size": int(rng.integers(40, 60)),
        "bandwidth": int(rng.integers(60, 90)),
        "max_rate": int(rng.integers(15, 30)),
        "capacity": int(rng.integers(6, 16)),
    },
    edges=[{"size": 50, "arrival_rate": 1.9, "mean_size": 50, "bandwidth": 75, "max_rate": 10, "capacity": 15}],
    reference=_guarded_time,
    mistakes=[
        Mistake(
            lambda size, **link: _guarded_time(size, **link) * (1 - _guarded(**link).loss_probability),
            "This counts the refused downloads as taking no time. Only admitted work belongs in Little's law.",
        ),
        Mistake(
            lambda **link: _guarded_time(**link | {"max_rate": None}),
            "This lets a few downloads use the whole bandwidth. Each is held to `max_rate`.",
        ),
    ],
    from_scratch=True,
)


def _chain(rng: np.random.Generator) -> Inputs:
    states = int(rng.integers(2, 5))
    rates = rng.uniform(0.1, 2, (states, states)).round(2) * (1 - np.eye(states))
    shares = rng.choice([0.25, 0.5, 1.5, 2, 3, 4], states, replace=False)
    return {"generator": (rates - np.diag(rates.sum(axis=1))).round(2), "shares": shares}


def _alone(generator: Any, shares: Any) -> RandomEnvironmentPS:
    return RandomEnvironmentPS(arrival_rate=1, service=Exponential(1), speeds=shares, switching=generator, capacity=1)


def _mean_times(generator: Any, shares: Any, size: float) -> list[float]:
    job = _alone(generator, shares)
    return [job.sojourn_given(size, others=0, state=state).mean() for state in range(len(shares))]


_TWO_STATES = {"generator": np.array([[-0.2, 0.2], [0.4, -0.4]]), "shares": np.array([2.0, 0.5])}

MEAN_TIMES = Exercise(
    "27_mean_times",
    draw=lambda rng: _chain(rng) | {"size": round(rng.uniform(0.5, 5), 1)},
    cases=6,
    edges=[_TWO_STATES | {"size": 200.0}],
    reference=_mean_times,
    mistakes=[
        Mistake(
            lambda generator, shares, size: size / shares,
            "This keeps the first share for the whole job. The state changes on the way.",
        ),
        Mistake(
            lambda generator, shares, size: _mean_times(generator * shares[:, None], shares, size),
            "This uses the rates of real time on the service clock. A slow state sees more events per unit of service.",
        ),
    ],
    rtol=1e-5,
    from_scratch=True,
)

LARGE_SLOWDOWN = Exercise(
    "27_large_slowdown",
    draw=_chain,
    edges=[_TWO_STATES],
    reference=lambda **chain: _alone(**chain).asymptotic_slowdown,
    mistakes=[
        Mistake(
            lambda generator, shares: gth(generator) @ (1 / shares),
            "This averages the seconds per unit over real time. But little of the job is done in the slow states.",
        ),
        Mistake(
            lambda generator, shares: gth(generator) @ shares,
            "This is service per second. The slowdown is seconds per unit of service.",
        ),
    ],
    from_scratch=True,
)


def _refused(download_rate: float, call_rate: float, min_rate: float, of: str = "stream", **changes: Any) -> float:
    traffic = {"elastic_arrival_rate": download_rate, "stream_arrival_rate": call_rate, "min_rate": min_rate}
    return getattr(_OPERATOR.replace(**traffic | {"strategy": "full", "reserved": None} | changes), of).loss_probability


CALLS_REFUSED = Exercise(
    "27_calls_refused",
    draw=lambda rng: {
        "download_rate": round(rng.uniform(1.8, 2.6), 2),
        "call_rate": round(rng.uniform(0.9, 1.5), 2),
        "min_rate": int(rng.integers(7, 16)),
    },
    cases=6,
    edges=[{"download_rate": 1.9, "call_rate": 1.15, "min_rate": 5}],
    reference=_refused,
    mistakes=[
        Mistake(
            lambda **traffic: _refused(**traffic | {"min_rate": 0}),
            "This is Erlang's loss on the whole link. The promises made to downloads shut calls out too.",
        ),
        Mistake(
            lambda **traffic: _refused(**traffic, strategy="mixed", reserved=75),
            "This is the loss behind a wall at 75 Mbit/s. Full sharing has no wall.",
        ),
        Mistake(
            lambda **traffic: _refused(**traffic, of="elastic"),
            "This is the loss of the downloads, which need a different amount of room.",
        ),
    ],
)


def _best_rate(call_rate: float, call_loss: float, target: float, strategy: str = "mixed", spare: int = 0) -> float:
    links = (_OPERATOR.replace(stream_arrival_rate=call_rate, reserved=part) for part in range(150, 0, -5))
    link = next(link for link in links if link.stream.loss_probability <= call_loss)
    return link.replace(strategy=strategy, reserved=(link.reserved or 0) + spare).max_elastic_arrival_rate(target)


BEST_RATE = Exercise(
    "27_best_rate",
    draw=lambda rng: {
        "call_rate": round(rng.uniform(0.3, 1.1), 2),
        "call_loss": round(rng.uniform(0.005, 0.04), 3),
        "target": round(rng.uniform(4, 12), 1),
    },
    cases=5,
    edges=[{"call_rate": 0.81, "call_loss": 0.01, "target": 10.0}],
    reference=_best_rate,
    mistakes=[
        Mistake(
            lambda **promises: _best_rate(**promises, strategy="segregated"),
            "This is the rate behind the wall. The downloads may also borrow what the calls leave idle.",
        ),
        Mistake(
            lambda **promises: _best_rate(**promises, spare=5),
            "This reserves one step too much, and breaks the promise to the calls.",
        ),
    ],
    rtol=1e-5,
)
