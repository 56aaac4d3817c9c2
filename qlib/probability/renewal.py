"""The number of renewals up to a time, and its mean, for gaps of any law with a finite mean above 0."""

import math
from functools import cache, cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from ..numerics.arguments import state_count
from ..numerics.arrays import Array, Function, in_blocks
from ..numerics.laplace import invert
from ..numerics.renewal import MAX_CELLS, lattice_span, refined, renewal_masses, sums_within
from ..numerics.uniformization import TransitionPowers, transient_law
from .atomic import AtomicTime
from .count import Count
from .counts import PoissonCount, TabulatedCount
from .gamma import GammaFamily
from .time import Steps, Time

HAIR = 1 + 1e-13  # three gaps of 0.1 end at 0.3, whatever the rounding
_MOST_SUMS, _MOST_JUMPS = 500_000, 1000
_MOST_WORK = 1e8  # states times steps of uniformization


class RenewalFunction:
    """M(t), the mean number of renewals in [0, t] after the one at the origin, as a function of a 1-D array of t >= 0.

    It is exact for gamma and phase-type gaps, and for gaps on a lattice. Other laws are moved to a grid, which is
    refined until M has about eight digits; where M has more jumps than can be listed, or corners between its jumps,
    four or five. Keep the object: it remembers its grids.
    """

    def __init__(self, gap: Time) -> None:
        self.gap = gap
        self._octaves: dict[float, Function] = {}

    def __call__(self, t: Array) -> Array:
        if isinstance(self.gap, GammaFamily):
            return _gamma_mean(self.gap.shape, self.gap.rate * t)
        values = self._phase_type(t) if self.gap._phase_type() else self._general(t)
        # These bounds hold for any gap, and are sharper than the arithmetic while a renewal is unlikely.
        first, none = self.gap.cdf(t * HAIR), self.gap.sf(t * HAIR)
        return np.where(
            t > 0, np.clip(values, first, first / np.maximum(none, 1e-300)), first / np.maximum(none, 1e-300)
        )

    @cached_property
    def _phases(self) -> tuple[TransitionPowers, Array, Array]:
        initial, generator = cast(tuple[Array, Array], self.gap._phase_type())
        start = initial / initial.sum()
        restarting = generator - np.outer(generator.sum(axis=1), start)
        return TransitionPowers(restarting), start, np.linalg.solve(-generator, np.ones(len(start)))

    def phase_at(self, t: Array) -> Array:
        """Return the law of the phase of a phase-type gap, one row for each time."""
        powers, start, _ = self._phases
        return powers.laws(start, t)

    def _phase_type(self, t: Array) -> Array:
        # Wald's identity: the gaps begun by t, M(t) + 1 of them, end at t plus the residual.
        return (t + self.phase_at(t) @ self._phases[2]) / self.gap.mean() - 1

    def _general(self, t: Array) -> Array:
        values, mean = np.zeros(len(t)), self.gap.mean()
        horizons = mean * 2.0 ** np.ceil(np.log2(np.maximum(t / mean, 1e-200)))
        horizons[(self.gap.cdf(t * HAIR) < 1e-9) | (t == 0)] = 0  # the bounds leave nothing to compute
        for horizon in np.unique(horizons[horizons > 0]).tolist():
            if horizon not in self._octaves:
                self._octaves[horizon] = self._octave(horizon)
            values[horizons == horizon] = self._octaves[horizon](t[horizons == horizon])
        return values

    def _octave(self, horizon: float) -> Function:
        """Return M as a function on the upper half of [0, horizon]."""
        gap = self.gap
        low, high = gap.support()
        if low == high:
            return lambda t: np.floor(t * HAIR / low)
        if epochs := exact_epochs(gap, horizon):
            return lambda t: total_up_to(epochs, t)
        if horizon > 1000 * gap.mean() and horizon * min(gap.scv(), 1) > 4 * gap.mean():
            return _far_mean(gap, horizon)
        return _grid_mean(gap, horizon)


