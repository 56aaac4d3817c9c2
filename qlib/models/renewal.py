"""Poisson and renewal processes (Medhi, sections 1.5 and 1.7)."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..drawing.paths import plot_events
from ..numerics import arguments
from ..numerics.arrays import shaped_like
from ..numerics.errors import ConvergenceError
from ..probability import recurrence
from ..probability.batches import batch_law
from ..probability.compound import compound_count
from ..probability.count import Count
from ..probability.counts import PoissonCount
from ..probability.distribution import Seed, seeded
from ..probability.inputs import delay_law, time_law
from ..probability.paths import MAX_JUMPS, SamplePath
from ..probability.renewal import HAIR, RenewalFunction, renewal_count
from ..probability.time import Time
from .base import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIECES = 200  # a rate is integrated piece by piece, so that a short rush is not overlooked


def poisson_count(*, rate: Any, t: float, batch: Any = None) -> Count:
    """Return the law of the number of arrivals of a Poisson process in (0, ``t``].

    ``rate`` is a number, a function of time, or a law from which the rate is drawn once. With a ``batch`` law, each
    event brings so many arrivals. Exact; see Medhi, section 1.5.

    >>> round(poisson_count(rate=2, t=10).pmf(20), 4)
    0.0888
    >>> poisson_count(rate=2, t=2, batch={1: 0.5, 3: 0.5}).var()
    20.0
    """
    t = arguments.nonnegative("t", t)
    if isinstance(rate, Time) or hasattr(rate, "dist"):
        events = delay_law("rate", rate).poisson_count(t)
    else:
        events = PoissonCount(_integrated(rate, t) if callable(rate) else arguments.nonnegative("rate", rate) * t)
    return events if batch is None else compound_count(events, batch_law("batch", batch))


def _integrated(rate: Callable[[float], float], t: float) -> float:
    from scipy.integrate import quad

    def checked(time: float) -> float:
        return arguments.nonnegative(f"rate({time:.6g})", rate(time))

    breaks = np.linspace(0, t, _PIECES + 1)[1:-1] if t else None
    total, error, *_ = quad(checked, 0, t, points=breaks, limit=100 * _PIECES, epsabs=0, epsrel=1e-11, full_output=True)
    if not error <= 1e-7 * total < math.inf:
        raise ConvergenceError(f"the rate could not be integrated up to t = {t:g}: it is too rough, or unbounded")
    return total


class Renewal(Model):
    """Events separated by independent gaps of law ``interarrival``. The first gap begins at time 0.

    The long-run laws are exact. Results at a time t are exact for exponential gaps and gaps on a lattice, as are all
    but the age for phase-type gaps and the counts for gamma gaps. The rest come from a grid: counts to about 1e-8, age
    and residual to about 1e-6, and all to about 1e-4 for measured gaps that lie on no lattice and for gaps that mix
    atoms with a density. See Medhi, section 1.7.

    >>> from qlib import Erlang
    >>> buses = Renewal(interarrival=Erlang(2, 2))
    >>> round(buses.renewal_function(1.5), 4), round(buses.residual.mean(), 4)
    (1.2506, 0.75)
    """

    interarrival: Time

    _shown = ("rate", "interarrival", "spread", "residual")

    def __post_init__(self) -> None:
        self._check(interarrival=time_law)

    @property
    def rate(self) -> float:
        """The events per unit time, in the long run."""
        return 1 / self.interarrival.mean()

    def count(self, t: float) -> Count:
        """Return the law of the number of events up to and including time ``t``, the origin not counted."""
        return renewal_count(self.interarrival, arguments.nonnegative("t", t))

    @cached_property
    def _mean_count(self) -> RenewalFunction:
        return RenewalFunction(self.interarrival)

    def renewal_function(self, t: ArrayLike) -> Any:
        """Return M(t), the mean of ``count(t)``, at one time or many."""
        times = arguments.times("t", t)
        return shaped_like(self._mean_count(times.ravel()), times)

    def residual_at(self, t: float) -> Time:
        """Return the law of the time from ``t`` to the first event after it."""
        return recurrence.residual_at(self._mean_count, arguments.nonnegative("t", t))

    def age_at(self, t: float) -> Time:
        """Return the law of the time at ``t`` since the last event, or since the origin if there has been none."""
        return recurrence.age_at(self._mean_count, arguments.nonnegative("t", t))

    @cached_property
    def residual(self) -> Time:
        """The time from a random instant to the next event. The time since the last has the same law."""
        return self.interarrival.residual()

    @cached_property
    def spread(self) -> Time:
        """The length of the gap that covers a random instant."""
        return recurrence.length_biased(self.interarrival)

    def sample_path(self, horizon: float, seed: Seed = None) -> SamplePath:
        """Simulate up to time ``horizon``. The path's ``events`` are their times, and its state is their count."""
        horizon, rng = arguments.positive("horizon", horizon), seeded(seed)
        arguments.state_count(f"a path up to time {horizon:g}", horizon * self.rate, MAX_JUMPS)
        times = np.zeros(1)
        while times[-1] <= horizon * HAIR:
            arguments.state_count(f"this path up to time {horizon:g}", len(times), 2 * MAX_JUMPS)
            gaps = self.interarrival.rvs(max(len(times) // 4, math.ceil((horizon - times[-1]) * self.rate)) + 20, rng)
            times = np.append(times, times[-1] + np.cumsum(gaps))
        times = np.minimum(times[times <= horizon * HAIR], horizon)
        return SamplePath(times, np.arange(len(times)), horizon)

    def diagram(self, ax: Axes | None = None) -> Axes:
        """Draw a typical stretch of events, and return the Axes."""
        path = self.sample_path(25 / self.rate, seed=1)
        return plot_events(ax, path.events, path.horizon)
