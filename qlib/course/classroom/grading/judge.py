"""Run the instructor's tests, outside the sandbox, on the answers that a student's kernel gives."""

from __future__ import annotations

import ast
import builtins
import io
import math
import re
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from numbers import Real
from typing import Any

import numpy as np
from nbformat import NotebookNode, v4

from qlib.checks.checker.calling import OutOfTime
from qlib.checks.checker.report import CheckFailed

from .assignment import Assignment, is_answer, is_test, key_of, marks, names_assigned, statements_of
from .errors import Stopped, student_error
from .kernel import Kernel, definitions_in
from .record import PRIVATE, Verdict
from .submission import MAX_CELL_CHARACTERS, was_added

MAX_FIGURE_CHARACTERS = 5_000_000  # for a whole notebook, as is the next
MAX_PRINTED_CHARACTERS = 1_000_000
UNANSWERED = "Not answered."


class _Namespace(dict[str, Any]):
    """The instructor's variables. In a test, a name that the instructor has not defined is the student's."""

    def __init__(self) -> None:
        super().__init__(__name__="__main__", display=print)
        self.kernel: Kernel | None = None
        self.answered: set[str] = set()

    def __missing__(self, name: str) -> Any:
        if self.kernel is None or (hasattr(builtins, name) and name not in self.answered):
            raise KeyError(name)
        for value in self.kernel.ask("look_up", name):
            return value
        error = NameError(f"name {name!r} is not defined")
        vars(error)["in_student_code"] = f"NameError: {error}"
        raise error


class Judge:
    """Takes one rebuilt notebook from top to bottom, filling in its outputs."""

    def __init__(self, assignment: Assignment, kernel: Kernel) -> None:
        self.assignment, self.kernel = assignment, kernel
        self.namespace = _Namespace()
        self.room = {"figures": MAX_FIGURE_CHARACTERS, "printed": MAX_PRINTED_CHARACTERS}

    def grade(self, notebook: NotebookNode) -> dict[str, Verdict]:
        verdicts, premature = {}, []
        answer_error: BaseException | None = None
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            if is_test(cell):
                verdict = verdicts[key_of(cell)] = self._test(cell, answer_error)
                if any("NameError" in text for _, text in verdict.details):
                    premature.append((cell, answer_error))
                if setup := definitions_in(cell.source):  # the student's later cells may rely on a test's imports
                    self.kernel.run(setup)
                continue
            error = self._run(cell)
            answer_error = error if is_answer(cell) else answer_error
            if not was_added(cell):
                self._follow(cell)
        for cell, answer_error in premature:  # the helper that it needs may stand further down
            verdict = self._test(cell, answer_error)
            verdicts[key_of(cell)] = max(verdicts[key_of(cell)], verdict, key=lambda each: each.score)
        for cell in filter(is_test, notebook.cells):
            cell.source = self.assignment.private[key_of(cell)]
            cell.outputs = _outputs_of(verdicts[key_of(cell)])
        return verdicts

    def _run(self, cell: NotebookNode) -> BaseException | None:
        """Run a cell in the kernel. Its outputs are only plain text and PNG, which no page can mistake for code."""
        figures: list[str]
        error: BaseException | None
        if len(cell.source) > MAX_CELL_CHARACTERS:
            cell.source = cell.source[:MAX_CELL_CHARACTERS]
            printed, figures, error = "", [], Stopped(f"The cell has more than {MAX_CELL_CHARACTERS:,} characters.")
        else:
            printed, figures, error = self.kernel.run(cell.source)
        limit = min(int(self.kernel.limits.output_characters_per_cell), self.room["printed"])
        self.room["printed"] -= min(len(printed), limit)
        if printed:
            text = printed[:limit] + ("\n[The rest of the output is left out.]" if len(printed) > limit else "")
            cell.outputs.append(v4.new_output("stream", name="stdout", text=text))
        for figure in figures:
            self.room["figures"] -= len(figure)
            if self.room["figures"] >= 0 and re.fullmatch(r"[A-Za-z0-9+/=\n]+", figure):
                cell.outputs.append(v4.new_output("display_data", {"image/png": figure}))
        if error:
            cell.outputs.append(_error_output(student_error(error)))
        return error

    def _follow(self, cell: NotebookNode) -> None:
        """Keep the instructor's variables in step: run a given cell, and of a solution only the imports."""
        try:
            statements = statements_of(self.assignment.private[key_of(cell)])
        except (SyntaxError, KeyError):
            return
        if is_answer(cell):
            self._hand_over(self.assignment.names_answered(cell))
            statements = [each for each in statements if isinstance(each, ast.Import | ast.ImportFrom)]
        for statement in statements:
            try:
                self._execute(statement)
            except Exception:  # it needs an answer, so what it defines is to be found in the kernel
                self._hand_over(names_assigned(ast.unparse(statement)))

    def _hand_over(self, names: set[str]) -> None:
        self.namespace.answered |= names
        for name in names:
            self.namespace.pop(name, None)

    def _execute(self, statement: ast.stmt) -> Any:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            if isinstance(statement, ast.Expr):
                return eval(compile(ast.Expression(statement.value), "<test>", "eval"), self.namespace)
            return exec(compile(ast.Module([statement], []), "<test>", "exec"), self.namespace)

    def _test(self, cell: NotebookNode, answer_error: BaseException | None) -> Verdict:
        source = self.assignment.private[key_of(cell)]
        value, shown = None, ""
        try:
            self.kernel.begin()
            self.namespace.kernel = self.kernel
            with _time_limit(10 * self.kernel.limits.seconds_per_cell + 60):
                for statement in statements_of(source):
                    text = "\n".join(source.splitlines()[statement.lineno - 1 : statement.end_lineno])
                    shown = text if text in cell.source else ""
                    self.kernel.last_call = ""
                    value = self._execute(statement)
        except (Exception, Stopped, OutOfTime) as error:
            if self.namespace.kernel is None and not isinstance(error, Stopped):
                raise  # the kernel could not start
            return _failure(error, shown, self.kernel.last_call, answer_error)
        finally:
            self.namespace.kernel = None
        return _success(value, float(marks(cell)["points"]))


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Limit the test's own computing, which an absurd answer can prolong without end: `range(answer)`."""

    def stop(*_: object) -> None:
        raise Stopped("The test could not finish with this answer.")

    if sys.platform != "win32":  # which has no such timer
        signal.signal(signal.SIGVTALRM, stop)
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        if sys.platform != "win32":
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _success(value: Any, points: float) -> Verdict:
    """As in nbgrader, a number at the end of a test is partial credit. A truth value is all or nothing."""
    score = points
    if isinstance(value, bool | np.bool_):
        score = points * bool(value)
    elif isinstance(value, Real) or (isinstance(value, np.ndarray) and value.ndim == 0):
        score = 0.0 if math.isnan(number := float(value)) else min(max(number, 0.0), points)
    summary = "Correct." if score == points else "Partly right." if score else "Not right."
    return Verdict(score, summary, mistake="" if score == points else summary)


