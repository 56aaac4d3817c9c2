"""The diagram of two classes at one server."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .diagrams import Sketch
from .palette import ORANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class PriorityDiagram:
    high: str
    low: str
    rule: str
    common_line: bool
    preempts: bool

    def draw(self, ax: Axes | None = None) -> Axes:
        sketch = Sketch(ax, (-0.2, 10.4), (-2.1, 1.9))
        for text, y in (self.high, 0.8), (self.low, -0.8):
            row = 0 if self.common_line else y
            back = sketch.room((5.6, row), math.inf)
            sketch.arrow((0, y), (2.7, y), (back, row))
            sketch.label((1.4, y + 0.12), text, va="bottom")
            sketch.arrow((5.6, row), (7.0, row / 6))
        sketch.circle((7.3, 0))
        sketch.label((7.6, 0.55), self.rule, va="bottom")
        sketch.arrow((7.6, 0), (10.2, 0))
        if self.preempts:
            sketch.arrow((7.3, -0.3), (7.3, -1.55), (5.45, -1.55), (5.45, -1.1), colour=ORANGE)
            sketch.label((6.4, -1.65), "interrupted", va="top", color=ORANGE)
        return sketch.ax
