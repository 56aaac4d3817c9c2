"""``Chart``: a plotly figure and its read-outs, written in a few lines.

It records plotly's own JSON and skips plotly's validation, which costs more than most of the models do.
"""

import html
import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qlib.drawing import palette

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Range = tuple[float, float]
Color = str | int | None

_NAMED_COLORS = {name.lower(): code for name, code in vars(palette).items() if name.isupper() and isinstance(code, str)}


class Chart:
    """One panel of a widget. ``x`` and ``y`` are the titles of its axes.

    An axis without a range gets one that fits every setting. ``equal`` gives both axes one scale, and
    ``axes=False`` hides them, for networks and trees. A ``color`` is a name from the course's palette, a position
    in it, or a CSS colour; marks with the same ``name`` share a colour and an entry in the legend.

    >>> chart = Chart(x="time", y="number present").steps([0, 1, 3], [1, 2, 1], "path").readout("peak", 2)
    >>> chart.figure().data[0].name
    'path'
    """

    def __init__(
        self,
        x: str = "",
        y: str = "",
        *,
        title: str = "",
        x_range: Range | None = None,
        y_range: Range | None = None,
        log_x: bool = False,
        log_y: bool = False,
        equal: bool = False,
        axes: bool = True,
        height: int = 320,
    ) -> None:
        self._title = title
        self._traces: list[dict[str, Any]] = []
        self._readouts: list[list[str]] = []
        self._notes: list[str] = []
        self._colors: dict[object, str] = {}
        self._layout: dict[str, Any] = {
            "xaxis": _axis("x", x, x_range, log_x, axes),
            "yaxis": _axis("y", y, y_range, log_y, axes),
            "height": height,
        }
        if equal:
            self._layout["xaxis"].update(constrain="domain")
            self._layout["yaxis"].update(constrain="domain", scaleanchor="x")

    def line(
        self, x: ArrayLike, y: ArrayLike, name: str = "", *, color: Color = None, dash: bool = False, width: float = 2.5
    ) -> Self:
        """A curve. It has a gap wherever ``y`` is NaN or infinite."""
        line = {"color": self._color(name, color), "width": width, "dash": "dash" if dash else "solid"}
        return self._add("scatter", name, mode="lines", line=line, **_columns(x=x, y=y))

    def steps(self, x: ArrayLike, y: ArrayLike, name: str = "", *, color: Color = None, fill: bool = False) -> Self:
        """A path that holds each ``y`` from its ``x`` until the next."""
        line = {"color": self._color(name, color), "width": 1.75, "shape": "hv"}
        shading = {"fill": "tozeroy", "fillcolor": _tint(str(line["color"]))} if fill else {}
        return self._add("scatter", name, mode="lines", line=line, **shading, **_columns(x=x, y=y))

    def points(
        self,
        x: ArrayLike,
        y: ArrayLike,
        name: str = "",
        *,
        color: Color = None,
        size: float = 9,
        labels: Sequence[str] | None = None,
    ) -> Self:
        """Dots, or a single one, with ``labels`` above them if given."""
        marker = {"color": self._color(name, color), "size": size}
        text = {"text": [_escape(label) for label in labels], "textposition": "top center"} if labels else {}
        mode = "markers+text" if labels else "markers"
        return self._add("scatter", name, mode=mode, marker=marker, cliponaxis=False, **text, **_columns(x=x, y=y))

    def bars(
        self, x: ArrayLike, y: ArrayLike, name: str = "", *, color: Color = None, base: ArrayLike | None = None
    ) -> Self:
        """Bars at numbers or names. Several series stand side by side; to stack one, give the ``base`` it stands on."""
        columns = _columns(x=x, y=y) if base is None else _columns(x=x, y=y, base=base)
        if base is not None:
            self._layout["barmode"] = "overlay"
        return self._add("bar", name, marker={"color": self._color(name, color)}, **columns)

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, name: str = "", *, color: Color = None) -> Self:
        """The area between two curves."""
        along, below, above = _columns(x=x, low=low, high=high).values()
        known = np.isfinite(below) & np.isfinite(above)
        along, below, above = along[known], below[known], above[known]
        outline = {"x": np.concatenate([along, along[::-1]]), "y": np.concatenate([below, above[::-1]])}
        fill = _tint(self._color(name, color))
        return self._add("scatter", name, mode="none", fill="toself", fillcolor=fill, hoverinfo="skip", **outline)

    def spans(self, start: ArrayLike, end: ArrayLike, row: ArrayLike, name: str = "", *, color: Color = None) -> Self:
        """A timeline: a block from each ``start`` to its ``end``, on a numbered or named ``row``."""
        first, last, rows = _columns(start=start, end=end, row=row).values()
        self._layout["barmode"] = "overlay"
        marker = {"color": self._color(name, color), "line": {"color": "rgba(255,255,255,0.7)", "width": 0.75}}
        return self._add("bar", name, orientation="h", base=first, x=last - first, y=rows, width=0.7, marker=marker)

    def segments(
        self,
        x0: ArrayLike,
        y0: ArrayLike,
        x1: ArrayLike,
        y1: ArrayLike,
        name: str = "",
        *,
        color: Color = None,
        width: float = 1.5,
        arrow: bool = False,
    ) -> Self:
        """Separate strokes from (x0, y0) to (x1, y1): intervals, ticks, or the edges of a network."""
        from_x, from_y, to_x, to_y = _columns(x0=x0, y0=y0, x1=x1, y1=y1).values()
        gap = np.full(len(from_x), np.nan)
        x, y = np.column_stack([from_x, to_x, gap]).ravel(), np.column_stack([from_y, to_y, gap]).ravel()
        self.line(x, y, name, color=color, width=width)
        if arrow:
            heads = {
                "symbol": "arrow",
                "angleref": "previous",
                "standoff": 8,
                "size": [0, 9 + 1.5 * width, 0] * len(gap),
            }
            self._traces[-1].update(mode="lines+markers", marker={**heads, "opacity": 1, "line": {"width": 0}})
        return self

    def heatmap(
        self,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike,
        name: str = "",
        *,
        z_range: Range | None = None,
        center: float | None = None,
    ) -> Self:
        """Colour ``z[i, j]`` at (``x[j]``, ``y[i]``). With ``center``, values above and below it differ in hue."""
        across, up, values = _column("x", x), _column("y", y), np.array(z, dtype=float)
        if values.shape != (len(up), len(across)):
            raise ValueError(f"z must have a row per y and a column per x, {len(up), len(across)}, not {values.shape}")
        clear = _tint(palette.GREY, 0.06)
        scale = [[0, clear], [1, palette.BLUE]]
        style: dict[str, Any] = {"colorbar": {"title": {"text": _escape(name), "side": "right"}, "thickness": 12}}
        if center is not None:
            scale, style["zmid"] = [[0, palette.BLUE], [0.5, clear], [1, palette.ORANGE]], center
        if z_range is not None:
            style["zmin"], style["zmax"] = _checked_range("z", z_range, log=False)
        for axis in ("xaxis", "yaxis"):
            self._layout[axis].update(showgrid=False, showline=False, ticks="")
        return self._add("heatmap", "", x=across, y=up, z=values, colorscale=scale, **style)

    def shade(self, start: ArrayLike, end: ArrayLike, name: str = "", *, color: Color = "grey") -> Self:
        """Tint the background from each ``start`` to its ``end``."""
        fill = _tint(self._color(name, color), 0.18)
        for index, (first, last) in enumerate(zip(*_columns(start=start, end=end).values(), strict=True)):
            legend = {"name": _escape(name), "showlegend": True} if name and index == 0 else {}
            box = {"type": "rect", "x0": first, "x1": last, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
            self._layout.setdefault("shapes", []).append({**box, "fillcolor": fill, "line": {"width": 0}, **legend})
        return self

    def hline(self, y: float, name: str = "", *, color: Color = "grey") -> Self:
        """A labelled reference line across the chart."""
        return self._rule({"y0": y, "y1": y, "xref": "paper", "x0": 0, "x1": 1}, y, name, color, "bottom")

    def vline(self, x: float, name: str = "", *, color: Color = "grey") -> Self:
        """A labelled reference line up the chart."""
        return self._rule({"x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1}, x, name, color, "top")

    def text(self, x: float, y: float, text: str, *, color: Color = "ink") -> Self:
        """Words centred on a point."""
        font = {"color": self._color("", color)}
        words = {"text": [_escape(text)], "textfont": font, "cliponaxis": False}
        return self._add("scatter", "", mode="text", **words, **_columns(x=x, y=y))

    def readout(self, label: str, value: float | str, unit: str = "") -> Self:
        """A figure shown above the chart, to three digits. The unit ``"%"`` shows a fraction as a percentage."""
        if not isinstance(value, str):
            number: Any = np.asarray(value).item() if np.size(value) == 1 else value
            if not isinstance(number, Real) or math.isnan(number):
                raise ValueError(f"the read-out {label!r} must be a number or text, not {value!r}")
            value = format_number(100 * float(number) if unit == "%" else number)
        self._readouts.append([label, value + (unit if unit in ("", "%") else f" {unit}")])
        return self

    def note(self, sentence: str) -> Self:
        """A sentence under the chart, about this setting."""
        self._notes.append(sentence)
        return self

    def figure(self) -> "Figure":
        """The chart as a plotly ``Figure``, to style further or save."""
        from plotly.graph_objects import Figure

        return Figure(data=self._traces, layout={**self._layout, "title": {"text": _escape(self._title)}})

    def _ipython_display_(self) -> None:
        from IPython.display import display

        from qlib.widgets.explore import explore

        display(explore(lambda: self))

    def _color(self, name: str, color: Color) -> str:
        if isinstance(color, str):
            code = _NAMED_COLORS.get(color, color)
        elif color is not None:
            code = palette.CYCLE[color % len(palette.CYCLE)]
        elif name in self._colors:
            code = self._colors[name]
        else:
            unused = [code for code in palette.CYCLE if code not in self._colors.values()]
            code = unused[0] if unused else palette.CYCLE[len(self._colors) % len(palette.CYCLE)]
        self._colors.setdefault(name or object(), code)
        return code

    def _add(self, kind: str, name: str, **attributes: Any) -> Self:
        name = _escape(name)
        first = bool(name) and all(trace["name"] != name for trace in self._traces)
        self._traces.append({"type": kind, "name": name, "showlegend": first, **attributes})
        return self

    def _rule(self, ends: dict[str, Any], at: float, name: str, color: Color, anchor: str) -> Self:
        if math.isfinite(at):
            side = {"xanchor": "left" if anchor == "top" else "right", "yanchor": anchor}
            label = {"text": _escape(name), "textposition": "end", "textangle": 0, "font": {"size": 12}, **side}
            line = {"color": self._color(name, color), "width": 1.5, "dash": "dot"}
            self._layout.setdefault("shapes", []).append({"type": "line", **ends, "line": line, "label": label})
        return self


def format_number(number: Any) -> str:
    """Three significant digits, whole numbers in full, and no exponent unless the number is extreme."""
    if isinstance(number, Integral):
        text = f"{int(number):,}"
    elif math.isinf(number):
        text = "∞" if number > 0 else "-∞"
    elif number == 0:
        text = "0"
    elif not 1e-4 <= abs(number) < 1e9:
        mantissa, exponent = f"{float(number):.2e}".split("e")
        text = f"{mantissa} × 10" + str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    else:
        text = f"{float(number):,.0f}" if abs(number) >= 99.95 else f"{float(number):#.3g}"
    return text.replace("-", "−")


def _escape(text: object) -> str:
    """Plotly reads tags in its labels."""
    return html.escape(str(text), quote=False)


def _tint(color: str, opacity: float = 0.25) -> str:
    if not (color.startswith("#") and len(color) == 7):
        return color
    red, green, blue = bytes.fromhex(color[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def _axis(letter: str, title: str, limits: Range | None, log: bool, visible: bool) -> dict[str, Any]:
    axis: dict[str, Any] = {"title": {"text": _escape(title)}, "visible": visible}
    if log:
        axis["type"] = "log"
    if limits is not None:
        axis["range"] = [math.log10(end) if log else end for end in _checked_range(letter, limits, log)]
    return axis


def _checked_range(letter: str, limits: Range, log: bool) -> list[float]:
    ends = np.asarray(limits)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise ValueError(f"{letter}_range must be two different finite numbers, not {limits!r}")
    if log and ends.min() <= 0:
        raise ValueError(f"{letter}_range must be positive on a log axis, not {limits!r}")
    return [float(end) for end in ends]


def _column(name: str, values: Any) -> NDArray[Any]:
    column = np.array(list(values) if hasattr(values, "__next__") else values, ndmin=1)
    if column.ndim != 1:
        raise ValueError(f"{name} must be a number or a list of them, not an array of shape {column.shape}")
    return np.array([_escape(text) for text in column]) if column.dtype.kind == "U" else column.astype(float)


def _columns(**given: ArrayLike) -> dict[str, NDArray[Any]]:
    """Columns of one length; a single value stands for all."""
    columns = {name: _column(name, values) for name, values in given.items()}
    try:
        return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    except ValueError:
        lengths = " and ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise ValueError(f"a mark needs equally many values of each kind, but {lengths}") from None
