"""A widget for a page with no kernel: native controls, and every frame stored beside them."""

import uuid
from html import escape
from typing import TYPE_CHECKING

from qlib.widgets.axes import SteadyAxes
from qlib.widgets.controls import Control, Slider
from qlib.widgets.frames import pack

if TYPE_CHECKING:
    from qlib.widgets.explore import Exploration, Setting


class StaticWidget:
    """The frames at the given settings. Only the whole grid makes a page; fewer are evaluated as a test."""

    def __init__(self, exploration: "Exploration", settings: list["Setting"]) -> None:
        self._exploration = exploration
        self._settings = settings
        frames = exploration.frames(settings)
        axes = SteadyAxes()
        for frame in frames:
            axes.include(frame)
        for frame in frames:
            axes.apply(frame)
        self._packed = pack(frames)

    def __repr__(self) -> str:
        return f"<widget evaluated at {len(self._settings)} settings>"

    def _repr_html_(self) -> str | None:
        if self._settings != self._exploration.grid():
            return None
        controls = "".join(map(_control, self._exploration.controls, self._exploration.labels))
        return (
            f'<div class="qlib-explore"><div class="qlib-controls">{controls}</div><div class="qlib-view"></div>'
            f'<noscript>This chart needs JavaScript.</noscript><script type="application/json">{self._packed}</script>'
            "</div>"
        )


def _control(control: Control, label: str) -> str:
    name = f"qlib-{uuid.uuid4().hex[:8]}"
    if isinstance(control, Slider):
        texts = "".join(f"<li>{escape(text)}</li>" for text in control.texts)
        field = (
            f'<input id="{name}" type="range" max="{len(control.texts) - 1}" value="{control.start}">'
            f'<output for="{name}">{escape(control.texts[control.start])}</output><ol hidden>{texts}</ol>'
        )
    else:
        options = "".join(
            f'<option value="{at}"{" selected" * (at == control.start)}>{escape(text)}</option>'
            for at, text in enumerate(control.texts)
        )
        field = f'<select id="{name}">{options}</select>'
    return f'<div class="qlib-control"><label for="{name}">{escape(label)}</label>{field}</div>'
