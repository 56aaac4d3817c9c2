"""The exercises of chapter 30."""

import math
from typing import Any

import numpy as np

from ..data.log import Log
from ..models.staffing import staff
from ..probability.continuous import LogNormal
from ..probability.markov_arrivals import MMPP
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _stamps(rng: np.random.Generator) -> Inputs:
    times = 32_400 + np.cumsum(rng.integers(1, 90, rng.integers(5, 9)))
    return {"stamps": np.roll(times, 2).tolist()}


HOURLY_RATE = Exercise(
    "30_hourly_rate",
    draw=_stamps,
    reference=lambda stamps: 3600 * Log(stamps).rate,
    mistakes=[
        Mistake(
            lambda stamps: np.mean(3600 / Log(stamps).interarrivals),
            "This averages the reciprocals of the gaps, which gives the short ones far too much weight.",
        ),
        Mistake(lambda stamps: 3600 * len(stamps) / np.ptp(stamps), "There is one gap fewer than there are calls."),
        Mistake(lambda stamps: 3600 / np.diff(stamps).mean(), "The rows are not in order of time."),
        Mistake(lambda stamps: Log(stamps).rate, "This is the rate per second."),
    ],
    from_scratch=True,
)


def _clustered(rng: np.random.Generator) -> Inputs:
    window = int(rng.integers(2, 5)) * 5
    arrivals = np.sort(np.append(rng.uniform(0, 1.9 * window, 9), rng.uniform(3.1 * window, 3.9 * window, 2)))
    return {"arrivals": (arrivals.round(1) + 0.05).round(2).tolist(), "window": window, "windows": 5}


def _dispersion(arrivals: list[float], window: float, windows: int, keep_empty: bool = True, power: int = 1) -> float:
    counts = np.histogram(arrivals, window * np.arange(windows + 1))[0]
    counts = counts if keep_empty else counts[counts > 0]
    return float(counts.var(ddof=1) / counts.mean() ** power)


DISPERSION = Exercise(
    "30_dispersion",
    draw=_clustered,
    reference=_dispersion,
    mistakes=[
        Mistake(
            lambda **log: _dispersion(**log, keep_empty=False), "A window with no arrival is a count of 0, and counts."
        ),
        Mistake(lambda **log: _dispersion(**log, power=2), "This divides by the squared mean, as for a time."),
        Mistake(
            lambda **log: 0.8 * _dispersion(**log),
            "The sample variance divides by one less than the number of windows.",
        ),
    ],
)


def _callers(rng: np.random.Generator) -> Inputs:
    size = rng.integers(6, 10)
    return {"waits": rng.integers(5, 120, size).tolist(), "hung_up": rng.permutation(np.arange(size) < 2).tolist()}


MEAN_PATIENCE = Exercise(
    "30_mean_patience",
    draw=_callers,
    reference=lambda waits, hung_up: sum(waits) / sum(hung_up),
    mistakes=[
        Mistake(
            lambda waits, hung_up: np.mean(np.compress(hung_up, waits)),
            "This averages only those who left, who are the least patient. The others' waits are evidence too.",
        ),
        Mistake(
            lambda waits, hung_up: np.mean(waits),
            "This treats every wait as a whole patience. Those who were answered would have waited longer.",
        ),
    ],
)


def _day(rng: np.random.Generator) -> Inputs:
    calls = rng.integers([20, 150, 60, 100], [50, 250, 100, 150]).tolist()
    return {
        "calls": calls,
        "talk": int(rng.integers(15, 30)) * 10,
        "within": 20,
        "level": round(rng.uniform(0.75, 0.9), 2),
    }


def _plan(calls: Any, talk: float, within: float, level: float, interval: float = 1800) -> np.ndarray:
    return staff(arrival_rate=np.divide(calls, interval), service_rate=1 / talk, within=within, level=level)


PLAN = Exercise(
    "30_plan",
    draw=_day,
    cases=6,
    edges=[{"calls": [100, 10], "talk": 180, "within": 20, "level": 0.8}],
    reference=_plan,
    mistakes=[
        Mistake(
            lambda calls, talk, **_: np.ceil(np.multiply(calls, talk) / 1800),
            "This only rounds the load up. Such a team is almost always busy, and most callers wait long.",
        ),
        Mistake(
            lambda calls, **rest: _plan([np.mean(calls)] * len(calls), **rest),
            "This staffs every interval for the mean rate, which fails at the peak.",
        ),
        Mistake(lambda **day: _plan(**day, interval=3600), "The counts are for half an hour, not for an hour."),
    ],
    from_scratch=True,
)


def _service_log(rng: np.random.Generator) -> Inputs:
    source = MMPP([[-0.03, 0.03], [0.05, -0.05]], [0.5, rng.uniform(6, 8)])
    arrivals = np.unique(source.sample_path(600, seed=rng).events.round(3))
    services = LogNormal(0.3, 0.6).rvs(len(arrivals), rng).round(3)
    return {"arrivals": arrivals, "services": services, "within": 1.0005, "level": round(rng.uniform(0.85, 0.95), 3)}


def _by_replay(arrivals: np.ndarray, services: np.ndarray, within: float, level: float) -> int:
    log = Log(arrivals, services)
    servers = math.ceil(log.rate * services.mean())
    while np.mean(log.replay(servers).path.wait <= within) < level:
        servers += 1
    return servers


def _by_erlang(arrivals: np.ndarray, services: np.ndarray, within: float, level: float) -> int:
    return staff(arrival_rate=Log(arrivals).rate, service_rate=1 / services.mean(), within=within, level=level)


SERVERS_NEEDED = Exercise(
    "30_servers_needed",
    draw=_service_log,
    cases=4,
    reference=_by_replay,
    mistakes=[
        Mistake(_by_erlang, "This is Erlang C's answer, which sees only the mean rate. Are these arrivals Poisson?"),
        Mistake(lambda **log: _by_replay(**log) - 1, "This is the largest team that still misses the target."),
    ],
)
