"""Diagrams of queueing systems, from plain descriptions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from .palette import BLUE, GREY, INK, ORANGE
from .style import subplots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = tuple[float, float]

SERVER_RADIUS = 0.3
_SLOT, _MOST_SLOTS, _MOST_SERVERS = 0.3, 7, 4
_FILL = "#E3F0F8"


class Diagram(Protocol):
    def draw(self, ax: Axes | None = None) -> Axes: ...


class Sketch:
    """Arrows, labels, waiting rooms and servers on bare Axes, in units of about half an inch."""

    def __init__(self, ax: Axes | None, x_range: Point, y_range: Point) -> None:
        if ax is None:
            width, height = x_range[1] - x_range[0], y_range[1] - y_range[0]
            inches = min(0.62, 8 / width)
            ax = subplots(figsize=(inches * width, inches * height))
        ax.set(xlim=x_range, ylim=y_range, aspect="equal")
        ax.set_axis_off()
        self.ax = ax

    def label(self, at: Point, text: str, **style: Any) -> None:
        """Write text. It is not read as mathematics unless ``parse_math=True``."""
        defaults: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 9, "color": INK, "parse_math": False}
        self.ax.text(*at, text, **defaults | style)

    def line(self, points: Sequence[Point], colour: str = GREY, linewidth: float = 1.2, **style: Any) -> None:
        self.ax.plot(*zip(*points, strict=True), color=colour, linewidth=linewidth, **style)

    def arrow(self, *points: Point, colour: str = GREY, bend: float = 0.0, width: float = 1.2, gap: float = 0) -> None:
        """Draw an arrow through ``points``. ``bend`` curves its last leg to the right; ``gap`` shortens both ends."""
        if len(points) > 2:
            self.line(points[:-1], colour, linewidth=width)
        shape = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}", "shrinkA": gap, "shrinkB": gap}
        self.ax.annotate("", points[-1], points[-2], arrowprops=shape | {"color": colour, "linewidth": width})

    def circle(self, centre: Point, text: str = "", radius: float = SERVER_RADIUS, **style: Any) -> None:
        from matplotlib.patches import Circle

        self.ax.add_patch(Circle(centre, radius, **{"fc": _FILL, "ec": BLUE, "lw": 1.5, "zorder": 3} | style))
        self.label(centre, text, zorder=4)

    def room(self, front: Point, places: float) -> float:
        """Draw a waiting room that ends at ``front``, open at the back if unlimited; return where it starts."""
        (x, y), slots = front, int(min(places, _MOST_SLOTS))
        back = x - slots * _SLOT
        self.line([(back, y + 0.3), (x, y + 0.3), (x, y - 0.3), (back, y - 0.3)], BLUE, linewidth=1.5)
        elided = places > _MOST_SLOTS
        for slot in range(1, slots - 2 if elided else slots):
            self.line([(x - slot * _SLOT, y - 0.3), (x - slot * _SLOT, y + 0.3)], BLUE, linewidth=0.8)
        if elided:
            self.label((back + 1.5 * _SLOT, y), "⋯", color=BLUE)
        if math.isfinite(places):
            self.line([(back, y - 0.3), (back, y + 0.3)], BLUE, linewidth=1.5)
        return back

    def servers(self, start: Point, end: Point, count: float) -> float:
        """Draw servers side by side between two points; return the height of the top one above their axis."""
        shown = int(min(count, _MOST_SERVERS))
        x, top = (start[0] + end[0]) / 2, 0.38 * (shown - 1)
        for index in range(shown):
            y = start[1] + top - 0.76 * index
            if count > _MOST_SERVERS and index == shown - 2:
                self.label((x, y), "⋮", color=BLUE, fontsize=13)
                continue
            self.line([start, (x - SERVER_RADIUS - 0.1, y), (x + SERVER_RADIUS + 0.1, y), end])
            self.circle((x, y))
        return top


@dataclass(frozen=True, kw_only=True)
class StationDiagram:
    """One waiting room in front of parallel servers. Each text, if given, adds its path to the picture."""

    arrivals: str
    service: str
    servers: float = 1
    places: float = math.inf  # waiting places, servers not counted
    lost: str = ""  # leaves before the room
    abandoned: str = ""  # leaves from the room
    feedback: str = ""  # returns from the exit to the entrance
    note: str = ""  # stands under the servers

    def draw(self, ax: Axes | None = None) -> Axes:
        reach = 0.38 * (min(self.servers, _MOST_SERVERS) - 1) + SERVER_RADIUS
        bottom = max(reach + (0.9 if self.note else 0.2), 1.6 if self.lost or self.abandoned else 0.9)
        loop = bottom + 0.1
        sketch = Sketch(ax, (-0.2, 10.4), (-bottom - (0.8 if self.feedback else 0), max(reach + 1.0, 1.5)))
        front, joined = 5.4, 7.8
        back = sketch.room((front, 0), self.places) if self.places else front
        sketch.arrow((0, 0), (back, 0))
        sketch.label((1.4, 0.15), self.arrivals, va="bottom")
        if self.places:
            size = "no limit" if math.isinf(self.places) else f"{self.places:,} place{'s' * (self.places != 1)}"
            below = self.places < _MOST_SLOTS and not (self.abandoned or self.note)  # clear of the servers' label
            at = ((back + front) / 2 - 0.2, -0.45) if below else ((back + front) / 2, 0.45)
            sketch.label(at, f"waiting room\n{size}", va="top" if below else "bottom")
        top = sketch.servers((front, 0), (joined, 0), self.servers)
        team = (
            "a server for everyone"
            if math.isinf(self.servers)
            else f"{self.servers:,} server{'s' * (self.servers != 1)}"
        )
        sketch.label((6.6, top + 0.45), f"{team}\n{self.service}", va="bottom")
        sketch.label((6.6, -reach - 0.15), self.note, va="top")
        sketch.arrow((joined, 0), (10.2, 0))
        sketch.label((9.1, 0.15), "departures", va="bottom")
        for text, x, y in ((self.lost, 2.3, 0.0), (self.abandoned, 4.6, -0.3)):
            if text:
                sketch.arrow((x, y), (x, -0.95), colour=ORANGE)
                sketch.label((x, -1.0), text, va="top", color=ORANGE)
        if self.feedback:
            sketch.arrow((8.6, 0), (8.6, -loop), (0.8, -loop), (0.8, 0))
            sketch.label((4.7, -loop - 0.1), self.feedback, va="top")
        return sketch.ax


def plot_ladder(
    states: Sequence[str], up: Sequence[str], down: Sequence[str], *, cut: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw states in a row, with the rates ``up`` from each to the next and ``down`` again; return the Axes.

    Labels may hold mathematics between dollar signs. A state named "..." stands for those left out. ``cut`` draws
    a dashed line after the state at that position.

    >>> ax = plot_ladder(["0", "1", "2"], up=["3", "3"], down=["1", "2"], cut=0)
    """
    if not len(up) == len(down) == len(states) - 1:
        raise ValueError(f"up and down must each have {len(states) - 1} rates, got {len(up)} and {len(down)}")
    spacing, radius = 1.75, 0.45
    sketch = Sketch(ax, (-0.6, spacing * (len(states) - 1) + 0.6), (-1.1, 1.1))
    for position, state in enumerate(states):
        if state != "...":
            sketch.circle((spacing * position, 0), radius=radius)
        sketch.label((spacing * position, 0), "⋯" if state == "..." else state, parse_math=True, fontsize=10, zorder=5)
    for position, (rise, fall) in enumerate(zip(up, down, strict=True)):
        left, right = spacing * position + 0.38, spacing * (position + 1) - 0.38
        sketch.arrow((left, 0.26), (right, 0.26), colour=BLUE, bend=-0.35)
        sketch.arrow((right, -0.26), (left, -0.26), colour=ORANGE, bend=-0.35)
        for text, y, colour in ((rise, 0.7, BLUE), (fall, -0.72, ORANGE)):
            backing = {"fc": "white", "ec": "none", "pad": 1}
            sketch.label(((left + right) / 2, y), text, parse_math=True, fontsize=11, color=colour, bbox=backing)
    if cut is not None:
        sketch.line([(spacing * (cut + 0.5), y) for y in (-1.1, 1.1)], INK, linestyle="--", zorder=1)
    return sketch.ax
