"""A station whose services are never interrupted, with every feature that ``plain`` lacks."""

from typing import Any

from .compiling import loop, step
from .core import (
    ABANDONED,
    ARRIVED,
    CHANGED,
    LOST,
    NEVER,
    NOBODY,
    SAMPLE,
    SERVED,
    SERVED_ALONG,
    TIE,
    Core,
    book_arrival,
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
)

STATION = layout(
    "servers capacity balking continuing work_threshold retrial_rate work_waiting next_retrial",
    "order min_batch max_batch threshold limit gated multiple setup_is_busy has_setup has_vacation has_patience "
    "has_first_service is_finite_source switches steps_when_lost backlog to_start_thinking "
    "first_mode mode waiting busy allowance first last",
)
GAPS, SERVICE, PATIENCE, BALKING, ORDER, FIRST_SERVICE, SETUP, VACATION, CONTINUING, RETRIAL = range(10)  # streams
FIFO, LIFO, RANDOM = range(3)
ON, SETTING_UP, OFF, AWAY = range(4)
END, DEADLINE, RETURN, TIMER = range(4)  # entries of the calendar
QUEUE, BATCHES, SWITCH = range(3)  # views; the switch is "busy" while the server is off or away


@step
def _join(core: Core, station: Any, index: int) -> None:
    job = core.jobs[index]
    if station.order == RANDOM:
        core.shelf[station.waiting].job, job.previous = index, station.waiting
    else:
        job.previous, job.next = station.last, NOBODY
        if station.last == NOBODY:
            station.first = index
        else:
            core.jobs[station.last].next = index
        station.last = index
    station.waiting += 1
    station.work_waiting += job.service


@step
def _leave_line(core: Core, station: Any, index: int) -> None:
    jobs, job = core.jobs, core.jobs[index]
    station.waiting -= 1
    station.work_waiting = (station.work_waiting - job.service) * (station.waiting > 0)
    if station.order == RANDOM:
        moved = core.shelf[station.waiting].job
        core.shelf[job.previous].job, jobs[moved].previous = moved, job.previous
        return
    if job.previous == NOBODY:
        station.first = job.next
    else:
        jobs[job.previous].next = job.next
    if job.next == NOBODY:
        station.last = job.previous
    else:
        jobs[job.next].previous = job.previous


@step
def _start(core: Core, station: Any, index: int) -> None:
    """Start the service of a job and, in bulk service, of those who fit in behind it."""
    jobs, now = core.jobs, core.state.now
    push(core, now + jobs[index].service, index, END)
    size = 0
    while index != NOBODY:
        _leave_line(core, station, index)
        size += 1
        mate = NOBODY
        if size < station.max_batch and station.waiting > 0:
            mate = station.last if station.order == LIFO else station.first
        jobs[index].start, jobs[index].mate = now, mate
        index = mate
    station.busy += 1
    station.allowance -= 1
    note(core, CHANGED, QUEUE, 0, size, 1)
    if station.max_batch > 1:
        note(core, SAMPLE, BATCHES, 0, 0, 0).id = size


@step
def _next_in_line(core: Core, station: Any) -> int:
    if station.order == RANDOM:
        return core.shelf[int(draw(core, ORDER) * station.waiting)].job
    return station.last if station.order == LIFO else station.first


@step
def _set_mode(core: Core, station: Any, mode: int) -> None:
    off = int(mode >= OFF) - int(station.mode >= OFF)
    note(core, CHANGED, SWITCH, off, off, off)
    if station.setup_is_busy:
        note(core, CHANGED, QUEUE, 0, 0, int(mode == SETTING_UP) - int(station.mode == SETTING_UP))
    station.mode = mode
    if mode == ON:
        station.allowance = min(station.waiting, station.limit) if station.gated else station.limit
    elif mode != OFF:
        push(core, core.state.now + draw(core, VACATION if mode == AWAY else SETUP), NOBODY, TIMER)


@step
def _is_called_for(station: Any) -> bool:
    return station.waiting >= station.threshold and station.work_waiting > station.work_threshold


@step
def _is_over(core: Core, station: Any) -> bool:
    return core.state.closed == 1 or (nobody_will_come(core.state) and not station.is_finite_source)


@step
def _mode_after_timer(core: Core, station: Any) -> int:
    if station.mode == SETTING_UP:
        return ON
    if station.multiple and not _is_called_for(station) and not _is_over(core, station):
        return AWAY
    return OFF  # and, if called for, switched on at the next step


@step
def _takes_a_break(core: Core, station: Any) -> bool:
    if station.waiting < station.min_batch or station.allowance <= 0:
        return True
    return station.continuing < 1 and draw(core, CONTINUING) >= station.continuing


