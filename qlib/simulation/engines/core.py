"""What every loop shares: a clock, customers, a calendar, blocks of random numbers and a log of what happened.

A loop keeps no statistics and allocates nothing. It takes small steps, writes rows to the log, and returns to Python
when a buffer has only ``MARGIN`` places left, so no step may use more than that of any one buffer.
"""

from typing import Any, NamedTuple

import numpy as np

from .compiling import VERSION_FIELD, step

MARGIN = 12
NOBODY = -1
NEVER = np.inf
UNLIMITED = 2**62
TIE = 2.0**-47  # instants this close, relative to the clock, differ only by rounding: 0.1 + 0.2 against 0.3

# The kinds of row in the log. The first four end a customer's stay.
SERVED, SERVED_ALONG, ABANDONED, LOST, ARRIVED, CHANGED, SPEED, SAMPLE = range(8)


def layout(floats: str = "", integers: str = "", small: str = "", versioned: bool = False) -> np.dtype:
    """A record type from the names of its 8-byte floats, 8-byte integers and 4-byte integers."""
    kinds = {"f8": floats, "i8": integers, "i4": small}
    names = [(name, kind) for kind, listed in kinds.items() for name in listed.split()]
    return np.dtype(names + [VERSION_FIELD] * versioned, align=True)


def record(dtype: np.dtype, **values: Any) -> Any:
    """One mutable record, zero except for the values given."""
    made = np.zeros(1, dtype)[0]
    for name, value in values.items():
        made[name] = value
    return made


STATE = layout(
    "now stop_time next_arrival",
    "arrived stop_count backlog source logged scheduled free spare present paused finished closed",
    versioned=True,
)
JOB = layout(
    "arrival start service remaining entered waited work", "id", "next previous mate place origin home inside has_claim"
)
ENTRY = layout("key", small="job kind")
ROW = layout("time arrival start service", "id", "kind place number serving busy")
LINE = layout(small="first last")


class Core(NamedTuple):
    """The buffers of a run."""

    state: Any
    jobs: Any  # a free job has id NOBODY and is chained through `next`
    heap: Any
    shelf: Any  # one entry per job, for a loop's own use
    log: Any
    draws: Any  # [stream, position], used from the end of what is left towards position 0
    left: Any
    due: Any  # the next arrival of each source; source k draws its gaps from stream k


@step
def running(state: Any) -> bool:
    return state.paused == 0 and state.arrived < state.stop_count


@step
def nobody_will_come(state: Any) -> bool:
    """Whether the arrivals have ended in a run with no horizon, which timers alone must not keep going."""
    return state.next_arrival == NEVER and state.stop_time == NEVER


@step
def reach(state: Any, time: float) -> bool:
    """Move the clock on, unless that would pass the end of this stretch of the run."""
    if time == NEVER or time > state.stop_time * (1 + TIE):
        state.finished = 1
        return False
    state.now = max(state.now, time)
    return True


@step
def comes_first(time: float, arrival: float) -> bool:
    """Whether an event precedes an arrival. It does in a tie."""
    return time <= arrival * (1 + TIE)


@step
def draw(core: Core, stream: int) -> float:
    left = core.left[stream] - 1
    core.left[stream] = left
    if left < MARGIN:
        core.state.paused = 1
    return core.draws[stream, left]


@step
def choose(cumulative: Any, uniform: float) -> int:
    """The first index whose cumulative probability exceeds ``uniform``, or the length if there is none."""
    low, size = 0, len(cumulative)
    while size > 8:
        half = size // 2
        low += half * (cumulative[low + half - 1] <= uniform)
        size -= half
    index = low
    for position in range(low, low + size):  # counting has no branch to mispredict
        index += cumulative[position] <= uniform
    return index


@step
def book_arrival(core: Core) -> int:
    """Return the source of the arrival that is due, and book the next one."""
    state, due = core.state, core.due
    source = state.source
    if state.backlog > 0:  # those present at the start come first, from source 0, and use up no gap
        state.backlog -= 1
        if state.backlog > 0:
            return source
    else:
        due[source] += draw(core, source)
    state.next_arrival = NEVER
    for other in range(len(due)):
        if due[other] < state.next_arrival:
            state.source, state.next_arrival = other, due[other]
    return source


@step
def new_job(core: Core, service: float, place: int) -> int:
    state = core.state
    index = state.free
    job = core.jobs[index]
    state.free = job.next
    state.spare -= 1
    if state.spare < MARGIN:
        state.paused = 1
    job.id, job.place = state.arrived, place
    job.arrival, job.start, job.service = state.now, NEVER, service
    state.arrived += 1
    state.present += 1
    return index


@step
def release(core: Core, index: int) -> None:
    state, job = core.state, core.jobs[index]
    job.id, job.next = NOBODY, state.free
    state.free = index
    state.spare += 1
    state.present -= 1


@step
def note(core: Core, kind: int, place: int, number: int, serving: int, busy: int) -> Any:
    """Log changes to the number present, the number in service and the busy servers of a place."""
    state = core.state
    row = core.log[state.logged]
    state.logged += 1
    if state.logged + MARGIN > len(core.log):
        state.paused = 1
    row.time, row.kind, row.place = state.now, kind, place
    row.number, row.serving, row.busy = number, serving, busy
    return row


@step
def note_job(core: Core, kind: int, job: Any, number: int, serving: int, busy: int) -> None:
    """Log the arrival of a customer, or the end of its stay."""
    row = note(core, kind, job.place, number, serving, busy)
    row.id, row.arrival, row.start, row.service = job.id, job.arrival, job.start, job.service


@step
def earliest(core: Core) -> float:
    return core.heap[0].key if core.state.scheduled else NEVER


@step
def push(core: Core, key: float, job: int, kind: int) -> None:
    state, heap = core.state, core.heap
    position = state.scheduled
    state.scheduled += 1
    if position + MARGIN >= len(heap):
        state.paused = 1
    while position > 0 and heap[(position - 1) >> 1].key > key:
        heap[position] = heap[(position - 1) >> 1]
        position = (position - 1) >> 1
    entry = heap[position]
    entry.key, entry.job, entry.kind = key, job, kind


@step
def pop(core: Core) -> int:
    """Remove the entry with the least key and return its job."""
    heap = core.heap
    job = heap[0].job
    size = core.state.scheduled - 1
    core.state.scheduled = size
    key = heap[size].key
    position, child = 0, 1
    while child < size:
        child += heap[child + 1].key < heap[child].key  # at worst this reads the entry being moved
        if heap[child].key >= key:
            break
        heap[position] = heap[child]
        position, child = child, 2 * child + 1
    heap[position] = heap[size]
    return np.int64(job)  # type: ignore[return-value]


@step
def append(jobs: Any, line: Any, index: int) -> None:
    """Join the end of a line: any record with the fields ``first`` and ``last``."""
    jobs[index].next = NOBODY
    if line.first == NOBODY:
        line.first = index
    else:
        jobs[line.last].next = index
    line.last = index


@step
def take_first(jobs: Any, line: Any) -> int:
    index = line.first
    line.first = jobs[index].next
    return np.int64(index)  # type: ignore[return-value]
