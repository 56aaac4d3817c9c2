"""A small assignment with its exercises declared in the notebook, and ways to write synthetic submissions of it."""

import copy
import csv
import json
import zipfile
from contextlib import chdir
from functools import cache

import nbformat
import nbgrader.api
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from typer.testing import CliRunner

from qlib.course.classroom.commands import app
from qlib.course.classroom.folder import Course

# nbgrader spends two seconds in a subprocess on this constant, for every new gradebook.
nbgrader.api.get_alembic_version = cache(nbgrader.api.get_alembic_version)

NAME = "01_small"
UPSIDE_DOWN = "The ratio is upside down."
ANSWERS = {
    "load": "def load(arrival_rate, service_rate):\n    return arrival_rate / service_rate",
    "number": "def number(rho):\n    return rho / (1 - rho)",
    "longer": (
        "def longer(rate, pairs, seed):\n"
        "    return np.random.default_rng(seed).exponential(1 / rate, (pairs, 2)).max(axis=1).mean()"
    ),
    "why": r"Because $\rho < 1$, the queue empties: $$L = \frac{\rho}{1 - \rho}.$$",
}
WRONG_LOAD = "def load(arrival_rate, service_rate):\n    return service_rate / arrival_rate"
SETUP = f'''\
import numpy as np

from qlib import Exercise, Mistake, check

LOAD = Exercise(
    "load",
    draw=lambda rng: dict(arrival_rate=round(rng.uniform(1, 2), 3), service_rate=round(rng.uniform(3, 4), 3)),
    reference=lambda arrival_rate, service_rate: arrival_rate / service_rate,
    mistakes=[Mistake(lambda arrival_rate, service_rate: service_rate / arrival_rate, "{UPSIDE_DOWN}")],
    from_scratch=True,
)'''
TESTS = {  # points, the visible test and the hidden one; every sum of the points is different
    "load": (1, "check(LOAD, load)", "check(LOAD, load, hidden=True)"),
    "number": (2, "assert np.isclose(number(0.5), 1)", "assert np.isclose(number(0.8), 4), 'HIDDEN-MESSAGE: it is 4'"),
    "longer": (
        4,
        "assert callable(longer)",
        "LONGER = Exercise('longer', draw=lambda rng: dict(rate=2, pairs=20_000, seed=rng.integers(10**6)),\n"
        "    reference=lambda rate, pairs, seed: 1.5 / rate,\n"
        "    standard_error=lambda rate, pairs, seed: (1.25 / pairs) ** 0.5 / rate)\n"
        "check(LONGER, longer, hidden=True)",
    ),
}


def graded(name, **marks):
    return {
        "nbgrader": {"grade_id": name, "schema_version": 3, "grade": False, "solution": False, "locked": False} | marks
    }


def source_notebook(tests=TESTS, answers=ANSWERS):
    cells = [new_markdown_cell(r"# A small assignment on $\lambda/\mu$"), new_code_cell(SETUP)]
    for name, (points, visible, hidden) in tests.items():
        head, _, body = answers[name].partition("\n")
        solution = f"{head}\n    ### BEGIN SOLUTION\n{body}  # MODEL-SOLUTION\n    ### END SOLUTION"
        test = f"{visible}\n### BEGIN HIDDEN TESTS\n{hidden}\n### END HIDDEN TESTS"
        cells += [
            new_markdown_cell(f"## The {name} ({points} points)\n\n:::{{dropdown}} Hint\nThink of $\\rho$.\n:::"),
            new_code_cell(solution, metadata=graded(name, solution=True)),
            new_code_cell(test, metadata=graded(f"test_{name}", grade=True, locked=True, points=points)),
        ]
    cells.append(new_markdown_cell("## Why?"))
    cells.append(new_markdown_cell("MODEL-SOLUTION", metadata=graded("why", solution=True, grade=True, points=3)))
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


def run(folder, *arguments, succeeds=True):
    """What `qlib course ARGUMENTS` prints in a folder."""
    with chdir(folder):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert (result.exit_code == 0) == succeeds, result.output
    return result.output


def make_course(folder, *release_options, roster=None, source=None, **limits):
    """A course with the assignment released."""
    (folder / "solutions").mkdir()
    nbformat.write(source or source_notebook(), folder / "solutions" / f"{NAME}.ipynb")
    if roster:
        (folder / "roster.csv").write_text(roster, encoding="utf-8")
    run(folder, "init", "course", "--solutions", "solutions", *(["--roster", "roster.csv"] if roster else []))
    run(folder / "course", "release", NAME, *release_options)
    course = Course(folder / "course")
    course.settings["limits"] |= limits
    course.save_settings()
    return course


class Work:
    """A synthetic student's notebook: right in every answer until changed."""

    def __init__(self, course, **answers):
        self.notebook = nbformat.read(course.path("release", NAME) / f"{NAME}.ipynb", 4)
        self.cells = self.notebook.cells
        for cell in self.cells:
            cell.source = (ANSWERS | answers).get(cell.metadata.get("nbgrader", {}).get("grade_id")) or cell.source

    def position(self, name):
        return [cell.metadata.get("nbgrader", {}).get("grade_id") for cell in self.cells].index(name)

    def cell(self, name):
        return self.cells[self.position(name)]

    def add(self, source, before=None, make=new_code_cell):
        self.cells.insert(self.position(before) if before else len(self.cells), make(source))
        return self

    def duplicate(self, name, source=None):
        twin = copy.deepcopy(self.cell(name))
        twin.update(id=f"copy-of-{name}", source=source or twin.source)
        self.cells.insert(self.position(name) + 1, twin)
        return self

    def delete(self, *names):
        for name in names:
            del self.cells[self.position(name)]
        return self

    def change(self, name, **fields):
        self.cell(name).update(fields)
        return self

    def __bytes__(self):
        return json.dumps(self.notebook).encode()


def submit(course, student, content, file=f"{NAME}.ipynb"):
    path = course.path("submitted", NAME, student) / file
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(content))
    return path


def write_zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, bytes(content))
    return path


def export_rows(course, *options):
    run(course.root, "export", "--output", "marks.csv", *options)
    with open(course.root / "marks.csv", encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def exported(course):
    """Each student's score and status."""
    return {student: (score, status) for _, student, score, _, status in export_rows(course)[1:]}


def mark_by_hand(course, student, score, comment=None):
    """What the formgrader does."""
    with course.gradebook() as gradebook:
        grade = gradebook.find_grade("why", NAME, NAME, student)
        grade.manual_score, grade.needs_manual_grade = score, False
        gradebook.find_comment("why", NAME, NAME, student).manual_comment = comment
        gradebook.db.commit()


def feedback_page(course, student):
    return (course.path("feedback", NAME, student) / f"{NAME}.html").read_text(encoding="utf-8")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
