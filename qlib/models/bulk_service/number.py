"""The number present under the bulk service rule, which needs the sizes of the batches in service.

Keeping every size in the state would take exponentially many states. But the batches in service are equally likely to
end next, so it is enough to follow the total size of j of them, *picked* at random, for j = 0, 1, ..., servers. The
end of a batch does not change the law of that total. A batch that starts as one of k is among the picked with
probability j / k, and then adds its size to the total of j - 1 others. So each j follows from the one before.

Sizes are counted by their *excess* over the least batch. State k * least + q has k servers busy and q waiting.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.arguments import state_count
from ...numerics.arrays import Array
from ...numerics.special import poisson_pmf
from ...numerics.uniformization import poisson_window, settling_law
from ...probability.counts import NegativeBinomialCount, TabulatedCount
from .chain import BulkChain

_MOST_WORK = 1e11  # multiplications
_MOST_TRANSIENT_STATES = 2_000_000


def _bound(chain: BulkChain, terms: int, chance: float) -> int:
    """Return a number that a sum of this many geometric queues passes only with this chance."""
    return NegativeBinomialCount(terms, chain.ratio / chain.below(1)).isf(chance)


class EquilibriumNumber:
    """Solves for the probabilities ``[state, excess of the picked batches]``, for one j after another."""

    def __init__(self, chain: BulkChain) -> None:
        self._chain = chain
        # Probabilities below 1e-30 are followed only where that is cheap.
        terms = chain.servers + 1
        self._reach = max(_bound(chain, terms, 1e-30), min(_bound(chain, terms, 1e-280), 1500), 1)
        self._spread = int(min(chain.most - chain.least, self._reach))
        self._width = min(chain.servers * self._spread, self._reach) + 1

    @property
    def affordable(self) -> bool:
        servers, least = self._chain.servers, self._chain.least
        convolutions = servers * self._width * min(servers * self._spread, self._reach)
        solving = 30 * servers**2 * least * self._width + servers**3 * (least + self._spread)
        return not self._spread or convolutions + solving <= _MOST_WORK

    def _ratio_matrix(self) -> Array:
        """Return R. With all servers busy, one more in the queue multiplies the vector over j by it.

        It takes the place of the root r. Lagrange's series splits r by the number of full batches started on the way,
        and each of those is among the picked with probability j / servers.
        """
        chain, servers = self._chain, self._chain.servers
        if self._spread < chain.most - chain.least:  # a full batch is too rare to matter
            return chain.ratio * np.eye(servers + 1)
        batches = np.arange(math.ceil(servers * (math.log(servers) + 40)))
        events = (chain.most + 1.0) * batches + 1
        clock = events / (chain.arrival_rate + chain.full_speed)
        terms = poisson_pmf(batches, clock * chain.full_speed) * poisson_pmf(
            events - batches, clock * chain.arrival_rate
        )
        terms /= events * poisson_pmf(events, events)
        matrix, share = np.zeros((servers + 1,) * 2), np.arange(servers + 1) / servers
        left = np.eye(servers + 1)[-1]
        for term in terms[terms > 0]:
            matrix[-1] += term * left
            left = left * (1 - share) + np.append(left[1:] * share[1:], 0)
        if terms[-1] > 1e-22:  # after so many batches, none of the picked is left
            matrix[-1, 0] += max(0.0, chain.ratio - math.fsum(terms))
        for picked in range(servers, 0, -1):  # to pick one fewer, drop one at random
            row, fewer = matrix[picked], np.arange(picked)
            matrix[picked - 1, :picked] = (row[fewer] * (picked - fewer) + row[fewer + 1] * (fewer + 1)) / picked
        return matrix

    @cached_property
    def _squares(self) -> list[Array]:
        return [self._ratio_matrix()]

    def _powers(self, picked: int, count: int) -> Array:
        """Return row ``picked`` of R^n for each n below ``count``."""
        rows = np.eye(1, picked + 1, picked)
        for bit in range((count - 1).bit_length()):
            if bit == len(self._squares):
                self._squares.append(self._squares[-1] @ self._squares[-1])
            rows = np.vstack([rows, rows[: count - len(rows)] @ self._squares[bit][: picked + 1, : picked + 1]])
        return rows

    def _balance(self, picked: int, own_powers: Array, inflows: Array) -> Array:
        """Balance the states from ``picked`` busy servers to all of them, with nobody waiting."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        chain, least = self._chain, self._chain.least
        states = np.arange(len(inflows))
        busy, last = picked + states // least, states[-1]
        leaving = chain.arrival_rate + busy * chain.service_rate
        leaving[-1] -= chain.full_speed * (1 - picked / chain.servers) * own_powers[least:].sum()
        arriving = chain.arrival_rate * np.where(states % least == 0, 1 - picked / busy, 1)
        ending, freed = states[least:-1], states[-least - 1 : -1]
        rates = [
            leaving,
            -arriving[1:],
            -busy[ending] * chain.service_rate,
            -chain.full_speed * own_powers[: len(freed)],
        ]
        targets = np.concatenate([states, states[1:], ending - least, freed])
        sources = np.concatenate([states, states[:-1], ending, np.full(len(freed), last)])
        system = sparse.csc_array((np.concatenate(rates), (targets, sources)))
        return splu(system, permc_spec="NATURAL").solve(inflows)

    def _crowded(self, bases: Array) -> Array:
        """Return the probabilities that all servers are busy, by queue plus excess, until they are geometric."""
        count = 64
        while True:
            rows = self._powers(len(bases) - 1, min(count, self._reach + 1))
            if count > self._reach or rows[-1, 1:].sum() <= 1e-17 * rows[-1, 0]:
                return _convolved(rows, bases)
            count *= 2

    def _solutions(self, states: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the probabilities for 0, 1, ... picked batches, from that many busy servers on, and their bases.

        Row i of the bases is for i picked batches, all servers busy and nobody waiting, plus full batches for the rest.
        """
        chain, least, width = self._chain, self._chain.least, self._width
        law, sizes = np.outer(states, np.eye(1, width)), least + self._spread + 1
        bases, powers = law[-1:], self._powers(0, sizes)
        yield law, bases
        for picked in range(1, chain.servers + 1):
            share = picked / np.arange(picked, chain.servers + 1)
            inflows = np.zeros((len(law) - least, width))
            inflows[::least] = chain.arrival_rate * share[:, None] * law[least - 1 : -1 : least]
            inflows[-1] += chain.full_speed * share[-1] * _convolved(powers[least:], bases)[:width]
            bases, powers = np.pad(bases, ((0, 0), (self._spread, 0)))[:, :width], self._powers(picked, sizes)
            inflows[-1] += chain.full_speed * (1 - share[-1]) * powers[least:, :-1].sum(axis=0) @ bases
            if picked < chain.servers:
                inflows[-least - 1 : -1] += chain.full_speed * powers[:least, :-1] @ bases
            law = self._balance(picked, powers[:, -1], inflows)
            bases = np.vstack([bases, law[-1]])
            yield law, bases

    def solve(self, leaving: int = 0) -> TabulatedCount:
        """Return the number present or, with ``leaving=1``, the number that the end of a batch leaves behind."""
        chain, least = self._chain, self._chain.least
        some_free, all_busy = chain.equilibrium
        states = np.append(some_free, all_busy * chain.below(1))
        weights = (np.arange(len(states)) // least) ** leaving  # batches end in proportion to the busy servers
        if not self._spread:
            return TabulatedCount((weights * states)[least * leaving :], chain.ratio, chain.below(1))
        masses, solutions = np.zeros(least * (chain.servers - leaving) + self._width), self._solutions(states)
        for first in range(0, least * (chain.servers - leaving), least):
            rows = next(solutions)[0][least * leaving :][:least]
            for start, row in enumerate(rows, first):
                masses[start : start + self._width] += weights[start + least * leaving] * row
        crowded = np.append(np.zeros(len(masses) - self._width), weights[-1] * self._crowded(next(solutions)[1]))
        crowded[: len(masses)] += masses
        return TabulatedCount(np.trim_zeros(crowded, "b"), chain.ratio, chain.below(1))


def _convolved(columns: Array, rows: Array) -> Array:
    """Return the sum over i of column i convolved with row i."""
    total = np.zeros(len(columns) + rows.shape[1] - 1)
    for i in np.flatnonzero(columns.any(axis=0) & rows.any(axis=1)):
        held = np.flatnonzero(rows[i])
        total[held[0] : held[-1] + len(columns)] += np.convolve(columns[:, i], rows[i, held[0] : held[-1] + 1])
    return total


def _moves(chain: BulkChain, count: int) -> tuple[Array, Array, Array, Array]:
    """Return the moves among the first ``count`` states: source, target, rate, and the size of the batch started."""
    least, full = chain.least, chain.least * chain.servers
    up, down = np.arange(count - 1), np.arange(least, count)
    waiting = down - full
    taken = np.where(waiting >= least, np.minimum(waiting, min(chain.most, count)), 0).astype(int)
    busy = np.minimum(down // least, chain.servers)
    return (
        np.append(up, down),
        np.append(up + 1, down - np.maximum(taken, least)),
        np.append(np.full(len(up), chain.arrival_rate), busy * chain.service_rate),
        np.append(least * ((up < full) & (up % least == least - 1)), taken),
    )


class TransientNumber:
    """Follows the same probabilities through time, for all numbers of picked batches at once."""

    def __init__(self, chain: BulkChain, t: float, initial: int, stable: bool) -> None:
        self._chain, self._t, self._initial = chain, t, initial
        queue = customers = initial + poisson_window(chain.arrival_rate * t)[1]
        if stable:
            queue = min(queue, initial + chain.least + _bound(chain, 1, 1e-18))
            customers = min(customers, initial + chain.least + _bound(chain, chain.servers + 1, 1e-18))
        self._count = chain.least * chain.servers + queue + 1
        state_count(f"the law at t = {t:g}", self._count, _MOST_TRANSIENT_STATES)
        picked = np.arange(chain.servers + 1)
        self._widths = np.minimum(picked * int(min(chain.most - chain.least, customers)), customers) + 1
        self._offsets = np.append(0, np.cumsum((self._count - picked * chain.least) * self._widths))
        state_count(f"the law at t = {t:g}", self._offsets[-1], _MOST_TRANSIENT_STATES)

    def _index(self, picked: int, state: Any, excess: Any) -> Any:
        return self._offsets[picked] + (state - picked * self._chain.least) * self._widths[picked] + excess

    def _generator(self) -> Any:
        from scipy import sparse

        chain = self._chain
        source, target, rate, size = _moves(chain, self._count)
        states, entries = np.arange(self._count), []
        newest = (size > 0) / np.clip(target // chain.least, 1, chain.servers)

        def add(before: int, after: int, sources: Array, targets: Array, rates: Array, added: Any = 0) -> None:
            excess = np.arange(self._widths[before])[:, None]
            held = (sources >= before * chain.least) & (targets >= after * chain.least) & (rates != 0)
            held = held & (excess + added < self._widths[after])
            rows, columns = self._index(before, sources, excess), self._index(after, targets, excess + added)
            entries.append((np.broadcast_to(rates, held.shape)[held], rows[held], columns[held]))

        for picked in range(chain.servers + 1):
            add(picked, picked, states, states, -np.bincount(source, rate, self._count))
            add(picked, picked, source, target, rate * np.maximum(1 - picked * newest, 0))
            if picked:
                add(picked - 1, picked, source, target, rate * picked * newest, size - chain.least)
        rates, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
        return sparse.csr_array((rates, (rows, columns)), shape=(self._offsets[-1],) * 2)

    def _start(self) -> Array:
        """Load the initial customers by the rule: full batches first, and then at most one that is smaller."""
        chain, waiting, excesses = self._chain, self._initial, list[int]()
        while len(excesses) < chain.servers and waiting >= chain.least:
            size = int(min(waiting, chain.most))
            excesses.append(size - chain.least)
            waiting -= size
        state, law = len(excesses) * chain.least + waiting, np.zeros(self._offsets[-1])
        law[state] = 1
        for picked in range(1, len(excesses) + 1):
            others = sum(excesses[: picked - 1])
            law[self._index(picked, state, others + excesses[-1])] += picked / len(excesses)
            law[self._index(picked, state, others + excesses[picked - 1])] += 1 - picked / len(excesses)
        return law

    def solve(self) -> TabulatedCount:
        chain, law = self._chain, settling_law(self._generator(), self._start(), self._t)
        masses = np.zeros(self._count + self._widths[-1])
        for picked in range(chain.servers + 1):
            # All the batches in service are picked in the states with that many servers busy.
            first = picked * chain.least
            states = np.arange(first, first + chain.least if picked < chain.servers else self._count)[:, None]
            excess = np.arange(self._widths[picked])
            np.add.at(masses, states + excess, law[self._index(picked, states, excess)])
        return TabulatedCount(np.trim_zeros(masses, "b"))
