"""The diagram of a network of stations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.arrays import Array
from .diagrams import Sketch
from .palette import BLUE, GREEN, GREY, ORANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPACING, _WIDTH, _HEIGHT = 3.0, 0.95, 0.42  # between stations; half the size of one
_MOST_STATIONS = 12
_BACKING = {"fc": "white", "ec": "none", "pad": 1}


@dataclass(frozen=True, kw_only=True)
class NetworkDiagram:
    """Stations in a row. Routes that skip ahead arch above it, and routes back arch below."""

    stations: Sequence[str]  # a few words on each
    routing: Array
    arrivals: Sequence[str] = ()  # a label for each station with arrivals from outside

    def draw(self, ax: Axes | None = None) -> Axes:
        count = len(self.stations)
        if count > _MOST_STATIONS:
            raise NotImplementedError(f"a diagram can show at most {_MOST_STATIONS} stations, not {count}")
        routes = np.argwhere(self.routing > 0)
        skips = [0, *(routes[:, 1] - routes[:, 0])]
        limits = (-max(_rise(min(skips)), 1.6) - 0.3, max(_rise(max(skips)), 1.6) + 0.3)
        sketch = Sketch(ax, (-2.0, _SPACING * (count - 1) + 2.0), limits)
        for index in range(count):
            self._station(sketch, index)
        for source, target in routes:
            _route(sketch, _SPACING * source, target - source, f"{self.routing[source, target]:.3g}")
        return sketch.ax

    def _station(self, sketch: Sketch, index: int) -> None:
        x = _SPACING * index
        corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
        sketch.line([(x + across * _WIDTH, up * _HEIGHT) for across, up in corners], BLUE, linewidth=1.5)
        sketch.label((x, 0), f"station {index}\n{self.stations[index]}")
        if self.arrivals and self.arrivals[index]:
            sketch.arrow((x - 1.4, 1.2), (x - _WIDTH + 0.1, _HEIGHT), colour=GREEN)
            sketch.label((x - 1.4, 1.25), self.arrivals[index], va="bottom", color=GREEN, bbox=_BACKING)
        if (leaving := 1 - self.routing[index].sum()) > 1e-9:
            sketch.arrow((x + _WIDTH - 0.1, -_HEIGHT), (x + 1.4, -1.2), colour=ORANGE)
            sketch.label((x + 1.4, -1.25), f"{leaving:.3g} leave", va="top", color=ORANGE, bbox=_BACKING)


def _rise(skip: int) -> float:
    return 0.4 + 0.75 * abs(skip)


def _route(sketch: Sketch, x: float, skip: int, label: str) -> None:
    if skip == 1:
        sketch.arrow((x + _WIDTH, 0), (x + _SPACING - _WIDTH, 0))
        sketch.label((x + _SPACING / 2, 0.1), label, va="bottom")
        return
    side = -1 if skip < 0 else 1
    begin, end = (x + 0.2 * side, x + _SPACING * skip - 0.2 * side) if skip else (x + 0.35, x - 0.35)
    angles = np.linspace(0, np.pi, 60)
    height = (_rise(skip) if skip else 1.1) - _HEIGHT
    xs, ys = begin + (end - begin) * (1 - np.cos(angles)) / 2, side * (_HEIGHT + height * np.sin(angles))
    sketch.arrow(*zip(xs[:-3], ys[:-3], strict=True), (end, side * _HEIGHT), colour=GREY)
    sketch.label(((begin + end) / 2, side * (_HEIGHT + height)), label, bbox=_BACKING)
