"""A course to practise on. Its students are synthetic: each hands in the solution with a few usual mistakes put in."""

from __future__ import annotations

import copy
import json
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path

from .collect import collect_submissions
from .creation import create_course, find_solutions
from .folder import Course, CourseError
from .grading.assignment import Assignment, is_answer, is_graded, key_of
from .release import parse_due_date, release_assignment
from .roster import Student

ASSIGNMENT = "04_birth_death"
DOWNLOAD = "synthetic_canvas_download.zip"
SLIPS = {  # each is a change to the text of the solution
    "sojourn for wait": ("np.log(load / (1 - level))", "np.log(1 / (1 - level))"),
    "not normalised": ("return weights / weights.sum()", "return weights"),
    "counts the lost": ("(arrival_rate * (1 - p[-1]))", "arrival_rate"),
    "utilization": ("return all_busy / (all_busy + some_idle)", "return offered_load / servers"),
    "waits only": ("small.sojourn.mean() - fast.sojourn.mean()", "small.wait.mean() - fast.wait.mean()"),
    "misspelt": ("wash.throughput", "wash.thruput"),
}
ATTEMPTS = (
    (),
    ("sojourn for wait",),
    ("counts the lost", "waits only"),
    ("sojourn for wait", "utilization", "misspelt"),
    ("not normalised", "waits only"),
    ("sojourn for wait", "counts the lost"),
)
WRITTEN = (
    r"*A synthetic answer.* A driver joins while $n + 1 \le \frac{R\mu}{h} = 10$, whoever is behind. "
    r"A toll of $\theta = 5.5$ stops the line at 4."
)


def attempt(assignment: Assignment, slips: Iterable[str] = (), *, written: str = WRITTEN) -> str:
    """The text of a notebook with the solution's answers, but for these slips."""
    notebook = copy.deepcopy(assignment.released)
    for cell in filter(is_answer, notebook.cells):
        if cell.cell_type == "code":
            cell.source = re.sub(r"^ *### (BEGIN|END) SOLUTION\n?", "", assignment.private[key_of(cell)], flags=re.M)
            for slip in slips:
                cell.source = cell.source.replace(*SLIPS[slip])
        elif is_graded(cell) and written:
            cell.source = written
    return json.dumps(notebook, indent=1)


def create_demo(directory: Path, solutions: Path | None) -> Course:
    if ASSIGNMENT not in find_solutions(solutions):
        raise CourseError(f"The demonstration needs {ASSIGNMENT}.ipynb among the solutions.")
    students = [
        Student(f"student_{n:02}", "Synthetic", f"Student {n:02}", f"student_{n:02}@example.org", str(1000 + n))
        for n in range(1, len(ATTEMPTS) + 4)
    ]
    course = create_course(directory, solutions, students)
    release_assignment(course, ASSIGNMENT, parse_due_date("2027-02-15"), late_penalty=10)
    assignment = Assignment.load(course, ASSIGNMENT)
    notebooks = [attempt(assignment, slips, written=WRITTEN if n < 3 else "") for n, slips in enumerate(ATTEMPTS)]
    notebooks += [json.dumps(assignment.released), notebooks[0][:2000]]  # a blank, and an upload that was cut short

    with zipfile.ZipFile(course.root / DOWNLOAD, "w") as download:
        for number, (student, notebook) in enumerate(zip(students, notebooks, strict=False), start=1):
            late = "LATE_" if number == 2 else ""
            name = f"student{number:02}synthetic_{late}{student.lms_user_id}_{5000 + number}_{ASSIGNMENT}.ipynb"
            download.writestr(name, notebook)
    collect_submissions(course, ASSIGNMENT, course.root / DOWNLOAD)
    (course.root / "README.md").write_text(
        "# A synthetic class\n\n`qlib course demo` made up every student and submission here.\n"
        f"They were collected from `{DOWNLOAD}`, whose files are named as Canvas names them.\n"
    )
    return course
