"""The diagram of a retrial queue."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .diagrams import Sketch
from .palette import ORANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class OrbitDiagram:
    """Servers with no waiting room, and an orbit from which blocked customers return."""

    arrivals: str
    service: str
    retrial_rate: float
    servers: int = 1
    places: int | None = None

    def draw(self, ax: Axes | None = None) -> Axes:
        sketch = Sketch(ax, (-0.2, 10.4), (-3.0, 1.5 + 0.36 * (min(self.servers, 4) - 1)))
        sketch.arrow((0, 0), (5.8, 0))
        sketch.label((1.1, 0.15), self.arrivals, va="bottom")
        top = sketch.servers((5.8, 0), (8.2, 0), self.servers)
        team = f"{self.servers:,} server{'s' * (self.servers != 1)}"
        sketch.label((7.0, top + 0.45), f"{team}\n{self.service}", va="bottom")
        sketch.arrow((8.2, 0), (10.2, 0))
        sketch.label((9.3, 0.15), "departures", va="bottom")
        size = "no limit" if self.places is None else f"holds {self.places:,}"
        sketch.circle((3.7, -1.9), f"orbit\n{size}", radius=0.8)
        sketch.arrow((5.2, 0), (5.2, -1.9), (4.5, -1.9), colour=ORANGE)
        sketch.label((5.1, -0.6), "all busy", ha="right", color=ORANGE)
        sketch.arrow((2.9, -1.9), (2.3, -1.9), (2.3, 0))
        sketch.label((2.2, -1.0), f"each retries\nat rate {self.retrial_rate:.4g}", ha="right")
        if self.places is not None:
            sketch.arrow((5.2, -1.9), (5.2, -2.5), (6.2, -2.5), colour=ORANGE)
            sketch.label((6.3, -2.5), "lost when the orbit is full", ha="left", color=ORANGE)
        return sketch.ax
