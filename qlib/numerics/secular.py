"""The roots of a sum of simple poles, however near to a pole they lie."""

import numpy as np

from .arrays import Array
from .errors import ConvergenceError


def secular_roots(poles: Array, sizes: Array, level: float) -> tuple[Array, Array]:
    """Solve f(x) = sum of sizes x / (poles - x) = ``level`` > 0, and return the roots with x f'(x) at each.

    The poles are positive and rising, and the sizes positive, so one root lies below each pole. A root is held as its
    offset from the nearer pole, which keeps its digits even if the offset is 1e-100.
    """
    index, half = np.arange(len(poles)), np.diff(poles, prepend=0) / 2
    at_middle = ((poles - half)[:, None] / (poles - poles[:, None] + half[:, None])) @ sizes
    upper = at_middle < level
    anchor = np.where(upper, index, index - 1)  # -1 stands for 0, which is no pole
    origin, own = np.append(poles, 0)[anchor], np.append(sizes, 0)[anchor]
    side = np.where(upper, 1.0, -1.0)
    offset, low, high, slopes = np.zeros(len(poles)), np.zeros(len(poles)), half.copy(), np.empty(len(poles))
    rows = index
    for _ in range(200):
        gap = side[rows] * offset[rows]
        x = origin[rows] - gap
        distances = poles - origin[rows, None] + gap[:, None]
        has_pole = anchor[rows] >= 0
        distances[has_pole, anchor[rows][has_pole]] = np.inf
        inverse = np.reciprocal(distances, out=distances)
        rest = x * (inverse @ sizes) - level
        slopes[rows] = (inverse * poles * inverse) @ sizes
        # Newton's method on gap * (f - level), which is smooth at the anchor.
        value = np.where(has_pole, own[rows] * x + gap * rest, -rest)
        slope = np.where(has_pole, rest - own[rows] - gap * slopes[rows], slopes[rows]) * side[rows]
        low[rows], high[rows] = np.where(value > 0, [offset[rows], high[rows]], [low[rows], offset[rows]])
        with np.errstate(divide="ignore", invalid="ignore"):
            trial = offset[rows] - value / slope
        trial = np.where((trial >= low[rows]) & (trial <= high[rows]), trial, (low[rows] + high[rows]) / 2)
        settled = abs(trial - offset[rows]) <= 1e-12 * trial
        offset[rows] = trial
        if not (rows := rows[~settled]).size:
            roots = origin - side * offset
            return roots, roots * slopes + own * (origin / offset) * (roots / offset)
    raise ConvergenceError("the roots between the poles did not settle")
