"""`check`: marks an answer and tells the student, in the way that nbgrader scores correctly."""

import html
import re
import sys
from dataclasses import asdict
from typing import Any

from .exercise import Exercise
from .marking import mark
from .result import METADATA_KEY, Result

_COLOURS = {"passed": "#2e9e5b", "unanswered": "#8a8f98"}
_FAILED_COLOUR = "#d9822b"


class CheckFailed(AssertionError):
    """An answer did not pass. The error is what makes nbgrader withhold the marks."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback, below the explanation."""
        return ["No marks for this exercise yet."]


def check(exercise: Exercise | str, answer: Any, *, hidden: bool = False) -> None:
    """Check an answer to an exercise, given by its id or as an `Exercise`.

    A wrong answer raises an `AssertionError` after showing the input, what came back and, if it is a known one,
    the mistake. With `hidden`, the inputs are drawn from the secret in the environment variable ``QLIB_SEED``,
    or afresh each time if that is not set.

    Nothing is returned, because nbgrader would read a value as partial credit.

    >>> from qlib import Exercise, check
    >>> check(Exercise("servers", reference=3), 3.0)
    servers: correct.
    """
    __tracebackhide__ = True
    result = mark(exercise, answer, hidden)
    if _is_in_kernel():
        from IPython.display import display

        display(
            {"text/plain": str(result), "text/html": _card(result)}, raw=True, metadata={METADATA_KEY: asdict(result)}
        )
    elif result.passed:
        print(result)
    if not result.passed:
        raise CheckFailed(result)


def _is_in_kernel() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _card(result: Result) -> str:
    rows = []
    for label, text in result.details():
        if text in (result.mistake, result.advice):
            body = re.sub(r"`([^`]+)`", r"<code>\1</code>", html.escape(text))
        else:
            body = f'<code style="white-space:pre-wrap;background:none;padding:0">{html.escape(text)}</code>'
        rows.append(f'<div style="opacity:.75">{label}</div><div style="overflow-wrap:anywhere">{body}</div>')
    grid = "display:grid;grid-template-columns:max-content 1fr;gap:.3em 1em;margin-top:.4em;align-items:baseline"
    colour = _COLOURS.get(result.status, _FAILED_COLOUR)
    return (
        f'<div class="qlib-check" style="border-left:4px solid {colour};padding:.4em .8em">'
        f"<strong>{'✓ ' if result.passed else ''}{html.escape(result.headline)}</strong>"
        + (f'<div style="{grid}">{"".join(rows)}</div>' if rows else "")
        + "</div>"
    )
