"""Grade a class: choose what needs doing, share it among processes, and enter each result as it comes."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from typing import TYPE_CHECKING

from ..folder import NAME_RULE, Course, CourseError, is_safe_name, write_atomically
from ..marks import Standing, read_standing
from .assignment import Assignment
from .record import Record, fingerprint
from .sandbox import SINGLE_THREADED, Limits, Sandbox
from .worker import Job, grade_submission, start_worker

if TYPE_CHECKING:
    from nbgrader.api import Gradebook


class Batch:
    """One run of `qlib course grade`. Only this process writes to the gradebook."""

    def __init__(
        self, course: Course, name: str, only: list[str] | None = None, *, force: bool = False, sandboxed: bool = True
    ) -> None:
        self.course, self.only = course, only
        self.assignment = Assignment.load(course, name)
        self.limits = Limits.from_settings(course.settings)
        folders = course.submitters(name)
        if missing := sorted(set(only or ()) - set(folders)):
            raise CourseError(f"There is no submission of {name} from {', '.join(missing)}.")
        self.students = [student for student in only or folders if is_safe_name(student)]
        self.problems = [
            f"the folder submitted/{student!r} was not graded: rename it, since an id has {NAME_RULE}."
            for student in only or folders
            if not is_safe_name(student)
        ]
        with course.gradebook() as gradebook:
            self.pending = [student for student in self.students if force or not self._is_done(gradebook, student)]
        exchange = course.config.Exchange.get("root", course.root)
        private = [course.root, course.root / exchange, course.path("source", name), course.path("submitted", ".")]
        self.sandbox = Sandbox.prepare(self.limits, private) if sandboxed and self.pending else None

    def _is_done(self, gradebook: Gradebook, student: str) -> bool:
        return read_standing(self.course, gradebook, self.assignment, student).up_to_date

    def run(self, jobs: int | None = None) -> Iterator[tuple[Standing, bool]]:
        """Every student's standing, and whether it was graded just now."""
        with self.course.gradebook() as gradebook:
            everyone = self.only or sorted({student.id for student in gradebook.students} | set(self.students))
            for student in everyone:
                if student not in self.pending:
                    yield read_standing(self.course, gradebook, self.assignment, student), False
            for student, outcome in self._outcomes(jobs or _cores()):
                try:
                    record, notebook = outcome.result()
                except Exception as error:  # a fault of the machine's or of ours, so it is tried again next time
                    self.problems.append(f"{student} could not be graded: {error}")
                else:
                    self._enter(gradebook, student, record, notebook)
                yield read_standing(self.course, gradebook, self.assignment, student), True

    def _job(self, student: str) -> Job:
        name = self.assignment.name
        folder, seed = self.course.path("submitted", name, student), self.course.seed(name, student)
        inputs = fingerprint(self.course, self.assignment, student)
        return Job(self.assignment, folder, inputs, seed, self.sandbox, self.limits)

    def _outcomes(self, jobs: int) -> Iterator[tuple[str, Future]]:
        """Each worker is a pool of its own, so that if one is killed only its own submission is affected."""

        def new_worker() -> ProcessPoolExecutor:
            return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=start_worker)

        os.environ.update({name: os.environ.get(name, value) for name, value in SINGLE_THREADED.items()})
        waiting = self.pending[::-1]
        idle = [new_worker() for _ in waiting[:jobs]]
        busy: dict[Future, tuple[str, ProcessPoolExecutor]] = {}
        finished: list[tuple[str, Future]] = []
        try:
            while waiting or busy or finished:
                while waiting and idle:
                    student, worker = waiting.pop(), idle.pop()
                    busy[worker.submit(grade_submission, self._job(student))] = student, worker
                while finished:
                    yield finished.pop()
                for future in wait(busy, return_when=FIRST_COMPLETED).done:
                    student, worker = busy.pop(future)
                    idle.append(new_worker() if isinstance(future.exception(), BrokenProcessPool) else worker)
                    finished.append((student, future))
        finally:
            for process in multiprocessing.active_children() if busy else ():
                process.terminate()
            for worker in idle:
                worker.shutdown()

    def _enter(self, gradebook: Gradebook, student: str, record: Record, notebook: str | None) -> None:
        name, notebook_name = self.assignment.name, self.assignment.notebook_name
        folder = self.course.path("autograded", name, student)
        earlier = Record.read(folder)
        marked_work = earlier.work if earlier else {}
        replace(record, fingerprint="", work=marked_work).write(folder)

        if notebook is None:
            (folder / f"{notebook_name}.ipynb").unlink(missing_ok=True)
            record.work = marked_work
        else:
            write_atomically(folder / f"{notebook_name}.ipynb", notebook)
            self.course.copy_receipts(name, student, "autograded")
        gradebook.update_or_create_student(student)
        with gradebook.db.no_autoflush:  # SQLAlchemy warns if it meets nbgrader's half-built submission
            gradebook.update_or_create_submission(name, student)
        entry = gradebook.find_submission_notebook(notebook_name, name, student)
        for grade in entry.grades:
            verdict = record.verdicts.get(grade.name)
            grade.auto_score = verdict.score if verdict else 0.0 if grade.name in record.blank else None
            if grade.manual_score is None:
                grade.needs_manual_grade = grade.auto_score is None
            elif grade.name in marked_work and marked_work[grade.name] != record.work.get(grade.name):
                grade.needs_manual_grade = True  # the mark stays, but it was given for another answer
        for comment in entry.comments:
            comment.auto_comment = "No response." if comment.name in record.blank else None
        gradebook.db.commit()
        record.write(folder)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
