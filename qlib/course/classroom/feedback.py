"""One page per student: the marks, and under each answer what the tests found. It is built on the released text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import nbformat

from .folder import Course
from .grading.assignment import Assignment, is_answer, is_test, key_of
from .grading.record import PRIVATE
from .grading.submission import was_added
from .marks import Standing, standings
from .pages import write_page


def write_feedback(course: Course, name: str) -> Iterator[Standing]:
    """Write the page of everyone who has submitted. One that is not graded says why, in place of any older page."""
    assignment = Assignment.load(course, name)
    for standing in standings(course, assignment):
        if not standing.submitted:
            continue
        student, cells = standing.student.id, []
        if standing.score is not None:
            file = course.path("autograded", name, student) / f"{assignment.notebook_name}.ipynb"
            cells = [_shown(cell, standing) for cell in nbformat.v4.reads(file.read_text("utf-8")).cells]
        page = course.path("feedback", name, student) / f"{assignment.notebook_name}.html"
        write_page(page, "feedback", name=name, standing=standing, cells=cells, titles=assignment.titles)
        course.copy_receipts(name, student, "feedback")
        yield standing


def _shown(cell: Any, standing: Standing) -> dict[str, Any]:
    """What the page may show of a cell: of a test, neither its text nor its output."""
    mark = standing.marks.get(key_of(cell))
    details = mark.verdict.details if mark and mark.verdict else []
    return {
        "key": key_of(cell),
        "kind": "test" if is_test(cell) else cell.cell_type,
        "source": "" if is_test(cell) else cell.source,
        "outputs": [] if is_test(cell) else cell.get("outputs", []),
        "is_own": is_answer(cell) or was_added(cell),
        "mark": mark,
        "details": [(label, text) for label, text in details if label != PRIVATE],
        "comment": standing.comments.get(key_of(cell), ""),
    }
