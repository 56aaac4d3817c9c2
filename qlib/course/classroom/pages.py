"""Fill the templates of the feedback and report pages. Every value is escaped unless a filter makes it safe."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from .folder import write_atomically
from .marks import number
from .markup import render

_TEMPLATES = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_TEMPLATES.filters["number"] = number
_TEMPLATES.filters["markdown"] = lambda text: Markup(render(text))
_TEMPLATES.filters["backticks"] = lambda text: Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def write_page(path: Path, template: str, **values: Any) -> None:
    write_atomically(path, _TEMPLATES.get_template(f"{template}.html.j2").render(**values))
