"""The sojourn time in the plain M/G/1 processor-sharing queue, given the size, the number found, both or neither."""

import math

import numpy as np

from ...numerics.arrays import Array
from ...numerics.special import poisson_pmf
from ...probability.by_size import FEW_SIZES, CostlyTime, SizeAverage, SizeGrid, average_moment
from ...probability.combinations import TimeMixture
from ...probability.gamma import GammaFamily
from ...probability.inverted import is_discrete
from ...probability.phase_type import AbsorptionTime
from ...probability.steps import Corners, common_span, convolve_steps, on_lattice, pooled
from ...probability.time import Steps, Time
from ...probability.time_sums import NO_TIME
from .families import Families

_SMOOTH_TERMS, _KINKED_TERMS = 192, 2048
_MOST_LEVELS, _MOST_ATOMS = 6000, 4000


class SojournOfSize(CostlyTime):
    """The sojourn of a job of one size. ``others`` is the number that it finds, or None for the equilibrium."""

    def __init__(self, rate: float, service: Time, size: float, others: int | None) -> None:
        self._rate, self._service, self._size, self._others = rate, service, size, others
        kinked = ((service._kinks > 0) & (service._kinks < 4 * size)).any() or service.scv() < 0.1
        self._families = Families(rate, service, _KINKED_TERMS if kinked else _SMOOTH_TERMS, 1e-13)
        sizes = np.array([size])
        limited = kinked and not self._families.is_small(sizes)[0]
        most = 1792 if math.isfinite(service.pdf(0)) else 7168
        super().__init__(
            lst=lambda s: self._families.excess_lst(s, sizes, others)[:, 0],
            moment=lambda k: size**k * self._families.slowdown_moment(k, sizes, others)[0],
            corners=corners_of(rate, service, size, others),
            shift=size,
            scale=size,
            # The series in the size must resolve the frequencies that the series in the time asks for.
            terms=lambda end: (0, np.clip(224 * end / size, 448, 1792) if limited else most),
        )

    def _moment(self, k: int) -> float:
        if k == 1 and self._others is None:
            return self._size / (1 - self._rate * self._service.mean())
        return super()._moment(k)

    def _var(self) -> float:
        return self._families.variance(self._size) if self._others is None else super()._var()


def corners_of(rate: float, service: Time, size: float, others: int | None) -> Corners:
    """Return the atoms and density jumps: the terms of order 1 and 1 / s in the transform, as s grows.

    If nobody comes or goes, a job that finds n others takes exactly n + 1 times its size.
    """
    felt = rate * service.sf(0)  # jobs of size 0 delay nobody
    load, quiet = rate * service.mean(), math.exp(-felt * size)
    outlasts = max(0.0, float(service._mean_above(np.array([size]))[0])) / service.mean()
    found = np.arange(_MOST_ATOMS) if others is None else np.array([others])
    weights = (1 - load) * load**found if others is None else np.ones(1)
    masses = weights * quiet * (outlasts * quiet) ** found
    points, chances = service._atoms
    passing = (points > 0) & (points < size * (1 - 1e-14))
    if passing.any():
        shorter = Steps(points[passing], chances[passing] / service.sf(0))
        return Corners(_with_whole_visits(felt, shorter, size, found[masses > 1e-13], masses[masses > 1e-13]))
    ends = Steps(np.array([0, size]), np.array([service.sf(0), -quiet * service.sf(size * (1 - 1e-14))]))
    at, jumps = service._density_jumps
    visits = Steps(at[at < size], (jumps * (size - at) * np.exp(-felt * at))[at < size])
    one_leaves = weights * found * quiet * (outlasts * quiet) ** np.maximum(found - 1, 0) / service.mean()
    by_arrival = convolve_steps(Steps.merged((found + 1) * size, rate * (found + 1) * masses), pooled([ends, visits]))
    # A job that leaves may be replaced at about that moment by one that stays to the end.
    half = SizeGrid(service, size / 2, size - service._kinks[service._kinks < size])
    relay = 2 * rate * quiet * half.integral(half.above * service.sf(size - half.sizes))[-1, -1]
    by_departure = convolve_steps(Steps.merged(found * size, one_leaves), pooled([ends, Steps.merged([size], [relay])]))
    return Corners(pooled([Steps.merged((found + 1) * size, masses)]), pooled([by_arrival, by_departure]))


