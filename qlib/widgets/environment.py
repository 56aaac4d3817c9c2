"""Where a widget is being shown, and the scripts and styles that draw it there."""

import os
from importlib.resources import files
from pathlib import Path

MODE_VARIABLE = "QLIB_WIDGETS"
ASSETS = Path(__file__).parent / "assets"


def mode() -> str:
    """``"live"`` in Jupyter, ``"static"`` while the book is built, ``"corners"`` under test."""
    name = os.environ.get(MODE_VARIABLE) or "live"
    if name not in ("live", "static", "corners"):
        raise ValueError(f"{MODE_VARIABLE} must be live, static or corners, not {name!r}")
    return name


def asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def plotly_script() -> Path:
    """plotly.js, as the plotly package ships it."""
    return Path(str(files("plotly") / "package_data" / "plotly.min.js"))