def _gamma_mean(shape: float, x: Array) -> Array:
    values = x / shape + (1 / shape - 1) / 2
    early = x * (1 - math.cos(2 * math.pi / max(shape, 4))) < 40  # later, the line is exact to rounding

    def summed(block: Array) -> Array:
        certain = np.maximum(np.floor((block - reach) / shape), 0)
        return certain + special.gammainc(shape * (certain[:, None] + terms), block[:, None]).sum(axis=1)

    if shape != 1 and early.any():
        reach = 9 * math.sqrt(x[early].max()) + 20
        terms = np.arange(1, 2 * reach / shape + 3)
        values[early] = in_blocks(summed, x[early], len(terms))
    return values


def total_up_to(steps: Steps, t: Array) -> Array:
    return np.append(0, np.cumsum(steps.sizes))[np.searchsorted(steps.points, t * HAIR, side="right")]


class Lattice(NamedTuple):
    span: float
    masses: Array  # of a gap of 0, 1, 2, ... spans, as far as the horizon


def lattice_of(gap: Time, horizon: float) -> Lattice | None:
    """Return the lattice of the gaps that fit in the horizon, if they have one of affordable size."""
    if not isinstance(gap, AtomicTime):
        return None
    points, sizes = (values[gap._atoms.points <= horizon * HAIR] for values in gap._atoms)
    span = lattice_span(points[points > 0], horizon / MAX_CELLS) if points.any() else 2 * horizon or 1.0
    if span is None:
        return None
    cells = math.floor(horizon * HAIR / span) + 1
    return Lattice(span, np.bincount((points / span).round().astype(int), sizes, cells)[:cells].astype(float))


def _listed_sums(gap: Time, horizon: float) -> list[Steps]:
    """Return the atoms of S_1, S_2, ... up to the horizon while they are few. The last is empty if that is all."""
    if not (isinstance(gap, AtomicTime) or _is_mixed(gap, horizon)):
        return []
    first = Steps(*(values[gap._atoms.points <= horizon * HAIR] for values in gap._atoms))
    sums, work = [first], 0
    while sums[-1].points.size and (work := work + 200 + sums[-1].points.size * first.points.size) <= _MOST_SUMS:
        points, sizes = Steps.merged(np.add.outer(sums[-1].points, first.points), np.outer(sums[-1].sizes, first.sizes))
        starts = np.flatnonzero(points > np.append(-1, points[:-1]) * (1 + 1e-14))  # one sum in different orders
        points, sizes = points[starts], np.add.reduceat(sizes, starts)
        kept = (points <= horizon * HAIR) & (sizes > 1e-30)
        sums.append(Steps(points[kept], sizes[kept]))
    return sums


def exact_epochs(gap: Time, horizon: float) -> Steps | None:
    """Return the jumps of M up to the horizon, if it is a step function whose jumps can all be listed."""
    if not isinstance(gap, AtomicTime):
        return None
    if lattice := lattice_of(gap, horizon):
        masses = renewal_masses(lattice.masses)
        return Steps.merged(lattice.span * np.arange(len(masses)), masses * (masses > 1e-12))
    sums = _listed_sums(gap, horizon)
    return Steps.merged(*np.hstack(sums)) if sums and not sums[-1].points.size else None


def _is_mixed(gap: Time, horizon: float) -> bool:
    """Return whether the gap has a density and an atom in (0, horizon], so that M both rises smoothly and jumps."""
    points = gap._atoms.points
    return not isinstance(gap, AtomicTime) and bool(points[points <= horizon * HAIR].any())


