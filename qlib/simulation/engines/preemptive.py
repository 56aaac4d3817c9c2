"""One server that may share itself out, change speed or break off a service: PS, FB, SRPT and priorities.

Each discipline keeps a ``level`` that rises as work is done, so that no event touches every job:

- Under PS it is the service that a job present from the start would have had. A job leaves at a level known on arrival.
- Under FB it is the service attained by the youngest jobs. Older ones rest in groups on the shelf, at higher levels.
  A resting job is larger than its group's level, so the smallest job of all is the next that can finish.
- Otherwise one job is served, and the level is the work done on it since it last got the server.
"""

from typing import Any, NamedTuple

from .compiling import loop, step
from .core import (
    ARRIVED,
    CHANGED,
    LOST,
    NEVER,
    NOBODY,
    SERVED,
    SPEED,
    Core,
    append,
    book_arrival,
    choose,
    comes_first,
    draw,
    earliest,
    layout,
    new_job,
    nobody_will_come,
    note,
    note_job,
    pop,
    push,
    reach,
    release,
    running,
    take_first,
)

# `first_view` is 0, or 1 if classes have views of their own. Each class then logs its own use of the server.
SERVER = layout(
    "capacity servers level clock speed next_switch",
    "discipline classes first_view has_environment environment_view backlog current sharing groups phase busy",
)
PS, FB, SRPT, LIFO, RESUME, REPEAT_IDENTICAL, REPEAT_DIFFERENT, NONPREEMPTIVE, FIFO = range(9)
# The streams are gaps, services and repeated services for each class, then these, then one for each phase.
JUMPS, THINNING, HOLDING = range(3)


class Tables(NamedTuple):
    """The environment, by number present (the last row repeats) and phase. Jumps are cumulative probabilities."""

    speeds: Any
    shares: Any
    admits: Any
    switches: Any
    arrival_jumps: Any
    departure_jumps: Any


@step
def _row(table: Any, present: int) -> int:
    return min(present, len(table) - 1)


@step
def _next_level(core: Core, server: Any) -> float:
    """The level at which a job finishes, or the youngest catch up with a resting group."""
    if server.discipline > FB:
        return NEVER if server.current == NOBODY else core.jobs[server.current].remaining
    return min(earliest(core), core.shelf[server.groups - 1].key) if server.groups else earliest(core)


@step
def _jump(core: Core, server: Any, table: Any, present: int, always: bool) -> None:
    """Move the environment. A stay begins afresh when the phase changes, and ``always`` when the last has run out."""
    streams = 3 * server.classes
    phase = choose(table[_row(table, present), server.phase], draw(core, streams + JUMPS))
    if always or phase != server.phase:
        note(core, CHANGED, server.environment_view, phase - server.phase, 0, 0)
        server.phase = phase
        server.next_switch = core.state.now + draw(core, streams + HOLDING + phase)


@step
def _admit_shared(core: Core, server: Any, index: int) -> None:
    job = core.jobs[index]
    job.start = core.state.now
    if server.discipline == FB and server.level > 0:
        core.shelf[server.groups].key, core.shelf[server.groups].job = server.level, server.sharing
        server.groups += 1
        server.level, server.sharing = 0.0, 0
    push(core, server.level + job.service, index, 0)
    server.sharing += 1


@step
def _rest(core: Core, server: Any, lines: Any, index: int, interrupted: bool) -> None:
    job = core.jobs[index]
    if server.discipline == SRPT:
        push(core, job.remaining * (1 + job.id * 2.0**-50), index, 0)  # of two that tie, the earlier goes first
        return
    line = lines[0 if server.discipline == FIFO else job.origin]
    if interrupted and line.first != NOBODY:
        job.next, line.first = line.first, index
    else:
        append(core.jobs, line, index)


@step
def _serve(core: Core, server: Any, index: int) -> None:
    job = core.jobs[index]
    job.start = min(job.start, core.state.now)
    server.current, server.level, server.sharing = index, 0.0, 1
    note(core, CHANGED, job.place, 0, 1, server.first_view)


@step
def _preempts(core: Core, server: Any, job: Any) -> bool:
    current = core.jobs[server.current]
    if server.discipline == SRPT:
        return job.remaining < current.remaining - server.level
    return server.discipline == LIFO or (server.discipline < NONPREEMPTIVE and job.origin < current.origin)


