"""The atoms and density jumps of sums of times, which inversion must be told about."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from ..numerics.renewal import lattice_span
from .time import Steps, Time

_MOST_PAIRS, _MOST_STEPS, _LONGEST_LATTICE = 200_000, 12_000, 1 << 17
_SAME_POINT = 1e-14


def common_span(points: Array, most: int = _LONGEST_LATTICE) -> float | None:
    """Return the largest span that divides all the points, if the last of them is at most ``most`` spans."""
    return lattice_span(points, points.max() / most) if points.any() else None


def on_lattice(steps: Steps, span: float) -> Array:
    """Return the sizes at 0, span, 2 span, ..."""
    return np.bincount(np.round(steps.points / span).astype(np.int64), steps.sizes)


def convolve_sequences(first: Array, second: Array) -> Array:
    """Convolve term by term if that is cheap, since it keeps tiny results accurate, and otherwise by the FFT."""
    if min(len(first), len(second)) <= 64 or len(first) * len(second) <= 5e6:
        return np.convolve(first, second)
    from scipy import fft

    size = len(first) + len(second) - 1
    padded = fft.next_fast_len(size, real=True)
    values = fft.irfft(fft.rfft(first, padded) * fft.rfft(second, padded), padded)[:size]
    return np.where(abs(values) > 1e-15 * abs(values).max(), values, 0)


def pooled(parts: Iterable[Steps], room: int = 0) -> Steps:
    """Add up lists of steps. Points that differ only by rounding become one, and only the largest steps are kept."""
    lists = [Steps(), *parts]
    points, sizes = (np.concatenate(column) for column in zip(*lists, strict=True))
    if len(points) < 2:
        return Steps(points, sizes)
    order = np.argsort(points)
    points, sizes = points[order], sizes[order]
    starts = np.flatnonzero(np.diff(points, prepend=-np.inf) > _SAME_POINT * points)
    points, sizes = points[starts], np.add.reduceat(sizes, starts)
    room += _MOST_STEPS
    floor = np.sort(abs(sizes))[-room] * (1 + 1e-9) if len(sizes) > room else 1e-18 * abs(sizes).max()
    return Steps(points[abs(sizes) > floor], sizes[abs(sizes) > floor])


def scaled(steps: Steps, factor: float | Array) -> Steps:
    return Steps(steps.points, steps.sizes * factor)


def convolve_steps(first: Steps, second: Steps) -> Steps:
    """Return a step at each sum of two points, with the product of their sizes; of very many, only the largest."""
    rows, columns = len(first.points), len(second.points)
    if not rows * columns:
        return Steps()
    if rows * columns > 5000 and (span := common_span(np.append(first.points, second.points))):
        sizes = convolve_sequences(on_lattice(first, span), on_lattice(second, span))
        return pooled([Steps(span * np.arange(len(sizes)), sizes)], rows + columns)
    order = np.argsort(-abs(second.sizes))
    partners, floor = np.full(rows, columns), 1e-12 * abs(first.sizes).max() * abs(second.sizes).max()
    while partners.sum() > _MOST_PAIRS + rows + columns:
        partners, floor = np.searchsorted(-abs(second.sizes[order]), -floor / abs(first.sizes)), 4 * floor
    row = np.repeat(np.arange(rows), partners)
    column = order[np.arange(len(row)) - np.repeat(np.cumsum(partners) - partners, partners)]
    pairs = Steps(first.points[row] + second.points[column], first.sizes[row] * second.sizes[column])
    return pooled([pairs], rows + columns)


class Corners(NamedTuple):
    """Where a distribution function jumps, and where its density does."""

    atoms: Steps = Steps()
    jumps: Steps = Steps()

    @classmethod
    def of(cls, law: Time) -> "Corners":
        return cls(law._atoms, law._density_jumps)

    @classmethod
    def total(cls, parts: Iterable["Corners"], like: "Corners") -> "Corners":
        """Add up the parts, with room for as many steps as ``like`` has, and then some."""
        lists, room = list(parts), len(like.atoms.points) + len(like.jumps.points)
        return cls(pooled((part.atoms for part in lists), room), pooled((part.jumps for part in lists), room))

    def times(self, factor: float) -> "Corners":
        return Corners(scaled(self.atoms, factor), scaled(self.jumps, factor))

    def plus(self, other: "Corners") -> "Corners":
        """Return those of an independent sum. A jump of one density survives only where the other has an atom."""
        jumps = convolve_steps(self.atoms, other.jumps), convolve_steps(self.jumps, other.atoms)
        room = sum(len(steps.points) for steps in jumps)
        return Corners(convolve_steps(self.atoms, other.atoms), pooled(jumps, room))

    def repeatedly_plus(self, other: "Corners") -> Iterator["Corners"]:
        """Yield these, then with one, two, ... copies of ``other`` added, until nothing of weight is left."""
        current = self
        first = [abs(steps.sizes).max(initial=0) for steps in self]
        while any(abs(steps.sizes).max(initial=0) > 1e-8 * size for steps, size in zip(current, first, strict=True)):
            yield current
            current = current.plus(other)


AT_ZERO = Corners(Steps.merged([0], [1]))
