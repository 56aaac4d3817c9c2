"""Turns the log of any loop into histograms and totals, for each view of the system.

A view is something with a number present: the whole system, a station, a class at a station. A row of the log counts
for the view that it names and for that view's parent. View 0 is the whole system, whose path is recorded.
"""

from typing import Any, NamedTuple

import numpy as np

from ..bins import BINS, FIRST_BIN, SHIFT
from .compiling import loop, step
from .core import ABANDONED, ARRIVED, CHANGED, LOST, SAMPLE, SERVED, SPEED, TIE, layout

COUNTS = ("number", "queue", "number_at_arrival", "number_at_departure")
TIMES = (
    "wait",
    "sojourn",
    "interdeparture",
    "completion",
    "workload",
    "idle_period",
    "busy_period",
    "full_busy_period",
)
NUMBER, QUEUE, AT_ARRIVAL, AT_DEPARTURE = range(len(COUNTS))
WAIT, SOJOURN, INTERDEPARTURE, COMPLETION, WORKLOAD, IDLE_PERIOD, BUSY_PERIOD, FULL_PERIOD = range(len(TIMES))
TOTALS = ("arrivals", "lost", "abandoned", "served", "busy_time", "work_done")

VIEW = layout(
    "servers clock speed last_arrival last_departure since full_since work next_look look_gap turn " + " ".join(TOTALS),
    "parent number serving busy found was_busy was_full wants_completion wants_periods stride top",
)
SETTINGS = layout("per_unit joint_clock", "first_counted timing steps finds_atoms joint_cell", versioned=True)
SUMS = layout("first second", "low high")  # of the values and their squares; the range of bins used, bin 0 aside
# A bin keeps one value exactly. It gives way to the next until it has been seen twice, which finds the atoms.
ATOM = layout("value", "seen")
CUSTOMER = layout("arrival start departure service", small="outcome place")
STEP = layout("time", "number")
_GOLDEN = 0.6180339887498949


class Tallies(NamedTuple):
    """What has been seen in the current batch, and the start of the path."""

    settings: Any
    views: Any
    counts: Any  # [view, measure, value]
    sums: Any  # [view, measure]
    bins: Any  # [view, measure, bin]
    atoms: Any  # likewise
    joint: Any  # the time spent in each joint state; a view adds its `stride` times its number, at most `top`
    customers: Any
    steps: Any


@step
def _add_time(tallies: Tallies, view: int, measure: int, time: float, now: float) -> None:
    settings, sums = tallies.settings, tallies.sums[view, measure]
    value = time * settings.per_unit
    index = min(max((np.float64(value).view(np.int64) >> SHIFT) - FIRST_BIN, np.int64(value > 0)), BINS - 1)
    tallies.bins[view, measure, index] += 1
    sums.first += value
    sums.second += value * value
    sums.low, sums.high = min(sums.low, index if index else BINS), max(sums.high, index)
    if settings.finds_atoms:
        atom = tallies.atoms[view, measure, index]
        if abs(value - atom.value) <= 2 * TIE * now * settings.per_unit:
            atom.seen += 1
        elif atom.seen < 2:
            atom.value, atom.seen = value, 1


@step
def _end_periods(tallies: Tallies, index: int, view: Any) -> None:
    """Called only when time passes, so that a gap of length zero does not end a period."""
    busy, full = view.busy > 0, view.busy >= view.servers
    if busy != view.was_busy:
        if view.since >= 0:
            _add_time(tallies, index, IDLE_PERIOD + view.was_busy, view.clock - view.since, view.clock)
        view.was_busy, view.since = busy, view.clock
    if view.servers > 1 and full != view.was_full:
        if view.was_full:
            _add_time(tallies, index, FULL_PERIOD, view.clock - view.full_since, view.clock)
        view.was_full, view.full_since = full, view.clock


