"""Axis ranges that fit every frame of a widget, so that its curves move and its axes do not."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qlib.widgets.frames import Frame

_MARGIN = 0.04
_MAX_DECADES = 12  # a tail that underflows would otherwise squash everything else on a log axis

# A panel's position, and the name, title and type of one of its axes: a new title starts a new range.
_Key = tuple[int, str, str, str]


class SteadyAxes:
    """Remembers how far the data reached on each axis that has no range of its own."""

    def __init__(self) -> None:
        self._reach: dict[_Key, tuple[float, float]] = {}

    def include(self, frame: Frame) -> None:
        """Widen the ranges to hold this frame."""
        for position, panel in enumerate(frame.get("panels", ())):
            for name, values in _drawn_values(panel):
                axis = panel["layout"].get(name, {})
                if "range" in axis:
                    continue
                values = values[np.isfinite(values)]
                if axis.get("type") == "log":
                    values = np.log10(values[values > 0])
                if values.size:
                    key = _key(position, name, axis)
                    low, high = self._reach.get(key, (np.inf, -np.inf))
                    self._reach[key] = min(low, float(values.min())), max(high, float(values.max()))

    def apply(self, frame: Frame) -> None:
        """Write the ranges into this frame."""
        for key, (low, high) in self._reach.items():
            position, name = key[:2]
            if position >= len(frame.get("panels", ())):
                continue
            panel = frame["panels"][position]
            axis = panel["layout"].get(name, {})
            if name == "z":
                _hold_colors(panel["data"], low, high)
            elif "range" not in axis and key == _key(position, name, axis):
                ends = _padded(low, high, log=axis.get("type") == "log")
                backwards = axis.get("autorange") == "reversed"
                panel["layout"][name] = {**axis, "range": ends[::-1] if backwards else ends, "autorange": False}


def _key(position: int, name: str, axis: dict[str, Any]) -> _Key:
    return position, name, axis.get("title", {}).get("text", ""), axis.get("type", "")


def _padded(low: float, high: float, log: bool) -> list[float]:
    if log:
        low = max(low, high - _MAX_DECADES)
    margin = _MARGIN * (high - low) or 0.5 * abs(high) or 1.0
    return [low if low == 0 and not log else low - margin, high + margin]


def _hold_colors(traces: list[dict[str, Any]], low: float, high: float) -> None:
    for trace in traces:
        if "z" in trace and "zmin" not in trace and low < high:
            if "zmid" in trace:
                radius = max(high - trace["zmid"], trace["zmid"] - low)
                trace.update(zmin=trace["zmid"] - radius, zmax=trace["zmid"] + radius)
            else:
                trace.update(zmin=low, zmax=high)


def _numbers(values: Any) -> np.ndarray | None:
    """The values as floats, or None if they are names or dates."""
    array = np.asarray(values)
    if values is None or array.dtype.kind not in "iufbO":
        return None
    try:
        return array.astype(float)
    except (TypeError, ValueError):
        return None


def _drawn_values(panel: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    """Each axis's name with values that must fit on it."""
    stacks: dict[str, float] = {}
    layout = panel["layout"]
    for trace in panel["data"]:
        kind = trace.get("type", "scatter")
        if kind not in ("scatter", "scattergl", "bar", "heatmap", "contour"):
            continue  # plotly works out what a histogram or a box plot draws, and so their ranges
        if (colors := _numbers(trace.get("z"))) is not None:
            yield "z", colors
        upward = "x" if trace.get("orientation") == "h" else "y"
        stacked = "stackgroup" in trace or (kind == "bar" and layout.get("barmode") in ("stack", "relative"))
        for letter in "xy":
            name = f"{letter}axis{trace.get(f'{letter}axis', letter)[1:]}"
            values = _numbers(trace.get(letter))
            if values is None or not np.isfinite(values).any():
                continue
            if letter == upward and stacked:
                stacks[name] = stacks.get(name, 0.0) + values[np.isfinite(values)].max()
                values = np.append(values, [0, stacks[name]])
            elif letter == upward and (kind == "bar" or trace.get("fill") == "tozeroy"):
                base = np.asarray(trace.get("base", 0), dtype=float)
                values = np.append(base + values, base)
            elif kind in ("bar", "heatmap"):
                gaps = np.diff(np.unique(values[np.isfinite(values)]))
                half = gaps.min() / 2 if gaps.size else 0.5
                values = np.append(values - half, values + half)
            yield name, values
    for shape in layout.get("shapes", ()):
        for letter in "xy":
            if shape.get("type") == "line" and shape.get(f"{letter}ref", letter) == letter:
                ends = _numbers([shape.get(f"{letter}0"), shape.get(f"{letter}1")])
                if ends is not None and any(_numbers(trace.get(letter)) is not None for trace in panel["data"]):
                    yield f"{letter}axis", ends
