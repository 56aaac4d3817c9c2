"""State diagrams of Markov chains."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .diagrams import Point, Sketch, plot_ladder
from .palette import BLUE, GREY
from .style import subplots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_IN_ROW, _MOST_IN_RING, _MOST_LABELS = 7, 12, 30
_MOST_DOTS = 20_000
_BEND = 0.2


def plot_chain(moves: Any, names: Sequence[str] | None, ax: Axes | None = None) -> Axes:
    """Draw a chain whose sparse matrix ``moves`` holds the number on each arrow.

    A ladder is drawn in a row, with its middle left out if it is long, and another small chain in a ring. A large one
    is shown as a map of its possible moves.
    """
    size = moves.shape[0]
    sources, targets = moves.nonzero()
    ladder = (abs(sources - targets) <= 1).all()
    name = names.__getitem__ if names else str
    if ladder and size > _MOST_IN_ROW:
        ax = plot_long_ladder(size, moves.diagonal(1).item, moves.diagonal(-1).item, name, ax)
        if moves.diagonal().any():
            ax.set_title("the chance of staying put is not shown", fontsize=9, color=GREY)
        return ax
    if size > _MOST_IN_RING:
        return _plot_pattern(size, sources, targets, ax)
    return _plot_graph(moves.toarray(), [name(state) for state in range(size)], ladder, ax)


def plot_long_ladder(
    size: int | None,
    up: Callable[[int], float],
    down: Callable[[int], float],
    name: Callable[[int], str] = str,
    ax: Axes | None = None,
) -> Axes:
    """Draw the ends of a ladder of ``size`` states, or of no end. ``up(n)`` and ``down(n)`` join n and n + 1."""
    if size is None:
        states, rungs = [*map(name, range(5)), "..."], [*range(5)]
    elif size > _MOST_IN_ROW:
        states = [*map(name, range(3)), "...", name(size - 2), name(size - 1)]
        rungs = [0, 1, 2, size - 3, size - 2]
    else:
        states, rungs = [*map(name, range(size))], [*range(size - 1)]
    states = [state.replace("$", r"\$") for state in states]
    return plot_ladder(states, [f"{up(n):.3g}" for n in rungs], [f"{down(n):.3g}" for n in rungs], ax=ax)


def _point(z: complex) -> Point:
    return z.real, z.imag


def _plot_graph(moves: np.ndarray, names: list[str], in_row: bool, ax: Axes | None) -> Axes:
    size = len(names)
    radius = max(0.42, 0.15 + 0.068 * max(map(len, names)))
    spacing = 2 * radius + 1.7
    if in_row:
        centres, outward = spacing * np.arange(size) + 0j, np.full(size, 1j)
    else:
        outward = 1j * np.exp(-2j * np.pi * np.arange(size) / size)
        centres = outward * (spacing + 0.5) / (2 * np.sin(np.pi / size))
    reach = np.append(centres, (centres + outward * 0.9)[moves.diagonal() > 0])
    x_range, y_range = ((part.min() - radius - 0.45, part.max() + radius + 0.45) for part in (reach.real, reach.imag))
    sketch = Sketch(ax, x_range, y_range)
    for centre, name in zip(centres, names, strict=True):
        sketch.circle(_point(centre), name, radius)
    for source, target in np.argwhere(moves > 0):
        if source == target:
            label_at = _loop(sketch, centres[source], outward[source], radius)
        else:
            label_at = _arc(sketch, centres[source], centres[target], radius, 0.5 if in_row or size < 4 else 0.3)
        if np.count_nonzero(moves) <= _MOST_LABELS:
            backing = {"fc": "white", "ec": "none", "pad": 1}
            sketch.label(_point(label_at), f"{moves[source, target]:.3g}", fontsize=10, bbox=backing, zorder=5)
    return sketch.ax


def _arc(sketch: Sketch, source: complex, target: complex, radius: float, along: float) -> complex:
    """Draw an arrow that bows to its left, clear of the one coming back; return the point ``along`` it."""
    heading = (target - source) / abs(target - source)
    start, end = source + radius * heading * np.exp(0.4j), target - radius * heading * np.exp(-0.4j)
    bend = _BEND * min(1, 2 / abs(end - start))
    sketch.arrow(_point(start), _point(end), bend=-bend)
    return start + (end - start) * (along + 2j * bend * along * (1 - along))


def _loop(sketch: Sketch, centre: complex, outward: complex, radius: float) -> complex:
    start, end = (centre + radius * outward * np.exp(turn * 0.25j / radius) for turn in (1, -1))
    sketch.arrow(_point(start), _point(end), bend=-2.2)
    return centre + outward * (radius + 0.8)


def _plot_pattern(size: int, sources: np.ndarray, targets: np.ndarray, ax: Axes | None) -> Axes:
    ax = subplots(figsize=(4.4, 4.2)) if ax is None else ax
    title = f"{size:,} states; a dot for each of {len(sources):,} moves"
    if len(sources) > _MOST_DOTS:  # dots that would fall on one another are drawn once
        cell = max(1, size // 300)
        sources, targets = np.unique(np.array([sources, targets]) // cell, axis=1) * cell
    ax.plot(targets, sources, "s", color=BLUE, markersize=max(1, 150 / size), markeredgewidth=0, rasterized=True)
    ax.set(xlabel="to state", ylabel="from state", xlim=(-1, size), ylim=(size, -1), aspect="equal", title=title)
    ax.locator_params(integer=True, nbins=5)
    return ax
