"""The diagram of channels that are tried in turn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .diagrams import SERVER_RADIUS, Sketch
from .palette import BLUE, ORANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _PITCH = 5, 1.1
_GATE, _FRONT = 2.9, 6.0


@dataclass(frozen=True, kw_only=True)
class ChannelsDiagram:
    """One row for each channel, with the overflow passing down from each to the next."""

    arrivals: str
    services: Sequence[str]
    places: Sequence[int]  # waiting places, the server not counted

    def draw(self, ax: Axes | None = None) -> Axes:
        count = len(self.services)
        rows = [*range(count)] if count <= _MOST_ROWS else [*range(_MOST_ROWS - 2), None, count - 1]
        sketch = Sketch(ax, (-0.2, 10.4), (-_PITCH * len(rows) - 0.5, 1.0))
        sketch.line([(0, 0), (_GATE, 0)])
        sketch.label((1.4, 0.15), self.arrivals, va="bottom")
        for row, channel in enumerate(rows):
            y = -_PITCH * row
            sketch.arrow((_GATE, y), (_GATE, y - _PITCH), colour=ORANGE)
            sketch.label((_GATE - 0.15, y - _PITCH / 2), "if full", ha="right", color=ORANGE)
            if channel is None:
                sketch.label((_FRONT + SERVER_RADIUS, y), "⋮", color=BLUE, fontsize=13)
                continue
            back = sketch.room((_FRONT, y), self.places[channel]) if self.places[channel] else _FRONT
            sketch.arrow((_GATE, y), (back, y))
            sketch.circle((_FRONT + SERVER_RADIUS, y))
            sketch.arrow((_FRONT + 2 * SERVER_RADIUS, y), (10.2, y))
            sketch.label((8.4, y + 0.12), f"station {channel}, {self.services[channel]}", va="bottom")
        sketch.label((_GATE, -_PITCH * len(rows) - 0.05), "lost", va="top", color=ORANGE)
        return sketch.ax
