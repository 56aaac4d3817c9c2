"""`qlib check`: runs an assignment's visible tests, and reports points and hints."""

import math
import re
import textwrap
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from .assignments import role_of, tests_of
from .kernel import CellOutcome, Kernel
from .material import read_notebook


@dataclass(frozen=True)
class Marked:
    """One test cell's verdict."""

    points: float
    passed: bool
    explanation: str

    def __str__(self) -> str:
        score = f"{self.points * self.passed:g}/{self.points:g}"
        printable = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", self.explanation)  # no terminal commands
        return f"{score:>5}  {textwrap.indent(printable, ' ' * 7).lstrip()}"


def check_notebook(path: Path, timeout: float = 120) -> bool:
    """Print each test's verdict and the total. True if every test passed."""
    if not 0 < timeout < math.inf:
        raise ValueError(f"timeout must be a positive number of seconds, but it is {timeout}.")
    notebook = read_notebook(path)
    tests = _released_tests(notebook, path)
    verdicts = []
    with closing(Kernel(path.resolve().parent, timeout)) as kernel:
        for verdict in _run(notebook, tests, kernel):
            print(verdict, flush=True)
            verdicts.append(verdict)
    earned, possible = sum(v.points for v in verdicts if v.passed), sum(v.points for v in verdicts)
    print(f"\n{earned:g} of {possible:g} points on the visible tests. Grading tries other inputs too.")
    for cell in notebook.cells:
        if role_of(cell) == "written":
            state = "not answered yet" if cell.source.strip() in ("", "YOUR ANSWER HERE") else "to be marked by hand"
            print(f"Written question {cell.metadata.nbgrader.get('grade_id')!r}: {state}.")
    return all(verdict.passed for verdict in verdicts)


def _released_tests(notebook: NotebookNode, path: Path) -> dict[str, dict[str, Any]]:
    """The tests by name: as released, if the notebook records that, or else as they stand."""
    try:
        tests = notebook.metadata.get("qlib", {}).get("tests") or tests_of(notebook)
        found = {str(test["name"]): dict(points=float(test["points"]), code=str(test["code"])) for test in tests}
    except (AttributeError, KeyError, TypeError, ValueError):
        raise ValueError(f"The tests in {path} are damaged. Copy your answers into a fresh copy.") from None
    if not found:
        raise ValueError(f"{path} has no tests, so it is not an assignment. Those are in the exercises folder.")
    return found


def _run(notebook: NotebookNode, tests: dict[str, dict[str, Any]], kernel: Kernel) -> Iterator[Marked]:
    waiting = dict(tests)
    troubles: list[str] = []
    for number, cell in enumerate(notebook.cells, start=1):
        if role_of(cell) == "test":
            name = str(cell.metadata.nbgrader.get("grade_id"))
            if test := waiting.pop(name, None):  # a copied test counts once
                yield _verdict(name, test["points"], kernel.run(test["code"], remember=False), troubles)
                troubles = []
        elif cell.cell_type == "code":
            error = kernel.run(cell.source).error
            if error and error != "NotImplementedError":
                first_line = cell.source.strip().partition("\n")[0][:60]
                troubles.append(f"  Cell {number} ({first_line}) failed: {error}")
    for name, test in waiting.items():  # deleted tests
        yield _verdict(name, test["points"], kernel.run(test["code"], remember=False), troubles)


def _verdict(name: str, points: float, outcome: CellOutcome, troubles: list[str]) -> Marked:
    lines = [str(result) for result in outcome.results]
    if all(result.passed for result in outcome.results) and (outcome.error or not lines):
        lines.append(f"{name}: {outcome.error or 'passed.'}")
    return Marked(points, not outcome.error, "\n".join(lines + troubles))
