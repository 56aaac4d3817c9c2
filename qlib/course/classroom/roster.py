"""Class lists: a hand-made table, or the export of a Canvas gradebook or of Moodle's participants."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .folder import NAME_RULE, Course, CourseError, is_safe_name

if TYPE_CHECKING:
    from qlib.data.tables import Table

MAX_ROSTER_BYTES = 20_000_000
EMAIL = ("email", "email address", "mail")
ID = ("student_id", "SIS User ID", "ID number", "student number", "id", "username", "user id", "login", "SIS Login ID")
FIRST_NAME = ("first name", "given name", "forename", "first")
LAST_NAME = ("last name", "surname", "family name", "last")
FULL_NAME = ("name", "full name", "student name", "student")
CANVAS_ID = ("lms_user_id", "canvas id", "canvas user id")


@dataclass(frozen=True)
class Student:
    id: str
    first_name: str = ""
    last_name: str = ""
    email: str = ""
    lms_user_id: str = ""

    @property
    def name(self) -> str:
        return f"{self.first_name} {self.last_name}".strip()

    @classmethod
    def from_gradebook(cls, entry: Any) -> Student:
        return cls(*(getattr(entry, field) or "" for field in cls.__dataclass_fields__))


def enrolled(course: Course) -> list[Student]:
    with course.gradebook() as gradebook:
        return sorted(map(Student.from_gradebook, gradebook.students), key=lambda student: student.id)


def enrol(course: Course, students: Iterable[Student]) -> None:
    with course.gradebook() as gradebook:
        for student in students:
            details = {field: value for field, value in vars(student).items() if value and field != "id"}
            gradebook.update_or_create_student(student.id, **details)


def read_roster(path: Path, encoding: str | None = None, tell: Callable[[str], None] = print) -> list[Student]:
    """Every student of a class list, or an error that names the first line at fault."""
    from qlib.data.tables import read_table

    try:
        expected = ID + EMAIL + FIRST_NAME + LAST_NAME + FULL_NAME
        table = read_table(path, expected=expected, encoding=encoding, max_bytes=MAX_ROSTER_BYTES)
    except ValueError as error:
        raise CourseError(str(error)) from None
    try:
        students = _students(table)
    except ValueError as error:
        raise CourseError(f"Cannot use the roster {path}: {error}.") from None
    if table.guessed_encoding:
        example = next((student.name for student in students if not student.name.isascii()), students[0].id)
        tell(f"{path} is not UTF-8, and was read as {table.guessed_encoding}. If {example!r} is wrong, use --encoding.")
    return students


def _students(table: Table) -> list[Student]:
    rows = table.rows
    from_canvas = bool(table.find("section") and table.find("SIS Login ID", "SIS User ID"))
    if from_canvas:  # its export has rows about the assignments, and one for the teacher's "student view"
        rows = rows[(rows[table.find("id")] != "") & ~rows.iloc[:, 0].isin(["Student, Test", "Test Student"])]
    if rows.empty:
        raise ValueError("it has no students")
    identifiers = (column for name in ID + EMAIL if (column := table.find(name)) and (rows[column] != "").any())
    if (id_column := next(identifiers, None)) is None:
        raise ValueError(f"no column holds ids. Call one 'student_id'; the columns are {list(rows.columns)}")
    canvas_id = table.find(*CANVAS_ID, *(["id"] if from_canvas else []))
    columns = [id_column, *(table.find(*names) for names in (FIRST_NAME, LAST_NAME, FULL_NAME, EMAIL)), canvas_id]

    students = []
    lines: dict[str, int] = {}
    for line, row in rows.iterrows():
        id, first, last, full, email, lms_id = (_clean(row[column]) if column else "" for column in columns)
        _check_id(id, f"line {line}, column {id_column!r}")
        if id.casefold() in lines:
            raise ValueError(f"lines {lines[id.casefold()]} and {line} have the same id, {id!r}")
        lines[id.casefold()] = line
        if full and not (first and last):
            first, last = (first or full, last or full) if first or last else split_name(full)
        students.append(Student(id, first, last, email, lms_id))
    if len(canvas_ids := [each.lms_user_id for each in students if each.lms_user_id]) > len(set(canvas_ids)):
        raise ValueError(f"two students have the same value in column {canvas_id!r}")
    return students


def _clean(value: str) -> str:
    value = re.sub(r'^="(.*)"$', r"\1", value)  # how exports shield leading zeros from Excel
    return " ".join(unicodedata.normalize("NFC", value).split())


def _check_id(id: str, place: str) -> None:
    if not id:
        raise ValueError(f"{place}: the id is missing")
    if re.fullmatch(r"\d[.,]\d+E\+?\d+|\d+\.0+", id, re.IGNORECASE):
        raise ValueError(f"{place}: a spreadsheet has turned the id into the number {id}; format the column as text")
    if not is_safe_name(id):
        raise ValueError(f"{place}: {id!r} cannot be an id, which has {NAME_RULE}")


def split_name(name: str) -> tuple[str, str]:
    """First and last name, from 'Last, First' or 'First Last'."""
    if "," in name:
        last, _, first = name.partition(",")
    else:
        first, _, last = name.rpartition(" ")
    return first.strip(), last.strip()
