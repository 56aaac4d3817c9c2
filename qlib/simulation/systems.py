"""Plain descriptions of the systems that can be simulated.

A model returns one of ``Station``, ``PriorityStation``, ``Network`` or ``Circuits`` from ``_system()``. The model has
already checked its user's arguments; a description only refuses features that cannot be simulated together.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from ..numerics.arguments import one_of

Law = Any  # has mean(), moment(k) and rvs(size, seed)
Table = Any  # nested sequences or an array


@dataclass(frozen=True)
class VaryingRate:
    """Poisson arrivals whose rate is a function of time."""

    rate: Callable[[Any], Any]


@dataclass(frozen=True)
class MarkovRenewal:
    """Semi-Markov arrivals: type i is followed by j with ``transitions[i][j]``, after a gap ``holding[i][j]``."""

    transitions: Table
    holding: Sequence[Sequence[Law | None]]


@dataclass(frozen=True)
class MarkovArrivals:
    """A MAP, MMPP or batch MAP: ``batches[k - 1]`` holds the rates of the jumps that bring k customers."""

    d0: Table
    batches: Sequence[Table]


@dataclass(frozen=True)
class MarkovService:
    """Service times ``laws[state]``, where a chain steps once per admitted customer, or once per arrival."""

    transitions: Table
    laws: Sequence[Law]
    steps_when_lost: bool = False


@dataclass(frozen=True)
class Trace:
    """Recorded gaps between arrivals, or recorded service times, used in order. Arrivals end with their trace."""

    values: Table


@dataclass(frozen=True)
class Vacation:
    """The server leaves when nobody waits, and earlier if ``limit``, ``gated`` or ``continue_probability`` says so."""

    length: Law
    _: KW_ONLY
    multiple: bool = True  # leave again on finding too few customers
    limit: int | None = None
    gated: bool = False
    continue_probability: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Environment:
    """A process that sets the server's speed. It stays ``holding[state]`` and then jumps by ``transitions``.

    Each table may have one more axis in front, for the number present (0, 1, ...); the last entry along it repeats.
    The environment starts in state 0. A jump to the same state is allowed, so rates that depend on the number present
    can be given by uniformization.
    """

    holding: Sequence[Law | None]  # None: stays for ever
    transitions: Table  # [state, state]
    speeds: Table  # [state]: total speed, which may be 0
    arrival_shares: Table | None = None  # [state]: the share of the station's arrivals that happen at all
    admits: Table | None = None  # [state]: false where an arrival is lost
    arrival_jumps: Table | None = None  # [state, state], applied at an admission
    departure_jumps: Table | None = None  # [state, state]


ORDERED = ("fifo", "lifo", "random")
PREEMPTIVE = ("ps", "fb", "srpt", "preemptive_lifo")
PRIORITY_RULES = ("resume", "repeat_identical", "repeat_different", "nonpreemptive", "fifo")
NODE_DISCIPLINES = ("fifo", "ps", "preemptive_lifo")
WHEN_FULL = ("loss", "overflow", "blocking")

_PLAIN = {"arrivals", "service", "servers", "capacity", "batch", "feedback", "load"}
_PREEMPTIVE_ONLY = {"speeds", "environment"}
_BULK = {"min_batch", "max_batch"}
_SWITCHING = {"setup", "threshold", "work_threshold", "vacation"}


@dataclass(frozen=True, kw_only=True)
class Station:
    """One queue and its servers. The guide's page on simulation explains each field."""

    arrivals: Law | VaryingRate | MarkovRenewal | MarkovArrivals | Trace | None
    service: Law | MarkovService | Trace
    servers: float = 1
    capacity: float | None = None
    discipline: str = "fifo"
    batch: Law | None = None
    feedback: float = 0.0
    population: int | None = None
    patience: Law | None = None
    balk_probability: float = 0.0
    min_batch: int = 1
    max_batch: int | None = 1
    first_service: Law | None = None
    setup: Law | None = None
    setup_is_busy: bool = False
    threshold: int = 1
    work_threshold: float | None = None
    vacation: Vacation | None = None
    retrial_rate: float | None = None
    speeds: Table | None = None
    environment: Environment | None = None
    load: float | None = None  # overrides the load by which a run is flagged as overloaded

    def __post_init__(self) -> None:
        one_of(ORDERED + PREEMPTIVE)("discipline", self.discipline)
        used = self.features()
        if self.discipline in PREEMPTIVE:
            clash = used - _PREEMPTIVE_ONLY - {"discipline"}
            if self.servers != 1 and (self.discipline != "ps" or used & _PREEMPTIVE_ONLY):
                clash.add("servers")
            if used >= _PREEMPTIVE_ONLY:
                clash.add("speeds and environment together")
        else:
            clash = used & _PREEMPTIVE_ONLY if self.discipline != "fifo" or self.servers != 1 else set()
            if used & _PREEMPTIVE_ONLY and used - _PREEMPTIVE_ONLY:
                clash = used
            if "retrial_rate" in used and used & (_BULK | _SWITCHING | {"discipline"}):
                clash = used
            if used & _SWITCHING and self.servers != 1:
                clash = used & _SWITCHING | {"servers"}
            if self.discipline == "random" and used & _BULK:
                clash = used & _BULK
            if "population" in used and self.batch is not None:
                clash = {"population", "batch"}
        if clash:
            raise ValueError(f"a {self.discipline!r} station cannot be simulated with {', '.join(sorted(clash))}")

    def features(self) -> set[str]:
        """The names of the fields in use beyond those of a plain first-come queue."""
        used = set()
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name not in _PLAIN and (value is not None if field.default is None else value != field.default):
                used.add(field.name)
        return used