def _with_whole_visits(rate: float, shorter: Steps, size: float, found: Array, masses: Array) -> Steps:
    """Add the atoms due to jobs of a constant size that come and go meanwhile, if those sizes lie on a lattice."""
    span = common_span(shorter.points, 256)
    if not span or size > 512 * span or rate * size > 12:  # a longer alternating sum would cancel
        return Steps.merged((found + 1) * size, masses)
    from scipy.signal import lfilter

    lattice, job = span * np.arange(math.ceil(size / span)), on_lattice(shorter, span)
    work, psi = np.eye(1, len(lattice))[0], np.zeros(len(lattice))
    for jobs in range(80):
        psi += (-1) ** jobs * work * poisson_pmf(jobs, rate * np.maximum(size - lattice, 0))
        work = np.convolve(work, job)[: len(lattice)]
    psi *= np.exp(rate * (size - 2 * lattice))
    visits, done, parts = np.eye(1, _MOST_ATOMS)[0], 0, []
    for number, mass in zip(found.tolist(), masses, strict=True):
        for _ in range(number + 1 - done):
            visits = lfilter([1], psi, visits)
        done, kept = number + 1, np.flatnonzero(mass * visits > 1e-13)
        parts.append(Steps(done * size + span * kept, mass * visits[kept]))
    return pooled(parts)


def sojourn_of_any_size(rate: float, service: Time, others: int | None) -> Time:
    """Return the sojourn averaged over the sizes."""
    load = rate * service.mean()
    if isinstance(service, GammaFamily) and service.shape == 1:
        levels = (others or 0) + 60 + (math.ceil(-40 / math.log(load)) if load else 0)
        if levels <= _MOST_LEVELS:
            return _tagged_chain(rate, service.rate, levels, others)
    if is_discrete(service) and len(service._atoms.points) <= FEW_SIZES:
        sizes = service._atoms.points.tolist()
        parts = [SojournOfSize(rate, service, size, others) if size else NO_TIME for size in sizes]
        return parts[0] if len(parts) == 1 else TimeMixture(service._atoms.sizes, parts)
    families = Families(rate, service, _SMOOTH_TERMS, 1e-9)

    def complement(s: Array, grid: SizeGrid) -> Array:
        values, used = np.zeros((len(s), grid.sizes.size), complex), grid.weights.ravel() > 1e-25
        sizes = grid.sizes.ravel()[used]
        values[:, used] = 1 - families.excess_lst(s, sizes, others) * np.exp(-np.outer(s, sizes))
        return values

    def moment(k: int) -> float:
        def on_grid(grid: SizeGrid) -> Array:
            settled = np.minimum(grid.sizes.ravel(), 1e13 * service.mean())  # the slowdown changes no more
            return grid.sizes**k * families.slowdown_moment(k, settled, others).reshape(grid.sizes.shape)

        if k == 1 and others is None:
            return service.mean() / (1 - load)
        return average_moment(service, k, 1 / (1 - load), on_grid)

    return SizeAverage(
        service, load, complement, moment, lambda size: corners_of(rate, service, size, others).atoms, service.cdf(0)
    )


def _tagged_chain(arrival_rate: float, service_rate: float, levels: int, others: int | None) -> Time:
    """Follow the number of other jobs until the tagged one leaves. The sizes are exponential."""
    from scipy import sparse

    n, load = np.arange(levels), arrival_rate / service_rate
    initial = load**n if others is None else 1.0 * (n == others)
    up = arrival_rate * (n < levels - 1)
    generator = sparse.diags_array([service_rate * (n / (n + 1))[1:], -up - service_rate, up[:-1]], offsets=[-1, 0, 1])
    return AbsorptionTime(initial / initial.sum(), generator.tocsr(), service_rate / (n + 1))