@step
def _admit_alone(core: Core, server: Any, lines: Any, index: int) -> None:
    if server.current != NOBODY:
        if not _preempts(core, server, core.jobs[index]):
            _rest(core, server, lines, index, False)
            return
        current = core.jobs[server.current]
        if server.discipline == REPEAT_DIFFERENT:
            current.remaining = draw(core, 2 * server.classes + current.origin)
        elif server.discipline != REPEAT_IDENTICAL:
            current.remaining -= server.level
        note(core, CHANGED, current.place, 0, -1, -server.first_view)
        _rest(core, server, lines, server.current, True)
    _serve(core, server, index)


@step
def _arrive(core: Core, server: Any, tables: Tables, lines: Any) -> None:
    state, found = core.state, core.state.present
    origin = book_arrival(core)
    is_backlog = state.arrived < server.backlog
    if server.has_environment and not is_backlog:
        share = tables.shares[_row(tables.shares, found), server.phase]
        if draw(core, 3 * server.classes + THINNING) >= share:
            return
    index = new_job(core, draw(core, server.classes + origin), server.first_view + origin)
    job = core.jobs[index]
    job.origin, job.remaining = origin, job.service
    if found >= server.capacity or not (is_backlog or tables.admits[_row(tables.admits, found), server.phase]):
        note_job(core, LOST, job, 0, 0, 0)
        release(core, index)
        return
    note_job(core, ARRIVED, job, 1, int(server.discipline <= FB), 0)
    if server.discipline <= FB:
        _admit_shared(core, server, index)
    else:
        _admit_alone(core, server, lines, index)
    if server.has_environment and not is_backlog:
        _jump(core, server, tables.arrival_jumps, found, False)


@step
def _take_next(core: Core, server: Any, lines: Any) -> int:
    if server.discipline == SRPT:
        return pop(core)
    position = 0
    while lines[position].first == NOBODY:
        position += 1
    return take_first(core.jobs, lines[position])


@step
def _reach_level(core: Core, server: Any, tables: Tables, lines: Any) -> None:
    if server.discipline > FB:
        index, server.current = server.current, NOBODY
    elif earliest(core) <= server.level:
        index = pop(core)
    else:
        server.groups -= 1
        server.sharing += core.shelf[server.groups].job
        return
    server.sharing -= 1
    note_job(core, SERVED, core.jobs[index], -1, -1, -server.first_view)
    release(core, index)
    if server.has_environment:
        _jump(core, server, tables.departure_jumps, core.state.present + 1, False)
    if core.state.present == 0:
        server.level = 0.0
    elif server.discipline > FB:
        _serve(core, server, _take_next(core, server, lines))
    elif server.sharing == 0:
        server.groups -= 1
        server.level, server.sharing = core.shelf[server.groups].key, core.shelf[server.groups].job


@step
def _update_speed(core: Core, server: Any, tables: Tables) -> None:
    present = core.state.present
    speed = tables.speeds[_row(tables.speeds, present), server.phase]
    if speed != server.speed:
        server.speed = speed
        note(core, SPEED, 0, 0, 0, 0).service = speed
    busy = int(min(present, server.servers)) if speed > 0 else 0
    if busy != server.busy and server.first_view == 0:
        note(core, CHANGED, 0, 0, 0, busy - server.busy)
    server.busy = busy


@step
def _can_work(tables: Tables, present: int) -> bool:
    speeds, total = tables.speeds[_row(tables.speeds, present)], 0.0
    for phase in range(len(speeds)):
        total += speeds[phase]
    return present > 0 and total > 0


@loop
def advance(core: Core, server: Any, tables: Tables, lines: Any) -> None:
    state = core.state
    if server.next_switch < 0:
        server.next_switch = draw(core, 3 * server.classes + HOLDING)
    while running(state):
        target, end, pace = _next_level(core, server), NEVER, 0.0
        if server.busy > 0:
            pace = server.speed * server.busy / server.sharing
            end = server.clock + max(target - server.level, 0.0) / pace
        switch = server.next_switch
        if nobody_will_come(state) and not _can_work(tables, state.present):
            switch = NEVER
        if not reach(state, min(end, switch, state.next_arrival)):
            return
        server.level += (state.now - server.clock) * pace
        server.clock = state.now
        if comes_first(end, min(switch, state.next_arrival)) and state.backlog == 0:
            server.level = target
            _reach_level(core, server, tables, lines)
        elif switch < state.next_arrival:
            _jump(core, server, tables.switches, state.present, True)
        else:
            _arrive(core, server, tables, lines)
        _update_speed(core, server, tables)
