"""The Markov chain of single servers in series with finite buffers.

Its level is the number at station 0. Its phase holds the numbers at the other stations, and which servers are blocked.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...numerics import qbd
from ...numerics.arrays import Array
from ...numerics.sparse_stationary import sparse_stationary
from ...probability.count import Count
from ...probability.counts import TabulatedCount
from ...probability.matrix_geometric import MatrixGeometricCount
from ...probability.phase_type import AbsorptionTime
from ...probability.time import Time
from ..birth_death import MM1
from ..network import TooLargeError, independent_total

MOST_STATES, MOST_DENSE_PHASES = 300_000, 1_500

Phase = tuple[tuple[int, ...], tuple[bool, ...]]


class Equilibrium(NamedTuple):
    """The law of some stations in a row. The lists have one entry for each."""

    numbers: Sequence[Count]
    working: Sequence[float]
    blocked: Sequence[float]
    turned_away: Sequence[float]  # customers per unit time
    total: Count
    pmf: Callable[[Array], float]


def lone_station(arrival_rate: float, service_rate: float, capacity: float) -> Equilibrium:
    room = None if math.isinf(capacity) else int(capacity)
    queue = MM1(arrival_rate=arrival_rate, service_rate=service_rate, capacity=room)
    number, lost = queue.number, arrival_rate * queue.loss_probability
    return Equilibrium([number], [queue.utilization], [0.0], [lost], number, lambda counts: number.pmf(counts[0]))


def independent(parts: Sequence[Equilibrium]) -> Equilibrium:
    """Join stretches of a line whose counts are independent."""
    cuts = np.cumsum([len(part.numbers) for part in parts[:-1]], dtype=int)
    return Equilibrium(
        [number for part in parts for number in part.numbers],
        [share for part in parts for share in part.working],
        [share for part in parts for share in part.blocked],
        [rate for part in parts for rate in part.turned_away],
        independent_total([part.total for part in parts]),
        lambda counts: math.prod(part.pmf(own) for part, own in zip(parts, np.split(counts, cuts), strict=True)),
    )


class BufferChain:
    """A line in which one who meets a full station blocks the server just used, or else is lost."""

    def __init__(self, arrival_rate: float, service_rates: Array, capacities: Array, blocking: bool) -> None:
        self._arrival_rate, self._rates, self._capacities = arrival_rate, service_rates, capacities
        self._blocking = blocking

    def _completions(self, phase: Phase) -> Iterator[tuple[int, Phase, bool]]:
        """Yield each station that is working if station 0 has a customer, the next phase, and if the level falls."""
        for station in range(len(self._rates)):
            counts, held = [1, *phase[0]], [*phase[1], False]
            if not counts[station] or held[station]:
                continue
            onward = station + 1 < len(counts)
            room = onward and counts[station + 1] < self._capacities[station + 1]
            if onward and not room and self._blocking:
                held[station] = True
            else:
                if room:
                    counts[station + 1] += 1
                vacated = station
                while vacated and held[vacated - 1]:  # the free place passes up the line of blocked servers
                    vacated -= 1
                    held[vacated] = False
                counts[vacated] -= 1
            yield station, (tuple(counts[1:]), tuple(held[:-1])), not counts[0]

    @cached_property
    def _phases(self) -> tuple[list[Phase], Array]:
        """The phases, and a row (source, target, station, falls) for each completion."""
        later, finite = len(self._rates) - 1, math.isfinite(self._capacities[0])
        most = MOST_STATES // (self._capacities[0] + 1) if finite else MOST_DENSE_PHASES
        refusal = TooLargeError("this line", *((MOST_STATES,) if finite else (most, "states behind station 0")))
        if np.log(self._capacities[1:] + 1).sum() > math.log(most + 0.5):
            raise refusal
        phases: list[Phase] = [((0,) * later, (False,) * later)]
        index, moves = {phases[0]: 0}, []
        for source, phase in enumerate(phases):
            for station, target, falls in self._completions(phase):
                if index.setdefault(target, len(phases)) == len(phases):
                    phases.append(target)
                moves.append((source, index[target], station, falls))
            if len(phases) > most:
                raise refusal
        return phases, np.array(moves)

    @cached_property
    def _blocks(self) -> tuple[Any, Any, Any]:
        """The rates between phases: at level 0, within a higher level, and down from one."""
        from scipy import sparse

        phases, (source, target, station, falls) = self._phases[0], self._phases[1].T

        def block(kept: Array) -> Any:
            entries = self._rates[station[kept]], (source[kept], target[kept])
            return sparse.csr_array(entries, shape=(len(phases), len(phases)))

        return block(station > 0), block(falls == 0), block(falls == 1)

    @cached_property
    def _counts(self) -> Array:
        return np.array([counts for counts, _ in self._phases[0]], int)

    @cached_property
    def saturation_rate(self) -> float:
        """The rate at which station 0 passes customers on if it never runs out of them."""
        _, within, down = self._blocks
        return float(sparse_stationary(within + down) @ down.sum(axis=1))

    @cached_property
    def _services(self) -> Any:
        """The rates of the finite chain without its arrivals."""
        from scipy import sparse

        (empty, within, down), levels = self._blocks, int(self._capacities[0]) + 1
        lowest = np.eye(1, levels)[0]
        terms = (sparse.diags_array(lowest), empty), (sparse.diags_array(1 - lowest), within)
        return sparse.csr_array(sum(sparse.kron(*term) for term in (*terms, (sparse.eye_array(levels, k=-1), down))))

    @cached_property
    def _table(self) -> Array:
        """The probabilities of the finite chain, by level and phase."""
        from scipy import sparse

        width = len(self._counts)
        arrivals = self._arrival_rate * sparse.eye_array(self._services.shape[0], k=width)
        return sparse_stationary(self._services + arrivals).reshape(-1, width)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        if math.isinf(self._capacities[0]):
            return self._unlimited()
        table = self._table
        totals = np.add.outer(np.arange(len(table)), self._counts.sum(axis=1))
        first, total = TabulatedCount(table.sum(axis=1)), TabulatedCount(np.bincount(totals.ravel(), table.ravel()))
        return self._summary(table[0], table[1:].sum(axis=0), first, total, lambda level: table[level])

    def _unlimited(self) -> Equilibrium:
        empty, within, down = (block.toarray() for block in self._blocks)
        up = self._arrival_rate * np.eye(len(down))
        local = within - np.diag((up + within + down).sum(axis=1))
        ratio = qbd.rate_matrix(up, local, down, qbd.first_passage_matrix(up, local, down))
        lowest = qbd.level_laws([], [empty + ratio @ down], [], ratio)[0]
        first = MatrixGeometricCount(np.empty(0), lowest, ratio)
        # The total is matrix-geometric too, from the largest number that the later stations can hold.
        behind = self._counts.sum(axis=1)
        head, weights, row = np.zeros(2 * behind.max() + 1), np.zeros(len(behind)), lowest
        for level in range(behind.max() + 1):
            head[level : level + behind.max() + 1] += np.bincount(behind, row)
            weights, row = ratio @ weights + (behind == level), row @ ratio
        total = MatrixGeometricCount(head[: behind.max()], lowest, ratio, weights)
        higher = lowest @ first._odds
        return self._summary(lowest, higher, first, total, lambda level: lowest @ np.linalg.matrix_power(ratio, level))

    def _summary(
        self, lowest: Array, higher: Array, first: Count, total: Count, at_level: Callable[[int], Array]
    ) -> Equilibrium:
        """``lowest`` and ``higher`` hold the probabilities of the phases with station 0 empty, and not empty."""
        counts, law = self._counts, lowest + higher
        held = np.array([[*flags, False] for _, flags in self._phases[0]])
        working = np.column_stack([higher, law[:, None] * (counts > 0)]) * ~held
        meeting_full = (working[:, :-1] * (counts == self._capacities[1:])).sum(axis=0) * self._rates[:-1]

        def pmf(state: Array) -> float:
            fits = (state <= self._capacities).all()
            return float(at_level(int(state[0])) @ (counts == state[1:]).all(axis=1)) if fits else 0.0

        return Equilibrium(
            numbers=[first, *(TabulatedCount(np.bincount(column, law)) for column in counts.T)],
            working=working.sum(axis=0).tolist(),
            blocked=(law @ held).tolist(),
            turned_away=[self._arrival_rate * first.pmf(self._capacities[0]), *meeting_full * (not self._blocking)],
            total=total,
            pmf=pmf,
        )

    def time_to_drain(self) -> Time:
        """The time from an admission until the finite line would be empty, if nobody else came."""
        from scipy import sparse

        admitted = np.append(np.zeros(len(self._counts)), self._table[:-1])
        rates = self._services
        generator = (rates - sparse.diags_array(rates.sum(axis=1)))[1:, 1:]
        return AbsorptionTime(admitted[1:] / admitted.sum(), generator, rates[1:, [0]].toarray().ravel())
