"""First come, first served on any number of servers, with or without a limit on the room. Quick to compile."""

from typing import Any

from .compiling import loop
from .core import (
    ARRIVED,
    LOST,
    NOBODY,
    SERVED,
    Core,
    append,
    book_arrival,
    comes_first,
    draw,
    earliest,
    layout,
    new_job,
    note_job,
    pop,
    push,
    reach,
    release,
    running,
    take_first,
)

STATION = layout("servers capacity", small="first last")
SERVICE = 1  # the stream after the gaps


@loop
def advance(core: Core, station: Any) -> None:
    state, jobs = core.state, core.jobs
    while running(state):
        end = earliest(core)
        starter = NOBODY
        if comes_first(end, state.next_arrival) and state.backlog == 0:
            if not reach(state, min(end, state.next_arrival)):
                return
            index = pop(core)
            if station.first != NOBODY:
                starter = take_first(jobs, station)
            kind, number, busy = SERVED, -1, -1 if starter == NOBODY else 0
        else:
            if not reach(state, state.next_arrival):
                return
            book_arrival(core)
            index = new_job(core, draw(core, SERVICE), 0)
            kind, number, busy = ARRIVED, 1, 0
            if state.present > station.capacity:
                kind, number = LOST, 0
            elif state.present > station.servers:
                append(jobs, station, index)
            else:
                starter, busy = index, 1
        note_job(core, kind, jobs[index], number, busy, busy)
        if kind != ARRIVED:
            release(core, index)
        if starter != NOBODY:
            jobs[starter].start = state.now
            push(core, state.now + jobs[starter].service, starter, 0)
