"""Markov chains with finitely many states, given by a dense or a sparse matrix."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...drawing.chains import plot_chain
from ...numerics import arguments
from ...numerics.arrays import Array
from ...numerics.frozen import Frozen
from ...numerics.sparse_chains import class_periods, passage, rate_matrix, transition_matrix
from ...numerics.sparse_stationary import communicating_classes, off_diagonal, sparse_stationary
from ...numerics.uniformization import TransitionPowers, check_steps, jump_matrix, transient_law
from ...probability.distribution import Seed, seeded
from ...probability.paths import MAX_JUMPS, SamplePath, initial_law, markov_walk, state_index, state_names, walk
from .. import display

if TYPE_CHECKING:
    from matplotlib.axes import Axes

State = int | str

_MOST_SQUARED = 2000  # states, in a matrix that is made dense and squared


class _Chain(Frozen):
    """What depends only on the arrows of the state diagram and the numbers on them."""

    names: tuple[str, ...] | None
    _moves: Any  # sparse: the transition matrix, or the generator without its diagonal

    @property
    def size(self) -> int:
        """The number of states."""
        return self._moves.shape[0]

    @cached_property
    def _classes(self) -> tuple[Array, Array]:
        return communicating_classes(self._moves)

    def classes(self) -> list[list[int]]:
        """Return the states in groups that can all reach one another, in the order of their first states."""
        labels = self._classes[0]
        groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
        return sorted(group.tolist() for group in groups)

    def closed_classes(self) -> list[list[int]]:
        """Return the classes that the chain never leaves. Their states are recurrent, and all others transient."""
        labels, closed = self._classes
        return [group for group in self.classes() if closed[labels[group[0]]]]

    @cached_property
    def _stationary(self) -> Array:
        return sparse_stationary(self._moves)

    def stationary(self) -> Array:
        """Return the long-run share of time in each state. There must be only one closed class."""
        return self._stationary.copy()

    def _passage(self, start: State, end: State) -> tuple[float, float]:
        first = state_index("start", start, self.size, self.names)
        return passage(self._moves, first, state_index("end", end, self.size, self.names))

    def hitting_probability(self, start: State, end: State) -> float:
        """Return the probability of ever reaching ``end`` from ``start``; for equal states, that of a return."""
        return self._passage(start, end)[0]

    def mean_first_passage(self, start: State, end: State) -> float:
        """Return the mean time to reach ``end`` from ``start``; for equal states, the mean time between entries.

        It is ``inf`` if the trip may never end.
        """
        return self._passage(start, end)[1]

    def _moves_from(self, state: int) -> tuple[Array, Array]:
        row = slice(*self._moves.indptr[state : state + 2])
        return self._moves.indices[row], self._moves.data[row]

    def _start(self, initial: Any, rng: np.random.Generator) -> int:
        return int(rng.choice(self.size, p=initial_law(initial, self.size, self.names)))

    def _worth_squaring(self, steps: float) -> bool:
        return self.size <= 60 or (self.size <= _MOST_SQUARED and steps > self.size**3 / 1000)

    def diagram(self, ax: Axes | None = None) -> Axes:
        """Draw the state diagram, and return the Axes. A large chain is shown in outline."""
        return plot_chain(self._moves, self.names, ax)

    def _repr_html_(self) -> str:
        return display.as_html(self, ())


@dataclass(frozen=True, eq=False, repr=False)
class DTMC(_Chain):
    """A Markov chain in discrete time, which steps from i to j with probability ``transitions[i][j]``.

    The matrix may be scipy.sparse. States count from 0, and may also be given ``names``. An ``initial`` is a state or
    a vector of probabilities. Exact; see Medhi, section 1.2.

    >>> weather = DTMC([[0.9, 0.1], [0.4, 0.6]], names=["dry", "wet"])
    >>> weather.transient(2, "dry"), weather.stationary()
    (array([0.85, 0.15]), array([0.8, 0.2]))
    """

    transitions: Any
    names: tuple[str, ...] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._check(transitions=transition_matrix)
        self._check(names=lambda _, names: state_names(names, self.transitions.shape[0]))

    @cached_property
    def _moves(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.transitions)

    @cached_property
    def period(self) -> int:
        """The greatest whole number that divides the length of every round trip from a recurrent state."""
        periods = np.unique(class_periods(self._moves, *self._classes)).tolist()
        if len(periods) > 1:
            raise ValueError(f"the chain has no single period: its closed classes have periods {periods}")
        return periods[0]

    def transient(self, n: ArrayLike, initial: Any = 0) -> Array:
        """Return the probability of each state after ``n`` steps; for several ``n``, one row for each."""
        counts = arguments.numeric("n", n)
        steps = [arguments.whole("n", count) for count in np.ravel(n).tolist()]
        law, done, laws = initial_law(initial, self.size, self.names), 0, {}
        for count in sorted(set(steps)):
            laws[count] = law = self._advance(law, count - done)
            done = count
        return np.reshape([laws[count] for count in steps], (*counts.shape, self.size))

    def _advance(self, law: Array, steps: int) -> Array:
        if self._worth_squaring(steps):
            power = self._moves.toarray()
            while steps:
                steps, odd = divmod(steps, 2)
                law, power = law @ power if odd else law, power @ power
                power /= power.sum(axis=1, keepdims=True)  # or rounding would double each time
            return law
        check_steps(steps)
        step = self._moves.T
        for _ in range(steps):
            law = step @ law
        return law

    def sample_path(self, steps: int, initial: Any = 0, seed: Seed = None) -> SamplePath:
        """Simulate so many steps. The path's ``states[n]`` is the state after n of them."""
        steps, rng = arguments.counting("steps", steps), seeded(seed)
        arguments.state_count("a path of so many steps", steps, MAX_JUMPS)
        times, states = walk(self._moves_from, lambda *_: 1.0, self._start(initial, rng), steps, rng)
        return SamplePath(times, states, steps, self.size, self.names)


