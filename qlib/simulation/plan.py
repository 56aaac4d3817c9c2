"""A description made ready to run: which loop, which random streams, and what to measure."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .streams import Stream
from .systems import Law


class Role(enum.IntEnum):
    """What a stream is for. It keys the stream's seed, so designs that differ elsewhere share it. Add at the end."""

    GAPS = 0
    SERVICE = 1
    PATIENCE = 2
    BALKING = 3
    ORDER = 4
    FIRST_SERVICE = 5
    SETUP = 6
    VACATION = 7
    CONTINUING = 8
    RETRIAL = 9
    ROUTING = 10
    HOLDING = 11
    JUMPS = 12
    THINNING = 13
    REPEATS = 14


CUSTOMER_MEASURES = (
    *("number", "queue", "number_at_arrival", "number_at_departure", "wait", "sojourn", "interdeparture"),
    *("throughput", "loss_probability", "delay_probability"),
)
SERVER_MEASURES = ("utilization", "busy_servers", "busy_period", "idle_period")


def named(*names: str, **renamed: str) -> dict[str, str]:
    """Public names of measures, each with the observer's name for it."""
    return {name: name for name in names} | renamed


@dataclass(frozen=True)
class View:
    """Something with a number present, and the measures taken from it."""

    owner: tuple[Any, ...]  # where they appear: () on the run, ("stations", 2) on run.stations[2]
    measures: Mapping[str, str]
    servers: float = 1
    parent: int = -1


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that the driver needs to know about a system."""

    advance: Callable[..., None]
    arguments: tuple[Any, ...]  # the loop's own records, after the core
    streams: Sequence[tuple[tuple[int, ...], Stream] | None]  # seed key and stream; None where the loop draws nothing
    sources: int = 1
    views: Sequence[View]
    unit: float  # a typical service time
    look_gap: float = math.inf  # between inspections of the workload
    largest_count: int = 0  # of any count that the number of customers does not bound
    backlog: int = 0
    drains: bool = True
    load: float = math.nan  # 0 if the number present is bounded, NaN if unknown
    laws: Sequence[Law] = ()
    needs_moment: int = 2  # of the laws, for the mean sojourn to have an interval
    service_laws: Sequence[Law] = ()
    has_atoms: bool = False  # whether a time other than 0 may have a probability of its own
    joint: Mapping[int, int] = field(default_factory=dict)  # views in the joint law, each with the count that lumps
    is_network: bool = False
    aliases: Mapping[str, tuple[str, int]] = field(default_factory=dict)


def typical(means: Iterable[float]) -> float:
    """A unit of time from some mean service times."""
    return min((mean for mean in means if 0 < mean < math.inf), default=1.0)
