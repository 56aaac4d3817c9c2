"""The sample path of a run: what became of its first customers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics import arguments

OUTCOMES = ("served", "abandoned", "lost", "present")


@dataclass(frozen=True, repr=False, eq=False)
class Path:
    """The first customers of a run, in order of arrival, from time 0: backlog and warm-up included.

    ``start`` is when service first began and ``departure`` when the customer left, for whatever reason; each is ``inf``
    if it never happened. ``service`` is the work that the customer brought. The number present is ``number[k]`` from
    ``times[k]`` until the next of those times, or ``end``.
    """

    arrival: np.ndarray
    start: np.ndarray
    departure: np.ndarray
    service: np.ndarray
    outcome_code: np.ndarray
    customer_class: np.ndarray
    times: np.ndarray
    number: np.ndarray
    end: float

    def __len__(self) -> int:
        return len(self.arrival)

    @property
    def outcome(self) -> np.ndarray:
        """For each customer ``"served"``, ``"abandoned"``, ``"lost"``, or ``"present"`` at the end of the run."""
        return np.array(OUTCOMES)[self.outcome_code]

    @property
    def wait(self) -> np.ndarray:
        """The time until service began or the customer left: 0 if lost, ``inf`` if still waiting."""
        return np.minimum(self.start, self.departure) - self.arrival

    @property
    def sojourn(self) -> np.ndarray:
        """The time until the customer left: 0 if lost, ``inf`` if still present."""
        return self.departure - self.arrival

    def number_at(self, t: Any) -> Any:
        """The number present just after time ``t``, a number or an array."""
        instants = arguments.numeric("t", t)
        if ((instants < 0) | (instants > self.end)).any():
            raise arguments.refusal("t", t, f"lie within the recorded path, from 0 to {self.end:g}")
        return self.number[np.searchsorted(self.times, instants, side="right") - 1]

    def to_frame(self) -> Any:
        """The customers as a pandas DataFrame."""
        import pandas as pd

        names = ("arrival", "start", "departure", "service", "wait", "sojourn", "outcome", "customer_class")
        return pd.DataFrame({name: getattr(self, name) for name in names}).rename_axis("customer")

    def plot(self, ax: Any = None, until: float | None = None, **style: Any) -> Any:
        """Draw the number present up to time ``until`` (by default about 200 changes), and return the Axes."""
        from ..drawing.paths import plot_steps

        if until is None:
            until = self.times[200] if len(self.times) > 200 else self.end
        else:
            until = min(arguments.positive("until", until), self.end)
        return plot_steps(ax, self.times, self.number, until, **style)

    def timeline(self, ax: Any = None, customers: int = 20) -> Any:
        """Draw a bar for each of the first customers, waiting and then in service, and return the Axes."""
        from ..drawing.paths import plot_timeline

        first = slice(arguments.counting("customers", customers))
        outcome = np.array(OUTCOMES)[self.outcome_code[first]]
        return plot_timeline(ax, self.arrival[first], self.start[first], self.departure[first], outcome, self.end)

    def __repr__(self) -> str:
        return f"<path of {len(self):,} customers, from time 0 to {self.end:.6g}>"
