"""Semi-Markov processes: a Markov chain says where to go, and any law says how long it takes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..drawing.chains import plot_chain
from ..numerics import arguments
from ..numerics.arrays import Array, read_only
from ..numerics.frozen import Frozen
from ..numerics.sparse_stationary import sparse_stationary
from .distribution import Seed, seeded
from .inputs import delay_law
from .paths import SamplePath, draws, initial_law, state_names, walk
from .time import Time

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, init=False)
class SemiMarkov(Frozen):
    """A process that jumps from i to j with probability ``transitions[i][j]``, after a stay of law ``holding[i][j]``.

    The law of an impossible jump may be None, and one law in place of a row serves for all of that row. As an arrival
    process, each jump is an arrival and its state is the arrival's type. Exact; see Medhi, sections 1.8 and 1.9.

    >>> from qlib import Deterministic, Uniform
    >>> machine = SemiMarkov([[0, 1], [1, 0]], [Uniform(1, 3), Deterministic(0.5)])
    >>> machine.time_fractions(), machine.rate
    (array([0.8, 0.2]), 0.8)
    """

    transitions: Array
    holding: tuple[tuple[Time | None, ...], ...]
    names: tuple[str, ...] | None = None

    def __init__(self, transitions: ArrayLike, holding: Any, *, names: Any = None) -> None:
        matrix = arguments.stochastic_matrix("transitions", transitions)
        object.__setattr__(self, "transitions", matrix)
        object.__setattr__(self, "holding", _holding_laws(holding, matrix))
        object.__setattr__(self, "names", state_names(names, len(matrix)))

    @cached_property
    def _visits(self) -> Array:
        """The share of the jumps that land in each state."""
        return read_only(sparse_stationary(self.transitions))

    @cached_property
    def _time_per_jump(self) -> Array:
        """Each state's part in the mean time between jumps."""
        means = np.array([[law.mean() if law else 0.0 for law in row] for row in self.holding])
        times = self._visits * (self.transitions * means).sum(axis=1)
        if not times.any():
            raise ValueError("holding must let time pass, but every stay that recurs has length 0")
        return read_only(times)

    @property
    def rate(self) -> float:
        """The number of jumps per unit time, in the long run."""
        return float(1 / self._time_per_jump.sum())

    def time_fractions(self) -> Array:
        """Return the long-run share of time in each state: its share of the visits, weighted by its mean stay."""
        return self._time_per_jump / self._time_per_jump.sum()

    def sample_path(self, horizon: float, initial: Any = 0, seed: Seed = None) -> SamplePath:
        """Simulate up to time ``horizon``, from the beginning of a stay in ``initial``."""
        horizon, rng, size = arguments.positive("horizon", horizon), seeded(seed), len(self.transitions)
        stays = {
            (i, j): draws(partial(law._sample, rng))
            for i, row in enumerate(self.holding)
            for j, law in enumerate(row)
            if law
        }
        start = int(rng.choice(size, p=initial_law(initial, size, self.names)))
        times, states = walk(
            lambda i: (np.arange(size), self.transitions[i]), lambda i, j, _: next(stays[i, j]), start, horizon, rng
        )
        return SamplePath(times, states, horizon, size, self.names)

    def diagram(self, ax: Axes | None = None) -> Axes:
        """Draw the states and the probabilities of the jumps, and return the Axes."""
        from scipy import sparse

        return plot_chain(sparse.csr_array(self.transitions), self.names, ax)


def _holding_laws(holding: Any, transitions: Array) -> tuple[tuple[Time | None, ...], ...]:
    size, listed = len(transitions), list | tuple | np.ndarray
    rows = [row if isinstance(row, listed) else [row] * size for row in holding] if isinstance(holding, listed) else []
    if len(rows) != size or any(len(row) != size for row in rows):
        raise arguments.refusal("holding", holding, f"have {size} rows, each of one law or of {size}")
    return tuple(
        tuple(_stay(f"holding[{i}][{j}]", law, transitions[i, j] > 0) for j, law in enumerate(row))
        for i, row in enumerate(rows)
    )


def _stay(name: str, value: Any, possible: bool) -> Time | None:
    if value is None and not possible:
        return None
    law = delay_law(name, value)
    if np.isinf(law.mean()):
        raise arguments.refusal(name, law, "have a finite mean")
    return law
