"""Sample paths of processes that jump from state to state. They are drawn from the definition, with no formula."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..drawing.paths import plot_steps
from ..numerics import arguments
from ..numerics.arrays import Array, read_only, shaped_like

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_JUMPS = 20_000_000

Moves = Callable[[int], tuple[ArrayLike, ArrayLike]]


@dataclass(frozen=True, eq=False, repr=False)
class SamplePath:
    """One history up to ``horizon``: the process enters ``states[k]`` at ``times[k]``, and ``times[0]`` is 0."""

    times: Array
    states: Array
    horizon: float
    size: int = 0  # the number of states, where that is finite
    names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        read_only(self.times)
        read_only(self.states)

    @property
    def events(self) -> Array:
        """The times of the jumps."""
        return self.times[1:]

    def at(self, t: ArrayLike) -> Any:
        """Return the state at each time ``t``."""
        times = arguments.numeric("t", t)
        if ((times < 0) | (times > self.horizon)).any():
            raise arguments.refusal("t", t, f"lie between 0 and the path's horizon, {self.horizon:g}")
        return shaped_like(self.states[np.searchsorted(self.times, times.ravel(), side="right") - 1], times)

    def time_fractions(self) -> Array:
        """Return the share of the time spent in each state."""
        return np.bincount(self.states, np.diff(self.times, append=self.horizon), self.size) / self.horizon

    def plot(self, ax: Axes | None = None, *, until: float | None = None, **style: Any) -> Axes:
        """Draw the state against time, and return the Axes. ``style`` goes to matplotlib."""
        end = self.horizon if until is None else min(arguments.positive("until", until), self.horizon)
        ax = plot_steps(ax, self.times, self.states, end, **style)
        ax.set_ylabel("state")
        if self.names:
            ax.set_yticks(range(len(self.names)), self.names, parse_math=False)
        return ax

    def __repr__(self) -> str:
        return f"<sample path with {len(self.events):,} jumps up to time {self.horizon:g}>"


def draws(sample: Callable[[int], Array]) -> Iterator[float]:
    """Yield random values one by one, though drawn in growing blocks, which is far quicker."""
    size = 16
    while True:
        yield from sample(size).tolist()
        size = min(2 * size, 4096)


def walk(
    moves: Moves, stay: Callable[[int, int, float], float], start: int, horizon: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the times and states of a path. ``moves(state)`` gives the next states, and weights for the choice.

    ``stay(state, following, total_weight)`` gives the time until the jump. A state with no weight is never left.
    """

    @cache
    def choices(state: int) -> tuple[list[int], list[float], float]:
        targets, weights = moves(state)
        thresholds = np.cumsum(weights).tolist() or [0.0]
        return np.asarray(targets).tolist(), thresholds[:-1], thresholds[-1]

    times, states, state, now = [0.0], [start], start, 0.0
    for uniform in draws(rng.random):
        targets, thresholds, total = choices(state)
        if not total:
            break
        following = targets[bisect_right(thresholds, uniform * total)]
        now += stay(state, following, total)
        if now > horizon:
            break
        if len(times) > MAX_JUMPS:
            raise ValueError(f"the path has made {MAX_JUMPS:,} jumps by time {now:.6g}: choose a shorter horizon")
        times.append(now)
        states.append(state := following)
    return np.array(times), np.array(states)


def markov_walk(moves: Moves, start: int, horizon: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Walk with exponential stays, taking the weights of ``moves`` as rates."""
    clocks = draws(rng.standard_exponential)
    return walk(moves, lambda state, following, rate: next(clocks) / rate, start, horizon, rng)


def initial_law(initial: Any, size: int, names: tuple[str, ...] | None = None) -> Array:
    """Check an ``initial`` state, or a vector of probabilities, and return the vector."""
    if np.isscalar(initial) or initial is None or getattr(initial, "ndim", 1) == 0:
        return np.eye(1, size, state_index("initial", initial, size, names))[0]
    law = arguments.probability_vector("initial", initial)
    if len(law) != size:
        raise arguments.refusal("initial", initial, f"be a state, or a probability for each of the {size} states")
    return law


def state_index(name: str, state: Any, size: int, names: tuple[str, ...] | None = None) -> int:
    """Check a state, given by its number or its name."""
    if names and isinstance(state, str):
        return names.index(arguments.one_of(names)(name, state))
    index = arguments.whole(name, state)
    if index >= size:
        raise arguments.refusal(name, state, f"be one of the states 0 to {size - 1}")
    return index


def state_names(names: Any, size: int) -> tuple[str, ...] | None:
    """Check the ``names`` of a chain's states."""
    if names is None:
        return None
    listed = tuple(names) if isinstance(names, list | tuple | np.ndarray) else ()
    if not (all(isinstance(name, str) for name in listed) and len(listed) == len(set(listed)) == size):
        raise arguments.refusal("names", names, f"be a list of {size} different strings, one for each state")
    return tuple(map(str, listed))
