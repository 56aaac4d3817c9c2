"""Simulating a description: the stopping rule, the warm-up and the batches."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..numerics import arguments
from .flags import find_flags, warn
from .notices import Notice, waiting
from .plan import Plan
from .results import Run, assemble
from .systems import Circuits, Network, PriorityStation, Station, System

DEFAULT_CUSTOMERS = 100_000
BATCHES = 20
RECORDED = 100_000
RECORDED_IN_REPLICATION = 1_000

_replicating = ContextVar("replicating", default=False)


@contextmanager
def as_replication() -> Iterator[None]:
    """Within this block a run keeps a short path, and leaves warnings and progress to whoever asked for many."""
    token = _replicating.set(True)
    try:
        yield
    finally:
        _replicating.reset(token)


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    """The root of all of a run's streams. A Generator is advanced; a SeedSequence is left as it is."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    return np.random.SeedSequence(None if seed is None else arguments.whole("seed", seed))


def _plan(system: System, initial: Any, horizon: float | None) -> Plan:
    if isinstance(system, Station | PriorityStation):
        from .station_plans import plan_station

        return plan_station(system, arguments.whole("initial", initial), horizon)
    if isinstance(system, Network | Circuits):
        from .network_plans import plan_network

        return plan_network(system, initial, horizon)
    raise arguments.refusal("system", system, "be a Station, PriorityStation, Network or Circuits")


def _length(customers: Any, horizon: Any, warmup: Any, initial: Any) -> tuple[Any, Any, Any]:
    """Check the stopping rule, and fill in its defaults."""
    if horizon is not None:
        if customers is not None:
            raise ValueError(f"give customers or horizon, not both: got customers={customers!r}, horizon={horizon!r}")
        horizon = arguments.positive("horizon", horizon)
        warmup = 0.0 if warmup is None else arguments.nonnegative("warmup", warmup)
        if warmup >= horizon:
            raise arguments.refusal("warmup", warmup, f"be a time before the horizon, {horizon:g}")
        return None, horizon, warmup
    customers = DEFAULT_CUSTOMERS if customers is None else arguments.counting("customers", customers)
    if customers > 5e10:  # a batch counts in 32 bits
        raise arguments.refusal("customers", customers, "be at most 5e10")
    if warmup is None:
        warmup = 0 if customers < 1000 or arguments.numeric("initial", initial).any() else customers // BATCHES
    return customers, None, arguments.whole("warmup", warmup)


def _execute(plan: Plan, seed: Any, customers: Any, horizon: Any, warmup: Any, notice: Notice) -> Run:
    from .driver import Driver

    first = plan.backlog + (warmup if horizon is None else 0)
    total = first + customers if horizon is None else math.inf

    def tick(driver: Driver) -> None:
        if not _replicating.get():
            notice.progress(driver.state["arrived"] / total if horizon is None else driver.state["now"] / horizon)

    driver = Driver(plan, seed, int(min(total, RECORDED_IN_REPLICATION if _replicating.get() else RECORDED)), tick)
    driver.advance(count=first)
    if horizon is None:
        count = min(BATCHES, customers)
        stops = [{"count": first + customers * (batch + 1) // count} for batch in range(count)]
    else:
        stops = [{"time": time} for time in np.linspace(warmup, horizon, BATCHES + 1)[1:]]
        if warmup:
            driver.advance(time=warmup)
    driver.harvest()
    driver.count_from(driver.state["arrived"])
    batches, clocks = [], [float(driver.state["now"])]
    for stop in stops:
        driver.advance(**stop)
        clocks.append(float(driver.state["now"]))
        if stop is stops[-1] and horizon is None and plan.drains:
            driver.drain()
        batches.append(driver.harvest())
    run = assemble(plan, batches, np.diff(clocks))
    run.path = driver.path()
    run.flags = find_flags(plan, run, clocks[-1])
    return run


def simulate(
    system: System,
    customers: int | None = None,
    horizon: float | None = None,
    seed: Any = None,
    warmup: float | None = None,
    initial: Any = 0,
) -> Run:
    """Simulate a description, for a number of arriving ``customers`` (100,000 by default) or up to a ``horizon``.

    ``warmup`` is in the same unit as the stopping rule, and is left out of the estimates. ``initial`` customers are
    present at time 0. The guide's page on simulation gives the rules in full.
    """
    customers, horizon, warmup = _length(customers, horizon, warmup, initial)
    root = seed_sequence(seed)
    with waiting() as notice:
        run = _execute(_plan(system, initial, horizon), root, customers, horizon, warmup, notice)
    run.seed = root if root.spawn_key or isinstance(root.entropy, list) else root.entropy
    if not _replicating.get():
        # A run from the start to a horizon asks about that stretch of time, so it cannot be too short for its purpose.
        transient = horizon is not None and not warmup
        warn({name: reason for name, reason in run.flags.items() if not (transient and name == "too_short")})
    return run
