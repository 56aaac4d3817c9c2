"""What grading leaves beside each autograded notebook: the verdicts, and what they were reached on."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ..folder import RECEIPTS, RESULT_FILE, Course, write_atomically
from .assignment import MAX_SUBMISSION_BYTES, Assignment, digest, files_in

PRIVATE = "For the instructor"  # the label of a detail that feedback leaves out


@dataclass
class Verdict:
    """The mark of one test, and what its student may be told."""

    score: float
    summary: str
    details: list[tuple[str, str]] = field(default_factory=list)
    mistake: str = ""  # what the class report counts it as


@dataclass
class Record:
    fingerprint: str  # written last, so that an interrupted grading is done again
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    work: dict[str, str] = field(default_factory=dict)  # by graded cell, a digest of what the student wrote for it
    blank: list[str] = field(default_factory=list)  # the answers that were left empty
    refusal: str = ""
    explanation: str = ""

    @classmethod
    def read(cls, folder: Path) -> Record | None:
        try:
            record = cls(**(content := json.loads((folder / RESULT_FILE).read_bytes())))
            record.verdicts = {name: Verdict(**verdict) for name, verdict in content["verdicts"].items()}
        except (OSError, ValueError, TypeError, LookupError, AttributeError):
            return None
        return record

    def write(self, folder: Path) -> None:
        write_atomically(folder / RESULT_FILE, json.dumps(asdict(self), indent=1))


def fingerprint(course: Course, assignment: Assignment, student: str) -> str:
    """A digest of everything that a student's automatic marks depend on."""
    folder = course.path("submitted", assignment.name, student)
    files = [file for file in files_in(folder) if file.name not in RECEIPTS]
    sizes = {file.relative_to(folder).as_posix(): file.stat().st_size for file in files}
    terms = [assignment.fingerprint, course.settings.get("limits"), course.seed(assignment.name, student), sizes]
    return digest([*terms, *(map(Path.read_bytes, files) if sum(sizes.values()) <= MAX_SUBMISSION_BYTES else ())])
