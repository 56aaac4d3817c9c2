"""The wait before phase-type service, which is phase-type itself whatever the arrivals are."""

import numpy as np

from ..numerics.arrays import Array, Function
from ..numerics.errors import ConvergenceError
from ..probability.phase_type import AbsorptionTime

_MOST_ROUNDS, _NUDGE = 200, 1e-7


def ladder_phases(generator: Array, exits: Array, after_gap: Function) -> Array:
    """Return the least X with X = after_gap(generator + exits @ X), for one server below full load.

    Read the work that an arrival finds as a chain of service phases, the latest customer's first. It moves by
    ``generator`` within a service, which ends at the rates ``exits`` (one column for each type of arrival). Row i of X
    is the law of the phase in which the work found by an arrival of type i begins, so that wait is phase-type with
    initial vector X[i] and generator ``generator + exits @ X`` (Asmussen, 1992).

    ``after_gap`` takes a stack of such generators Q and returns a stack shaped like X: the phase after the previous
    customer's service has run by Q for one gap. With renewal arrivals that is ``initial @ matrix_lst(gap, -Q)``.
    Plain iteration from 0 gives way to Newton's method as soon as it is slow; both rise to the least solution.
    """
    phases, slow, before = np.zeros(exits.shape[::-1]), False, np.inf
    nudges = -_NUDGE * np.eye(phases.size).reshape(-1, *phases.shape)
    for _ in range(_MOST_ROUNDS):
        images = after_gap(generator + exits @ np.concatenate([phases[None], phases + nudges[: slow * phases.size]]))
        change = images[0] - phases
        if slow:
            jacobian = (images[0] - images[1:]).reshape(phases.size, -1).T / _NUDGE
            change = np.linalg.solve(np.eye(phases.size) - jacobian, change.ravel()).reshape(phases.shape)
        phases, size = np.maximum(phases + change, 0), abs(change).sum()
        if size <= 1e-15 * phases.sum() or (before <= size < 1e-9 * phases.sum() + 1e-15):
            return phases
        slow, before = slow or size > max(0.3 * before, 1e-9), size if slow or size <= 0.3 * before else np.inf
    raise ConvergenceError("the phases of the wait did not settle: the load is too near 1")


def wait_for_departures(found: Array, ratio: Array, moves: Array, departures: Array) -> AbsorptionTime:
    """Return the wait of a renewal arrival while all servers work, when they form a Markov chain of phases.

    The phases change at the rates ``moves`` (with the diagonal) and, when a customer leaves, ``departures``. An arrival
    finds n waiting, by phase, with probability ``found @ ratio^n``; otherwise a server is free. The density is then
    ``found @ expm((moves + ratio @ departures) t) @ leaving`` (Sengupta, 1989), which is rescaled into a chain.
    """
    rates, leaving = moves + ratio @ departures, departures.sum(axis=1)
    weights = np.linalg.solve(-rates, leaving)
    return AbsorptionTime(found * weights, rates * weights / weights[:, None], leaving / weights)
