"""Several servers with phase-type service, fed by phase-type gaps: a chain in the numbers of servers in each phase."""

import math
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ...numerics.arrays import Array
from ...numerics.qbd import level_laws, rate_matrix
from ...probability.count import Count
from ...probability.matrix_geometric import MatrixGeometricCount
from ...probability.phase_type import AbsorptionTime
from ...probability.time import Time
from ...probability.time_sums import NO_TIME
from ..phase_waits import wait_for_departures

_MOST_PHASES, _MOST_ENTRIES = 1300, 6e7

Form = tuple[Array, Array]


class _Team:
    """The servers' rates, by how many are busy. A state lists the phases of the busy ones in rising order."""

    def __init__(self, service: Form, servers: int) -> None:
        self._initial, self._generator = service
        self._exits = np.maximum(-self._generator.sum(axis=1), 0)
        phases = len(self._initial)
        self._states = [
            np.array([np.bincount(np.array(state, int), minlength=phases) for state in states])
            for states in (combinations_with_replacement(range(phases), busy) for busy in range(servers + 1))
        ]

    def _one_more(self, busy: int) -> Array:
        """Return where each state leads when a server starts in each phase."""
        index = {tuple(state): place for place, state in enumerate(self._states[busy + 1].tolist())}
        grown = self._states[busy][:, None, :] + np.eye(len(self._initial), dtype=int)
        return np.array([[index[tuple(state)] for state in row] for row in grown.tolist()])

    def blocks(self, busy: int) -> tuple[Array, Array, Array]:
        """Return the chances of a start that makes so many busy, and then the rates of moves and of finishes."""
        fewer, states, target = np.arange(len(self._states[busy - 1])), self._states[busy], self._one_more(busy - 1)
        starts, moves = np.zeros((len(fewer), len(states))), np.zeros((len(states), len(states)))
        finishes = np.zeros(starts.shape[::-1])
        for phase, source in enumerate(target.T):
            starts[fewer, source] = self._initial[phase]
            finishes[source, fewer] = states[source, phase] * self._exits[phase]
            moves[source[:, None], target] += states[source, phase, None] * self._generator[phase]
        return starts, moves, finishes


class PhaseServers:
    """The exact equilibrium below full load."""

    @staticmethod
    def affordable(gap: Form, service: Form, servers: int) -> bool:
        phases = len(gap[0]) * math.comb(servers + len(service[0]) - 1, servers)
        return phases <= _MOST_PHASES and phases**2 * servers <= _MOST_ENTRIES

    def __init__(self, gap: Form, service: Form, servers: int) -> None:
        self._service, self._servers = service, servers
        (restart, clock), team = gap, _Team(service, servers)
        self._rings = np.maximum(-clock.sum(axis=1), 0)
        arrival, still = np.outer(self._rings, restart), np.eye(len(restart))
        ups, within, downs = [], [clock], []
        for busy in range(1, servers + 1):
            starts, self._moves, finishes = team.blocks(busy)
            ups.append(np.kron(arrival, starts))
            within.append(np.kron(clock, np.eye(len(finishes))) + np.kron(still, self._moves))
            downs.append(np.kron(still, finishes))
        self._departures = finishes @ starts
        down = np.kron(still, self._departures)
        self._ratio = rate_matrix(np.kron(arrival, np.eye(len(finishes))), within[-1], down)
        within[-1] = within[-1] + self._ratio @ down
        *self._head, self._full = level_laws(ups, within, downs, self._ratio)

    def _at_arrivals(self, level: Array) -> Array:
        """Weigh the last axis by the rate of arrivals, and add over the phases of the gap."""
        return self._rings @ level.reshape(*level.shape[:-1], len(self._rings), -1)

    @cached_property
    def number(self) -> MatrixGeometricCount:
        return MatrixGeometricCount(np.array([level.sum() for level in self._head]), self._full, self._ratio)

    @cached_property
    def queue(self) -> Count:
        return self.number._excess(self._servers)

    @cached_property
    def _found(self) -> tuple[Array, Array, Array]:
        """What arrivals find, as the head, the start and the ratio of a matrix-geometric law."""
        head, start = np.array([self._at_arrivals(level).sum() for level in self._head]), self._at_arrivals(self._full)
        ringing = int(np.argmax(self._rings))
        ratio = self._at_arrivals(self._ratio[ringing * len(start) :][: len(start)]) / self._rings[ringing]
        total = head.sum() + np.linalg.solve(np.eye(len(start)) - ratio.T, start).sum()
        return head / total, start / total, ratio

    @cached_property
    def number_at_arrival(self) -> Count:
        return MatrixGeometricCount(*self._found)

    @cached_property
    def wait(self) -> Time:
        _, start, ratio = self._found
        return wait_for_departures(start, ratio, self._moves, self._departures) if start.any() else NO_TIME

    @cached_property
    def sojourn(self) -> Time:
        initial, generator = self._service
        if not isinstance(self.wait, AbsorptionTime):
            return AbsorptionTime(initial, generator)
        from scipy import sparse

        chain = self.wait._chain
        blocks = [[chain.generator, np.outer(chain.exits, initial)], [None, generator]]
        whole = sparse.block_array(
            [[each if each is None else sparse.csr_array(each) for each in row] for row in blocks]
        )
        exits = np.append(np.zeros(len(chain.exits)), np.maximum(-generator.sum(axis=1), 0))
        return AbsorptionTime(np.append(chain.initial, self._found[0].sum() * initial), whole.tocsr(), exits)
