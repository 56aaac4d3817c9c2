"""The tagged customer's chain in a busy Jackson network, with each long line described by a dozen numbers.

The chain has too many states, but its law varies smoothly with each count. So the law, divided by the product form,
is kept as a combination of geometric sequences in each count (Galerkin's method). The product form never grows
under a step of the chain, which makes the projected step stable.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ..birth_death import MMc, MMInf
from ..network import exit_shares

_HIGHEST_LOAD, _LONGEST_HEAD, _NEGLIGIBLE = 0.97, 300, 1e-20


class _Axis(NamedTuple):
    """One count: the roots of its weights at 0, 1, ..., and orthonormal columns that span what is kept of it."""

    roots: Array
    basis: Array

    def moved(self, to: "_Axis", shift: int = 0, rates: Any = 1.0) -> Array:
        """Return the matrix of the move from n here to n + shift there, made at ``rates[n]``."""
        n = np.arange(max(0, -shift), min(len(self.roots), len(to.roots) - shift))
        factors = np.broadcast_to(rates, self.roots.shape)[n] * self.roots[n] / to.roots[n + shift]
        return (to.basis[n + shift].T * factors) @ self.basis[n]

    @property
    def total(self) -> Array:
        """The coefficients of the weights themselves, which also add up any law."""
        return self.roots @ self.basis


_POINT = _Axis(np.ones(1), np.ones((1, 1)))


def _geometric_axis(load: float, fineness: int) -> _Axis:
    """Takenaka's orthonormal sequences, with ratios from 0 (a single count) to that of the weights (a constant)."""
    widest, size = math.atanh(math.sqrt(load)), math.ceil(fineness / math.sqrt(1 - load))
    ratios = np.tanh(widest * np.append(0, np.linspace(0.35, 1, size - 1)))
    norms = np.sqrt(1 - ratios**2)
    onward, first = np.diag(ratios), norms * np.cumprod([1, *-ratios[:-1]])
    for k in range(len(ratios) - 1):
        onward[k + 1 :, k] = norms[k] * norms[k + 1 :] * np.cumprod([1, *-ratios[k + 1 : -1]])
    rows = [first]
    while rows[-1] @ rows[-1] > _NEGLIGIBLE:
        rows.append(onward @ rows[-1])
    return _Axis(math.sqrt(1 - load) * math.sqrt(load) ** np.arange(len(rows)), np.array(rows))


class _Move(NamedTuple):
    """From one block of states to another: a matrix for each axis that changes, and two axes that then swap."""

    source: int
    target: int
    matrices: dict[int, Array]
    swap: tuple[int, int] = (0, 0)

    def carry(self, law: Array) -> Array:
        for axis, matrix in self.matrices.items():
            before, after = law.shape[:axis], law.shape[axis + 1 :]
            if math.prod(after) == 1:
                law = law.reshape(-1, law.shape[axis]) @ matrix.T
            else:
                law = matrix @ law.reshape(math.prod(before), law.shape[axis], -1)
            law = law.reshape(*before, len(matrix), *after)
        return law.swapaxes(*self.swap)


class _Step:
    """Takes the blocks, laid end to end in one vector, one tick on."""

    def __init__(self, shapes: list[tuple[int, ...]], moves: list[_Move], rate: float) -> None:
        self._shapes, self._moves, self._rate = shapes, moves, rate
        self._ends = np.cumsum([math.prod(shape) for shape in shapes])
        self.nnz = sum((2 * math.prod(shapes[move.source]) + 5000) * len(move.matrices) for move in moves)

    def blocks(self, law: Array) -> list[Array]:
        return [part.reshape(shape) for part, shape in zip(np.split(law, self._ends[:-1]), self._shapes, strict=True)]

    def __matmul__(self, law: Array) -> Array:
        change = np.zeros(len(law))
        old, new = self.blocks(law), self.blocks(change)
        for move in self._moves:
            new[move.target] += move.carry(old[move.source])
        return law + change / self._rate


