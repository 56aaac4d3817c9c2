"""Where each student stands on an assignment. Grading, feedback, export and the report all read it here."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .folder import TIMESTAMP_FILE, Course, CourseError, is_safe_name
from .grading.assignment import Assignment
from .grading.record import Record, Verdict, fingerprint
from .roster import Student

if TYPE_CHECKING:
    from nbgrader.api import Gradebook

GRADED = "graded"
AWAITING = "awaiting manual marks"
NOT_GRADED = "not graded"
NOT_SUBMITTED = "not submitted"
SECONDS_PER_DAY = 86_400


@dataclass(frozen=True)
class Mark:
    score: float
    points: float
    awaiting: bool
    by_hand: bool
    verdict: Verdict | None


@dataclass
class Standing:
    student: Student
    max_score: float
    status: str = NOT_SUBMITTED
    score: float | None = None  # None is not zero: nothing was graded
    explanation: str = ""
    up_to_date: bool = False  # whether grading again would change nothing
    days_late: int = 0
    penalty: float = 0.0
    marks: dict[str, Mark] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)

    @property
    def submitted(self) -> bool:
        return self.status != NOT_SUBMITTED

    def describe(self) -> str:
        score = "-" if self.score is None else number(self.score)
        late = f", {self.days_late} day{'s' * (self.days_late > 1)} late" if self.days_late else ""
        explanation = f". {ascii(self.explanation)[1:-1]}" if self.explanation else ""
        return f"{self.student.id:<20} {score:>5} / {number(self.max_score)}  {self.status}{late}{explanation}"


def number(value: float) -> str:
    return f"{round(value, 4):.10g}"


def standings(course: Course, assignment: Assignment) -> Iterator[Standing]:
    """The standing of everyone who is enrolled or has submitted."""
    with course.gradebook() as gradebook:
        students = {student.id for student in gradebook.students} | set(course.submitters(assignment.name))
        for student in sorted(filter(is_safe_name, students)):
            yield read_standing(course, gradebook, assignment, student)


def read_standing(course: Course, gradebook: Gradebook, assignment: Assignment, student_id: str) -> Standing:
    """Read a standing, and bring the gradebook's submission time and late penalty up to date with it."""
    from nbgrader.api import MissingEntry

    student, entry = Student(student_id), None
    try:
        student = Student.from_gradebook(gradebook.find_student(student_id))
        entry = gradebook.find_submission_notebook(assignment.notebook_name, assignment.name, student_id)
    except MissingEntry:
        pass
    standing = Standing(student, assignment.max_score)
    submitted, autograded = (course.path(step, assignment.name, student_id) for step in ("submitted", "autograded"))
    if not submitted.is_dir():
        return standing

    standing.status = NOT_GRADED
    record = Record.read(autograded)
    if entry is None or (record and not record.fingerprint):
        return standing
    if record and record.fingerprint != fingerprint(course, assignment, student_id):
        standing.status = f"{NOT_GRADED}: changed since grading"
    elif record and record.refusal:
        standing.status, standing.explanation = f"{NOT_GRADED}: {record.refusal}", record.explanation
        standing.up_to_date = True
    elif (autograded / f"{assignment.notebook_name}.ipynb").is_file():  # with no record, `nbgrader autograde` made it
        standing.up_to_date = record is not None
        _read_marks(standing, entry, record.verdicts if record else {})
        entry.assignment.timestamp = submission_time(submitted)
        _apply_penalty(standing, entry, course.settings.get("late_penalty_percent_per_day", {}).get(assignment.name))
        gradebook.db.commit()
    return standing


def _read_marks(standing: Standing, entry: Any, verdicts: dict[str, Verdict]) -> None:
    for grade in entry.grades:
        by_hand = grade.manual_score is not None
        mark = Mark(grade.score, grade.max_score, grade.needs_manual_grade, by_hand, verdicts.get(grade.name))
        standing.marks[grade.name] = mark
    standing.comments = {comment.name: comment.manual_comment for comment in entry.comments if comment.manual_comment}
    standing.status = AWAITING if any(mark.awaiting for mark in standing.marks.values()) else GRADED


def _apply_penalty(standing: Standing, entry: Any, percent_per_day: float | None) -> None:
    earned = sum(mark.score for mark in standing.marks.values())
    standing.days_late = math.ceil(entry.assignment.total_seconds_late / SECONDS_PER_DAY)
    if percent_per_day is not None:  # otherwise any penalty is that of an nbgrader plugin
        entry.late_submission_penalty = min(earned, standing.max_score * standing.days_late * percent_per_day / 100)
    standing.penalty = entry.late_submission_penalty or 0.0
    standing.score = max(earned - standing.penalty, 0.0)


def submission_time(folder: Path) -> datetime | None:
    """When a submission was made, in UTC, if that is known."""
    from nbgrader.utils import parse_utc

    file = folder / TIMESTAMP_FILE
    try:
        return parse_utc(text) if file.is_file() and (text := file.read_text("utf-8-sig").strip()) else None
    except (ValueError, OverflowError):
        raise CourseError(f"{file} does not hold a time such as 2027-02-15 17:00:00 UTC. Mend or delete it.") from None
