"""The kernel: the one program that runs in the sandbox. It runs a student's cells and calls what they define.

It is never told a test, a seed or a verdict, so whatever a student does to it can only change the student's answers.
"""

from __future__ import annotations

import base64
import errno
import inspect
import io
import json
import operator
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from IPython.core.displaypub import DisplayPublisher
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

from qlib.checks.checker import calling, catalog
from qlib.checks.checker.marking import _show_error

from . import wire

MAX_FIGURES_PER_CELL = 4
OPERATIONS: dict[str, Callable[..., Any]] = {
    "getattr": getattr,
    "getitem": operator.getitem,
    "contains": operator.contains,
    "array": np.asarray,
    **{function.__name__: function for function in (len, list, float, bool, next)},
}


def confine(user: int, memory_megabytes: int, processes: int, disk_megabytes: int) -> None:
    """Give up root, and set limits that cannot be raised again."""
    if user:
        os.setgroups([])
        os.setgid(user)
        os.setuid(user)
    if sys.platform == "linux":  # elsewhere only the watchdog's limits apply
        import resource

        limits = {resource.RLIMIT_AS: memory_megabytes * 2**20, resource.RLIMIT_FSIZE: disk_megabytes * 2**20}
        limits |= {resource.RLIMIT_CORE: 0} | ({resource.RLIMIT_NPROC: processes} if processes else {})
        for kind, value in limits.items():
            with suppress(ValueError):  # the limit in force is lower already
                resource.setrlimit(kind, (value, value))


class Printout(io.TextIOBase):
    """Keeps the start of what is printed."""

    encoding = "utf-8"

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.text = ""

    def write(self, text: str) -> int:
        if len(self.text) <= self.limit:
            self.text += text[: self.limit + 1 - len(self.text)]
        return len(text)

    def take(self) -> str:
        text, self.text = self.text, ""
        return text


class Figures(DisplayPublisher):
    def publish(self, data: dict[str, Any], *_: Any, **__: Any) -> None:
        if image := data.get("image/png"):
            if len(figures := self.shell.figures) < MAX_FIGURES_PER_CELL:
                figures.append(image if isinstance(image, str) else base64.b64encode(image).decode())
        else:
            print(data.get("text/plain", ""))


class Shell(InteractiveShell):
    """IPython, so that magics and `display` work, with nothing to show windows or tracebacks on."""

    figures: list[str]

    def _ignore(self, *_: Any, **__: Any) -> None:
        pass

    enable_gui = ask_exit = showtraceback = showsyntaxerror = showindentationerror = _ignore


class Server:
    """Each public method is a request that the judge can make."""

    def __init__(self, output_limit: int) -> None:
        self.printout = sys.stdout = sys.stderr = Printout(output_limit)
        config = Config({"HistoryManager": {"enabled": False}})
        self.shell = Shell.instance(config=config, display_pub_class=Figures, colors="nocolor")
        self.shell.figures = []

    def receive_files(self, files: dict[str, bytes]) -> None:
        for name, content in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_bytes(content)
        sys.path.append(os.getcwd())

    def run(self, source: str) -> dict[str, Any]:
        self.printout.take()
        self.shell.figures = []
        result = self.shell.run_cell(source)
        error = result.error_before_exec or result.error_in_exec
        return {"printed": self.printout.take(), "figures": self.shell.figures, "error": describe_error(error)}

    def look_up(self, name: str) -> list[Any]:
        return [self.shell.user_ns[name]] if name in self.shell.user_ns else []

    def operate(self, operation: str, *operands: Any) -> Any:
        return OPERATIONS[operation](*operands)

    def call(self, function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, list[Any]]:
        """The value, and the new state of each argument that a call can change."""
        value = function(*arguments, **keywords)
        return value, [state_of(argument) for argument in (*arguments, *keywords.values())]

    def attempt(self, function: Any, inputs: dict[str, Any], seconds: float, watch: Any) -> dict[str, Any]:
        """The checker's own way of calling an answer. `watch` says where the forbidden reference is declared."""
        outcome = calling.attempt(function, inputs, seconds, watch and find_reference(*watch))
        return vars(outcome) | {"error": describe_error(outcome.error)}


def state_of(argument: Any) -> Any:
    if isinstance(argument, np.random.Generator):
        return argument.bit_generator.state
    return argument if isinstance(argument, np.ndarray | list | dict) else None


def find_reference(module: str, line: int) -> Any:
    """One of qlib's references. An instructor's own never comes here, so a placeholder stands for it."""
    package, _, chapter = module.rpartition(".")
    for exercise in catalog.declared_in(chapter) if package == "qlib.checks" else ():
        if (code := getattr(exercise.reference, "__code__", None)) and code.co_firstlineno == line:
            return exercise.reference
    return object()


def describe_error(error: BaseException | None) -> dict[str, Any] | None:
    if error is None:
        return None
    exhausted = isinstance(error, MemoryError) or (
        isinstance(error, OSError) and error.errno in (errno.EAGAIN, errno.ENOSPC, errno.EMFILE, errno.ENOMEM)
    )
    if exhausted:  # there may be no memory left to say more
        return {"exhausted": "memory" if isinstance(error, MemoryError) else "processes, files or disk space"}
    kinds = [kind.__name__ for kind in type(error).__mro__]
    return {"kinds": kinds, "message": str(error)[:1000], "shown": _show_error(error)}


def keep(value: Any) -> dict[str, Any]:
    wire.KEPT.append(value)
    description = {"handle": len(wire.KEPT) - 1, "callable": callable(value), "text": f"<{type(value).__name__}>"}
    with suppress(Exception):
        description["text"] = repr(value)[:600]
        description["name"] = str(value.__name__)
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(value).parameters.values()
        description["parameters"] = [(each.name, each.kind, each.default is not each.empty) for each in parameters]
    return description


def main(user: int, memory_megabytes: int, processes: int, disk_megabytes: int, output_limit: int) -> None:
    confine(user, memory_megabytes, processes, disk_megabytes)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    np.random.default_rng()  # numpy loads this late: fail now, not in a student's cell, if its files are closed to us
    server = Server(output_limit)
    for standard_stream in range(3):  # what students' code reads or writes must not touch the messages
        os.dup2(os.open(os.devnull, os.O_RDWR), standard_stream)
    own_process = os.getpid()
    while True:
        try:
            request = wire.receive(requests)
        except EOFError:
            os._exit(0)
        try:
            method, *arguments = pickle.loads(request)
            reply = json.dumps({"value": wire.encode(getattr(server, method)(*arguments), keep)})
        except BaseException as error:
            reply = json.dumps({"error": describe_error(error)})
        if os.getpid() != own_process:  # a copy made by os.fork()
            os._exit(0)
        wire.send(replies, reply.encode())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
