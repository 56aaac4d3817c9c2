"""Diagrams of networks: stations with the flows between them, and links with the routes over them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.arrays import Array
from .diagrams import Point, Sketch
from .palette import BLUE, GREEN, GREY, ORANGE
from .style import subplots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPACING, _WIDTH, _HEIGHT = 3.3, 1.1, 0.55  # between stations; half the size of one
_INCHES = 0.62  # to a unit, whatever the size, so that the words always fit their boxes
_MOST_BOXES = 24
_BACKING = {"fc": "white", "ec": "none", "pad": 1}


def _check_size(count: int, kind: str) -> None:
    if count > _MOST_BOXES:
        raise NotImplementedError(f"a diagram can show at most {_MOST_BOXES} {kind}, not {count}")


def _sketch(ax: Axes | None, x_range: Point, y_range: Point) -> Sketch:
    size = _INCHES * (x_range[1] - x_range[0]), _INCHES * (y_range[1] - y_range[0])
    return Sketch(subplots(figsize=size) if ax is None else ax, x_range, y_range)


def _boxes(sketch: Sketch, names: Sequence[str], loads: Array, height: float = _HEIGHT) -> None:
    """Draw a row of boxes, each with its load. Those with the highest load are marked as bottlenecks."""
    from matplotlib.patches import Rectangle

    for index, (name, load) in enumerate(zip(names, loads, strict=True)):
        x, worst = _SPACING * index, load > 0 and len(loads) > 1 and math.isclose(load, loads.max())
        edge, fill = (ORANGE, "#FBE9DE") if worst else (BLUE, "white")
        sketch.ax.add_patch(
            Rectangle((x - _WIDTH, -height), 2 * _WIDTH, 2 * height, zorder=3, ec=edge, fc=fill, lw=1.8)
        )
        verdict = "overloaded" if load > 1 else "bottleneck" if worst else "load"
        sketch.label((x, 0), name + (f"\n{verdict} {load:.3g}" if load else ""), zorder=4, fontsize=8.5)


@dataclass(frozen=True, kw_only=True)
class NetworkDiagram:
    """Stations in a row. Routes that skip ahead arch above it, and routes back below. An arrow's width is its flow."""

    stations: Sequence[str]  # a few words on each
    loads: Array
    flows: Array  # [from, to], in customers per unit time
    arrivals: Array | None = None
    exits: Array | None = None
    caption: str = ""

    def draw(self, ax: Axes | None = None) -> Axes:
        count = len(self.stations)
        _check_size(count, "stations")
        routes = np.argwhere(self.flows > 0)
        skips = routes[:, 1] - routes[:, 0]
        top = max([1.2, *(_rise(skip) for skip in skips if skip > 1)]) + 0.3
        bottom = max([1.2 * (self.exits is not None), _HEIGHT, *(_rise(skip) for skip in skips if skip < 0)]) + 0.3
        sketch = _sketch(ax, (-2.4, _SPACING * (count - 1) + 2.4), (-bottom - 0.5, top))
        _boxes(sketch, [f"station {index}\n{words}" for index, words in enumerate(self.stations)], self.loads)
        for source, target in routes:
            self._route(sketch, _SPACING * source, target - source, self.flows[source, target])
        self._doors(sketch, self.arrivals, -1, "in")
        self._doors(sketch, self.exits, 1, "out")
        caption = "; ".join(filter(None, ["arrows: flow per unit time", self.caption]))
        sketch.label((_SPACING * (count - 1) / 2, -bottom - 0.25), caption, color=GREY, fontsize=8)
        return sketch.ax

    def _width(self, flow: float) -> float:
        most = max(flows.max() for flows in (self.flows, self.arrivals, self.exits) if flows is not None)
        return 0.7 + 2.5 * flow / most

    def _doors(self, sketch: Sketch, flows: Array | None, side: int, word: str) -> None:
        """Draw arrivals at the top left corners (``side`` is -1), or departures at the bottom right ones."""
        for index, flow in enumerate([] if flows is None else flows):
            if flow:
                x = _SPACING * index
                ends = [(x + side * _WIDTH, -side * _HEIGHT), (x + side * (_WIDTH + 0.5), -side * 0.95)]
                sketch.arrow(*ends[::side], colour=GREEN, width=self._width(flow))
                sketch.label((ends[1][0], -side * 1.13), f"{flow:.3g} {word}", color=GREEN, bbox=_BACKING, zorder=5)

    def _route(self, sketch: Sketch, x: float, skip: int, flow: float) -> None:
        label, width = f"{flow:.3g}", self._width(flow)
        if skip == 1:
            sketch.arrow((x + _WIDTH, 0), (x + _SPACING - _WIDTH, 0), width=width)
            sketch.label((x + _SPACING / 2, 0.12), label, va="bottom")
            return
        side = -1 if skip < 0 else 1
        inset = side * 0.75 / max(abs(skip), 1)  # longer arches land nearer the middle, so that they nest
        begin, end = (x + inset, x + _SPACING * skip - inset) if skip else (x + 0.3, x - 0.3)
        angles = np.linspace(0, np.pi, 60)
        height = _rise(skip) - _HEIGHT
        xs, ys = begin + (end - begin) * (1 - np.cos(angles)) / 2, side * (_HEIGHT + height * np.sin(angles))
        clear = (abs(ys) > _HEIGHT + 0.28) | (angles < 1)  # the last stretch is left to the arrowhead
        sketch.arrow(*zip(xs[clear], ys[clear], strict=True), (end, side * _HEIGHT), width=width)
        sketch.label(((begin + end) / 2, side * (_HEIGHT + height)), label, bbox=_BACKING, zorder=5)


def _rise(skip: int) -> float:
    """The height of an arch, which clears the labels of arrivals and departures."""
    return 1.7 + 0.5 * (skip - 2 if skip > 0 else -skip - 1) ** 0.7 if skip else 1.2


@dataclass(frozen=True, kw_only=True)
class RoutesDiagram:
    """Links in a row. Under them each route has a line, which shows the circuits that a call takes on each link."""

    loads: Array
    routes: Array  # [route, link]
    capacities: Array

    def draw(self, ax: Axes | None = None) -> Axes:
        count, links = self.routes.shape
        _check_size(links, "links")
        _check_size(count, "routes")
        rows = -1.1 - 0.65 * np.arange(count)
        sketch = _sketch(ax, (-4.6, _SPACING * (links - 1) + 1.6), (rows[-1] - 0.9, _HEIGHT + 0.2))
        names = [
            f"link {link}\n{size:,} circuit{'s' * (size != 1)}" for link, size in enumerate(self.capacities.tolist())
        ]
        _boxes(sketch, names, self.loads @ self.routes / np.maximum(self.capacities, 1))
        for x in _SPACING * np.arange(links):
            sketch.line([(x, -_HEIGHT), (x, rows[-1])], linewidth=0.8, linestyle=":")
        for index, (y, route, load) in enumerate(zip(rows, self.routes, self.loads, strict=True)):
            used = np.flatnonzero(route)
            sketch.label((-1.5, y), f"route {index}: {load:.3g} erlangs", ha="right")
            sketch.line([(-1.3, y), (_SPACING * used[-1], y)], GREEN, linewidth=0.7 + 2.5 * load / self.loads.max())
            for link in used:
                sketch.circle((_SPACING * link, y), str(route[link]), radius=0.25)
        middle = (_SPACING * (links - 1) - 3) / 2
        sketch.label((middle, rows[-1] - 0.6), "circles: circuits held by one call", color=GREY, fontsize=8)
        return sketch.ax
