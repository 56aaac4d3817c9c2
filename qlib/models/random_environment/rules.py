"""The rates of a shared server and its environment, as tables, and the Markov chain that they define."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from ...numerics import arguments
from ...numerics.arrays import Array
from ...probability.gamma import Exponential
from ...probability.time import Time
from ...simulation.systems import Environment, Station

MOST_STATES = 400_000


def at(table: Array, number: Any) -> Array:
    """Return the rows for these numbers present. The last row of a table repeats."""
    return table[np.minimum(number, len(table) - 1)]


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Each table's first axis is the number present just before the event, and its others are states."""

    service: Time
    capacity: int | None
    arrival_rates: Array
    speeds: Array
    switching: Array  # with zeros on the diagonal
    arrival_jumps: Array
    departure_jumps: Array
    allowed: Array
    admits: Array

    @classmethod
    def of(cls, *, speeds: Array, switching: Array, allowed: Array | None = None, **given: Any) -> "Rules":
        """Fill in the tables that are left out, and keep the chain inside the ``allowed`` region."""
        identity = np.eye(speeds.shape[1])[None]
        given = {"arrival_jumps": identity, "departure_jumps": identity} | given
        switching = switching * (1 - identity)
        if allowed is None:
            allowed = admits = np.ones((1, speeds.shape[1]), bool)
        else:
            levels = np.arange(len(allowed))
            switching = at(switching, levels) * allowed[:, None, :]
            admits = np.zeros_like(allowed)
            landings = at(given["arrival_jumps"], levels[:-1]) > 0
            admits[:-1] = (landings & allowed[1:, None, :]).any(axis=2)
            _stay_inside("arrival_jumps", landings & (admits & allowed)[:-1, :, None], allowed[1:], 0)
            leavings = (at(given["departure_jumps"], levels[1:]) > 0) & allowed[1:, :, None]
            _stay_inside("departure_jumps", leavings & (at(speeds, levels[1:]) > 0)[:, :, None], allowed[:-1], 1)
        return cls(speeds=speeds, switching=switching, allowed=allowed, admits=admits, **given)

    @property
    def states(self) -> int:
        return self.speeds.shape[1]

    @cached_property
    def size_phases(self) -> tuple[Array, Array]:
        form = self.service._phase_type()
        assert form is not None
        return form

    @cached_property
    def cyclic(self) -> bool:
        """Whether the chain can go round in nearly regular cycles, as one that only steps to neighbours cannot."""
        jumps = (self.arrival_jumps + self.departure_jumps).any(axis=0) & ~np.eye(self.states, dtype=bool)
        before, after = np.nonzero(self.switching.any(axis=0))
        return bool((abs(before - after) > 1).any() or jumps.any() or len(self.size_phases[0]) > 2)

    def admission_rates(self, number: Array) -> Array:
        has_room = number < (self.capacity or np.inf)
        return at(self.arrival_rates, number) * at(self.admits, number) * has_room[:, None]

    def blocks(self, number: int) -> tuple[Array, Array, Array]:
        """Return the rates up from this level, within it and down from it, for exponential sizes and no limit."""
        up = at(self.arrival_rates, number)[:, None] * at(self.arrival_jumps, number)
        down = at(self.speeds, number)[:, None] * at(self.departure_jumps, number) * (number > 0) / self.service.mean()
        switching = at(self.switching, number)
        return up, switching - np.diag((up + switching + down).sum(axis=1)), down

    def station(self, load: float | None) -> Station:
        """Describe the system to the simulator, which thins one stream of arrivals and one clock for each state."""
        peak, leaving = self.arrival_rates.max(), self.switching.sum(axis=2)
        clocks = leaving.max(axis=0)
        environment = Environment(
            holding=[Exponential(rate) if rate else None for rate in clocks],
            transitions=self.switching + (clocks - leaving)[:, :, None] * np.eye(self.states),
            speeds=self.speeds,
            arrival_shares=self.arrival_rates / (peak or 1),
            admits=self.admits,
            arrival_jumps=self.arrival_jumps,
            departure_jumps=self.departure_jumps,
        )
        return Station(
            arrivals=Exponential(peak) if peak else None,
            service=self.service,
            discipline="ps",
            capacity=self.capacity,
            environment=environment,
            load=load,
        )


def _stay_inside(name: str, moves: Array, allowed: Array, first: int) -> None:
    if (outside := moves & ~allowed[:, None, :]).any():
        number, state, target = np.argwhere(outside)[0]
        raise ValueError(
            f"allowed must hold wherever {name} lead (by default the state stays), but with {number + first} present "
            f"they lead from state {state} to state {target}, where it does not"
        )