def jumps_among_slopes(gap: Time, t: float) -> Steps:
    """Return the largest jumps of M in (0, t] if the gap mixes atoms with a density, and otherwise none."""
    if not _is_mixed(gap, t):
        return Steps.merged([], [])
    # No grid for a time up to t reaches 2t, so each has listed at least these sums.
    points, sizes = Steps.merged(*np.hstack(_listed_sums(gap, 2 * t)))
    sizes = sizes * ((points > 0) & (points <= t * HAIR) & (sizes > 1e-14))
    largest = np.argsort(sizes)[-_MOST_JUMPS:]
    return Steps.merged(points[largest], sizes[largest])


def _atoms_on_grid(gap: Time, horizon: float, cells: int) -> Array:
    points, sizes = gap._atoms
    return sizes.sum() * _on_grid(AtomicTime(points, sizes / sizes.sum()), horizon, cells)


def _on_grid(gap: Time, horizon: float, cells: int) -> Array:
    """Share each gap between the two grid points beside it, in the proportions that keep its mean."""
    width = horizon / cells
    return -np.diff(np.diff(gap._mean_below(width * np.arange(cells + 2))) / width, prepend=1)


def _grid_settings(gap: Time, horizon: float) -> tuple[int, float, float]:
    """Return cells enough to see the spread of a gap, the error to aim for, and the error to put up with."""
    cells = 2 ** math.ceil(math.log2(max(256, 4 * horizon / min(gap.mean(), gap.std()))))
    rough = isinstance(gap, AtomicTime) or _is_mixed(gap, horizon)
    return (max(cells, 1 << 14), 2e-5, 1e-4) if rough else (cells, 1e-8, 1e-6)


def _extrapolated(coarse: Array, fine: Array) -> Array:
    """Remove an error in proportion to the squared width of a cell."""
    return fine + (fine - coarse) / 3


