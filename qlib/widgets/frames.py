"""What a widget shows at one setting, and the packing of many such frames into JSON."""

import json
import math
from typing import Any

import numpy as np

from qlib.widgets.chart import Chart

# {"panels": [{"title", "data", "layout"}], "readouts": [[label, text]], "notes": [text]}, or {"message": text}
Frame = dict[str, Any]


def as_frame(result: object) -> Frame:
    """Read what a widget's function returned: a Chart or a plotly Figure, or several."""
    frame: Frame = {"panels": [], "readouts": [], "notes": []}
    panels: Any = result if isinstance(result, tuple | list) and result else [result]
    for panel in panels:
        if isinstance(panel, Chart):
            title, data, layout = panel._title, [dict(trace) for trace in panel._traces], dict(panel._layout)
            frame["readouts"] += panel._readouts
            frame["notes"] += panel._notes
        elif hasattr(panel, "to_plotly_json") and hasattr(panel, "layout"):
            data, layout = [trace.to_plotly_json() for trace in panel.data], panel.layout.to_plotly_json()
            title = layout.pop("title", {}).get("text", "")
            layout.pop("template", None)  # the page's own light or dark theme takes its place
        else:
            raise TypeError(f"a widget's function must return a Chart, a plotly Figure or several, not {panel!r}")
        frame["panels"].append({"title": title, "data": data, "layout": layout})
    return frame


def pack(frames: list[Frame]) -> str:
    """JSON in which each distinct list and dict is stored once, safe to put inside a script element.

    It is a list of entries that ends with the list of frames. Within an entry, ``[n]`` stands for entry n.
    """
    entries: dict[str, int] = {}
    arrays: dict[tuple[str, bytes], list[int]] = {}

    def store(entry: object) -> list[int]:
        text = json.dumps(entry, separators=(",", ":"), allow_nan=False, default=str)
        return [entries.setdefault(text, len(entries))]

    def visit(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind == "f":
            key = (value.dtype.str, value.tobytes())
            if key not in arrays:
                arrays[key] = store(_rounded(value))
            return arrays[key]
        if isinstance(value, dict):
            return store({key: visit(item) for key, item in value.items()})
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
            return store([visit(item) for item in value])
        if isinstance(value, np.generic | np.ndarray):
            value = value.item()
        if isinstance(value, float):
            return float(f"{value:.9g}") if math.isfinite(value) else None
        return value

    index = json.dumps([visit(frame) for frame in frames], separators=(",", ":"))
    return f"[{','.join([*entries, index])}]".replace("<", "\\u003c")


def _rounded(values: np.ndarray) -> list[float | None]:
    """Keep four digits, which is finer than a pixel, and more where the values lie close together."""
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return [None] * len(values)
    largest, spread = float(np.abs(finite).max()), float(finite.max()) - float(finite.min())
    if largest < 1e15 and (finite == np.round(finite)).all():
        return [int(value) if math.isfinite(value) else None for value in values.tolist()]
    digits = 4 + (max(0, round(math.log10(largest / spread))) if 0 < spread < math.inf else 2)
    style = f"%.{digits}g"
    return [float(style % value) if math.isfinite(value) else None for value in values.tolist()]