def _failure(error: BaseException, visible_test: str, call: str, answer_error: BaseException | None) -> Verdict:
    """Why a test failed. Of a hidden test, only the input is told: its message might hold the answer."""
    causes = (error, answer_error if isinstance(error, NameError | CheckFailed) else None)
    if any(isinstance(cause, NotImplementedError) and not cause.args for cause in causes):
        return Verdict(0.0, UNANSWERED, mistake=UNANSWERED)
    cell_error = [("Your cell", student_error(answer_error))] if answer_error else []
    if isinstance(error, CheckFailed):
        result = error.result
        if result.status == "unanswered" and not cell_error:
            return Verdict(0.0, UNANSWERED, mistake=UNANSWERED)
        summary = result.summary[0].upper() + result.summary[1:]
        kinds = {"wrong": "Wrong in another way.", "error": "Raised an error."}
        return Verdict(0.0, summary, result.details() + cell_error, result.mistake or kinds.get(result.status, summary))

    details = {"Test": visible_test, "Input": call}
    if isinstance(error, Stopped):
        summary = str(error)
    elif student_error(error):
        summary, details["Error"] = "Raised an error.", student_error(error)
    elif visible_test:
        summary, details["Error"] = "A test failed.", traceback.format_exception_only(error)[-1].strip()[:1000]
    else:
        summary = "A hidden test failed."
        details[PRIVATE] = traceback.format_exception_only(error)[-1].strip()[:1000]
    return Verdict(0.0, summary, [*((label, text) for label, text in details.items() if text), *cell_error], summary)


def _error_output(text: str) -> NotebookNode:
    return v4.new_output("error", ename="Error", evalue=text, traceback=[text])


def _outputs_of(verdict: Verdict) -> list[NotebookNode]:
    """The verdict as the formgrader shows it, and as nbgrader would score it."""
    text = "\n".join([verdict.summary, *(f"{label}: {text}" for label, text in verdict.details)])
    if verdict.mistake and not verdict.score:
        return [_error_output(text)]
    score = v4.new_output("execute_result", {"text/plain": str(verdict.score)}, execution_count=None)
    return [v4.new_output("stream", name="stdout", text=text), score]
