"""The time that a Markov chain needs to earn a given amount, when it earns at a rate that depends on its state."""

import math
from functools import cached_property

import numpy as np
from scipy import linalg

from ..numerics.arguments import state_count
from ..numerics.arrays import Array, in_blocks
from ..numerics.pencil import Pencil, invert_analytic
from .by_size import CostlyTime
from .steps import Corners
from .time import Steps

_DENSE_STATES, _MOST_STATES = 48, 40_000
_SAME_RATE = 1e-11


class EarningTime(CostlyTime):
    """The time until the integral of ``rates[state]`` reaches ``amount``, for a chain with the law ``start``.

    Moments are good to about 1e-9. The tail is good to about 1e-8 for a small chain, and 1e-4 beside a kink or for a
    large one. Unless the chain is ``complete``, it is cut from a larger one, and its least rate sets no bound.
    The moments of a ``cyclic`` chain may oscillate in the amount, and take a slower method.
    """

    def __init__(
        self, start: Array, generator: Pencil, rates: Array, amount: float, complete: bool, cyclic: bool
    ) -> None:
        self._cyclic = cyclic
        self._start, self._generator, self._rates, self._amount = start, generator, rates, amount
        fastest, self._longest = amount / rates.max(), amount / rates[rates > 0].min()
        states, work = len(rates), len(rates) * (generator.width + 4)
        most = 3584 if states <= 16 else 896 if states <= _DENSE_STATES else 224 if work < 2500 else 112
        super().__init__(
            lst=lambda s: in_blocks(self._excess_lst, s, 16 * min(states, _DENSE_STATES) ** 2),
            moment=self._raw_moment,
            corners=Corners(),
            shift=fastest,
            support=(fastest, self._longest if complete and rates.all() else math.inf),
            terms=lambda _: (0, most),
        )
        del self._atoms, self._jumps  # they are found on first use

    def _raw_moment(self, k: int) -> float:
        """Invert k! start (θR - G)^-k 1 / θ, the transform of the moment in the amount."""

        def transform(theta: complex) -> complex:
            solve, values = self._generator.solver(theta * self._rates), np.ones(len(self._rates), complex)
            for order in range(1, k + 1):
                values = order * solve(values)
            return self._start @ values / theta

        return invert_analytic(
            lambda points: np.array([transform(theta) for theta in points]), self._amount, self._cyclic
        )

    def _excess_lst(self, s: Array) -> Array:
        chain, rates, amount = self._generator, self._rates, self._amount
        state_count("the distribution given the size, unlike its moments,", len(rates), _MOST_STATES)
        killings = np.outer(s, 1 - rates / rates.max())
        # Times beyond 12 / Re s are damped away, so their oscillations need not be followed.
        turns = abs(s) * self._longest / np.maximum(1, s.real * self._longest / 12)
        if len(rates) <= _DENSE_STATES:
            events = min(-chain.matrix.diagonal().min() * self._longest, 4000)
            doublings = math.ceil(math.log2(4 + (turns.max() + events) / 4))
            return chain.evolve_by_squaring(rates, killings, amount, doublings) @ self._start
        steps = 4 + (turns / 8).astype(int)
        return np.array(
            [chain.evolve(rates, row, amount, n) @ self._start for row, n in zip(killings, steps, strict=True)]
        )

    @cached_property
    def _corners(self) -> Corners:
        order = np.argsort(self._rates)
        ranked, matrix = self._rates[order], self._generator.matrix
        firsts = np.flatnonzero(np.diff(ranked, prepend=0) > _SAME_RATE * ranked)
        points, masses, jumps = [], [], []
        for first, group in zip(firsts, np.split(order, firsts)[1:], strict=True):
            length = self._amount / ranked[first]
            if len(group) == 1 and self._leaving[group[0]] * length > 32:
                continue
            rows = matrix[group]
            if rows[:, group].sum(axis=1).max() * length > -32:
                mass, jump = self._corner(group, rows.toarray(), length)
                points.append(length), masses.append(mass), jumps.append(jump)  # type: ignore[func-returns-value]
        return Corners(Steps.merged(points, masses), Steps.merged(points, jumps))

    @cached_property
    def _leaving(self) -> Array:
        return -self._generator.matrix.diagonal()

    def _corner(self, group: Array, rows: Array, length: float) -> tuple[float, float]:
        """Return the atom made by staying among states of one rate, and the jump of the density beside it.

        The jump comes from one brief visit to another state: at the start, on the way, or at the end.
        """
        size, ratios = len(group), self._rates / self._rates[group[0]]
        ratios[group] = math.inf
        stretch = 1 / (1 - ratios)
        ratios[group] = 0
        within, entering = rows[:, group], self._generator.matrix[:, group]
        visits = (rows * stretch) @ entering
        paths = linalg.expm(length * np.block([[within, visits], [np.zeros_like(within), within]]))
        staying, start = paths[:size, :size], self._start[group]
        early = ((self._start * stretch) @ entering) @ staying.sum(axis=1)
        late = start @ staying @ (rows @ (stretch * ratios))
        return max(0.0, start @ staying.sum(axis=1)), early + start @ paths[:size, size:].sum(axis=1) + late

    @cached_property
    def _atoms(self) -> Steps:  # type: ignore[override]
        return self._corners.atoms

    @cached_property
    def _jumps(self) -> Steps:  # type: ignore[override]
        return self._corners.jumps