def _grid_mean(gap: Time, horizon: float) -> Function:
    from scipy.interpolate import CubicSpline

    sums = _listed_sums(gap, horizon)

    @cache
    def later_sums(cells: int) -> Array:
        """Return what M owes to the second and later gaps, apart from the listed atoms, which a grid would blur."""
        unlisted = max(len(sums), 1) + 1
        if _is_mixed(gap, horizon):
            atoms = _atoms_on_grid(gap, horizon, cells)
            listed = renewal_masses(atoms, first=2) - renewal_masses(atoms, first=unlisted)
            masses = renewal_masses(_on_grid(gap, horizon, cells), first=2) - listed
        else:
            masses = renewal_masses(_on_grid(gap, horizon, cells), first=unlisted)
        return (np.cumsum(masses) - masses / 2)[cells // 2 :]

    def curve(values: Array) -> Function:
        return CubicSpline(np.linspace(horizon / 2, horizon, len(values)), values)

    def gap_between(coarse: Array, fine: Array) -> float:
        return abs(curve(coarse)(np.linspace(horizon / 2, horizon, len(fine))) - fine).max() / scale

    scale = max(1 if sums else gap.cdf(horizon), later_sums(256)[-1])
    settings = _grid_settings(gap, horizon)
    later = curve(refined(lambda n: _extrapolated(later_sums(n // 2), later_sums(n)[::2]), gap_between, *settings))
    epochs = Steps.merged(*np.hstack([np.empty((2, 0)), *sums[1:]]))
    return lambda t: gap.cdf(t * HAIR) + total_up_to(epochs, t) + later(t)


def _far_mean(gap: Time, horizon: float) -> Function:
    """After many gaps M is smooth. It is a straight line, unless a heavy tail still bends it."""
    from scipy.interpolate import CubicSpline

    mean, half = gap.mean(), np.array([horizon / 2])
    if math.isfinite(gap.var()) and gap._mean_above(half)[0] < 1e-13 * mean:
        return lambda t: t / mean + (gap.scv() - 1) / 2
    times = np.geomspace(horizon / 2, horizon, 33)
    shares = invert(lambda s: gap._lst(s) / (s * s * gap._tail_transform(s)) * (mean / horizon), times)
    return CubicSpline(times, shares * horizon / mean)


def renewal_count(gap: Time, t: float) -> Count:
    """Return the law of the number of renewals in [0, t]. It is at least n when the sum of n gaps is at most t.

    Where that takes a grid, the probabilities are accurate to about 1e-8 and not relative to their size.
    """
    low, high = gap.support()
    if isinstance(gap, GammaFamily) and gap.shape == 1:
        return PoissonCount(gap.rate * t)
    state_count(f"the count up to time {t:g}", t / gap.mean())
    if low == high:
        return TabulatedCount(np.append(np.zeros(math.floor(t * HAIR / low)), 1))
    if t == 0:
        return TabulatedCount(np.ones(1), gap.cdf(0))
    if isinstance(gap, GammaFamily):
        x = gap.rate * t
        shapes = gap.shape * np.arange(1, (x + 40 * math.sqrt(x) + 200) / gap.shape + 2)
        reached, missed = special.gammainc(shapes, x), special.gammaincc(shapes, x)
        return TabulatedCount(np.where(reached > 0.5, np.diff(missed, prepend=0), -np.diff(reached, prepend=1)))
    if (masses := _count_by_phases(gap, t)) is not None:
        return TabulatedCount(masses)
    reached = np.minimum.accumulate(np.append(gap.cdf(t * HAIR), _sums_within(gap, t)[1:]).clip(min=0))
    reached = reached[: math.floor(t * HAIR / low)] if low else reached
    masses = -np.diff(reached, append=0)
    return TabulatedCount(np.append(gap.sf(t * HAIR), masses))


def _count_by_phases(gap: Time, t: float) -> Array | None:
    """Follow the chain of (count, phase), if the gap has phases and that is affordable."""
    from scipy import sparse

    if not (form := gap._phase_type()) or gap.cdf(0):
        return None
    (initial, generator), expected = form, t / gap.mean()
    restart = np.outer(-generator.sum(axis=1), initial).clip(min=0)
    levels = math.ceil(expected + 12 * math.sqrt(expected * gap.scv()) + 40)
    while (levels * len(initial) + 1000) * t * -generator.diagonal().min() < _MOST_WORK:
        chain = sparse.kron(sparse.eye_array(levels), generator) + sparse.kron(sparse.eye_array(levels, k=1), restart)
        law = transient_law(chain.tocsr(), np.pad(initial, (0, (levels - 1) * len(initial))), t)
        masses = law.reshape(levels, -1).sum(axis=1)
        if masses[-1] < 1e-20 and masses.sum() > 1 - 1e-9:
            return masses
        levels *= 2
    return None


def _sums_within(gap: Time, t: float) -> Array:
    """Return P(S_n <= t) for n = 1, 2, ..."""
    if lattice := lattice_of(gap, t):
        return sums_within(lattice.masses)
    listed = np.array([steps.sizes.sum() for steps in _listed_sums(gap, t)])
    if isinstance(gap, AtomicTime) and listed.size and not listed[-1]:
        return listed

    @cache
    def on_grid(cells: int) -> Array:
        chances = sums_within(_on_grid(gap, t, cells), last_weight=0.5)
        if _is_mixed(gap, t):  # exchange the blurred atoms for the listed ones
            blurred = sums_within(_atoms_on_grid(gap, t, cells), last_weight=0.5)[: len(listed)]
            chances = np.add(*padded(chances, np.subtract(*padded(listed, blurred))))
        exact = listed if isinstance(gap, AtomicTime) else np.array([gap.cdf(t * HAIR)])
        return np.append(exact, chances[len(exact) :])

    def padded(first: Array, second: Array) -> list[Array]:
        return [np.pad(values, (0, max(len(first), len(second)) - len(values))) for values in (first, second)]

    return refined(
        lambda cells: _extrapolated(*padded(on_grid(cells // 2), on_grid(cells))),
        lambda coarse, fine: abs(np.subtract(*padded(coarse, fine))).max(),
        *_grid_settings(gap, t),
    )
