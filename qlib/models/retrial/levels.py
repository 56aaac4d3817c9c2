"""The chain of (busy servers, orbit), one orbit size at a time.

The orbit grows only while all servers are busy, so each level costs one tridiagonal solve.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ...numerics.arrays import Array, in_blocks
from ...numerics.stationary import log_product_weights, product_weights
from ...probability.inverted import InvertedTime
from ...probability.phase_type import AbsorptionTime
from ...probability.steps import Corners
from ...probability.time import Time
from ...probability.time_sums import MOST_PHASES

_MOST_TICKS, _MOST_PRODUCTS = 30_000, 1e8


@dataclass(frozen=True)
class OrbitChain:
    arrival_rate: float
    service_rate: float
    retrial_rate: float
    servers: int

    def equilibrium(self, top: int) -> Array:
        """Return the probabilities ``[orbit, busy]`` when the orbit holds at most ``top``. Nothing is subtracted."""
        servers, load = self.servers, self.arrival_rate / self.service_rate
        table = np.zeros((top + 1, servers + 1))
        erlang = product_weights(load / np.arange(1, servers + 1))
        if erlang[-1] < 1e-280 or not top:
            table[0] = erlang / erlang.sum()
            return table
        retries = np.arange(top + 1) * (self.retrial_rate / self.service_rate)
        pivots = np.empty((top + 1, servers))
        leaks = np.zeros(top + 1)
        for busy in range(servers):
            leaks = retries + busy * leaks / (load + leaks)
            pivots[:, busy] = load + leaks
        # Each level solves a lower and an upper bidiagonal system, both in LAPACK's band storage.
        lower, upper = np.ones((2, servers), order="F"), np.ones((2, servers), order="F")
        upper[0] = -np.arange(servers)
        inflow, full, growth = np.zeros(servers), 1.0, np.ones(top + 1)
        for level in range(top, -1, -1):
            inflow[-1] += servers * full
            lower[1], upper[1] = -load / pivots[level], pivots[level]
            row = table[level]
            row[:-1] = lapack.dtbtrs(upper, lapack.dtbtrs(lower, inflow, uplo="L")[0])[0]
            row[-1] = full
            free = row[:-1].sum()
            row /= free + full
            # The level below is found in units in which its state with all servers busy weighs 1.
            growth[level] = load * (free + full) / (max(retries[level], 1e-300) * free) if level else 1
            if level < top:
                growth[level + 1] /= free + full
            inflow[0], inflow[1:] = 0, row[:-2] * (load * (free + full) / free)
        table *= np.exp(log_product_weights(np.log(growth[1:])))[:, None]
        return table / table.sum()

    def passage(self, start: Array, exits: Array) -> Time:
        """Return the time until the chain is left, which it is at the rates ``exits`` by number of busy servers.

        ``start[orbit, k]`` is in proportion to the chance of each first state. Its columns end at all servers busy.
        If they start at one busy server, ``exits`` must include the end of that service.
        """
        passage = _Passage(self, start / start.sum(), exits)
        return passage.whole if start.size < MOST_PHASES else _PassageTime(passage)


@dataclass(frozen=True)
class _Passage:
    chain: OrbitChain
    start: Array
    exits: Array

    @cached_property
    def _completions(self) -> Array:
        """The rate of a step to the column before."""
        rates = self.chain.service_rate * np.arange(self.chain.servers + 1.0)[-len(self.exits) :]
        return np.append(0, rates[1:])

    @cached_property
    def whole(self) -> AbsorptionTime:
        from scipy import sparse

        (levels, width), rate = self.start.shape, self.chain.arrival_rate
        one_more, full = sparse.eye_array(width, k=1), sparse.diags_array(np.eye(1, width, width - 1)[0])
        within = rate * one_more + sparse.diags_array(self._completions).tocsr() @ one_more.T
        retries = sparse.diags_array(self.chain.retrial_rate * np.arange(levels)).tocsr() @ sparse.eye_array(
            levels, k=-1
        )
        moves = sparse.kron(sparse.eye_array(levels), within) + sparse.kron(retries, one_more)
        moves = (moves + sparse.kron(sparse.eye_array(levels, k=1), rate * full)).tocsr()
        exits = np.tile(self.exits, levels)
        return AbsorptionTime(self.start.ravel(), moves - sparse.diags_array(moves.sum(axis=1) + exits), exits)

    def transforms(self, s: Array) -> Array:
        """Return two rows, the transforms of the tail and of the density, by sweeping up through the levels.

        For each state, ``below`` holds both transforms of the part of the passage before the next level is reached.
        """
        s = np.append(s, s[0])  # LAPACK needs two rows at least
        rate, completions, inner = self.chain.arrival_rate, self._completions, len(self.exits) - 1
        down = np.tile(-completions[:-1] + 0j, len(s))[1:]
        up = np.tile(np.append(np.full(inner - 1, -rate + 0j), 0), len(s))[:-1]
        diagonal = np.add.outer(s, rate + completions[:-1] + self.exits[:-1]).ravel()
        rewards = np.array([np.ones(inner), self.exits[:-1]])[:, None]
        below, totals = np.zeros((2, len(s), inner + 1), complex), np.zeros((2, len(s)), complex)
        carried = np.zeros(len(s), complex)
        for level, start in enumerate(self.start):
            retries = level * self.chain.retrial_rate
            known = (rewards + retries * below[..., 1:]).reshape(2, -1).T
            before_full = lapack.zgtsv(down, diagonal + retries, up, known)[3].T.reshape(2, len(s), inner)
            spent = s[:, None] * before_full[0] + before_full[1]
            leaving = s + completions[-1] * spent[:, -1] + rate * (level < len(self.start) - 1)
            from_full = completions[-1] * before_full[..., -1]
            from_full[0] += 1
            from_full /= leaving
            reaching = 1 - spent
            below[..., :-1], below[..., -1] = before_full + reaching * from_full[..., None], from_full
            carried = carried + reaching @ start[:-1] + start[-1]
            totals += before_full @ start[:-1] + carried * from_full
            carried *= rate / leaving
        return totals[:, :-1]

    def transform(self, s: Array, row: int) -> Array:
        return in_blocks(lambda block: self.transforms(block)[row], s, 8 * len(self.exits))


class _PassageTime(InvertedTime):
    """Inversion is quick however stiff the chain. Tails too small for it are found by stepping, if that is cheap."""

    def __init__(self, passage: _Passage) -> None:
        chain, self._passage = passage.chain, passage
        fastest = chain.arrival_rate + chain.servers * chain.service_rate + len(passage.start) * chain.retrial_rate
        self._affordable = min(_MOST_TICKS, _MOST_PRODUCTS / passage.start.size) / fastest
        super().__init__(
            tail=lambda s: passage.transform(s, 0),
            lst=lambda s: passage.transform(s, 1),
            moment=lambda k: passage.whole.moment(k),
            corners=Corners(),
            terms=lambda end: (0, 448),
        )

    def _sf(self, t: Array) -> Array:
        values = super()._sf(t)
        if (tiny := (values < 1e-6) & (t < self._affordable)).any():
            values[tiny] = self._passage.whole.sf(t[tiny])
        return values
