"""Plots of counts and times."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from .style import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COUNT_LABELS = {
    "pmf": "probability of $n$",
    "cdf": "probability of $n$ or fewer",
    "sf": "probability of more than $n$",
}
_TIME_LABELS = {"pdf": "density", "cdf": "probability of $t$ or less", "sf": "probability of more than $t$"}
_MOST_MARKERS = 60


def plot_count(ax: Axes | None, counts: Array, values: Array, kind: str, style: dict[str, Any]) -> Axes:
    from matplotlib.ticker import MaxNLocator

    ax = axes(ax)
    few = len(counts) <= _MOST_MARKERS
    ax.plot(counts, values, **_with_defaults(style, marker="o" if few else "", markersize=4, linewidth=1 if few else 2))
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _finish(ax, "count $n$", _COUNT_LABELS[kind], style)


def plot_time(ax: Axes | None, times: Array, values: Array, kind: str, style: dict[str, Any]) -> Axes:
    ax = axes(ax)
    finite = np.isfinite(values)
    ax.plot(times[finite], values[finite], **_with_defaults(style, linewidth=2))
    return _finish(ax, "time $t$", _TIME_LABELS[kind], style)


def _with_defaults(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(style, Line2D)


def _finish(ax: Axes, x_label: str, y_label: str, style: dict[str, Any]) -> Axes:
    ax.set(xlabel=ax.get_xlabel() or x_label, ylabel=ax.get_ylabel() or y_label)
    if ax.get_yscale() == "linear":  # show 0, and leave the limits free for curves added later
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view()
    if "label" in style:
        ax.legend(frameon=False)
    return ax