@dataclass(frozen=True, kw_only=True)
class PriorityStation:
    """One server and several classes, the most urgent first; first come, first served within a class."""

    arrivals: Sequence[Any]
    service: Sequence[Law]
    discipline: str = "resume"
    names: Sequence[str] = ()  # for instance ("high", "low"), to get run.high beside run.classes[0]

    def __post_init__(self) -> None:
        one_of(PRIORITY_RULES)("discipline", self.discipline)


@dataclass(frozen=True, kw_only=True)
class Node:
    """A station of a network. ``service`` is one law, or a list with one per class (None if it never comes)."""

    service: Law | Sequence[Law | None]
    servers: float = 1
    discipline: str = "fifo"
    capacity: float | None = None
    when_full: str = "loss"
    overflow_to: int | None = None  # with "overflow": the node to try next; by default, route on as if served

    def __post_init__(self) -> None:
        one_of(NODE_DISCIPLINES)("discipline", self.discipline)
        one_of(WHEN_FULL)("when_full", self.when_full)
        if self.discipline == "preemptive_lifo" and self.servers != 1:
            raise ValueError(f"servers must be 1 at a 'preemptive_lifo' node, not {self.servers!r}")

    @property
    def room(self) -> float:
        """The capacity as a number."""
        return math.inf if self.capacity is None else self.capacity


@dataclass(frozen=True, kw_only=True)
class Network:
    """Nodes joined by random routing; what a row of ``routing`` lacks of 1 is the chance of leaving.

    With one class: ``routing[i][j]``, ``arrivals[i]`` (None for no outside input) and ``population[i]``, the customers
    who start at node i and circulate for ever. With several: ``routing[i][r][j][s]``, ``arrivals[i][r]`` and
    ``population[i][r]``.
    """

    nodes: Sequence[Node]
    routing: Table
    arrivals: Sequence[Any] | None = None
    population: Table | None = None


def reachable(starts: Any, links: Any) -> Any:
    """Mark what can be reached from ``starts``, themselves included, along a matrix of ``links``. Both are boolean."""
    while ((further := starts | links[starts].any(axis=0)) != starts).any():
        starts = further
    return starts


@dataclass(frozen=True, kw_only=True)
class Circuits:
    """A loss network: a call on route r holds ``routes[r][j]`` of the ``capacities[j]`` circuits of each link j."""

    arrivals: Sequence[Any]
    holding: Sequence[Law]
    routes: Table
    capacities: Sequence[int]


System = Station | PriorityStation | Network | Circuits
