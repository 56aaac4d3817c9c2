"""From the description of a single station to a plan."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..numerics import arguments
from . import streams
from .engines import plain, preemptive, station
from .engines.core import LINE, NOBODY, UNLIMITED, record
from .plan import CUSTOMER_MEASURES, SERVER_MEASURES, Plan, Role, View, named, typical
from .streams import any_atoms, arrival_rate, laws_of, mean_time
from .systems import (
    ORDERED,
    PREEMPTIVE,
    PRIORITY_RULES,
    Environment,
    Law,
    MarkovService,
    PriorityStation,
    Station,
    Trace,
)


def plan_station(system: Station | PriorityStation, initial: int, horizon: float | None) -> Plan:
    """Choose the simplest loop that can carry the station."""
    if isinstance(system, PriorityStation):
        return _priority_plan(system, initial, horizon)
    most = min(_room(system), system.population or math.inf)
    if initial > most:
        raise arguments.refusal("initial", initial, f"be at most {most:g}, the most that can be present")
    if isinstance(system.service, Trace) and not (
        isinstance(system.arrivals, Trace) and len(system.service.values) >= len(system.arrivals.values) + initial
    ):
        raise ValueError("a trace of service times needs a trace of arrivals, and a time for every customer")
    if system.discipline in PREEMPTIVE or system.features() & {"speeds", "environment"}:
        return _preemptive_plan(system, initial, horizon)
    if system.features() or not _steps_when_lost(system):
        return _general_plan(system, initial, horizon)
    own = record(plain.STATION, servers=system.servers, capacity=_room(system), first=NOBODY)
    return Plan(
        advance=plain.advance,
        arguments=(own,),
        streams=_gaps_and_service(system, horizon),
        views=[_main_view(system)],
        **_common(system, initial, horizon),
    )


def _room(system: Station) -> float:
    return math.inf if system.capacity is None else system.capacity


def _steps_when_lost(system: Station) -> bool:
    """Lost customers use up a service time, so that another design meets the same customers, unless a chain says no."""
    return not isinstance(system.service, MarkovService) or system.service.steps_when_lost or system.capacity is None


def _gaps_and_service(system: Station, horizon: float | None) -> list[Any]:
    return [
        ((Role.GAPS, 0), streams.gaps(system.arrivals, system.batch, horizon)),
        ((Role.SERVICE, 0), streams.repeated(streams.times(system.service), system.feedback)),
    ]


def _optional(role: Role, law: Law | None) -> Any:
    return None if law is None else ((role, 0), streams.times(law))


def _main_view(system: Station) -> View:
    measures = named(*CUSTOMER_MEASURES, *SERVER_MEASURES)
    if system.servers < math.inf:
        measures |= named(full_busy_period="busy_period" if system.servers == 1 else "full_busy_period")
    if system.patience is None and system.max_batch == 1:  # otherwise not all the work brought gets done
        measures |= named("workload")
    if system.patience is not None:
        measures |= named("abandon_probability")
    if system.retrial_rate is not None:
        measures |= named(orbit="queue")
    if system.discipline in ("srpt", "preemptive_lifo") or system.environment is not None:
        measures |= named("completion")
    return View((), measures, system.servers)


def _load(system: Station, rate: float, work: float) -> float:
    if system.load is not None:
        return system.load
    if _room(system) < math.inf or system.population or system.patience is not None:
        return 0.0
    if system.servers == math.inf or system.max_batch is None:
        return 0.0
    if system.environment is not None:
        return math.nan
    if (vacation := system.vacation) is not None:  # with a long queue, the share of services that a vacation follows
        stays, limit = vacation.continue_probability, vacation.limit or math.inf
        share = 1 / limit if stays == 1 else (1 - stays) / (1 - stays**limit)
        work += share and share * (vacation.length.mean() + (0 if system.setup is None else system.setup.mean()))
    capacity = system.servers * system.max_batch * (1 if system.speeds is None else float(system.speeds[-1]))
    return rate * (1 - system.balk_probability) * work / capacity if capacity else math.inf


def _common(system: Station, initial: int, horizon: float | None) -> dict[str, Any]:
    rate, work = arrival_rate(system.arrivals, system.batch), mean_time(system.service) / (1 - system.feedback)
    unit = typical([work])
    look_gap = math.inf
    if 0 < rate < math.inf:  # about one look for every four customers, or one to a service if that is fewer
        look_gap = max(4 / rate, unit / min(system.servers, system.population or math.inf))
    if horizon is not None:
        look_gap = min(look_gap, horizon / 1000)
    others = [system.first_service, system.setup, system.vacation and system.vacation.length]
    stays = system.environment.holding if system.environment else []
    has_long_queues = system.discipline in ORDERED and system.servers == 1 and _load(system, rate, work) != 0
    return {
        "unit": unit,
        "look_gap": look_gap,
        "backlog": initial,
        "load": _load(system, rate, work),
        "laws": [law for source in (system.arrivals, system.batch, *stays) for law in laws_of(source)],
        "service_laws": [law for source in (system.service, *others) for law in laws_of(source)],
        "has_atoms": any_atoms(system.arrivals, system.service, system.patience, *others, *stays),
        "needs_moment": 4 if has_long_queues else 2,
    }


def _station_record(system: Station, initial: int) -> Any:
    vacation = system.vacation
    switches = bool(system.features() & {"setup", "threshold", "work_threshold", "vacation"})
    if vacation is not None and vacation.multiple and vacation.length.mean() == 0:
        raise arguments.refusal("vacation", vacation.length, "have a mean above 0 when vacations repeat")
    starts_away = vacation is not None and vacation.multiple and initial < system.threshold
    return record(
        station.STATION,
        first_mode=station.AWAY if starts_away else station.OFF if switches else station.ON,
        servers=system.servers,
        capacity=_room(system),
        order=station.RANDOM if system.retrial_rate else ORDERED.index(system.discipline),
        balking=system.balk_probability,
        min_batch=system.min_batch,
        max_batch=system.max_batch or UNLIMITED,
        threshold=max(system.threshold, system.min_batch),
        # A sum of equal services that only rounding lifts above the level has not exceeded it.
        work_threshold=-1 if system.work_threshold is None else system.work_threshold * (1 + 1e-12),
        limit=(vacation and vacation.limit) or UNLIMITED,
        gated=bool(vacation and vacation.gated),
        multiple=bool(vacation and vacation.multiple),
        continuing=vacation.continue_probability if vacation else 1,
        retrial_rate=system.retrial_rate or 0,
        setup_is_busy=system.setup_is_busy,
        has_setup=system.setup is not None,
        has_vacation=vacation is not None,
        has_patience=system.patience is not None,
        has_first_service=system.first_service is not None,
        is_finite_source=system.population is not None,
        to_start_thinking=system.population - initial if system.population else 0,
        steps_when_lost=_steps_when_lost(system),
        switches=switches,
        backlog=initial,
        next_retrial=-1,
        first=NOBODY,
        last=NOBODY,
    )


def _general_plan(system: Station, initial: int, horizon: float | None) -> Plan:
    own = _station_record(system, initial)
    bulk = named(batch_size="number_at_arrival", customer_batch_size="size_biased", batch_rate="sample_rate")
    switch = named(off_probability="utilization", cycle_rate="sample_rate")
    supplies = [
        *_gaps_and_service(system, horizon),
        _optional(Role.PATIENCE, system.patience),
        ((Role.BALKING, 0), streams.uniforms),
        ((Role.ORDER, 0), streams.uniforms),
        _optional(Role.FIRST_SERVICE, system.first_service),
        _optional(Role.SETUP, system.setup),
        _optional(Role.VACATION, system.vacation and system.vacation.length),
        ((Role.CONTINUING, 0), streams.uniforms),
        ((Role.RETRIAL, 0), streams.exponentials),
    ]
    return Plan(
        advance=station.advance,
        arguments=(own,),
        streams=supplies,
        sources=0 if system.population else 1,
        views=[
            _main_view(system),
            View((), bulk if system.max_batch != 1 else {}),
            View((), switch if own["switches"] else {}),
        ],
        **_common(system, initial, horizon),
    )


def _tables(environment: Environment) -> preemptive.Tables:
    phases = len(environment.holding)

    def by_phase(table: Any) -> np.ndarray:
        return np.ones((1, phases)) if table is None else np.array(table, float, order="C").reshape(-1, phases)

    def jumps(table: Any) -> np.ndarray:
        matrices = np.array(np.eye(phases) if table is None else table, float, order="C").reshape(-1, phases, phases)
        matrices += np.eye(phases) * (matrices.sum(axis=2, keepdims=True) == 0)
        cumulative = np.cumsum(matrices, axis=2)
        return cumulative / cumulative[:, :, -1:]

    return preemptive.Tables(
        *map(by_phase, (environment.speeds, environment.arrival_shares, environment.admits)),
        *map(jumps, (environment.transitions, environment.arrival_jumps, environment.departure_jumps)),
    )


def _steady(speeds: Any = None) -> Environment:
    """An environment of one phase, in which the speed may still depend on the number present."""
    speeds = [1.0] if speeds is None else [speeds[0], *speeds]
    return Environment(holding=[None], transitions=[[1]], speeds=np.reshape(speeds, (-1, 1)))


def _preemptive_arguments(environment: Environment, classes: int, **settings: Any) -> tuple[Any, ...]:
    own = record(preemptive.SERVER, classes=classes, current=NOBODY, speed=1, **settings)
    own["next_switch"] = -1 if own["has_environment"] else math.inf
    return own, _tables(environment), np.full(classes, np.array((NOBODY, NOBODY), LINE))


def _preemptive_plan(system: Station, initial: int, horizon: float | None) -> Plan:
    environment = system.environment or _steady(system.speeds)
    supplies, views = [*_gaps_and_service(system, horizon), None], [_main_view(system)]
    if system.environment is not None:
        supplies += [((Role.JUMPS, 0), streams.uniforms), ((Role.THINNING, 0), streams.uniforms)]
        supplies += [((Role.HOLDING, phase), streams.gaps(law)) for phase, law in enumerate(environment.holding)]
        views.append(View((), named(environment="number")))
    own = _preemptive_arguments(
        environment,
        classes=1,
        discipline=preemptive.FIFO if system.discipline == "fifo" else PREEMPTIVE.index(system.discipline),
        capacity=_room(system),
        servers=system.servers,
        has_environment=system.environment is not None,
        environment_view=1,
        backlog=initial,
    )
    return Plan(
        advance=preemptive.advance,
        arguments=own,
        streams=supplies,
        views=views,
        largest_count=len(environment.holding),
        **_common(system, initial, horizon),
    )


def _priority_plan(system: PriorityStation, initial: int, horizon: float | None) -> Plan:
    classes = len(system.service)
    discipline = preemptive.RESUME + PRIORITY_RULES.index(system.discipline)
    repeats = system.discipline.startswith("repeat")
    rates, works = [arrival_rate(source) for source in system.arrivals], [mean_time(law) for law in system.service]
    load = sum(rate * work for rate, work in zip(rates, works, strict=True) if rate)
    supplies = [((Role.GAPS, r), streams.gaps(source, None, horizon)) for r, source in enumerate(system.arrivals)]
    for role in (Role.SERVICE, Role.REPEATS):
        supplies += [((role, r), streams.times(law)) for r, law in enumerate(system.service)]
    measures = named(*CUSTOMER_MEASURES, *SERVER_MEASURES, "completion")
    views = [View((), measures if repeats else measures | named("workload"))]
    views += [View(("classes", r), measures, parent=0) for r in range(classes)]
    settings = {"discipline": discipline, "capacity": math.inf, "servers": 1, "first_view": 1, "backlog": initial}
    return Plan(
        advance=preemptive.advance,
        arguments=_preemptive_arguments(_steady(), classes, **settings),
        streams=supplies,
        sources=classes,
        views=views,
        unit=typical(works),
        look_gap=4 / sum(rates) if 0 < sum(rates) < math.inf else math.inf,
        backlog=initial,
        load=math.nan if repeats and load < 1 else load,  # repeated work adds to the load
        laws=[law for source in system.arrivals for law in laws_of(source)],
        service_laws=[law for source in system.service for law in laws_of(source)],
        needs_moment=4,
        has_atoms=any_atoms(*system.arrivals, *system.service),
        aliases={name: ("classes", r) for r, name in enumerate(system.names)},
    )
