"""The exercises of chapter 19."""

import math
from functools import cache
from typing import Any

import numpy as np

from ..models.gg1.queue import lindley
from ..models.heavy_tails import fgn_autocorrelation, subexponential_tail
from ..models.mg1.queue import MG1
from ..probability.exponential_mixtures import Lomax, ParetoMixture
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _finite_moments(index: float) -> int:
    wait = MG1(arrival_rate=0.5, service=ParetoMixture(index)).wait
    return sum(math.isfinite(wait.moment(k)) for k in range(1, math.ceil(index) + 1))


FINITE_MOMENTS = Exercise(
    "19_finite_moments",
    draw=lambda rng: {"index": round(rng.uniform(1.1, 6.9), 1)},
    edges=[{"index": 1.8}, {"index": 2.0}, {"index": 3.0}],
    reference=_finite_moments,
    mistakes=[
        Mistake(
            lambda index: math.ceil(index) - 1, "This counts the moments of the service. The wait's tail is heavier."
        ),
        Mistake(
            lambda index: math.floor(index) - 1,
            "Look at a whole-number index. Does the integral of 1/t converge?",
        ),
    ],
    from_scratch=True,
)


def _link(rng: np.random.Generator) -> Inputs:
    shape, scale = round(rng.uniform(1.3, 3.5), 1), round(rng.uniform(3, 6), 1)
    rate = round(rng.uniform(0.55, 0.9) * (shape - 1) / scale, 3)
    return {"arrival_rate": rate, "shape": shape, "scale": scale, "t": int(rng.integers(200, 2000))}


def _queue(arrival_rate: float, shape: float, scale: float) -> MG1:
    return MG1(arrival_rate=arrival_rate, service=Lomax(shape, scale))


def _with_service_tail(t: float, **link: float) -> float:
    model = _queue(**link)
    return model.load / (1 - model.load) * model.service.sf(t)


PAKES = Exercise(
    "19_pakes",
    draw=_link,
    edges=[{"arrival_rate": 0.8, "shape": 2.0, "scale": 1.0, "t": 99}],
    reference=lambda t, **link: subexponential_tail(_queue(**link), t),
    mistakes=[
        Mistake(_with_service_tail, "This uses the tail of a whole service. An arrival meets the residual of one."),
        Mistake(
            lambda t, **link: _queue(**link).load * _queue(**link).service.residual().sf(t),
            "This counts only a big job that is still in service. Its backlog lasts long after it has left.",
        ),
    ],
    from_scratch=True,
)


def _correlations(hurst: float, lag: int) -> Inputs:
    lags = [lag, 10 * lag]
    return {"lags": lags, "correlations": fgn_autocorrelation(hurst=hurst, lag=lags).tolist()}


def _slope(lags: list[int], correlations: list[float]) -> float:
    return float(np.polyfit(np.log(lags), np.log(correlations), 1)[0])


HURST = Exercise(
    "19_hurst",
    draw=lambda rng: _correlations(rng.uniform(0.6, 0.9), int(rng.integers(10, 100))),
    edges=[{"lags": [1, 32], "correlations": [0.4, 0.1]}],
    reference=lambda **measured: 1 + _slope(**measured) / 2,
    mistakes=[
        Mistake(
            lambda **measured: 1 + _slope(**measured), "The slope is not H - 1. That belongs to a standard deviation."
        ),
        Mistake(lambda **measured: 1 - _slope(**measured), "This is the tail index of the transfers, not H."),
    ],
    from_scratch=True,
)


def _record(rng: np.random.Generator) -> Inputs:
    sizes = (Lomax(1.5, 1).rvs(7, seed=rng) + 0.5).round(1)
    sizes[rng.integers(1, 4)] += 30
    return {"gaps": rng.uniform(1, 9, 7).round(1).tolist(), "sizes": sizes.tolist()}


def _harm(gaps: list[float], sizes: list[float], kept: float = 0.0) -> float:
    shrunk = np.array(sizes)
    shrunk[shrunk.argmax()] *= kept
    return float(lindley(gaps, sizes).sum() - lindley(gaps, shrunk).sum())


def _next_only(gaps: list[float], sizes: list[float]) -> float:
    last = int(np.argmax(sizes)) + 2
    return _harm(gaps[:last], sizes[:last])


HARM = Exercise(
    "19_harm",
    draw=_record,
    edges=[
        {"gaps": [2.0] * 5, "sizes": [1.0, 9.0, 1.0, 1.0, 1.0]},
        {"gaps": [1.0, 1.0, 1.0], "sizes": [2.0, 2.0, 9.0]},
    ],
    reference=_harm,
    mistakes=[
        Mistake(_next_only, "This counts only the next file. The backlog delays those behind it too."),
        Mistake(
            lambda gaps, sizes: float(lindley(gaps, sizes).sum()),
            "This is all the waiting. Some of it would have happened without the largest file.",
        ),
    ],
    from_scratch=True,
)


@cache
def _speed(arrival_rate: float, index: float, limit: float, chance: float, tail: Any = None) -> float:
    from scipy.optimize import brentq

    service = ParetoMixture(index)

    def excess(log_speed: float) -> float:
        speed = math.exp(log_speed)
        # On a faster link, measure time in its own mean services.
        model = MG1(arrival_rate=arrival_rate / speed, service=service)
        return math.log((tail(model, limit * speed) if tail else model.wait.sf(limit * speed)) / chance)

    return math.exp(brentq(excess, math.log(arrival_rate * 1.001), math.log(1000), xtol=1e-5))


SPEED = Exercise(
    "19_speed",
    draw=lambda rng: {
        "arrival_rate": round(rng.uniform(0.7, 1.5), 2),
        "index": round(rng.uniform(2.8, 3.6), 1),
        "limit": int(rng.integers(8, 20)),
        "chance": round(rng.uniform(0.01, 0.03), 3),
    },
    edges=[{"arrival_rate": 0.8, "index": 3.0, "limit": 10, "chance": 0.01}],
    reference=_speed,
    rtol=1e-3,
    mistakes=[
        Mistake(
            lambda **inputs: _speed(**inputs, tail=subexponential_tail),
            "This trusts Pakes's estimate, which is too hopeful at such a probability. Use the exact wait.",
        ),
        Mistake(
            lambda **inputs: _speed(**inputs, tail=lambda model, t: model.wait.sf(inputs["limit"])),
            "This lowers the load but leaves each file as slow as before. A faster link also shortens the services.",
        ),
    ],
)
