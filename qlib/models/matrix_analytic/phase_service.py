"""MAP/PH/1, solved as a quasi-birth-and-death chain."""

from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from ...probability.count import Count
from ...probability.markov_arrivals import SingleArrivals
from ...probability.phase_type import AbsorptionTime
from ...probability.time import Time
from .levels import QBD


class PhaseServiceSolution:
    """A phase is a pair: the phase of the arrivals, then that of the service in progress."""

    def __init__(self, arrivals: SingleArrivals, initial: Array, generator: Array) -> None:
        self._seen = arrivals.d1.sum(axis=1) / arrivals.rate
        self._outer, self._inner = np.eye(len(arrivals.d0)), np.eye(len(initial))
        finish = np.maximum(-generator.sum(axis=1, keepdims=True), 0)
        self._serving = np.kron(self._outer, generator)
        self._chain = QBD(
            up=np.kron(arrivals.d1, self._inner),
            local=np.kron(arrivals.d0, self._inner) + self._serving,
            down=np.kron(self._outer, finish * initial),
            boundary_local=arrivals.d0,
            boundary_up=np.kron(arrivals.d1, initial),
            boundary_down=np.kron(self._outer, finish),
        )

    @cached_property
    def empty(self) -> Array:
        return self._chain._first_levels[0]

    @cached_property
    def number(self) -> Count:
        return self._chain.number

    @cached_property
    def queue(self) -> Count:
        return self._chain.number._excess(1)

    @cached_property
    def number_at_arrival(self) -> Count:
        return self._chain._weighted(self._seen, np.repeat(self._seen, len(self._inner)))

    @cached_property
    def number_at_departure(self) -> Count:
        return self.number_at_arrival

    @cached_property
    def workload(self) -> Time:
        return self._work(np.ones(len(self._seen)))

    @cached_property
    def wait(self) -> Time:
        return self._work(self._seen)

    def _work(self, weights: Array) -> Time:
        """Return the workload as seen by events with these rates. It is phase-type.

        Draw each jump of the workload as a climb at speed 1. Every climb through a level x is matched by one descent,
        whose arrival phase is that at the end of a busy period. So the climbs through x obey a linear equation in x,
        and the descents give the density. Scaling each phase by its share of the tail makes the matrix a generator.
        """
        starts = self._chain.boundary_up
        descents = self._chain.first_passage_matrix @ np.kron(self._outer, np.ones((len(self._inner), 1)))
        climbs = self._serving + descents @ starts
        density = descents @ weights
        tail = np.linalg.solve(-climbs, density)
        kept = tail > 1e-14 * tail.max()
        moves = climbs[np.ix_(kept, kept)] * tail[kept] / tail[kept, None]
        exits = density[kept] / tail[kept]
        np.fill_diagonal(moves, 0)
        return AbsorptionTime((self.empty @ starts * tail)[kept], moves - np.diag(moves.sum(axis=1) + exits), exits)
