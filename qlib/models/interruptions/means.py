"""Mean sojourns for any law of size, from the integral equation of a processor-sharing queue with batch arrivals."""

import numpy as np

from ...numerics.arrays import Array
from .families import Families


def mean_time_up(families: Families, size: float | None) -> float:
    """Return the mean time that a job of this size, or a typical job, is present while the server is up.

    Let a(x) be that time per unit of service, at attained service x. It is 1, plus the batch mates still there, plus
    the jobs that were found or came later. The equation is collocated on three grids, and extrapolated.
    """
    service, mean = families.service, families.service.mean()
    far = min(max(service.isf(1e-14), 12 * mean) * 3 if service.sf(1e6 * mean) < 1e-14 else np.inf, 1e16 * mean)
    kinks = service._kinks[:: max(1, len(service._kinks) // 24)]
    graded = np.append(
        mean * np.geomspace(1e-5, 0.1, 12), mean / 2 * np.sinh(np.arange(0, np.arcsinh(2 * far / mean), 0.14))
    )
    edges = np.union1d(graded, [*kinks, *(2 * kinks[-2:]), size or 0])
    edges = edges[np.append(np.diff(edges) > 1e-9 * edges[1:], True)]
    results = [
        _collocated(families, np.interp(np.arange(0, len(edges) - 1 + 1e-9, 1 / n), range(len(edges)), edges), size)
        for n in (1, 2, 4)
    ]
    return (64 * results[2] - 20 * results[1] + results[0]) / 45


def _collocated(families: Families, edges: Array, size: float | None) -> float:
    service, repair, rate = families.service, families.repair, families.arrival_rate
    stretch = 1 + families.breakdown_rate * repair.mean()
    x = (edges[:-1, None] + edges[1:, None]) / 2

    def above(t: Array) -> Array:
        return service._mean_above(np.maximum(t, 0).ravel()).reshape(t.shape)

    found = -np.diff(above(x + edges[:-1]), append=0)  # the last cell runs on for ever
    later = np.diff(above(x - edges))
    mates = rate * families.breakdown_rate * repair.moment(2) / stretch * service.sf(x[:, 0])
    slowdown = np.linalg.solve(np.eye(len(x)) - rate * stretch * (found + later), 1 + mates)
    if size is None:
        return float(slowdown @ -np.diff(above(edges[:-1]), append=0))
    return float(slowdown @ np.diff(np.minimum(edges, size)))
