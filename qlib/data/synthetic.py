"""Made-up logs to practise on."""

import numpy as np
import pandas as pd

from ..numerics import arguments
from ..probability.continuous import LogNormal
from ..probability.distribution import seeded
from ..probability.markov_arrivals import MMPP

_MONDAY = pd.Timestamp("2025-03-03")
_HOURS, _CALLS = [0, 6, 8, 10, 12.5, 14.5, 18, 21, 24], [4, 6, 70, 200, 110, 160, 60, 15, 4]
_DAYS = np.array([1.0, 0.85, 0.8, 0.8, 0.7])


def synthetic_log(kind: str, seed: int | None = 0) -> pd.DataFrame:
    """Return a simulated log, with the columns ``arrival`` (timestamps) and ``seconds`` (of service).

    ``"help_desk"`` is five days of Poisson calls whose rate follows the time of day. ``"steady"`` and ``"bursty"`` are
    three hours of requests at one mean rate, 2 a second, the first Poisson and the second in bursts.

    >>> list(synthetic_log("steady").columns)
    ['arrival', 'seconds']
    """
    kind, rng = arguments.one_of(("help_desk", "steady", "bursty"))("kind", kind), seeded(seed)
    if kind == "help_desk":
        times = np.sort(rng.uniform(0, 5 * 86_400, rng.poisson(max(_CALLS) * 120)))
        rates = np.interp(times / 3600 % 24, _HOURS, _CALLS) * _DAYS[(times // 86_400).astype(int)]
        times, service = np.append(0, times[rng.uniform(0, max(_CALLS), len(times)) < rates]), LogNormal(5.2, 0.75)
    else:
        source = MMPP([[-1 / 80, 1 / 80], [1 / 20, -1 / 20]], [1, 6] if kind == "bursty" else [2, 2])
        times, service = source.sample_path(3 * 3600, seed=rng).events, LogNormal(0.37, 0.8)
    arrivals = _MONDAY + pd.to_timedelta(np.round(times * 1000).astype(np.int64), unit="ms")
    return pd.DataFrame({"arrival": arrivals, "seconds": service.rvs(len(times), rng).round(3)})
