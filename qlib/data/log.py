"""A record of arrivals, and what can be asked of it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import arguments
from ..numerics.arrays import Array, read_only
from ..probability.inputs import time_law
from ..simulation.flags import SimulationWarning
from ..simulation.run import simulate
from ..simulation.systems import Station, Trace
from .diagnosis import Diagnosis


class Skipped(NamedTuple):
    """A row that could not be used: its line in the file (or position in a DataFrame), counted from 1, and why."""

    line: int
    reason: str


class Log:
    """Customers in order of arrival, in seconds from the first. ``read_log`` makes one from a file.

    ``arrivals``, ``interarrivals``, ``services`` and ``waits`` are arrays; the last two are None if not recorded.

    >>> Log([12, 10, 16], services=[1, 5, 2]).replay(servers=1).path.wait
    array([0., 3., 0.])
    """

    skipped: Sequence[Skipped] = ()

    def __init__(self, arrivals: ArrayLike, services: ArrayLike | None = None, waits: ArrayLike | None = None) -> None:
        times = arguments.vector("arrivals", arrivals)
        self._arrange(
            times, 1, *(_per_customer(*pair, len(times)) for pair in (("services", services), ("waits", waits)))
        )

    @classmethod
    def _from_nanoseconds(cls, stamps: Array, *measured: Array | None, skipped: list[Skipped]) -> Log:
        log = cls.__new__(cls)
        log._arrange(stamps, 1e9, *measured)
        log.skipped = skipped
        return log

    def _arrange(self, stamps: Array, per_second: float, services: Array | None, waits: Array | None) -> None:
        if len(stamps) < 2 or stamps.min() == stamps.max():
            raise ValueError(f"a log needs arrivals at 2 or more different times, and has {len(stamps)} at one")
        order = np.argsort(stamps, kind="stable")
        ordered = stamps[order]
        gaps = np.diff(ordered)
        # Ties are ordered by content, so that the order of the rows cannot matter.
        tied = np.append(gaps == 0, False) | np.append(False, gaps == 0)
        keys = [values[order[tied]] for values in (services, waits, stamps) if values is not None]
        order[tied] = order[tied][np.lexsort(keys)]
        # Differences are taken before dividing, which keeps fractions of a second beside a large epoch.
        self.arrivals = read_only((ordered - ordered[0]) / per_second)
        self.interarrivals = read_only(gaps / per_second)
        self.services = None if services is None else read_only(services[order])
        self.waits = None if waits is None else read_only(waits[order])

    def __len__(self) -> int:
        return len(self.arrivals)

    def __repr__(self) -> str:
        skipped = f", {len(self.skipped):,} rows skipped" if self.skipped else ""
        return f"<log of {len(self):,} arrivals in {self.arrivals[-1]:,.6g} s, {self.rate:.4g} a second{skipped}>"

    @property
    def rate(self) -> float:
        """The arrivals per second: one over the mean gap."""
        return (len(self) - 1) / float(self.arrivals[-1])

    def between(self, start: float, end: float) -> Log:
        """Return the customers who came from ``start`` to just before ``end``, timed from the first of them."""
        start, end = arguments.finite("start", start), arguments.finite("end", end)
        kept = slice(*np.searchsorted(self.arrivals, [start, end]))
        if len(self.arrivals[kept]) < 2:
            raise ValueError(f"fewer than 2 came between start = {start:g} and end = {end:g} in {self!r}")
        return Log(*(None if values is None else values[kept] for values in (self.arrivals, self.services, self.waits)))  # type: ignore[arg-type]

    def _edges(self, interval: float) -> Array:
        interval, span = arguments.positive("interval", interval), self.arrivals[-1]
        arguments.state_count(f"interval = {interval:g}", span / interval)
        return np.append(interval * np.arange(max(1, round(span / interval))), span)

    def rate_profile(self, interval: float) -> Array:
        """Return the arrivals per second in each ``interval``. The last ends with the log: 1/2 to 3/2 as long."""
        edges = self._edges(interval)
        return np.histogram(self.arrivals, edges)[0] / np.diff(edges)

    def detrended(self, interval: float) -> Log:
        """Return the log on a clock that runs faster when the rate is high, so each ``interval`` has the mean rate.

        That takes out a daily pattern, and leaves bursts that are much shorter than the interval.
        """
        edges = self._edges(interval)
        expected = np.append(0, np.cumsum(np.histogram(self.arrivals, edges)[0])) / len(self) * edges[-1]
        return Log(np.interp(self.arrivals, edges, expected), self.services)

    def diagnose(self) -> Diagnosis:
        """Ask whether the arrivals look Poisson, and if not, in what way."""
        return Diagnosis(self.arrivals, self.interarrivals)

    def replay(self, servers: int, service: Any = None, discipline: str = "fifo", *, seed: int | None = 0) -> Any:
        """Send these very arrivals through a queue that starts empty, and return the result as ``simulate`` does.

        ``service`` is by default the recorded times. It may be one time for each customer in order of arrival, or a
        law to draw them from. The intervals of the estimates treat the log as a sample of steady traffic.
        """
        service = self.services if service is None else service
        if service is None:
            raise ValueError("this log has no service times: pass service, a law or one time for each customer")
        listed = np.ndim(service) > 0
        station = Station(
            arrivals=Trace(np.append(0, self.interarrivals)),
            service=Trace(_per_customer("service", service, len(self))) if listed else time_law("service", service),
            servers=arguments.counting("servers", servers),
            discipline=discipline,
        )
        # A replay is about this log and not about an equilibrium. The flags stay on the result.
        with warnings.catch_warnings(action="ignore", category=SimulationWarning):
            return simulate(station, customers=len(self), warmup=0, seed=seed)


def _per_customer(name: str, values: ArrayLike | None, count: int) -> Array | None:
    if values is None:
        return None
    array = arguments.nonnegative_vector(name, values)
    if len(array) != count:
        raise ValueError(f"{name} must have one entry for each of the {count:,} arrivals, got {len(array):,}")
    return array