@step
def _send_off(core: Core, station: Any, index: int, kind: int, serving: int, busy: int) -> None:
    note_job(core, kind, core.jobs[index], -(kind != LOST), serving, busy)
    release(core, index)
    station.to_start_thinking += station.is_finite_source


@step
def _arrive(core: Core, station: Any) -> int:
    """Admit or refuse a customer. Return its job if it goes straight to a server, past the orbit."""
    state = core.state
    found = state.present
    index = new_job(core, 0.0, QUEUE)
    job = core.jobs[index]
    patience = draw(core, PATIENCE) if station.has_patience else NEVER
    balks = station.balking > 0 and draw(core, BALKING) < station.balking and job.id >= station.backlog
    has_server = station.retrial_rate > 0 and station.busy < station.servers
    # With retrials the room beyond the servers is the orbit, which may be full while a server is free.
    full = (
        station.waiting + station.servers >= station.capacity if station.retrial_rate > 0 else found >= station.capacity
    )
    lost = not has_server and (full or (balks and station.busy + station.waiting >= station.servers))
    if station.steps_when_lost or not lost:
        job.service = draw(core, SERVICE)
    if lost:
        _send_off(core, station, index, LOST, 0, 0)
        return NOBODY
    if station.has_first_service and found == 0:
        job.service = draw(core, FIRST_SERVICE)
    note_job(core, ARRIVED, job, 1, 0, 0)
    _join(core, station, index)
    if patience < NEVER:
        job.remaining = (state.now + patience) * (1 + TIE / 2)  # a service that can start just then comes first
        push(core, job.remaining, index, DEADLINE)
    return index if has_server else NOBODY


@step
def _depart(core: Core, station: Any, index: int) -> bool:
    """Let one job go, and say whether that frees its server."""
    mate = core.jobs[index].mate
    freed = mate == NOBODY
    if not freed:
        push(core, core.state.now, mate, END)
    station.busy -= freed
    _send_off(core, station, index, SERVED if freed else SERVED_ALONG, -1, -int(freed))
    return freed


@step
def _time_of_retrial(core: Core, station: Any) -> float:
    """Retrials that would fail are not simulated; with no memory, the next success can be drawn afresh."""
    if station.retrial_rate == 0 or station.waiting == 0 or station.busy >= station.servers:
        return NEVER
    if station.next_retrial < 0:
        station.next_retrial = core.state.now + draw(core, RETRIAL) / (station.retrial_rate * station.waiting)
    return station.next_retrial


@loop
def advance(core: Core, station: Any) -> None:
    state = core.state
    while running(state):
        starter, mode, arrives = NOBODY, NOBODY, False
        retrial = _time_of_retrial(core, station)
        time = earliest(core)
        # A choice that depends on how many wait is put off until all who come at this instant are in.
        all_in = state.next_arrival > state.now * (1 + TIE)
        can_start = station.mode == ON and station.busy < station.servers and station.waiting >= station.min_batch
        if station.first_mode != ON:
            mode, station.first_mode = station.first_mode, ON
        elif station.to_start_thinking > 0:
            station.to_start_thinking -= 1
            push(core, (state.now + draw(core, GAPS)) * (1 + TIE / 2), NOBODY, RETURN)
        elif can_start and station.retrial_rate == 0 and (all_in or station.max_batch == 1):
            starter = _next_in_line(core, station)
        elif station.mode == OFF and all_in and _is_called_for(station):
            note(core, SAMPLE, SWITCH, 0, 0, 0).id = 0
            mode = SETTING_UP if station.has_setup else ON
        elif not reach(state, min(time, retrial, state.next_arrival)):
            return
        elif retrial < min(time, state.next_arrival):
            starter = _next_in_line(core, station)
        elif comes_first(time, state.next_arrival) and state.backlog == 0:
            kind = core.heap[0].kind
            index = pop(core)
            if kind == END:
                if _depart(core, station, index) and station.switches and _takes_a_break(core, station):
                    mode = AWAY if station.has_vacation else OFF
            elif kind == DEADLINE:
                job = core.jobs[index]
                if job.id != NOBODY and job.start == NEVER and job.remaining == time:
                    _leave_line(core, station, index)
                    _send_off(core, station, index, ABANDONED, 0, 0)
            elif kind == TIMER:
                mode = _mode_after_timer(core, station)
            else:
                arrives = state.closed == 0
        else:
            book_arrival(core)
            arrives = True
        if arrives:
            starter = _arrive(core, station)
        if starter != NOBODY:
            _start(core, station, starter)
        if mode != NOBODY:
            _set_mode(core, station, mode)
        station.next_retrial = -1.0
        if state.closed and state.present == 0:
            state.finished = 1
            return
