"""The exercises of chapter 15."""

import math
from typing import Any

import numpy as np
from scipy import special

from ..models.heavy_traffic.brownian import ReflectedBrownianMotion
from ..models.heavy_traffic.queues import Diffusion, HeavyTraffic
from ..models.mg1.queue import MG1
from ..probability.gamma import Exponential, Gamma
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _law(mean: float, variance: float) -> Gamma:
    return Gamma(mean**2 / variance, mean / variance)


def _count_variance(gap_mean: float, gap_variance: float, t: float) -> float:
    # An exponential server of rate 1 adds 1 to the variance rate.
    return (Diffusion(interarrival=_law(gap_mean, gap_variance), service=Exponential(1)).variance - 1) * t


COUNT_VARIANCE = Exercise(
    "15_count_variance",
    draw=lambda rng: {
        "gap_mean": round(rng.uniform(1.5, 4), 1),
        "gap_variance": round(rng.uniform(0.2, 2), 2),
        "t": int(rng.integers(200, 2000)),
    },
    edges=[{"gap_mean": 0.5, "gap_variance": 0.25, "t": 100}],
    reference=_count_variance,
    mistakes=[
        Mistake(
            lambda gap_mean, gap_variance, t: t / gap_mean * gap_variance,
            "This is the variance of the time of an arrival. It still has to be converted into customers.",
        ),
        Mistake(
            lambda gap_mean, gap_variance, t: t / gap_mean, "The variance equals the mean only for Poisson arrivals."
        ),
    ],
    from_scratch=True,
)


def _pool(rng: np.random.Generator) -> Inputs:
    servers, gap = int(rng.integers(2, 7)), round(rng.uniform(1.5, 4), 1)
    return {
        "gap_mean": gap,
        "gap_variance": round(rng.uniform(1, 9), 1),
        "service_mean": round(servers * gap * rng.uniform(0.9, 0.98), 2),
        "service_variance": round(rng.uniform(10, 90), 1),
        "servers": servers,
    }


def _percentile(
    gap_mean: float,
    gap_variance: float,
    service_mean: float,
    service_variance: float,
    servers: int,
    level: float = 0.95,
) -> float:
    gaps, service = _law(gap_mean, gap_variance), _law(service_mean, service_variance)
    return HeavyTraffic(interarrival=gaps, service=service, servers=servers).wait.ppf(level)


PERCENTILE = Exercise(
    "15_percentile",
    draw=_pool,
    edges=[{"gap_mean": 10.0, "gap_variance": 40.0, "service_mean": 9.5, "service_variance": 20.0, "servers": 1}],
    reference=_percentile,
    mistakes=[
        Mistake(
            lambda service_variance, **rest: _percentile(service_variance=service_variance * rest["servers"], **rest),
            "The pool acts like one faster server. What does dividing a time by a number do to its variance?",
        ),
        Mistake(
            lambda **inputs: _percentile(**inputs, level=-math.expm1(-1)),
            "This is the mean wait. The percentile of an exponential time is a multiple of it.",
        ),
    ],
    from_scratch=True,
)


def _kobayashi(load: float, gap_scv: float, service_scv: float, n: int, method: str = "kobayashi") -> float:
    return Diffusion(
        interarrival=_law(1 / load, gap_scv / load**2), service=_law(1, service_scv), method=method
    ).number.pmf(n)


KOBAYASHI = Exercise(
    "15_kobayashi",
    draw=lambda rng: {
        "load": round(rng.uniform(0.6, 0.95), 2),
        "gap_scv": round(rng.uniform(0.2, 0.8), 1),
        "service_scv": round(rng.uniform(0.2, 0.8), 1),
        "n": int(rng.integers(1, 6)),
    },
    edges=[{"load": 0.8, "gap_scv": 1.0, "service_scv": 2.0, "n": n} for n in (0, 3)],
    reference=_kobayashi,
    mistakes=[
        Mistake(
            lambda n, **rest: _kobayashi(n=n + (n > 0), **rest),
            "These probabilities add up to less than one. Check the exponent: the geometric part starts at n = 1.",
        ),
        Mistake(
            lambda **inputs: _kobayashi(**inputs, method="reflecting"),
            "This is the plain reflecting recipe. Kobayashi gives the empty state its exact probability.",
        ),
    ],
    from_scratch=True,
)


def _reflected(x: float, t: float, initial: float, drift: float, variance: float) -> float:
    return ReflectedBrownianMotion(drift=drift, variance=variance).transient(t, initial).cdf(x)


def _free(x: float, t: float, initial: float, drift: float, variance: float) -> float:
    return special.ndtr((x - initial - drift * t) / math.sqrt(variance * t))


REFLECTED = Exercise(
    "15_reflected",
    draw=lambda rng: {
        "x": round(rng.uniform(1, 6), 1),
        "t": int(rng.integers(5, 30)),
        "initial": round(rng.uniform(0, 5), 1),
        "drift": round(rng.uniform(-0.3, -0.05), 2),
        "variance": round(rng.uniform(1.2, 3), 1),
    },
    edges=[{"x": 4.0, "t": 10, "initial": 0.0, "drift": drift, "variance": 2.0} for drift in (0.0, 0.3)],
    reference=_reflected,
    mistakes=[
        Mistake(_free, "This motion has no floor: it counts paths that have gone below zero."),
        Mistake(
            lambda x, **rest: _free(x, **rest) - _free(-x, **rest),
            "A plain mirror image is right only with no drift. Otherwise the image needs a weight.",
        ),
    ],
    from_scratch=True,
)


def _kingman_rate(service_mean: float, service_variance: float, limit: float, level: float) -> float:
    """Solve rate (1 / rate^2 + variance) = 2 w (1 - rate mean) for the larger rate."""
    w = -limit / math.log1p(-level)
    return float(np.roots([service_variance + 2 * w * service_mean, -2 * w, 1]).real.max())


def _highest_rate(service_mean: float, service_variance: float, limit: float, level: float) -> float:
    # The workload's diffusion has the exact mean wait, which rises in proportion to load / (1 - load).
    at_half = MG1(arrival_rate=0.5 / service_mean, service=_law(service_mean, service_variance)).wait.mean()
    odds = -limit / math.log1p(-level) / at_half
    return odds / (1 + odds) / service_mean


HIGHEST_RATE = Exercise(
    "15_highest_rate",
    draw=lambda rng: {
        "service_mean": round(rng.uniform(5, 12), 1),
        "service_variance": round(rng.uniform(10, 150), 1),
        "limit": int(rng.integers(240, 600)),
        "level": round(rng.uniform(0.8, 0.95), 2),
    },
    edges=[{"service_mean": 10.0, "service_variance": 50.0, "limit": 240, "level": 0.95}],
    reference=_highest_rate,
    mistakes=[
        Mistake(
            lambda level, **rest: _highest_rate(level=-math.expm1(-1), **rest),
            "This holds the mean wait to the limit. The promise is about a percentile.",
        ),
        Mistake(_kingman_rate, "This uses Kingman's mean. The question asks for the diffusion of the workload."),
    ],
)
