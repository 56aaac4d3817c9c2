"""A loss network: a call takes circuits on several links at once, or is lost."""

from typing import Any

from .compiling import loop
from .core import (
    ARRIVED,
    CHANGED,
    LOST,
    SERVED,
    Core,
    book_arrival,
    comes_first,
    draw,
    earliest,
    layout,
    new_job,
    note,
    note_job,
    pop,
    push,
    reach,
    release,
    running,
)

# The links of the last call to come or go are updated one to a step. Views are the system, the routes, the links.
UPDATE = layout(integers="route sign links_left")


@loop
def advance(core: Core, update: Any, routes: Any, free: Any) -> None:
    state = core.state
    count, links = routes.shape
    while running(state):
        if update.links_left > 0:
            update.links_left -= 1
            link = update.links_left
            taken = update.sign * routes[update.route, link]
            if taken != 0:
                free[link] -= taken
                note(core, CHANGED, 1 + count + link, taken, taken, taken)
            continue
        end = earliest(core)
        if not reach(state, min(end, state.next_arrival)):
            return
        if comes_first(end, state.next_arrival) and state.backlog == 0:
            index, kind, sign = pop(core), SERVED, -1
        else:
            route = book_arrival(core)
            index, kind, sign = new_job(core, draw(core, count + route), 1 + route), ARRIVED, 1
            for link in range(links):
                if routes[route, link] > free[link]:
                    kind, sign = LOST, 0
        job = core.jobs[index]
        update.route, update.sign, update.links_left = job.place - 1, sign, links * abs(sign)
        if kind == ARRIVED:
            job.start = state.now
            push(core, state.now + job.service, index, 0)
        note_job(core, kind, job, sign, sign, sign)
        if kind != ARRIVED:
            release(core, index)
