"""The rows of the table-driven suite. Each module in ``cases/`` lists its chapter's ``CASES`` and ``REDUCTIONS``."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pytest

from qlib.models.base import Queue

STANDARD = (
    *("load", "utilization", "throughput", "loss_probability", "delay_probability"),
    *("number", "queue", "number_at_arrival", "number_at_departure"),
    *("wait", "sojourn", "workload", "busy_period", "idle_period"),
)


def measure(owner, path):
    """Evaluate a path such as ``"stations[0].number"`` on a model or a run."""
    return eval(f"owner.{path}", {"owner": owner})


@dataclass(frozen=True)
class Case:
    """A stable model, built by ``build(r)`` with every rate multiplied by r and every time divided by it.

    A ``Queue`` must offer every standard measure except those it ``lacks``. ``extra`` lists paths to further measures
    (for a network, to all of them). ``rates`` and ``durations`` name the floats that carry a unit. ``entering`` gives
    the rate for Little's law where that is not the throughput. ``customers=0`` is for an approximation, or for a load
    so high that no affordable simulation settles; ``unsimulated`` names measures that a run does not record.
    ``means`` names those of which the model knows only the mean.
    """

    name: str
    build: Callable
    lacks: tuple[str, ...] = ()
    extra: tuple[str, ...] = ()
    rates: tuple[str, ...] = ()
    durations: tuple[str, ...] = ()
    entering: Callable | None = None
    customers: int = 300_000
    unsimulated: tuple[str, ...] = ()
    means: tuple[str, ...] = ()

    @cached_property
    def model(self):
        return self.build(1.0)

    @property
    def paths(self):
        standard = STANDARD if isinstance(self.model, Queue) else ()
        return [path for path in (*standard, *self.extra) if path not in self.lacks]


@dataclass(frozen=True)
class Reduction:
    """``general()`` is a special case of its model that must equal ``simple()``: in ``paths``, or in all they share."""

    name: str
    general: Callable
    simple: Callable
    paths: tuple[str, ...] = ()


def rows(table):
    modules = sorted(file.stem for file in (Path(__file__).parent / "cases").glob("[a-z]*.py"))
    return [
        pytest.param(row, id=f"{module}:{row.name}")
        for module in modules
        for row in getattr(importlib.import_module(f"tests.models.cases.{module}"), table, ())
    ]