@dataclass(frozen=True, eq=False, repr=False)
class CTMC(_Chain):
    """A Markov chain in continuous time, which jumps from i to j at rate ``generator[i][j]``. Each row sums to 0.

    The matrix may be scipy.sparse. States count from 0, and may also be given ``names``. An ``initial`` is a state or
    a vector of probabilities. Exact; see Medhi, sections 1.3 and 1.6.

    >>> machine = CTMC([[-2, 2], [3, -3]])
    >>> machine.transient(0.4, 0).round(3), machine.stationary()
    (array([0.654, 0.346]), array([0.6, 0.4]))
    """

    generator: Any
    names: tuple[str, ...] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._check(generator=rate_matrix)
        self._check(names=lambda _, names: state_names(names, self.generator.shape[0]))

    @cached_property
    def _moves(self) -> Any:
        return off_diagonal(self.generator)

    @cached_property
    def _fastest(self) -> float:
        return float(-self.generator.diagonal().min())

    @cached_property
    def _powers(self) -> TransitionPowers:
        return TransitionPowers(self.generator if isinstance(self.generator, np.ndarray) else self.generator.toarray())

    def transient(self, t: ArrayLike, initial: Any = 0) -> Array:
        """Return the probability of each state at time ``t``; for several times, one row for each."""
        points, law = arguments.times("t", t), initial_law(initial, self.size, self.names)
        times, position = np.unique(points.ravel(), return_inverse=True)
        if self._worth_squaring(self._fastest * times.max(initial=0)):
            laws = self._powers.laws(law, times)
        else:
            laws = np.array([law := transient_law(self.generator, law, gap) for gap in np.diff(times, prepend=0)])
        return laws[position].reshape(*points.shape, self.size)

    def jump_chain(self) -> DTMC:
        """Return the chain of the states visited, with the stays left out. A state that is never left repeats."""
        from scipy import sparse

        leaving = self._moves.sum(axis=1)
        stuck = 1.0 * (leaving == 0)
        jumps = sparse.diags_array(1 / (leaving + stuck)) @ self._moves + sparse.diags_array(stuck)
        return DTMC(jumps.toarray() if isinstance(self.generator, np.ndarray) else jumps, names=self.names)

    def uniformized(self, rate: float | None = None) -> DTMC:
        """Return the chain I + Q / ``rate``, seen at the ticks of a Poisson clock, by default the slowest possible."""
        rate = (self._fastest or 1.0) if rate is None else arguments.positive("rate", rate)
        if rate < self._fastest * (1 - 1e-12):
            raise arguments.refusal("rate", rate, f"be at least {self._fastest:.12g}, the highest rate out of a state")
        # A sparse matrix is divided through a reciprocal, which can leave a rounding error below 0.
        return DTMC(abs(jump_matrix(self.generator, max(rate, self._fastest))), names=self.names)

    def sample_path(self, horizon: float, initial: Any = 0, seed: Seed = None) -> SamplePath:
        """Simulate up to time ``horizon``, one exponential stay after another."""
        horizon, rng = arguments.positive("horizon", horizon), seeded(seed)
        times, states = markov_walk(self._moves_from, self._start(initial, rng), horizon, rng)
        return SamplePath(times, states, horizon, self.size, self.names)
