"""The time to win a lottery that is drawn at each departure among a tagged customer and its rivals.

That is the sojourn under processor sharing, and the wait under random order. Row k of ``start`` holds, by the tagged
customer's type, the probability of starting with k rivals; more rivals than it has rows are too rare to matter.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from ...numerics.absorption import SparseAbsorption, absorption
from ...numerics.arrays import Array
from ...numerics.special import moment_of_sum, poisson_pmf
from ...probability.atomic import AtomicTime
from ...probability.costly import CostlyTransformTime
from ...probability.markov_arrivals import SingleArrivals
from ...probability.phase_type import AbsorptionTime
from ...probability.steps import Corners
from ...probability.time import Steps, Time
from .kernel import GapKernel

_MOST_BAND = 3e7  # entries


class Lottery:
    """``exempt`` is the chance of skipping the lottery, and ``then_served`` adds one service after it."""

    def __init__(self, start: Callable[[], Array], rate: float, exempt: float, then_served: bool) -> None:
        self._find_start, self.rate, self.exempt, self.then_served = start, rate, exempt, then_served
        self.atoms = Steps.merged([0], [0 if then_served else exempt])

    @cached_property
    def start(self) -> Array:
        return self._find_start()


class PhaseLottery(AbsorptionTime):
    """With Markovian arrivals, the rivals and the phase form a sparse absorbing chain. It is built on first use."""

    def __init__(self, lottery: Lottery, arrivals: SingleArrivals, entry: Array, mean: float | None) -> None:
        self._lottery, self._arrivals, self._entry, self._known_mean = lottery, arrivals, entry, mean
        self._atoms = lottery.atoms

    def _moment(self, k: int) -> float:
        return self._known_mean if k == 1 and self._known_mean is not None else super()._moment(k)

    @cached_property
    def _chain(self) -> Any:  # type: ignore[override]
        from scipy import sparse

        lottery, d0, d1 = self._lottery, self._arrivals.d0, self._arrivals.d1
        size, rate = len(lottery.start), lottery.rate
        winning = rate / np.arange(1, size + 1)
        joining = sparse.diags_array([np.ones(size - 1), np.eye(1, size, size - 1)[0]], offsets=[1, 0])
        leaving = sparse.diags_array([rate - winning[1:], np.full(size, -rate)], offsets=[-1, 0])
        generator = sparse.kron(joining, d1, "csr") + sparse.kronsum(d0, leaving, "csr")
        initial, exits = (lottery.start @ self._entry).ravel(), np.repeat(winning, len(d0))
        if lottery.then_served:
            handover, service = sparse.csr_array(exits[:, None]), sparse.csr_array([[-rate]])
            generator = sparse.block_array([[generator, handover], [None, service]], format="csr")
            initial, exits = np.append(initial, lottery.exempt), np.append(0 * exits, rate)
        # Stepping this narrow band beats squaring it, unless fast phases make the steps too many.
        solver = SparseAbsorption if -d0.diagonal().min() < 30 * rate else absorption
        return solver(initial, sparse.csr_array(generator), exits)


class GeneralLottery:
    """For any gaps: the transform of Wu and Takagi's equation (5), which is a banded linear system at each s."""

    def __init__(self, lottery: Lottery, kernel: GapKernel, mean: float | None) -> None:
        self._lottery, self._gaps, self._known_mean = lottery, kernel.gaps, mean

    def _departures(self, s: Array, count: int) -> Array:
        """Return A_j(s) for each s and each j below ``count``: the transform of a gap with j departures in it."""
        rate = self._lottery.rate
        reach = min((count + 10 * math.sqrt(count) + 40) / rate, 40 / max(s.real.min(), 1e-300))
        total = np.zeros((len(s), count, *self._gaps[0][1].shape), s.dtype)
        for law, chances in self._gaps:
            end = min(reach, law.isf(1e-17))
            waves = np.linspace(0, end, int(min(end * abs(s).max() / 6, 20_000)) + 2)
            nodes, weights = law._quadrature(np.append(waves, np.arange(math.sqrt(rate * end) + 1) ** 2 / rate))
            nodes, weights = nodes[nodes <= reach], weights[nodes <= reach]
            counts = np.arange(min(count, int(rate * end + 10 * math.sqrt(rate * end) + 40)))
            for block in np.array_split(np.arange(len(nodes)), len(nodes) // 2000 + 1):
                masses = weights[block, None] * poisson_pmf(counts, rate * nodes[block, None])
                total[:, counts] += (np.exp(-np.outer(s, nodes[block])) @ masses)[..., None, None] * chances
        return total

    def _next_draws(self, s: complex, departures: Array) -> Array:
        """Return, for each j, the transform of the time of departure j + 1 if it comes before the next arrival."""
        from scipy.signal import lfilter

        ratio, ended = self._lottery.rate / (self._lottery.rate + s), -departures.sum(axis=2)
        ended[0] += 1
        return lfilter([ratio], [1, -ratio], ended, axis=0)

    def _winning(self, draws: Array) -> Array:
        size = len(self._lottery.start)
        return (np.cumsum(draws[:size], axis=0) / np.arange(1, size + 1)[:, None]).ravel()

    def _surviving(self, departures: Array) -> Array:
        """Return the matrix that leads from one arrival to the next, transposed and in LAPACK's banded form."""
        size, types = self._lottery.start.shape
        depth = min(size, 1 + np.flatnonzero(abs(departures).max(axis=(1, 2)) > 1e-17).max(initial=1))
        if size * depth * types**2 > _MOST_BAND:
            raise ValueError(
                f"with gaps that are not phase-type, following up to {size:,} customers is too much work for anything "
                "but the mean; lower the load, or use simulate()"
            )
        kept = np.maximum(1 - np.arange(depth)[:, None] / np.arange(1, size + 1), 0)
        kept[0, -1] = 0
        band = np.zeros(((depth + 1) * types - 1, size * types), departures.dtype)
        for last, following in np.ndindex(types, types):
            rows = (depth - np.arange(depth)) * types - 1 + following - last
            band[rows, last::types] = departures[:depth, last, following, None] * kept
        return band

    def _visits(self, band: Array, entering: Array) -> Array:
        below = 2 * self._lottery.start.shape[1] - 1
        above, system = len(band) - below - 1, -band
        system[above] += 1
        return linalg.solve_banded((below, above), system, entering, overwrite_ab=True, check_finite=False)

    def _transform(self, s: Array) -> Array:
        lottery, values = self._lottery, []
        entering = lottery.start.ravel().astype(complex)
        for points in np.array_split(s, len(s) // 128 + 1):
            for point, departures in zip(points, self._departures(points, len(lottery.start)), strict=True):
                visits = self._visits(self._surviving(departures), entering)
                values.append(visits @ self._winning(self._next_draws(point, departures)))
        return (lottery.exempt + np.array(values)) * (lottery.rate / (lottery.rate + s) if lottery.then_served else 1)

    def _moment(self, k: int) -> float:
        """Differentiate the system at 0. Each derivative of a Poisson probability is a later one, times a factor."""
        from scipy import sparse

        if k == 1 and self._known_mean is not None:
            return self._known_mean
        lottery, (size, types) = self._lottery, self._lottery.start.shape
        departures = self._departures(np.zeros(1), size + k)[0]
        draws, bands, wins = self._next_draws(0.0, departures), [], []
        for order in range(k + 1):
            factors = special.comb(np.arange(size) + order, order)[:, None]
            bands.append(self._surviving(departures[order : order + size] * factors[..., None]))
            wins.append(self._winning(draws[order : order + size] * factors))
        shape, visits = (size * types,) * 2, [self._visits(bands[0], lottery.start.ravel())]
        steps = [sparse.dia_array((band, np.arange(len(band))[::-1] - 2 * types + 1), shape=shape) for band in bands]
        for order in range(1, k + 1):
            entering = np.sum([steps[j] @ visits[order - j] for j in range(1, order + 1)], axis=0)
            visits.append(self._visits(bands[0], entering))
        exponential = [math.factorial(order) / lottery.rate**order for order in range(k + 1)]
        moments = [1.0, *(exponential[n] * sum(visits[j] @ wins[n - j] for j in range(n + 1)) for n in range(1, k + 1))]
        return float(moment_of_sum(moments, exponential) if lottery.then_served else moments[k])

    def law(self) -> Time:
        lottery = self._lottery
        at_once = lottery.start.sum(axis=1) @ (1 / np.arange(1, len(lottery.start) + 1))
        density = lottery.rate * (lottery.exempt if lottery.then_served else at_once)
        return CostlyTransformTime(
            lst=self._transform,
            moment=self._moment,
            corners=Corners(lottery.atoms, Steps.merged([0], [density])),
            scale=self._moment(1) / (1 - lottery.atoms.sizes.sum()),
            unit=1 / lottery.rate,
            most_terms=1792 if all(isinstance(law, AtomicTime) for law, _ in self._gaps) else 448,
        )
