"""Runs a loop in stretches: keeps its buffers stocked, and collects what the observer saw in each batch."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import bins
from .engines import core, observer
from .engines.core import MARGIN, NOBODY, UNLIMITED
from .observed import Histogram
from .path import OUTCOMES, Path
from .plan import Plan
from .streams import BLOCK, Blocks, Stream

LOG_ROWS = 16384  # one megabyte, which stays in the processor's cache
MOST_PRESENT = 2**24
_NOTHING = Histogram(np.zeros(0), np.zeros(0))


def _blocks(stream: Stream, seed: np.random.SeedSequence, key: tuple[int, ...]) -> Blocks:
    child = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *map(int, key)))
    for block in stream(np.random.Generator(np.random.SFC64(child))):
        if not block.min() >= 0:
            raise ValueError(f"a law must give times of 0 or more, but one gave {block.min()}")
        for begin in range(0, len(block), BLOCK):
            yield block[begin : begin + BLOCK]


def _extended(array: np.ndarray, size: int) -> np.ndarray:
    longer = np.zeros((*array.shape[:-1], size), array.dtype)
    longer[..., : array.shape[-1]] = array
    return longer


def _take_counts(counts: np.ndarray) -> Histogram:
    values = (counts > 0).nonzero()[0]
    histogram = Histogram(values.astype(float), counts[values])
    counts[values] = 0
    return histogram


class Driver:
    """One run in progress."""

    def __init__(self, plan: Plan, seed: np.random.SeedSequence, recorded: int, tick: Callable[[Driver], None]) -> None:
        self.plan, self._tick = plan, tick
        self._supplies = {index: _blocks(item[1], seed, item[0]) for index, item in enumerate(plan.streams) if item}
        self.state = core.record(core.STATE, free=NOBODY, backlog=0 if plan.is_network else plan.backlog)
        left = np.array([0 if item else MARGIN for item in plan.streams], np.int64)
        self._core = core.Core(
            state=self.state,
            jobs=np.zeros(0, core.JOB),
            heap=np.zeros(256, core.ENTRY),
            shelf=np.zeros(0, core.ENTRY),
            log=np.empty(max(LOG_ROWS, len(plan.views)), core.ROW),
            draws=np.empty((len(left), BLOCK + MARGIN)),
            left=left,
            due=np.zeros(plan.sources),
        )
        self._tallies = self._new_tallies(recorded)
        self._restock()
        self._book_first_arrivals()

    def _new_tallies(self, recorded: int) -> observer.Tallies:
        plan = self.plan
        views = np.zeros(len(plan.views), observer.VIEW)
        views["parent"] = [view.parent for view in plan.views]
        views["servers"] = [view.servers for view in plan.views]
        views["wants_periods"] = ["busy_period" in view.measures for view in plan.views]
        views["wants_completion"] = ["completion" in view.measures for view in plan.views]
        views["next_look"] = [plan.look_gap / 2 if "workload" in view.measures else math.inf for view in plan.views]
        views["look_gap"], views["speed"] = plan.look_gap, 1
        views["since"] = views["last_arrival"] = views["last_departure"] = -1
        cells = 1
        for view, top in plan.joint.items():
            views["stride"][view], views["top"][view] = cells, top
            cells *= top + 1
        sums = np.zeros((len(views), len(observer.TIMES)), observer.SUMS)
        sums["low"] = bins.BINS
        return observer.Tallies(
            settings=core.record(
                observer.SETTINGS, per_unit=1 / plan.unit, first_counted=UNLIMITED, timing=1, finds_atoms=plan.has_atoms
            ),
            views=views,
            counts=np.zeros((len(views), len(observer.COUNTS), 0)),
            sums=sums,
            bins=np.zeros((*sums.shape, bins.BINS), np.uint32),
            atoms=np.zeros((*sums.shape, bins.BINS * plan.has_atoms), observer.ATOM),
            joint=np.zeros(cells),
            customers=np.empty(recorded, observer.CUSTOMER),
            steps=np.empty(2 * recorded, observer.STEP),
        )

    def _book_first_arrivals(self) -> None:
        buffers, sources = self._core, np.arange(self.plan.sources)
        buffers.left[sources] -= 1
        buffers.due[:] = buffers.draws[sources, buffers.left[sources]]
        if not self.state["backlog"]:
            due = np.append(buffers.due, math.inf)
            self.state["source"], self.state["next_arrival"] = due.argmin(), due.min()

    def _restock(self) -> None:
        buffers, state = self._core, self.state
        for stream in (buffers.left < MARGIN).nonzero()[0]:
            while (left := buffers.left[stream]) < MARGIN:
                block, row = next(self._supplies[stream]), buffers.draws[stream]
                row[len(block) : len(block) + left] = row[:left]
                row[: len(block)] = block[::-1]
                buffers.left[stream] += len(block)
        if state["scheduled"] + 2 * MARGIN >= len(buffers.heap):
            self._core = buffers._replace(heap=_extended(buffers.heap, 2 * len(buffers.heap)))
        if state["spare"] < MARGIN:
            self._add_jobs()

    def _add_jobs(self) -> None:
        old = len(self._core.jobs)
        if old >= MOST_PRESENT:
            raise ValueError(f"more than {MOST_PRESENT - MARGIN:,} customers are present at once: shorten the run")
        new = max(256, 2 * old)
        jobs = _extended(self._core.jobs, new)
        jobs["id"][old:] = NOBODY
        jobs["next"][old:] = np.append(np.arange(old + 1, new), self.state["free"])
        self.state["free"] = old
        self.state["spare"] += new - old
        self._core = self._core._replace(jobs=jobs, shelf=_extended(self._core.shelf, new))
        counts = _extended(self._tallies.counts, max(new, self.plan.largest_count) + 1)
        self._tallies = self._tallies._replace(counts=counts)

    def advance(self, count: int = UNLIMITED, time: float = math.inf) -> None:
        """Run until ``count`` customers have arrived in all, the clock would pass ``time``, or nothing can happen."""
        state = self.state
        state["stop_count"], state["stop_time"], state["finished"] = count, time, 0
        while not state["finished"] and state["arrived"] < count:
            state["paused"] = state["logged"] = 0
            self.plan.advance(self._core, *self.plan.arguments)
            observer.observe(self._tallies, self._core.log, int(state["logged"]))
            self._restock()
            self._tick(self)
        if time < math.inf:
            state["now"] = max(time, state["now"])
        rows = self._core.log[: len(self.plan.views)]  # rows that change nothing bring every view up to the clock
        rows[:] = np.array((state["now"], 0, 0, 0, 0, core.CHANGED, 0, 0, 0, 0), core.ROW)
        rows["place"] = np.arange(len(rows))
        observer.observe(self._tallies, self._core.log, len(rows))

    def count_from(self, first: int) -> None:
        """Measure the customers numbered ``first`` and later."""
        self._tallies.settings["first_counted"] = first

    def drain(self) -> None:
        """Let nobody else in, and follow those present to the end. Averages over time stop here."""
        self.state["closed"], self.state["next_arrival"] = 1, math.inf
        self._tallies.settings["timing"] = 0
        self.advance()

    def harvest(self) -> list[dict[str, Any]]:
        """What each view saw since the last harvest: a histogram or a total under each name."""
        tallies = self._tallies
        seen = []
        for index, view in enumerate(tallies.views):
            found: dict[str, Any] = {name: float(view[name]) for name in observer.TOTALS}
            found |= zip(observer.COUNTS, map(_take_counts, tallies.counts[index]), strict=True)
            found |= {name: self._take_times(index, measure) for measure, name in enumerate(observer.TIMES)}
            seen.append(found)
        seen[0]["joint"] = _take_counts(tallies.joint)
        for name in observer.TOTALS:
            tallies.views[name] = 0
        tallies.sums[:] = (0, 0, bins.BINS, 0)
        return seen

    def _take_times(self, view: int, measure: int) -> Histogram:
        first, second, low, high = self._tallies.sums[view, measure].tolist()
        counts = self._tallies.bins[view, measure]
        zeros, spread = counts[0], counts[low : high + 1].copy()
        if not (zeros or high):
            return _NOTHING
        counts[0] = counts[low : high + 1] = 0
        power_sums = (float(zeros) + float(spread.sum()), first, second)
        values, weights = np.zeros(int(zeros > 0)), np.full(int(zeros > 0), float(zeros))
        if self.plan.has_atoms:
            atoms = self._tallies.atoms[view, measure, low : high + 1]
            exact = ((atoms["seen"] > 1) | ((spread == 1) & (atoms["seen"] == 1))).nonzero()[0]
            values, weights = np.append(values, atoms["value"][exact]), np.append(weights, atoms["seen"][exact])
            spread[exact] -= atoms["seen"][exact].astype(spread.dtype)
            atoms["seen"] = 0
        noise = 4 * core.TIE * float(self.state["now"]) / self.plan.unit
        return Histogram(
            values, weights, low, spread.astype(np.min_scalar_type(spread.max(initial=0))), power_sums, noise
        )

    def path(self) -> Path:
        """The records of the first customers, and the number present over the same stretch."""
        tallies, jobs = self._tallies, self._core.jobs
        records = tallies.customers[: self.state["arrived"]]
        present = jobs[(jobs["id"] != NOBODY) & (jobs["id"] < len(records))]
        in_network = self.plan.is_network
        records["arrival"][present["id"]] = present["entered" if in_network else "arrival"]
        records["place"][present["id"]] = present["origin" if in_network else "place"]
        records["start"][present["id"]] = math.inf if in_network else present["start"]
        records["service"][present["id"]] = present["work" if in_network else "service"]
        records["departure"][present["id"]] = math.inf
        records["outcome"][present["id"]] = core.ARRIVED
        steps = tallies.steps[: tallies.settings["steps"]]
        complete = len(steps) < len(tallies.steps)
        times, numbers = np.append(0.0, steps["time"]), np.append(0, steps["number"])
        last_at_instant = np.append(times[1:] > times[:-1], True)
        classes = np.zeros(len(self.plan.views), np.int32)
        for index, view in enumerate(self.plan.views):
            classes[index] = view.owner[1] if view.owner[:1] in (("classes",), ("routes",)) else 0
        # In a network, those who leave unserved were turned away on the way.
        outcomes = ("served", "served", "lost" if in_network else "abandoned", "lost", "present")
        return Path(
            **{name: records[name].copy() for name in ("arrival", "start", "departure", "service")},
            outcome_code=np.array([OUTCOMES.index(name) for name in outcomes], np.int8)[records["outcome"]],
            customer_class=classes[records["place"]],
            times=times[last_at_instant],
            number=numbers[last_at_instant],
            end=float(self.state["now"] if complete else times[-1]),
        )