@step
def _pass_time(tallies: Tallies, index: int, view: Any, now: float) -> None:
    elapsed = now - view.clock
    working = min(view.busy, view.serving)
    tallies.counts[index, NUMBER, view.number] += elapsed
    tallies.counts[index, QUEUE, view.number - view.serving] += elapsed
    view.busy_time += elapsed * working
    if view.wants_periods:
        _end_periods(tallies, index, view)
    # The workload falls between events, so it is inspected: at uneven instants, which no lattice can lock on to.
    view.work *= view.number > 0
    while view.next_look < now:
        work = view.work - (view.next_look - view.clock) * working * view.speed
        _add_time(tallies, index, WORKLOAD, max(work, 0.0), 0.0)
        view.turn = view.turn + _GOLDEN - np.floor(view.turn + _GOLDEN)
        view.next_look += view.look_gap * (0.5 + view.turn)
    view.work -= elapsed * working * view.speed
    view.clock = now


@step
def _arrive(tallies: Tallies, index: int, view: Any, row: Any) -> None:
    counted = row.id >= tallies.settings.first_counted
    if row.time > view.last_arrival:  # those who come together find the same number
        view.found = view.number
    if row.time > 0 or counted:  # the backlog is found by someone who arrives at time 0
        view.last_arrival = row.time
    view.work = view.work * (view.number > 0) + row.service * row.number
    if counted:
        tallies.counts[index, AT_ARRIVAL, view.found] += 1
        view.arrivals += 1
        view.lost += row.kind == LOST


@step
def _leave(tallies: Tallies, index: int, view: Any, row: Any) -> None:
    now = row.time
    if row.id >= tallies.settings.first_counted:
        wait = min(row.start, now) - row.arrival
        _add_time(tallies, index, WAIT, wait * (wait > TIE * now), now)
        _add_time(tallies, index, SOJOURN, now - row.arrival, now)
        if view.wants_completion:
            _add_time(tallies, index, COMPLETION, now - row.start, now)
        view.abandoned += row.kind == ABANDONED
    if tallies.settings.timing:
        if row.kind != ABANDONED:
            view.served += 1
            view.work_done += row.service
        if row.kind == SERVED:
            tallies.counts[index, AT_DEPARTURE, view.number - 1] += 1
            if view.last_departure >= 0:
                _add_time(tallies, index, INTERDEPARTURE, now - view.last_departure, now)
            view.last_departure = now


@step
def _move_jointly(tallies: Tallies, view: Any, row: Any) -> None:
    settings = tallies.settings
    tallies.joint[settings.joint_cell] += (row.time - settings.joint_clock) * settings.timing
    settings.joint_clock = row.time
    settings.joint_cell += view.stride * (min(view.number + row.number, view.top) - min(view.number, view.top))


@step
def _record(tallies: Tallies, row: Any, number: int) -> None:
    settings = tallies.settings
    if row.number != 0 and settings.steps < len(tallies.steps):
        tallies.steps[settings.steps].time, tallies.steps[settings.steps].number = row.time, number
        settings.steps += 1
    if row.kind <= ARRIVED and row.id < len(tallies.customers):
        customer = tallies.customers[row.id]
        customer.arrival, customer.start, customer.service = row.arrival, row.start, row.service
        customer.departure, customer.outcome, customer.place = row.time, row.kind, row.place


@loop
def observe(tallies: Tallies, log: Any, rows: int) -> None:
    timing = tallies.settings.timing
    for position in range(rows):
        row = log[position]
        index = np.int64(row.place)
        while index >= 0:
            view = tallies.views[index]
            if timing and row.time > view.clock:
                _pass_time(tallies, index, view, row.time)
            if row.kind < LOST:
                _leave(tallies, index, view, row)
            elif row.kind < CHANGED:
                _arrive(tallies, index, view, row)
            elif row.kind == SPEED:
                view.speed = row.service
            elif row.kind == SAMPLE:
                tallies.counts[index, AT_ARRIVAL, row.id] += timing
                view.arrivals += timing
            if view.stride:
                _move_jointly(tallies, view, row)
            view.number += row.number
            view.serving += row.serving
            view.busy += row.busy
            if index == 0:
                _record(tallies, row, view.number)
            index = view.parent