@dataclass(frozen=True)
class ProjectedChain:
    """Block i has the tagged customer in service at station i, and an axis for the others at each station.

    In block k + i it waits there. Axis i then counts those who wait ahead of it, and the last axis those behind.
    A ``fineness`` of 4 gives probabilities to about 1e-5, and 6 to better than 1e-6.
    """

    stations: Sequence[MMc | MMInf]
    arrival_rates: Array
    routing: Array
    servers: Array
    fineness: int
    error = 1e-6

    @cached_property
    def _heads(self) -> list[int]:
        """How many of the lowest counts are kept one by one: those with a free server, while they are likely."""
        pairs = zip(self.stations, self.servers, strict=True)
        return [int(min(team, station.number.isf(1e-11) + 1)) for station, team in pairs]

    @cached_property
    def _lines(self) -> dict[int, _Axis]:
        crowded = np.flatnonzero(self._heads == self.servers).tolist()
        return {i: _geometric_axis(self.stations[i].load, self.fineness) for i in crowded}

    @cached_property
    def _counts(self) -> list[_Axis]:
        from scipy import linalg

        axes = []
        for i, (station, head) in enumerate(zip(self.stations, self._heads, strict=True)):
            roots, basis = np.sqrt(station.number.pmf(np.arange(head)).clip(min=1e-300)), np.eye(head)
            if line := self._lines.get(i):
                roots = np.append(roots, math.sqrt(station.number.sf(head - 1)) * line.roots)
                basis = linalg.block_diag(basis, line.basis)
            axes.append(_Axis(roots, basis))
        return axes

    def _axes(self, block: int) -> list[_Axis]:
        waiting = block - len(self.servers)
        if waiting < 0:
            return [*self._counts, _POINT]
        line = self._lines.get(waiting, _Axis(np.ones(1), np.ones((1, 0))))
        return [*self._counts[:waiting], line, *self._counts[waiting + 1 :], line]

    @cached_property
    def _shapes(self) -> list[tuple[int, ...]]:
        return [tuple(axis.basis.shape[1] for axis in self._axes(block)) for block in range(2 * len(self.servers))]

    @property
    def size(self) -> float:
        if max(self._heads) > _LONGEST_HEAD or any(station.load > _HIGHEST_LOAD for station in self.stations):
            return math.inf
        return sum(map(math.prod, self._shapes))

    def _joining(self, source: int, station: int, rate: float) -> Iterator[_Move]:
        count, last = self._counts[station], len(self.servers)
        free = np.arange(len(count.roots)) < self.servers[station]
        yield _Move(source, station, {station: rate * count.moved(count, 0, free)})
        if line := self._lines.get(station):
            ahead = rate * count.moved(line, -self._heads[station])
            yield _Move(source, last + station, {station: ahead, last: _POINT.moved(line)})

    def _others(self, block: int) -> Iterator[_Move]:
        """Yield the moves of the other customers, and the rates at which the block's states are left."""
        axes, last = self._axes(block), len(self.servers)
        own, waiting = block % last, block >= last
        door = [last if waiting and j == own else j for j in range(last)]
        arrive = [axes[axis].moved(axes[axis], 1) for axis in door]
        alone = [np.zeros((size, size)) for size in self._shapes[block]]
        for j, (station, leaving) in enumerate(zip(self.stations, exit_shares(self.routing), strict=True)):
            alone[door[j]] += self.arrival_rates[j] * (arrive[j] - np.eye(len(arrive[j])))
            axis, team = axes[j], self.servers[j]
            busy = team if door[j] != j else np.minimum(np.arange(len(axis.roots)), team - (j == own))
            ending, depart = (axis.moved(axis, shift, station.service_rate * busy) for shift in (0, -1))
            alone[j] += leaving * depart - ending
            for to in np.flatnonzero(self.routing[j]).tolist():
                if door[to] == j:
                    alone[j] += self.routing[j, j] * ending
                else:
                    yield _Move(block, block, {j: self.routing[j, to] * depart, door[to]: arrive[to]})
        if not waiting:
            alone[own] -= self.stations[own].service_rate * np.eye(len(alone[own]))
        yield from (_Move(block, block, {axis: matrix}) for axis, matrix in enumerate(alone) if matrix.any())

    def _starting(self, own: int) -> Iterator[_Move]:
        """A service ends with nobody waiting ahead of the tagged customer, and those behind become the others."""
        line, count, team, last = self._lines[own], self._counts[own], self._heads[own], len(self.servers)
        first = line.moved(_POINT, 0, team * self.stations[own].service_rate)
        for to, share in [*enumerate(self.routing[own]), (None, exit_shares(self.routing)[own])]:
            if share:
                matrices = {own: share * first, last: line.moved(count, team - (to != own))}
                if to is not None and to != own:
                    matrices[to] = self._counts[to].moved(self._counts[to], 1)
                yield _Move(last + own, own, matrices, (own, last))

    def _moves(self) -> Iterator[_Move]:
        for i, station in enumerate(self.stations):
            yield from self._others(i)
            for to in np.flatnonzero(self.routing[i]).tolist():
                yield from self._joining(i, to, station.service_rate * self.routing[i, to])
        for i in self._lines:
            yield from self._others(len(self.servers) + i)
            yield from self._starting(i)

    def _whole(self, block: int) -> Array:
        return math.prod(np.ix_(*(axis.total for axis in self._axes(block))))  # type: ignore[return-value]

    @cached_property
    def masses(self) -> Array:
        """The probability that each entry stands for."""
        return np.concatenate([self._whole(block).ravel() for block in range(len(self._shapes))])

    @cached_property
    def initial(self) -> Array:
        blocks = [np.zeros(shape) for shape in self._shapes]
        for station, share in enumerate(self.arrival_rates / self.arrival_rates.sum()):
            for move in self._joining(0, station, share):
                blocks[move.target] += move.carry(self._whole(0))
        return np.concatenate([block.ravel() for block in blocks])

    def uniformized(self) -> tuple[float, Any, Array]:
        """Return the rate of a clock, the map that takes a law one tick on, and each entry's chance of ending."""
        speeds = np.array([station.service_rate for station in self.stations])
        rate = 1.02 * float(self.arrival_rates.sum() + speeds @ self._heads)
        ending = np.append(speeds * exit_shares(self.routing), 0 * speeds) / rate
        return (
            rate,
            _Step(self._shapes, list(self._moves()), rate),
            self.masses * np.repeat(ending, list(map(math.prod, self._shapes))),
        )
