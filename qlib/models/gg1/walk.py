"""The wait for any two laws: the maximum of the random walk with steps service less gap, solved on a grid."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ...numerics.errors import ConvergenceError
from ...numerics.random_walk import Maximum, root_in_logarithm, walk_maximum
from ...probability.count_sums import geometric_sum_moment
from ...probability.counts import TabulatedCount
from ...probability.gridded import (
    GridTime,
    aligned_step,
    cell_tails,
    extrapolated_cells,
    negligible_beyond,
    point_masses,
)
from ...probability.inverted import InvertedTime, is_discrete
from ...probability.steps import Corners, convolve_sequences
from ...probability.time import Time

_WINDOW, _LONGEST = 512, 12_000  # in spreads of a step
_COSTLY_CIRCLE = 1 << 20
_FEW_PAIRS = 400


class Waits(NamedTuple):
    """The chances of no wait and of a wait, and the law of a wait that is positive."""

    free: float
    delayed: float
    positive: Time | None = None


def maximum_of_differences(service: Array, gap: Array, offset: int = 0) -> Maximum | None:
    """Return the maximum of the walk with these masses, whose first points differ by ``offset``, unless it is 0."""
    masses, first = convolve_sequences(service, gap[::-1]), offset + 1 - len(gap)
    masses = masses[: np.count_nonzero(np.cumsum(masses[::-1]) > 1e-15)]
    return walk_maximum(masses / masses.sum(), first) if first + len(masses) > 1 else None


def few_atoms(gap: Time, service: Time) -> bool:
    """Whether the walk has so few kinds of step that it may often return exactly to 0."""
    pairs = len(gap._atoms.points) * len(service._atoms.points)
    return is_discrete(gap) and is_discrete(service) and pairs <= _FEW_PAIRS


def as_count(maximum: Maximum) -> TabulatedCount:
    return TabulatedCount(maximum.masses, math.exp(-maximum.decay), -math.expm1(-maximum.decay))


class _Window(NamedTuple):
    """A law that is negligible below ``low``, with all its values beyond ``cut`` moved to ``cut + excess``."""

    law: Time
    low: float
    cut: float
    excess: float = 0.0

    def masses(self, step: float) -> tuple[Array, int]:
        first = math.floor(self.low / step + 1e-9)
        edges = step * np.arange(first, max(first + 1, math.ceil((self.cut + self.excess) / step - 1e-9)) + 1)
        near = np.append(edges[edges < self.cut - 1e-6 * step], self.cut)
        areas = self.law.sf(self.cut) * np.diff(np.clip(edges, self.cut, self.cut + self.excess))
        if len(near) > 1:
            areas[: len(near) - 1] += cell_tails(self.law, near) * np.diff(near)
        return point_masses(areas / np.diff(edges)), first


def _lowest(law: Time) -> float:
    return law.support()[0] if law._least_tail or law._noise > 1e-12 else law.ppf(1e-15)


def _spread(gap: Time, service: Time) -> float:
    """The scale on which the steps that matter vary."""
    deviations = [2 * law._mean_above(np.array([law.mean()]))[0] for law in (gap, service)]
    return max(min(max(deviations), service.mean()), (_lowest(gap) - service.mean()) / 8)


def _windows(gap: Time, service: Time, spread: float) -> tuple[_Window, _Window]:
    """Cut long tails in a way that the walk does not feel.

    After a huge service the walk comes down to 0 having forgotten all but its mean. A huge gap matters only by its
    transform at the rate of the wait's tail. So each cut is exact, unless both tails are long at once.
    """
    base, drift = min(_lowest(gap), _lowest(service)), gap.mean() - service.mean()

    def doubt(width: float) -> float:
        excesses = [law._mean_above(np.array([base + width / 2]))[0] for law in (gap, service)]
        return excesses[0] * excesses[1] / (drift * min(drift, service.mean()))

    def length(width: float) -> float:
        """How far the two laws reach once they are cut."""
        cut = np.array([base + width])
        return sum(width + law._mean_above(cut)[0] / law.sf(cut[0]) for law in (gap, service) if law.sf(cut[0]) > 1e-17)

    width = _WINDOW * spread
    if service.sf(base + width) > 1e-17:  # the lump must not lie so far out that the grid becomes coarse
        width /= min(4, max(1, service._mean_above(np.array([base + width]))[0] / service.sf(base + width) / width))
    while (doubt(width) > 1e-7 or width < 128 * (gap.mean() - base)) and length(2 * width) < _LONGEST * spread:
        width *= 2
        if service.sf(base + width) < 1e-17:
            break
    bounded = math.isfinite(service.support()[1])
    if math.isfinite(end := negligible_beyond(service, math.inf if bounded else base + width)):
        served, width = _Window(service, _lowest(service), end), max(_WINDOW * spread, 4 * (end - base))
    elif doubt(width) > 0.1:
        raise ConvergenceError("both tails are too heavy for this load; estimate the wait with simulate()")
    else:
        cut = base + width
        served = _Window(service, _lowest(service), cut, service._mean_above(np.array([cut]))[0] / service.sf(cut))
    cut = base + width
    if math.isfinite(end := negligible_beyond(gap, cut)):
        return _Window(gap, _lowest(gap), end), served
    return _Window(gap, min(_lowest(gap), cut), cut, _gap_excess(gap, cut, served, spread)), served


def _gap_excess(gap: Time, cut: float, served: _Window, spread: float) -> float:
    """Return the one excess over ``cut`` that leaves the gap's transform unchanged at the rate of the wait's tail."""
    if served.excess and gap.sf(cut) > 0.01:  # in light traffic, it is enough to outlast the lumped service
        return min(gap._mean_above(np.array([cut]))[0] / gap.sf(cut), served.cut + served.excess)
    step = min(spread / 64, (served.cut - served.low) / 4096) or spread / 64
    step = max(step, (served.cut + served.excess - served.low) / 2**18)
    masses, first = served.masses(step)
    points = step * (first + np.arange(len(masses)))

    def rising(rate: float) -> float:
        grown = masses @ np.expm1(rate * points) / rate
        return grown * gap.lst(rate) - gap._tail_transform(np.array([rate]))[0]

    rate = root_in_logarithm(rising, 1e-40 / points[-1], 200 / points[-1])
    lost = gap.expect(lambda u: -np.expm1(-rate * np.maximum(u - cut, 0)), [cut]) / gap.sf(cut)
    return -math.log1p(-min(lost, 1 - 1e-12)) / rate


class _Solution(NamedTuple):
    """The walk on one grid."""

    step: float
    maximum: Maximum
    law: TabulatedCount
    share: float  # of the waits of 0 on the grid, those that are truly 0

    @property
    def free(self) -> float:
        return self.share * self.law.pmf(0)

    @property
    def delayed(self) -> float:
        return self.law.sf(0) + (1 - self.share) * self.law.pmf(0)

    @property
    def summary(self) -> Array:
        return np.array([self.free, self.delayed, self.step * self.law.mean()])

    def ladder_tails(self, cells: int) -> Array:
        heights = np.pad(self.maximum.heights, (0, cells))
        return self.share * np.cumsum(heights[:0:-1])[::-1][:cells]


def _solve(gaps: _Window, services: _Window, step: float) -> _Solution | None:
    (up, up_from), (down, down_from) = services.masses(step), gaps.masses(step)
    if (maximum := maximum_of_differences(up, down, up_from - down_from)) is None:
        return None
    count, one, other = as_count(maximum), gaps.law._atoms, services.law._atoms
    if few_atoms(gaps.law, services.law):
        # Exact returns to 0 are smeared over a few cells, so look just beyond them.
        return _Solution(step, maximum, count, (2 * count.cdf(7) - count.cdf(15)) / count.pmf(0))
    _, here, there = np.intersect1d(one.points, other.points, return_indices=True)
    ties = one.sizes[here] @ other.sizes[there]
    # A return to 0 on the grid, unless it is a true tie, is as likely to lie just above 0 as just below.
    return _Solution(step, maximum, count, math.exp(-(maximum.returns + math.log1p(-ties)) / 2))


def _refine(
    gaps: _Window, services: _Window, spread: float, weight: float, coarsening: int = 1
) -> tuple[_Solution, _Solution] | None:
    """Halve the step until the extrapolated results settle, or the grid grows too long. Return the last two grids."""
    length = sum(window.cut + window.excess - window.low for window in (gaps, services))
    step = aligned_step([gaps.law, services.law], coarsening * max(min(spread / 16, length / 4096), length / 2**15))
    solutions: list[_Solution] = []
    # A heavy tail makes the grid coarse, and a kink in the same law then needs one halving more.
    error, extra = math.inf, 2 if services.excess and services.law.support()[0] else 1
    while len(solutions) < 3 or (
        (error > 2e-8 or extra * step > spread / 256) and solutions[-1].maximum.circle < extra * _COSTLY_CIRCLE
    ):
        try:
            solution = _solve(gaps, services, step)
        except ConvergenceError:
            if len(solutions) >= 3:
                break
            if coarsening > 8:
                raise
            return _refine(gaps, services, spread, weight, coarsening * 2 ** (3 - len(solutions)))
        if solution is None:
            return None
        solutions.append(solution)
        step /= 2
        if len(solutions) >= 3:
            first, second, third = (each.summary for each in solutions[-3:])
            change = (1 + weight) * (third - second) - weight * (second - first)
            error = float(np.max(abs(change) / (third + 1e-6 * np.array([0, 1, spread]))))
    if error > 5e-3:
        raise ConvergenceError(f"the wait is still uncertain by {error:.1%} on the finest grid; use simulate()")
    return solutions[-2], solutions[-1]


def waits_on_grid(gap: Time, service: Time) -> Waits:
    """Return the equilibrium wait for any two laws."""
    spread = _spread(gap, service)
    gaps, services = _windows(gap, service, spread)
    smooth = not (is_discrete(gap) and is_discrete(service))
    weight = smooth / 3  # errors at atoms between grid points are too irregular to extrapolate
    if (solutions := _refine(gaps, services, spread, weight)) is None:
        return Waits(1.0, 0.0)
    coarse, fine = solutions
    free, delayed, _ = map(float, fine.summary + weight * (fine.summary - coarse.summary))
    if delayed <= 0:
        return Waits(1.0, 0.0)

    def tails(cells: int) -> Array:
        return extrapolated_cells(coarse.law.sf(np.arange(cells)), fine.law.sf(np.arange(2 * cells))) / delayed

    def moment(k: int) -> float:
        rough, better = (each.step**k * each.law.moment(k) for each in solutions)
        return (better + weight * (better - rough)) / delayed

    if services.excess:
        cells = int(services.cut / coarse.step / 2)
        heights = extrapolated_cells(coarse.ladder_tails(cells), fine.ladder_tails(2 * cells)) / delayed
        ladder = _ladder_height(gap, service, coarse.step, heights, (gap.mean() - service.mean()) / free, delayed)
        return Waits(free, delayed, _sum_of_heights(ladder, free, delayed, tails(3 * cells // 2)))
    rough, better = (each.maximum.decay / each.step for each in solutions)
    decay, cells = better + weight * (better - rough), max(8, len(fine.maximum.masses) // 2)
    step, table = (coarse.step, tails(cells)) if smooth else (fine.step, fine.law.sf(np.arange(2 * cells)) / delayed)
    return Waits(free, delayed, GridTime(step, table, decay=decay, known=moment))


def _condensed(law: Time, scale: float) -> tuple[Array, Array]:
    """Return a few nodes and weights: the mean and the probability of each band between some quantiles.

    From ``scale`` up to the median no band is wider than a factor of 1.3.
    """
    edges = np.unique(
        law.isf(np.concatenate([[0.999, 0.99], np.linspace(0.95, 0.05, 10), np.geomspace(0.02, 1e-7, 16)]))
    )
    edges = np.union1d(edges, np.minimum(scale * 1.3 ** np.arange(60), law.median()))
    weights = -np.diff(law.sf(edges), prepend=1, append=0)
    totals = -np.diff(law._mean_above(edges) + edges * law.sf(edges), prepend=law.mean(), append=0)
    return np.maximum(totals[weights > 0], 0) / weights[weights > 0], weights[weights > 0]


def _ladder_height(gap: Time, service: Time, step: float, tails: Array, idle: float, delayed: float) -> GridTime:
    """The rise to a new maximum. A far one is a single huge service, begun a gap below the start or a new minimum.

    Minima lie a mean ``idle`` period apart. A small shift makes up for their uneven spacing near the start.
    """
    gaps, weights = _condensed(gap, step * len(tails) / 64)

    def asymptote(t: Array) -> tuple[Array, Array]:
        needed = np.add.outer(t, gaps).ravel()
        tail = service.sf(needed)
        excess = np.maximum(service._mean_above(needed), 0) * (tail > 100 * service._noise)
        tail, excess = tail.reshape(len(t), -1) @ weights, excess.reshape(len(t), -1) @ weights
        return (tail + excess / idle) * (excess > 0) / delayed, tail / np.maximum(excess, 1e-300) * (excess > 0)

    cells = max(8, int(np.count_nonzero(np.minimum.accumulate(tails) > 1e-11)))
    (joint,), (hazard,) = asymptote(np.array([step * (cells - 0.5)]))
    shift = math.log(tails[cells - 1] / joint) / hazard if joint > 0 and tails[cells - 1] > 0 else 0.0

    def far(t: Array) -> Array:
        values, hazards = asymptote(t)
        return values * np.exp(shift * np.minimum(hazards, 2 * hazard))

    return GridTime(
        step, tails[:cells], far=far, known=lambda k: math.inf if math.isinf(service.moment(k + 1)) else None
    )


def _sum_of_heights(ladder: GridTime, free: float, delayed: float, tails: Array) -> Time:
    """A positive wait is a geometric number of ladder heights. Beyond the table, its transform is inverted."""

    def transform(s: Array) -> Array:
        own = ladder._tail_transform(s)
        return own / (free + delayed * s * own)

    def moment(k: int) -> float:
        return geometric_sum_moment(delayed / free, ladder.moment, ladder.moment, k)

    far = InvertedTime(moment=moment, tail=transform, corners=Corners(), scale=ladder._step * len(tails))
    law = GridTime(ladder._step, tails, far=far.sf, known=moment, transform=transform)
    law._least_tail = far._least_tail
    return law
