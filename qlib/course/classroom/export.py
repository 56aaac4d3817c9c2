"""Write the marks as CSV: a row per mark, or the layout that Canvas's or Moodle's gradebook imports."""

from __future__ import annotations

import csv
import io
from collections import Counter, defaultdict
from pathlib import Path

from .folder import Course, CourseError, write_atomically
from .grading.assignment import Assignment
from .marks import AWAITING, Standing, number, standings
from .roster import Student

CANVAS_COLUMNS = ["Student", "ID", "SIS User ID", "SIS Login ID", "Section"]  # Canvas insists on this order
MOODLE_COLUMNS = ["ID number", "Email address", "First name", "Last name"]


def as_text(value: str) -> str:
    """A value that no spreadsheet will take for a formula."""
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def export_marks(course: Course, names: list[str], output: Path, layout: str, partial: bool) -> Counter[str]:
    """Write the file, and count the statuses."""
    if output.suffix.lower() not in (".csv", ".txt"):
        raise CourseError(f"The marks are written as CSV, so the file's name must end in .csv, unlike {output.name}.")
    assignments = [Assignment.load(course, name) for name in names]
    statuses: Counter[str] = Counter()
    rows = [["assignment", "student_id", "score", "max_score", "status"]]
    totals: dict[Student, dict[str, str]] = defaultdict(dict)
    for assignment in assignments:
        for standing in standings(course, assignment):
            statuses[standing.status] += 1
            score, student = _score(standing), standing.student
            rows.append([assignment.name, student.id, score, number(standing.max_score), standing.status])
            totals[student][assignment.name] = score if partial or standing.status != AWAITING else ""

    if layout == "canvas":
        rows = [
            CANVAS_COLUMNS + names,
            ["Points Possible", "", "", "", "", *(number(a.max_score) for a in assignments)],
        ]
        for student, scores in totals.items():
            name = ", ".join(filter(None, [student.last_name, student.first_name])) or student.id
            details = [name, student.lms_user_id, student.id, student.id, ""]
            rows.append([*map(as_text, details), *(scores.get(name, "") for name in names)])
    elif layout == "moodle":
        rows = [MOODLE_COLUMNS + names]
        for student, scores in totals.items():  # "-" is Moodle's own sign for no grade
            details = [student.id, student.email, student.first_name, student.last_name]
            rows.append([*map(as_text, details), *(scores.get(name) or "-" for name in names)])
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    write_atomically(output, text.getvalue())
    return statuses


def _score(standing: Standing) -> str:
    return "" if standing.score is None else number(standing.score)
