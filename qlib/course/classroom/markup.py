"""Markdown as safe HTML, with its mathematics as MathML, which browsers draw with no script and no network."""

from __future__ import annotations

import re
from functools import lru_cache
from html import escape
from typing import Any

import nh3
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.amsmath import amsmath_plugin
from mdit_py_plugins.colon_fence import colon_fence_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin

MAX_FORMULA_CHARACTERS = 5_000
MATH_TAGS = (
    "math mrow mi mn mo ms mtext mspace mfrac msqrt mroot msub msup msubsup munder mover munderover mstyle mpadded "
    "mphantom menclose mtable mtr mtd"
)
MATH_ATTRIBUTES = (
    "display displaystyle scriptlevel mathvariant stretchy fence form accent minsize maxsize lspace rspace width "
    "linethickness columnalign movablelimits"
)


def _mathematics(latex: str, display: bool) -> str:
    if len(latex) > MAX_FORMULA_CHARACTERS or re.search(r"\\(def|(re)?newcommand|newenvironment)", latex):
        return f"<code>{escape(latex)}</code>"  # macros can expand without end
    # The converter knows align* but not its cousins.
    latex = re.sub(r"\\(begin|end)\{(?:aligned|align|gather\*?|equation\*?)\}", r"\\\1{align*}", latex)
    try:
        return convert(latex, display="block" if display else "inline")
    except Exception:  # whatever a malformed formula makes it raise
        return f"<code>{escape(latex)}</code>"


def _render_fence(renderer: Any, tokens: Any, index: int, options: Any, environment: Any) -> str:
    """MyST's notes and folded hints become <details>; any other fence is code."""
    token = tokens[index]
    directive = re.match(r"\s*\{([\w:-]+)\}(.*)", token.info)
    if directive is None:
        return f"<pre><code>{escape(token.content)}</code></pre>\n"
    body = re.sub(r"\A(:[\w-]+:.*\n)+", "", token.content)
    if directive[1] == "math":
        return _mathematics(body, display=True)
    title = escape(directive[2].strip() or directive[1].capitalize())
    state = "" if "dropdown" in directive[1] + token.content else " open"
    return f"<details{state}><summary>{title}</summary>{_MARKDOWN.render(body)}</details>\n"


_MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable("table").use(colon_fence_plugin)
_MARKDOWN.use(dollarmath_plugin, double_inline=True, renderer=lambda text, how: _mathematics(text, how["display_mode"]))
_MARKDOWN.use(amsmath_plugin, renderer=lambda text: _mathematics(text, display=True))
_MARKDOWN.add_render_rule("fence", _render_fence)
_MARKDOWN.add_render_rule("colon_fence", _render_fence)


def _keep_attribute(tag: str, attribute: str, value: str) -> str | None:
    """Images must be embedded, so that opening a page fetches nothing. Links must lead to the web."""
    allowed = {"src": ("data:image/png", "data:image/jpeg", "data:image/gif"), "href": ("https://", "http://")}
    return value if value.startswith(allowed.get(attribute, "")) else None


@lru_cache(maxsize=64)  # the questions are the same on every student's page
def render(text: str) -> str:
    """Any HTML in the text is shown as text."""
    try:
        html = _MARKDOWN.render(text)
    except RecursionError:
        html = f"<pre>{escape(text)}</pre>"
    attributes = {tag: set(MATH_ATTRIBUTES.split()) for tag in MATH_TAGS.split()}
    attributes |= {"a": {"href"}, "img": {"src", "alt"}, "details": {"open"}, "ol": {"start"}}
    return nh3.clean(
        html,
        tags=nh3.ALLOWED_TAGS | set(MATH_TAGS.split()),
        attributes=attributes,
        attribute_filter=_keep_attribute,
        url_schemes={"http", "https", "data"},
    )
