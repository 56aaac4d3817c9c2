"""Reasons to distrust a run."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Mapping

import numpy as np

from .observed import Observed
from .plan import Plan
from .results import Run

# Each of the 20 batches should be worth five independent observations. Below that, intervals come out too narrow.
ENOUGH_INDEPENDENT = 100


class SimulationWarning(UserWarning):
    """A run's estimates should not be trusted. The run's ``flags`` hold the same reasons."""


def _independent_observations(number: Observed) -> float:
    """How many independent observations would pin the mean down as well as the run did."""
    if number.is_empty:
        return 0
    variance, mean = number.var(), number.mean()
    error = (mean.high - mean) / 2
    return variance / error**2 if variance > 0 and error > 0 else math.inf


def _overload(plan: Plan, run: Run) -> str | None:
    advice = "there is no equilibrium, so the estimates describe this run only and grow with its length."
    if plan.load >= 1 - 1e-12:
        is_clockwork = all(law.moment(2) <= law.mean() ** 2 * (1 + 1e-12) for law in (*plan.laws, *plan.service_laws))
        if plan.load > 1 + 1e-12 or not (is_clockwork and plan.laws):
            return f"The model is overloaded (load {plan.load:.4g}): {advice}"
    if math.isnan(plan.load) and run.customers >= 1000:
        means = run.number.batch_means()
        if len(means) > 10 and (np.diff(means[::3]) > 0).all() and means[-1] > max(3 * means[0], 20):
            return f"The number present grew throughout the run. If the model is overloaded, {advice}"
    return None


def _heavy_tail(plan: Plan) -> str | None:
    if any(math.isinf(law.moment(2)) for law in (*plan.laws, *plan.service_laws)):
        cause = "An input law has infinite variance"
    elif any(math.isinf(law.moment(plan.needs_moment)) for law in plan.service_laws):
        cause = "A service or vacation time has no fourth moment, so the average wait over a run has infinite variance"
    else:
        return None
    return f"{cause}: simulated means settle slowly or never, and their intervals are too narrow. Prefer probabilities."


def _shortness(run: Run) -> str | None:
    numbers = [part._measures["number"] for _, part in run._walk() if "number" in part._measures]
    worth = min(run.customers, *(_independent_observations(number) for number in numbers))  # type: ignore[arg-type]
    if worth >= ENOUGH_INDEPENDENT:
        return None
    return (
        f"The run is too short for equilibrium estimates: its {run.customers:,} customers are worth about {worth:.0f}"
        " independent observations, so its intervals may be too narrow. Make it at least ten times as long."
    )


def find_flags(plan: Plan, run: Run, clock: float) -> dict[str, str]:
    """Each reason to distrust the run, by name."""
    if not run.customers:
        return {"no_arrivals": "Nobody arrived during the measured part of the run, so it has no waits to report."}
    found = {"overloaded": _overload(plan, run), "infinite_variance": _heavy_tail(plan)}
    if not found["overloaded"]:
        found["too_short"] = _shortness(run)
    if clock > 1e11 * plan.unit:
        found["coarse_clock"] = "The run lasted over 1e11 service times, so the clock's rounding shows in short times."
    return {name: reason for name, reason in found.items() if reason}


def warn(flags: Mapping[str, str]) -> None:
    """Issue a warning for each flag, pointing at the user's own line."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("qlib."):
        level, frame = level + 1, frame.f_back
    for reason in flags.values():
        warnings.warn(reason, SimulationWarning, stacklevel=level)
