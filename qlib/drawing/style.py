"""The look of still figures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .palette import CYCLE, GREY, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLE: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "grid.color": "#E6E9EC",
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


def subplots(rows: int = 1, columns: int = 1, *, height: float = 3.4, **options: Any) -> Any:
    """Return the Axes of a new figure in the course's style: one, or an array of ``rows`` by ``columns``.

    ``height`` is in inches for each row. Other options, such as ``sharex``, go to ``Figure.subplots``. Matplotlib's
    global settings are left alone.
    """
    import matplotlib.pyplot as plt
    from cycler import cycler

    # The first figure switches on the notebook's display, a setting that leaving the context would undo.
    size = options.pop("figsize", (7.0 if columns == 1 else 8.0, height * rows))
    figure = plt.figure(figsize=size, layout="constrained", facecolor="white")
    with plt.rc_context(_STYLE | {"axes.prop_cycle": cycler(color=CYCLE)}):
        grid = figure.subplots(rows, columns, **options)
        for ax in figure.axes:  # ticks are made later, outside this context
            ax.tick_params(which="both", color=GREY, labelcolor=INK, grid_color=_STYLE["grid.color"])
    return grid


def axes(ax: Axes | None = None) -> Axes:
    """Return ``ax``, or new styled Axes if it is None."""
    return subplots() if ax is None else ax
