"""What went wrong in a student's kernel, as exceptions in the judge."""

from __future__ import annotations

import builtins
from typing import Any

from qlib.checks.checker.calling import OutOfTime


class Stopped(BaseException):
    """The kernel is gone, and the message tells the student why. No `except Exception` in a test may catch this."""


class _Verbatim(str):
    __repr__ = str.__str__  # KeyError shows the repr of its message


def rebuild_error(description: dict[str, Any], *, located: bool = False) -> BaseException:
    """An exception like the one raised in the kernel. With `located`, its message ends with the student's line."""
    if "exhausted" in description:
        raise Stopped(f"The code ran out of {str(description['exhausted'])[:40]}.")
    name, *ancestors = (str(kind)[:100] for kind in description["kinds"])
    shown = str(description["shown"])[:2000]
    message = str(description["message"])[:1000]
    if name == OutOfTime.__name__:
        return OutOfTime()
    if located and message:
        message = shown.partition(": ")[2]
    kinds = (vars(builtins).get(kind) for kind in (name, *ancestors))
    unusual = (UnicodeError, SyntaxError, BaseExceptionGroup)  # these need more than a message
    errors = (kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Exception))
    kind = next((kind for kind in errors if not issubclass(kind, unusual)), Exception)
    if kind.__name__ != name:
        kind = type(name if name.isidentifier() else "Error", (kind,), {"__module__": "builtins"})
    error = kind(*([_Verbatim(message)] if message else []))
    vars(error)["in_student_code"] = shown
    return error


def student_error(error: BaseException | None) -> str:
    """What the student's own code raised, with its line, or "" if the error is not the student's."""
    return str(error) if isinstance(error, Stopped) else getattr(error, "in_student_code", "")
