"""Open, closed and mixed networks of several classes. A place is one class at one node."""

from typing import Any, NamedTuple

from .compiling import loop, step
from .core import (
    ABANDONED,
    ARRIVED,
    CHANGED,
    LOST,
    NEVER,
    NOBODY,
    SERVED,
    Core,
    append,
    book_arrival,
    choose,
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
    take_first,
)

# `first` heads the line, the stack under LIFO or the heap under PS. `claimed` counts room kept for those on their way.
NODE = layout("servers capacity level clock due", "discipline when_full number claimed first last")
PLACE = layout(integers="node own_view system_view service_stream routing_stream overflow to_fill is_home")
FIFO, PS, LIFO = range(3)
LOSS, OVERFLOW, BLOCKING = range(3)
MOVING, UNBLOCKED, BLOCKED = range(3)  # the lines; those blocked by node j are in line BLOCKED + j


class Net(NamedTuple):
    """The nodes and the customers between them. A job's ``mate`` is the place where it is, or is going next."""

    nodes: Any
    places: Any
    routing: Any  # [place, place], cumulative; past the end is the exit
    entries: Any  # the place of each source
    lines: Any
    filling: Any  # the first place that may still need its starting customers


@step
def _merge(jobs: Any, one: int, other: int) -> int:
    """Merge two skew heaps on ``remaining``, with children ``previous`` and ``next``: O(log n) on average."""
    root = parent = NOBODY
    while one != NOBODY or other != NOBODY:
        if one == NOBODY or (other != NOBODY and jobs[other].remaining < jobs[one].remaining):
            one, other = other, one
        if parent == NOBODY:
            root = one
        else:
            jobs[parent].previous = one
        if other == NOBODY:
            break
        parent, one = one, jobs[one].next
        jobs[parent].next = jobs[parent].previous
    return root


@step
def _catch_up(core: Core, node: Any) -> None:
    """Credit the work done at a PS or LIFO node since it was last touched."""
    elapsed, node.clock = core.state.now - node.clock, core.state.now
    if node.number == 0:
        node.level = 0.0
    elif node.discipline == PS:
        node.level += elapsed * min(1.0, node.servers / node.number)
    else:
        core.jobs[node.first].remaining -= elapsed


@step
def _rebook(core: Core, node: Any, index: int) -> None:
    """Book the next completion at a PS or LIFO node. Earlier bookings stay in the calendar, and no longer match."""
    node.due = NEVER
    if node.number > 0:
        stretch = max(1.0, node.number / node.servers) if node.discipline == PS else 1.0
        node.due = core.state.now + max(core.jobs[node.first].remaining - node.level, 0.0) * stretch
        push(core, node.due, NOBODY, index)


@step
def _note_system(core: Core, kind: int, job: Any, number: int) -> None:
    row = note(core, kind, job.origin, number, 0, 0)
    row.id, row.arrival, row.service = job.id, job.entered, job.work
    row.start = job.entered + job.waited if kind < LOST else NEVER


@step
def _exit(core: Core, index: int, kind: int) -> None:
    job = core.jobs[index]
    if job.inside:
        _note_system(core, kind, job, -1)
    else:
        _note_system(core, LOST, job, 0)
    release(core, index)


@step
def _route(core: Core, net: Net, place: int) -> int:
    return choose(net.routing[place], draw(core, net.places[place].routing_stream))


@step
def _create(core: Core, net: Net, place: int, home: int) -> int:
    index = new_job(core, 0.0, 0)
    job = core.jobs[index]
    job.mate, job.home, job.origin = place, home, net.places[place].system_view
    job.entered, job.waited, job.work, job.inside, job.has_claim = core.state.now, 0.0, 0.0, 0, 0
    return index


@step
def _turn_away(core: Core, net: Net, index: int, node: Any) -> None:
    job = core.jobs[index]
    note_job(core, LOST, job, 0, 0, 0)
    if node.when_full != OVERFLOW:
        _exit(core, index, ABANDONED)
        return
    overflow = net.places[job.mate].overflow
    job.mate = overflow if overflow != NOBODY else _route(core, net, job.mate)
    append(core.jobs, net.lines[MOVING], index)


@step
def _begin_cycle(core: Core, job: Any) -> None:
    """A circulating customer back at its home counts as one leaving and another arriving."""
    _note_system(core, SERVED, job, -1)
    job.id, job.entered, job.waited, job.work, job.inside = core.state.arrived, core.state.now, 0.0, 0.0, 0
    core.state.arrived += 1


