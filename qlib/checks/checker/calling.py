"""Calls a student's function: on copies of the inputs, quietly, against the clock, and watched for shortcuts."""

import copy
import inspect
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import singledispatch
from types import FrameType
from typing import Any

import numpy as np

from .exercise import Inputs

_PRINTED_LIMIT = 1000
_READY_MADE = ("qlib.models.", "qlib.simulation.", "qlib.data.")


class OutOfTime(BaseException):
    """Not an Exception, so that a student's `except Exception` does not swallow it."""


@dataclass
class Attempt:
    """What one call did."""

    value: Any = None
    error: BaseException | None = None
    printed: str = ""
    took_shortcut: bool = False


def accepts(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> bool:
    """Whether the function's signature allows this call."""
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # a built-in with no signature takes its arguments by position
        return not keywords
    return True


def call(function: Callable[..., Any], inputs: Inputs) -> Any:
    """Call with copies of the inputs: by name or, if the arguments were renamed, by position."""
    inputs = copy.deepcopy(inputs)
    return function(**inputs) if accepts(function, **inputs) else function(*inputs.values())


@singledispatch  # the grader registers its own way, for a function that lives in the sandbox
def attempt(function: Callable[..., Any], inputs: Inputs, seconds: float, forbidden: Any = None) -> Attempt:
    """Call the function and record the outcome. With `forbidden`, note any use of it or of qlib's models."""
    outcome = Attempt()
    watch = nullcontext() if forbidden is None else _watching(forbidden, outcome)
    with quietly() as printed:
        try:
            with _time_limit(seconds), watch:
                outcome.value = call(function, inputs)
        except (Exception, SystemExit, OutOfTime) as error:
            outcome.error = error
    outcome.printed = "".join(printed)
    with suppress(Exception):  # the function may reuse the array that it returned
        outcome.value = copy.deepcopy(outcome.value)
    return outcome


@contextmanager
def quietly() -> Iterator[list[str]]:
    """Collect the start of what is printed or warned: nbgrader gives 0 to a test cell that writes to stderr."""
    printed: list[str] = []
    room = _PRINTED_LIMIT

    def write(text: str) -> int:
        nonlocal room
        if room > 0:
            printed.append(text[:room] + ("..." if len(text) >= room else ""))
            room -= len(text)
        return len(text)

    # The streams are patched, not replaced, because logging handlers and progress bars hold on to them.
    streams = {stream: vars(stream).get("write") for stream in (sys.stdout, sys.stderr) if hasattr(stream, "__dict__")}
    with warnings.catch_warnings(), np.errstate(divide="warn", over="warn", invalid="warn", under="ignore"):
        warnings.simplefilter("default")
        warnings.showwarning = lambda message, category, *_, **__: print(f"{category.__name__}: {message}")
        try:
            for stream in streams:
                vars(stream)["write"] = write
            yield printed
        finally:
            for stream, own_write in streams.items():
                del vars(stream)["write"]
                if own_write is not None:
                    vars(stream)["write"] = own_write


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Limit this thread's processor time, which a busy machine does not inflate."""
    deadline = time.thread_time() + seconds

    def stop_if_late(*_: object) -> None:
        if time.thread_time() > deadline:
            raise OutOfTime

    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield  # no timer here: a slow answer is found out once it returns
    else:
        handler = signal.signal(signal.SIGPROF, stop_if_late)
        timer = signal.setitimer(signal.ITIMER_PROF, 0.1, 0.1)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_PROF, *timer)
            signal.signal(signal.SIGPROF, handler or signal.SIG_DFL)
    stop_if_late()


@contextmanager
def _watching(reference: Any, outcome: Attempt) -> Iterator[None]:
    reference_code = getattr(reference, "__code__", None)

    def on_call(frame: FrameType, event: str, argument: Any) -> None:
        is_ready_made = f"{module_of(frame)}.".startswith(_READY_MADE) and frame.f_code.co_name != "<module>"
        if frame.f_code is reference_code or (is_ready_made and not _is_on_behalf_of_qlib(frame)):
            outcome.took_shortcut = True

    previous = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(previous)


def _is_on_behalf_of_qlib(frame: FrameType) -> bool:
    """An input, such as a distribution or a transform, is free to use a model."""
    caller = frame.f_back
    while caller is not None and caller.f_code is not call.__code__:
        if module_of(caller).startswith("qlib."):
            return True
        caller = caller.f_back
    return False


def module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))
