"""The sizes as a job of one given size feels them."""

import numpy as np

from ...numerics.arrays import Array
from ...numerics.panels import gauss_rule
from ...probability.atomic import AtomicTime
from ...probability.inverted import is_discrete
from ...probability.time import Steps, Time


class _Cut(Time):
    """The law below ``size``, with an atom of the given mass there, divided by ``total``."""

    _noise = 1e-15

    def __init__(self, law: Time, size: float, atoms: Steps, at_size: float, total: float) -> None:
        self._law, self._size, self._at_size, self._total = law, size, at_size, total
        self._support = (law.support()[0], min(size, law.support()[1]))
        self._atoms = Steps.merged(np.append(atoms.points, size), np.append(atoms.sizes, at_size) / total)

    def _sf(self, t: Array) -> Array:
        law, short = self._law, np.nextafter(self._size, 0)
        between = law.cdf(short) - law.cdf(t) if self._total < 0.5 else law.sf(t) - law.sf(short)
        return (between + self._at_size) / self._total

    def _pdf(self, t: Array) -> Array:
        return self._law.pdf(t) / self._total

    @property
    def _kinks(self) -> Array:
        return np.union1d(self._law._kinks[self._law._kinks < self._size], self._support)

    @property
    def _scale(self) -> float:
        return min(self._support[1] - self._support[0], self._law._scale)

    def _moment(self, k: int) -> float:
        low = self._support[0]
        nodes, weights = gauss_rule(low + self._panels.edges)
        return low**k + float(np.sum(k * nodes ** (k - 1) * self.sf(nodes) * weights))


def _cut(law: Time, size: float, at_size: float, total: float) -> Time:
    points, masses = law._atoms
    atoms = Steps(points[points < size], masses[points < size])
    if is_discrete(law) or size <= law.support()[0]:
        return AtomicTime(np.append(atoms.points, size), np.append(atoms.sizes, at_size) / total)
    return _Cut(law, size, atoms, at_size, total)


def capped(law: Time, size: float) -> Time:
    """Return the law of min(S, size)."""
    return _cut(law, size, law.sf(size) + law.atoms().get(size, 0), 1)


def smaller(law: Time, size: float, *, ties: bool) -> tuple[float, Time]:
    """Return the chance that S is below ``size``, or with ``ties`` at most that, and the law of such an S."""
    tied = law.atoms().get(size, 0)
    chance = law.cdf(size if ties or not tied else np.nextafter(size, 0))
    return (chance, _cut(law, size, tied * ties, chance)) if chance > 1e-200 else (0.0, law)
