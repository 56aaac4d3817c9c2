"""A defective renewal equation, solved with relative accuracy over many orders of magnitude."""

import numpy as np
from numpy.polynomial import chebyshev

from .arrays import Array, Function
from .errors import ConvergenceError
from .panels import gauss_rule

_DEGREE = 14
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_SMALLEST, _MOST_PANELS = 1e-100, 3000


class RenewalSolution:
    """The falling solution of g(t) = source(t) + integral of kernel(x) g(t - x) over [0, t], for positive inputs.

    It is a polynomial on each of some panels, which are added as far as it is asked for and may double in width.
    Every integral has positive terms. The kernel is smooth between ``kernel_edges``, which start 0, tiny, ...
    and ``kinks`` are those of g. Values below 1e-100 are given as 0.
    """

    def __init__(self, source: Function, kernel: Function, kernel_edges: Array, kinks: Array, tolerance: float) -> None:
        self._source, self._kernel, self._kernel_edges = source, kernel, kernel_edges
        self._kinks, self._tolerance = np.append(kinks[kinks > 0], np.inf), tolerance
        self.edges, self._fits = np.zeros(1), np.empty((0, _DEGREE + 1))
        self._last, self._width = float(source(np.zeros(1))[0]), float(kernel_edges[1])

    def __call__(self, t: Array, *, slope: bool = False) -> Array:
        """Return g(t), or its slope, for t >= 0."""
        while self.edges[-1] <= t.max(initial=0) and self._last > _SMALLEST:
            self._extend()
        return np.where(t < self.edges[-1], self._known(np.minimum(t, self.edges[-1]), slope), 0)

    def _known(self, t: Array, slope: bool = False) -> Array:
        panel = np.clip(np.searchsorted(self.edges, t, side="right") - 1, 0, len(self._fits) - 1)
        half = np.diff(self.edges) / 2
        fits = chebyshev.chebder(self._fits, axis=1) / half[:, None] if slope else self._fits
        return chebyshev.chebval((t - self.edges[panel]) / half[panel] - 1, fits.T[:, panel], tensor=False)

    def _extend(self) -> None:
        start = self.edges[-1]
        for _ in range(40 if len(self.edges) < _MOST_PANELS else 0):
            end = min(start + self._width, self._kinks[self._kinks > start * (1 + 1e-9)].min())
            values = self._collocate(start, end)
            fit = _FIT @ values
            error, allowed = abs(fit[-2:]).max(), self._tolerance * values.min()
            if error <= allowed or not start:
                self.edges, self._fits, self._last = (
                    np.append(self.edges, end),
                    np.vstack([self._fits, fit]),
                    values[-1],
                )
                self._width = min(end, self._width * (2 if error < allowed / 10 else 1.1))
                return
            self._width = (end - start) / 2
        raise ConvergenceError(f"the renewal equation could not be followed beyond t = {start:.6g}")

    def _collocate(self, start: float, end: float) -> Array:
        """Return g at the nodes of a new panel. The first is known: a wide panel would otherwise forget its past."""
        times = start + (end - start) * (1 + _NODES[1:]) / 2
        edges = np.append(self.edges, end)
        # Each half of an integral is measured from its own end, as t - x rounds away a small x.
        early_row, early, early_weights = _half_rule(times, edges, self._kernel_edges)
        late_row, lag, late_weights = _half_rule(times, self._kernel_edges, edges)
        row, points = np.append(early_row, late_row), np.append(early, times[late_row] - lag)
        weights = np.append(early_weights, late_weights) * self._kernel(np.append(times[early_row] - early, lag))
        past = points < start
        known = self._source(times)
        if past.any():
            known = known + np.bincount(row[past], weights[past] * self._known(points[past]), _DEGREE)
        basis = chebyshev.chebvander(2 * (points[~past] - start) / (end - start) - 1, _DEGREE)
        own = ((row[~past] == np.arange(_DEGREE)[:, None]) * weights[~past]) @ basis @ _FIT
        return np.append(self._last, np.linalg.solve(np.eye(_DEGREE) - own[:, 1:], known + own[:, 0] * self._last))


def _half_rule(times: Array, near: Array, far: Array) -> tuple[Array, Array, Array]:
    """Return rows, nodes and weights for integrals over [0, t/2], cut at ``near`` and at t - ``far``."""
    half, far = times[:, None] / 2, far[(far >= times[0] / 2) & (far <= times[-1])]
    cuts = np.hstack([np.tile(near[near < times[-1] / 2], (len(times), 1)), times[:, None] - far, half])
    cuts = np.sort(np.clip(cuts, 0, half), axis=1)
    nodes, weights = gauss_rule(cuts.ravel())
    used = np.flatnonzero(weights[:, 0] > 0)  # this also drops the step back from one row's end to the next row
    return np.repeat(used // cuts.shape[1], nodes.shape[1]), nodes[used].ravel(), weights[used].ravel()
