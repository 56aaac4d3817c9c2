"""Linear differential equations along a path, by Radau collocation, which is stable however stiff they are."""

from functools import cache

import numpy as np
from scipy import special

from .arrays import Array

_ORDER = 14


def _differentiation(nodes: Array) -> Array:
    """Return the matrix that takes a polynomial's values at the nodes to those of its derivative."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps
    return matrix - np.diag(matrix.sum(axis=1))


@cache
def _rule() -> tuple[Array, Array, Array]:
    """Return Radau's nodes in (0, 1], and how to differentiate there without and with a value at 0."""
    nodes = np.append((1 + special.roots_jacobi(_ORDER - 1, 1, 0)[0]) / 2, 1)
    return nodes, _differentiation(nodes), _differentiation(np.append(0, nodes))[1:]


class Collocation:
    """Panels between successive ``edges``, which may fall. Functions are arrays that end in the shape of ``nodes``.

    >>> grid = Collocation(np.array([0, 0.5, 1]))  # t y' + y = exp(t) has one solution that is smooth at 0
    >>> t = grid.nodes[None]
    >>> round(float(grid.regular_solution(t, np.ones_like(t), np.exp(t))[0]), 10)
    1.7182818285
    """

    def __init__(self, edges: Array) -> None:
        self._widths = np.diff(edges)[:, None]
        self.nodes = edges[:-1, None] + self._widths * _rule()[0]

    def integral_to_end(self, values: Array) -> Array:
        """Return the integral from each node to the last edge."""
        within = values @ np.linalg.inv(_rule()[2][:, 1:]).T * self._widths
        return np.cumsum(within[..., ::-1, -1:], axis=-2)[..., ::-1, :] - within

    def regular_solution(self, slope: Array, level: Array, forcing: Array) -> Array:
        """Return y at the last edge, where slope y' + level y = forcing, for each row of the three.

        ``slope`` must vanish at the first edge. No starting value is needed, since only one solution is smooth there.
        """
        _, alone, joined = _rule()
        slope = slope / self._widths
        value: Array = np.zeros(len(slope))
        for panel in range(len(self._widths)):
            weight = slope[:, panel]
            system = weight[..., None] * (joined[:, 1:] if panel else alone) + level[:, panel, :, None] * np.eye(_ORDER)
            known = forcing[:, panel] - weight * joined[:, 0] * value[:, None]
            value = np.linalg.solve(system, known[..., None])[:, -1, 0]
        return value