@step
def _enter(core: Core, net: Net, index: int) -> None:
    jobs, now = core.jobs, core.state.now
    job = jobs[index]
    if job.mate == len(net.places):
        _exit(core, index, SERVED)
        return
    place = net.places[job.mate]
    node = net.nodes[place.node]
    if job.mate == job.home and job.inside:
        _begin_cycle(core, job)
    job.place, job.arrival, job.start, job.service = place.own_view, now, now, draw(core, place.service_stream)
    node.claimed -= job.has_claim
    job.has_claim = 0
    if node.number + node.claimed >= node.capacity:
        _turn_away(core, net, index, node)
        return
    if not job.inside:
        job.inside = 1
        _note_system(core, ARRIVED, job, 1)
    job.work += job.service
    serving = busy = int(node.number < node.servers)
    if node.discipline == FIFO:
        node.number += 1
        if busy:
            push(core, now + job.service, index, place.node)
        else:
            job.start = NEVER
            append(jobs, node, index)
    else:
        _catch_up(core, node)
        job.remaining, job.previous, job.next, serving = node.level + job.service, NOBODY, NOBODY, 1
        if node.discipline == PS:
            node.first = _merge(jobs, node.first, index)
        else:
            if node.number > 0:
                note(core, CHANGED, jobs[node.first].place, 0, -1, 0)
            job.next, node.first = node.first, index
        node.number += 1
        _rebook(core, node, place.node)
    note_job(core, ARRIVED, job, 1, serving, busy)


@step
def _vacate(core: Core, net: Net, index: int, at: int, was_working: int) -> None:
    """Take a job out of a node, give its server to the next, and its place to whoever it was blocking."""
    jobs, now, node = core.jobs, core.state.now, net.nodes[at]
    job = jobs[index]
    job.waited += job.start - job.arrival
    node.number -= 1
    stays_busy = int(node.number >= node.servers)
    starts = stays_busy * (node.discipline != PS)
    if node.discipline != FIFO:
        successor = node.first
        _rebook(core, node, at)
    elif starts:
        successor = take_first(jobs, node)
        jobs[successor].start = now
        push(core, now + jobs[successor].service, successor, at)
    if starts and jobs[successor].place != job.place:
        note(core, CHANGED, jobs[successor].place, 0, 1, 0)
        starts = 0
    note_job(core, SERVED, job, -1, starts - 1, stays_busy - was_working)
    blocked = net.lines[BLOCKED + at]
    if blocked.first != NOBODY and node.number + node.claimed < node.capacity:
        node.claimed += 1
        append(jobs, net.lines[UNBLOCKED], take_first(jobs, blocked))


@step
def _finish_service(core: Core, net: Net, time: float, at: int) -> int:
    """Take the calendar's first entry, and return the job that may now leave node ``at``, if any."""
    jobs, node = core.jobs, net.nodes[at]
    index = pop(core)
    if node.discipline != FIFO:
        if node.due != time:
            return NOBODY
        _catch_up(core, node)
        index = node.first
        node.first = jobs[index].next
        if node.discipline == PS:
            node.first = _merge(jobs, jobs[index].previous, jobs[index].next)
    job = jobs[index]
    job.mate = _route(core, net, job.mate)
    if job.mate < len(net.places):
        to = net.places[job.mate].node
        target = net.nodes[to]
        if target.when_full == BLOCKING:
            job.has_claim, job.previous = 1, at
            if to != at and target.number + target.claimed >= target.capacity:
                note(core, CHANGED, job.place, 0, 0, -1)
                append(jobs, net.lines[BLOCKED + to], index)
                return NOBODY
            target.claimed += 1
    return index


@loop
def advance(core: Core, net: Net) -> None:
    state, jobs, moving = core.state, core.jobs, net.lines[MOVING]
    while running(state):
        leaver, mover, at, was_working = NOBODY, NOBODY, 0, 1
        time = earliest(core)
        if net.lines[UNBLOCKED].first != NOBODY:
            leaver = take_first(jobs, net.lines[UNBLOCKED])
            at, was_working = jobs[leaver].previous, 0
        elif moving.first != NOBODY and not comes_first(time, state.now):  # all who leave now go before any enters
            mover = take_first(jobs, moving)
        elif net.filling[0] < len(net.places):
            place = net.places[net.filling[0]]
            if place.to_fill > 0:
                place.to_fill -= 1
                mover = _create(core, net, net.filling[0], net.filling[0] if place.is_home else NOBODY)
            else:
                net.filling[0] += 1
        elif not reach(state, min(time, state.next_arrival)):
            return
        elif comes_first(time, state.next_arrival) or moving.first != NOBODY:
            at = core.heap[0].kind
            leaver = _finish_service(core, net, time, at)
        else:
            mover = _create(core, net, net.entries[book_arrival(core)], NOBODY)
        if leaver != NOBODY:
            _vacate(core, net, leaver, at, was_working)
            if moving.first != NOBODY or comes_first(earliest(core), state.now):
                append(jobs, moving, leaver)
            else:
                mover = leaver
        if mover != NOBODY:
            _enter(core, net, mover)
