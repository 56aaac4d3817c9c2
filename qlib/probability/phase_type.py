"""Phase-type laws: the time until a Markov chain is absorbed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import arguments
from ..numerics.absorption import DenseAbsorption, SparseAbsorption, absorption
from ..numerics.arrays import Array, read_only
from ..numerics.frozen import Frozen
from .time import Steps, Time


class AbsorptionTime(Time):
    """The time to absorption of a chain that a model has built: unchecked, and dense or sparse.

    What ``initial`` lacks of 1 is an atom at 0. Absorption must be certain. Pass the rates of absorption as
    ``exits`` where they are tiny beside the other rates.
    """

    def __init__(self, initial: Array, generator: Any, exits: Array | None = None) -> None:
        self._chain = absorption(np.asarray(initial, float), generator, exits)

    @cached_property
    def _atoms(self) -> Steps:  # type: ignore[override]
        at_zero = 1 - self._chain.initial.sum()
        return Steps.merged([0], [at_zero if at_zero > 1e-14 else 0])

    def _sf(self, t: Array) -> Array:
        return self._chain.surviving(t)

    def _cdf(self, t: Array) -> Array:
        return self._chain.absorbed(t)

    def _pdf(self, t: Array) -> Array:
        return self._chain.density(t)

    def _lst(self, s: Array) -> Array:
        return self._atoms.sizes.sum() + self._chain.resolvent(s, self._chain.exits)

    def _tail_transform(self, s: Array) -> Array:
        return self._chain.resolvent(s, np.ones(len(self._chain.exits)))

    def _moment(self, k: int) -> float:
        weights = self._chain.initial
        for order in range(1, k + 1):
            weights = order * self._chain.occupation(weights)
        return float(weights.sum())

    def _mean_above(self, t: Array) -> Array:
        return self.mean() * self.residual().sf(t)

    def _mean_below(self, t: Array) -> Array:
        return self.mean() * self.residual().cdf(t)

    @cached_property
    def _residual(self) -> Time:
        chain = self._chain
        return AbsorptionTime(chain.occupation(chain.initial) / self.mean(), chain.generator, chain.exits)

    def _phase_type(self) -> tuple[Array, Array] | None:
        return (self._chain.initial, self._chain.generator) if isinstance(self._chain, DenseAbsorption) else None

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        chain = self._chain
        if isinstance(chain, SparseAbsorption):
            return super()._sample(rng, size)
        rates, absorbed = -chain.generator.diagonal(), len(chain.exits)
        thresholds = np.cumsum(chain.generator + np.diag(rates), axis=1) / rates[:, None]
        times, state = np.zeros(size), np.searchsorted(np.cumsum(chain.initial), rng.random(size), side="right")
        running = np.arange(size)
        while (alive := state < absorbed).any():
            running, state = running[alive], state[alive]
            times[running] += rng.standard_exponential(len(state)) / rates[state]
            draws, following = rng.random(len(state)), np.zeros(len(state), int)
            for column in thresholds.T:
                following += draws >= column[state]
            state = following
        return times


@dataclass(frozen=True, eq=False, repr=False, init=False)
class PhaseType(Frozen, AbsorptionTime):
    """The time until a Markov chain leaves its phases.

    It starts in phase i with probability ``initial[i]``; what these lack of 1 is the chance of a time of 0.
    ``generator[i][j]`` is the rate from phase i to j, and what a row lacks of 0 is the rate of finishing.

    >>> PhaseType([1, 0], [[-2, 2], [0, -4]]).mean()
    0.75
    """

    initial: Array
    generator: Array

    def __init__(self, initial: ArrayLike, generator: ArrayLike) -> None:
        start = arguments.nonnegative_vector("initial", initial)
        rates = arguments.subgenerator_matrix("generator", generator)
        total = start.sum()
        if not 0 < total <= 1 + arguments.SUM_TOLERANCE:
            raise arguments.refusal("initial", start, f"sum to more than 0 and at most 1 (it sums to {total:.10g})")
        if len(start) != len(rates):
            raise arguments.refusal("initial", start, f"have one entry for each of the generator's {len(rates)} rows")
        _check_absorption(rates)
        object.__setattr__(self, "initial", read_only(start / total) if total > 1 - arguments.SUM_TOLERANCE else start)
        object.__setattr__(self, "generator", rates)

    @cached_property
    def _chain(self) -> DenseAbsorption | SparseAbsorption:  # type: ignore[override]
        return absorption(self.initial, self.generator)


def _check_absorption(generator: Array) -> None:
    finishing = -generator.sum(axis=1) > -1e-14 * generator.diagonal()
    while (more := ~finishing & (generator[:, finishing] > 0).any(axis=1)).any():
        finishing |= more
    if not finishing.all():
        raise ValueError(
            f"generator must lead from every phase to the end, but phase {np.argmin(finishing)} never finishes"
        )


@dataclass(frozen=True, eq=False, repr=False, init=False)
class HyperExponential(Frozen, Time):
    """With probability ``probs[i]``, an exponential time of rate ``rates[i]``. It varies more than an exponential.

    >>> round(HyperExponential([0.9, 0.1], [9, 1 / 9]).scv(), 3)
    15.222
    """

    probs: Array
    rates: Array

    def __init__(self, probs: ArrayLike, rates: ArrayLike) -> None:
        object.__setattr__(self, "probs", arguments.probability_vector("probs", probs))
        object.__setattr__(self, "rates", arguments.positive_vector("rates", rates))
        if len(self.probs) != len(self.rates):
            raise arguments.refusal("rates", rates, f"have one entry for each of the {len(self.probs)} probs")

    def _sf(self, t: Array) -> Array:
        return np.exp(-np.outer(t, self.rates)) @ self.probs

    def _cdf(self, t: Array) -> Array:
        return -np.expm1(-np.outer(t, self.rates)) @ self.probs

    def _pdf(self, t: Array) -> Array:
        return np.exp(-np.outer(t, self.rates)) @ (self.probs * self.rates)

    def _lst(self, s: Array) -> Array:
        return self.rates / np.add.outer(s, self.rates) @ self.probs

    def _tail_transform(self, s: Array) -> Array:
        return 1 / np.add.outer(s, self.rates) @ self.probs

    def _moment(self, k: int) -> float:
        return math.factorial(k) * float(self.probs @ self.rates**-k)

    def _mean_above(self, t: Array) -> Array:
        return np.exp(-np.outer(t, self.rates)) @ (self.probs / self.rates)

    @cached_property
    def _residual(self) -> Time:
        return HyperExponential(self.probs / self.rates / self.mean(), self.rates)

    def _phase_type(self) -> tuple[Array, Array]:
        return self.probs, np.diag(-self.rates)

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        branch = np.searchsorted(np.cumsum(self.probs[:-1]), rng.random(size), side="right")
        return rng.standard_exponential(size) / self.rates[branch]
