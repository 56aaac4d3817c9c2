"""The birth and death chain of a queue with exponential times."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.arguments import state_count
from ...numerics.arrays import Array

NEGLIGIBLE = 700.0  # a weight this far down, in natural logarithms, is about to underflow


@dataclass(frozen=True)
class Ladder:
    """The rates up and down from each number present. Births never rise with the number, and deaths never fall."""

    arrival_rate: float  # of each idle source, if there is a population
    service_rate: float
    servers: float
    _: KW_ONLY
    top: float = math.inf
    population: int | None = None
    patience_rate: float = 0.0
    balk_probability: float = 0.0

    def joining(self, n: ArrayLike) -> Array:
        """Return the birth rates in units of ``arrival_rate``."""
        n = np.asarray(n)
        sources = 1.0 if self.population is None else self.population - n
        return sources * (1 - self.balk_probability * (n >= self.servers)) * (n < self.top)

    def births(self, n: ArrayLike) -> Array:
        return self.arrival_rate * self.joining(n)

    def services(self, n: ArrayLike) -> Array:
        return self.service_rate * np.minimum(n, self.servers)

    def quits(self, n: ArrayLike) -> Array:
        return self.patience_rate * np.maximum(np.subtract(n, self.servers), 0)

    def deaths(self, n: ArrayLike) -> Array:
        return self.services(n) + self.quits(n)

    def ratios(self, last: int) -> Array:
        """Return the ratios of successive equilibrium probabilities, for the states from 0 to ``last``."""
        state_count("this queue", last + 1)
        return self.births(np.arange(last)) / self.deaths(np.arange(1, last + 1))

    @property
    def flat(self) -> bool:
        """Whether the ladder goes on for ever with the rates that it has at ``servers``."""
        return math.isinf(self.top) and math.isfinite(self.servers) and not self.patience_rate

    @property
    def plain(self) -> bool:
        """Whether every arrival of a Poisson process is served in the end."""
        return math.isinf(self.top) and not self.patience_rate and not self.balk_probability

    def reach(self, start: int, limit: float, drop: float = NEGLIGIBLE) -> int:
        """Go from ``start`` towards ``limit``, up or down, and return the last state worth keeping.

        The next one has an equilibrium weight below exp(-drop) times the largest on the way.
        """
        step, size = 1 if limit > start else -1, 256
        while True:
            n = start + step * np.arange(int(min(size, abs(limit - start))))
            lower = np.minimum(n, n + step)
            with np.errstate(divide="ignore"):
                logs = step * np.cumsum(np.log(self.births(lower) / self.deaths(lower + 1)))
            faded = logs < np.maximum.accumulate(np.maximum(logs, 0)) - drop
            if faded.any():
                return int(n[faded.argmax()])
            if len(n) < size or (self.flat and step > 0 and self.births(self.servers) >= self.deaths(self.servers)):
                return int(limit)
            size *= 4
            state_count("this queue", min(size, abs(limit - start)))
