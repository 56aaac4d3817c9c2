"""Pictures of a simulation: the number present, the customers' timeline, and estimates with their intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .laws import plot_count, plot_time
from .palette import AMBER, BLUE, INK, ORANGE
from .style import axes, subplots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def plot_steps(ax: Axes | None, times: np.ndarray, number: np.ndarray, until: float, **style: Any) -> Axes:
    """Draw a step path that is ``number[k]`` from ``times[k]`` on."""
    ax = axes(ax)
    shown = np.searchsorted(times, until, side="right")
    times, number = np.append(times[:shown], until), np.append(number[:shown], number[shown - 1])
    (line,) = ax.step(times, number, where="post", **style)
    ax.fill_between(times, number, step="post", color=line.get_color(), alpha=0.15, linewidth=0)
    ax.set(xlabel="time", ylabel="number present")
    ax.margins(x=0)
    _whole_ticks(ax.yaxis)
    if "label" in style:
        ax.legend(frameon=False)
    return ax


def plot_events(ax: Axes | None, times: np.ndarray, until: float) -> Axes:
    """Draw events as ticks along a time axis."""
    ax = subplots(height=1.1) if ax is None else ax
    ax.vlines(times, 0, 1, color=BLUE)
    ax.set(xlabel="time", xlim=(0, until), ylim=(0, 1.2), yticks=[])
    ax.spines["left"].set_visible(False)
    ax.grid(False)
    return ax


def plot_timeline(
    ax: Axes | None, arrival: np.ndarray, start: np.ndarray, departure: np.ndarray, outcome: np.ndarray, end: float
) -> Axes:
    """Draw each customer as a bar from arrival to departure, or to ``end`` if it has not left."""
    ax = axes(ax)
    rows = np.arange(len(arrival))
    departure = np.where(np.isfinite(departure), departure, end)
    start = np.minimum(start, departure)
    for begin, finish, colour, label in ((arrival, start, AMBER, "waiting"), (start, departure, BLUE, "in service")):
        shown = finish > begin
        if shown.any():
            ax.barh(rows[shown], (finish - begin)[shown], left=begin[shown], height=0.7, color=colour, label=label)
    for name, marker, colour in (("lost", "x", ORANGE), ("abandoned", "o", INK), ("present", ">", INK)):
        shown = outcome == name
        if shown.any():
            ax.plot(departure[shown], rows[shown], marker, color=colour, markersize=5, label=name, clip_on=False)
    ax.set(xlabel="time", ylabel="customer", ylim=(max(len(rows), 1) - 0.3, -0.7))
    ax.set_xlim(left=0)
    _whole_ticks(ax.yaxis)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, loc="upper right")
    return ax


def plot_estimates(ax: Axes | None, points: np.ndarray, estimates: Any, kind: str, style: dict[str, Any]) -> Axes:
    """Draw estimates of a law as dots with their intervals. Whole ``points`` are counts, others times."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    values = np.asarray(estimates)
    dots = {"marker": "o", "markersize": 3.5, "linestyle": "none", "color": INK, "zorder": 4}
    draw = plot_count if points.dtype.kind == "i" else plot_time
    ax = draw(ax, points, values, kind, dots | normalize_kwargs(style, Line2D))
    ax.vlines(points, estimates.low, estimates.high, color=ax.lines[-1].get_color(), linewidth=1, zorder=4)
    return ax
