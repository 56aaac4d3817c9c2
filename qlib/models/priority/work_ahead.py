"""The work ahead of an arrival when no service is ever interrupted."""

import math

import numpy as np

from ...numerics.arrays import Array
from ...numerics.matrix_series import solve_at_singularity
from ...numerics.series import Series
from ...probability.costly import CostlyTransformTime
from ...probability.markov_arrivals import SingleArrivals
from ...probability.steps import Corners, pooled, scaled
from ...probability.time import Steps, Time


def work_ahead(
    arrivals: SingleArrivals, high: Time, rate: float, low: Time, empty: Array, weights: Array, starts: Array | None
) -> Time:
    """Return the work ahead, as seen by events whose rates by phase are the ``weights``.

    Its row transform v solves v (sI + D0 + D1 high(s)) = s empty + h x, where h = rate (1 - low(s)) is for the low
    jobs. In one common line they join all the work, so x = v. With priority they add to an urgent job's wait only as
    they start, when there is no other work: x is then ``starts``, the law of the phase at that moment.
    """
    identity, added = np.eye(len(empty)), 0 * empty if starts is None else starts
    common = starts is None

    def lst(s: Array) -> Array:
        joining = rate * s * low._tail_transform(s)
        system = (s - common * joining)[:, None, None] * identity + arrivals._at(high._lst(s))
        forcing = np.outer(s, empty) + np.outer(joining, added)
        return np.linalg.solve(system.swapaxes(1, 2), forcing[..., None])[..., 0] @ weights

    def moment(k: int) -> float:
        if math.isinf(high.moment(k + 1) + low.moment(k + 1)):
            return math.inf
        s, joining = Series.variable(k + 1).coefficients, (rate * (1 - low._series(k + 1))).coefficients
        matrices = (s - common * joining)[:, None, None] * identity + np.multiply.outer(
            high._series(k + 1).coefficients, arrivals.d1
        )
        matrices[0] += arrivals.d0
        forcing = np.outer(s, empty) + np.outer(joining, added)
        return Series(solve_at_singularity(matrices, forcing, arrivals._phases) @ weights).moment(k)

    low_starts = rate * (empty if starts is None else starts) @ weights
    jumps = [
        Steps.merged([0], [low_starts - empty @ arrivals.d0 @ weights]),
        scaled(high._atoms, -empty @ arrivals.d1 @ weights),
        scaled(low._atoms, -low_starts),
    ]
    unit = max(high.mean(), low.mean())
    spare = 1 - arrivals.rate * high.mean() - common * rate * low.mean()
    corners = Corners(
        Steps.merged([0], [empty @ weights]), pooled(jumps, len(high._atoms.points) + len(low._atoms.points))
    )
    return CostlyTransformTime(
        lst=lst, moment=moment, corners=corners, scale=unit / spare, unit=unit, most_terms=28_672
    )
