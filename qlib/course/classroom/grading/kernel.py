"""The judge's hold on a student's kernel: start it, ask it things, and bring it back when it dies."""

from __future__ import annotations

import ast
import json
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import cloudpickle

from . import wire
from .assignment import as_python
from .errors import Stopped, rebuild_error
from .proxies import make_proxy
from .sandbox import Limits, Sandbox, kernel_command
from .watchdog import Watchdog

STARTUP_SECONDS = 60


def definitions_in(source: str) -> str:
    """Only the imports, functions, classes and constants of a cell: what is safe to keep of one that was stopped."""

    def is_definition(statement: ast.stmt) -> bool:
        if isinstance(statement, ast.Assign):
            return not any(isinstance(node, ast.Call | ast.comprehension) for node in ast.walk(statement))
        return isinstance(statement, ast.Import | ast.ImportFrom | ast.FunctionDef | ast.ClassDef)

    try:
        return ast.unparse(ast.Module(list(filter(is_definition, ast.parse(as_python(source)).body)), []))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return ""


class Kernel:
    """One student's kernel. After a death, the next `begin` starts another and replays the cells that ended well."""

    def __init__(self, sandbox: Sandbox | None, limits: Limits, files: dict[str, bytes]) -> None:
        self.sandbox, self.limits, self.files = sandbox, limits, files
        self.last_call = ""  # for feedback: what the student's code was last asked
        self._history: list[str] = []
        self._seconds_left = limits.seconds_per_submission
        self._running: ExitStack | None = None

    def __enter__(self) -> Kernel:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        if self._running:
            self._seconds_left -= self._watchdog.charged
            self._watchdog.kill()
            with suppress(OSError):  # closing the pipe flushes to a reader that is gone
                self._running.close()
            self._running = None

    def _start(self) -> None:
        self._running = ExitStack()
        folder = self._running.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        command, environment = kernel_command(self.sandbox, self.limits, "/tmp" if self.sandbox else folder)
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process: Any = self._running.enter_context(
            subprocess.Popen(command, env=environment, cwd=folder, **pipes)
        )
        self._watchdog = Watchdog(self._process.pid, self.limits)
        self._watchdog.deadline = STARTUP_SECONDS
        self._watchdog.start()
        try:
            self.ask("receive_files", self.files)
        except Stopped as stop:  # no code of the student's has run, so this is not the student's to pay for
            raise RuntimeError(f"the kernel did not start within the course's limits. {stop}") from None

    def _allow_one_cell(self) -> None:
        self._watchdog.deadline = min(self._watchdog.charged + self.limits.seconds_per_cell, self._seconds_left)

    def begin(self) -> None:
        """Have a live kernel, with the time for one cell on its clock."""
        self.last_call = ""
        while self._seconds_left > 0 and not self._running:
            self._start()
            for position, source in enumerate(self._history):
                try:
                    self._allow_one_cell()
                    self.ask("run", source)
                except Stopped:
                    del self._history[position]
                    break
        if not self._running:
            raise Stopped(f"The notebook had used up its {self.limits.seconds_per_submission:g} seconds.")
        self._allow_one_cell()

    def run(self, source: str) -> tuple[str, list[str], BaseException | None]:
        """Run a cell. Return what it printed, its figures as base64, and its error."""
        try:
            self.begin()
            printed, figures, error = self.ask("run", source, read=_read_cell_outcome)
        except Stopped as stop:
            self._history.append(definitions_in(source))
            return "", [], stop
        self._history.append(source)
        return printed, figures, error

    def ask(self, *request: Any, read: Callable[[Any], Any] = lambda value: value) -> Any:
        """Make a request. The reply is the student's to forge, so one that `read` cannot digest counts as a death."""
        if not self._running:
            raise Stopped("The kernel died.")
        message = cloudpickle.dumps(request)
        try:
            self._watchdog.awaited = True
            wire.send(self._process.stdin, message)
            received = wire.receive(self._process.stdout, wire.MAX_REPLY_BYTES)
            self._watchdog.awaited = False
            reply = json.loads(received)
            if "error" not in reply:
                return read(wire.decode(reply["value"], lambda description: make_proxy(self, description)))
            error = rebuild_error(reply["error"])
        except Stopped:
            self.stop()
            raise
        except Exception:
            cause = self._watchdog.cause or "The kernel died, or its answer was too large to read."
            self.stop()
            raise Stopped(cause) from None
        raise error


def _read_cell_outcome(outcome: dict[str, Any]) -> tuple[str, list[str], BaseException | None]:
    error = outcome["error"] and rebuild_error(outcome["error"])
    return str(outcome["printed"]), [str(figure) for figure in outcome["figures"]], error or None