class Grid:
    """The states of the chain with at most ``most`` jobs, beside so many ``permanent`` ones that never finish.

    A crowd counts the jobs in each phase of their size. Arrays have a row for each crowd and a column for each state
    of the environment, and the generator numbers their entries row by row.
    """

    def __init__(self, rules: Rules, most: int, permanent: int = 0) -> None:
        phases = len(rules.size_phases[0])
        arguments.state_count(f"a chain of {most:,} jobs", comb(most + phases, phases) * rules.states, MOST_STATES)
        crowds = np.arange(most + 1)[:, None]
        for _ in range(phases - 1):  # split the last count in every way
            ways = crowds[:, -1] + 1
            moved = np.arange(ways.sum()) - np.repeat(np.cumsum(ways) - ways, ways)
            crowds = np.column_stack([np.repeat(crowds, ways, axis=0), moved])
            crowds[:, -2] -= moved
        self.rules, self.crowds, self.most = rules, crowds, most
        self.number = crowds.sum(axis=1)
        self.present = self.number + permanent
        self.shares = at(rules.speeds, self.present) / np.maximum(self.present, 1)[:, None]
        self.allowed = at(rules.allowed, self.present)

    def position(self, crowds: Array) -> Array:
        """Return the rows of these crowds, which are in dictionary order of their sums from each phase on."""
        sums = np.cumsum(crowds[:, ::-1], axis=1)
        rows = np.zeros(len(crowds), int)
        for phase, total in enumerate(sums.T):
            ways = np.ones(len(crowds), int)
            for k in range(phase + 1):
                ways = ways * (total + k) // (k + 1)
            rows += ways
        return rows

    def progress(self) -> list[tuple[int, Array, float]]:
        """List the steps of a job: its phase, the change to the crowd, and the rate per unit of service."""
        rates = self.rules.size_phases[1]
        units = np.eye(len(rates), dtype=int)
        onward = [(p, units[q] - units[p], rates[p, q]) for p, q in np.argwhere(rates > 0)]
        ends = -rates.sum(axis=1)
        return onward + [(p, -units[p], ends[p]) for p in np.flatnonzero(ends > -1e-14 * rates.diagonal())]

    def _moves(self, change: Array, rates: Array, jumps: Array) -> tuple[Array, Array, Array]:
        """Return the sources, targets and rates of one kind of event, which changes the crowd and the state."""
        rows, states = np.flatnonzero(rates.any(axis=1)), self.rules.states
        before, after = np.nonzero(jumps.any(axis=0))
        values = (rates * self.allowed)[rows][:, before] * at(jumps[:, before, after], self.present[rows])
        sources = rows[:, None] * states + before
        targets = self.position(self.crowds[rows] + change)[:, None] * states + after
        return sources[values > 0], targets[values > 0], values[values > 0]

    @cached_property
    def rates(self) -> Any:
        """The sparse matrix of the rates between different states."""
        from scipy import sparse

        rules, initial = self.rules, self.rules.size_phases[0]
        units, unchanged = np.eye(len(initial), dtype=int), np.eye(rules.states)[None]
        admissions = rules.admission_rates(self.present) * (self.number < self.most)[:, None]
        moves = [self._moves(0 * units[0], np.ones(self.shares.shape), rules.switching)]
        moves += [self._moves(units[p], admissions * initial[p], rules.arrival_jumps) for p in np.flatnonzero(initial)]
        for phase, change, rate in self.progress():
            jumps = rules.departure_jumps if change.sum() else unchanged
            moves.append(self._moves(change, self.shares * self.crowds[:, [phase]] * rate, jumps))
        sources, targets, values = map(np.concatenate, zip(*moves, strict=True))
        return sparse.csr_array((values, (sources, targets)), shape=(self.shares.size,) * 2)


def generator_of(rates: Any, exits: Array | float = 0.0) -> Any:
    from scipy import sparse

    return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1) + exits))


def closed_class(rates: Any) -> Array:
    """Mark the states to which the chain keeps returning."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(rates, connection="strong")
    sources, targets = (labels[ends] for ends in rates.nonzero())
    closed = np.setdiff1d(np.arange(count), sources[sources != targets])
    if len(closed) > 1:
        raise ValueError("the long run depends on the start: switching must let the states reach one another")
    return labels == closed[0]
