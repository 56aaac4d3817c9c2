"""Grade one submission, in a process of the pool. Nothing here writes to the course."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from contextlib import chdir, suppress
from dataclasses import dataclass
from pathlib import Path

import nbformat
import psutil
from nbformat import NotebookNode

from qlib.checks.checker.exercise import SEED_VARIABLE

from .assignment import Assignment, digest, is_answer, is_graded, is_test, key_of, support_files, write_files
from .judge import Judge
from .kernel import Kernel
from .record import Record
from .sandbox import Limits, Sandbox
from .submission import Refused, read_submission, rebuild, was_added


@dataclass(frozen=True)
class Job:
    assignment: Assignment
    folder: Path
    fingerprint: str
    seed: int
    sandbox: Sandbox | None
    limits: Limits


def start_worker() -> None:
    """Make sure that neither this process nor a student's outlives `qlib course grade`, however that ends."""

    def leave(*_: object) -> None:
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                process.kill()
        os._exit(1)

    def outlive_nobody() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            leave()

    threading.Thread(target=outlive_nobody, daemon=True).start()
    signal.signal(signal.SIGINT, leave)
    signal.signal(signal.SIGTERM, leave)
    os.environ.update(MPLBACKEND="Agg", PLOTLY_RENDERER="plotly_mimetype", NBGRADER_EXECUTION="autograde")


def grade_submission(job: Job) -> tuple[Record, str | None]:
    """The record, and the text of the autograded notebook unless the submission is refused."""
    try:
        notebook = rebuild(read_submission(job.folder, job.assignment), job.assignment)
    except Refused as refusal:
        return Record(job.fingerprint, refusal=refusal.reason, explanation=str(refusal)), None
    record = Record(job.fingerprint)
    _note_work(record, notebook, job.assignment)

    os.environ[SEED_VARIABLE] = str(job.seed)  # here in the judge: a kernel inherits no environment
    files = _font_list() | support_files(job.folder) | job.assignment.files
    with tempfile.TemporaryDirectory() as folder, chdir(folder), Kernel(job.sandbox, job.limits, files) as kernel:
        write_files(Path(folder), job.assignment.files)  # the instructor's alone: the tests may import from here
        sys.path.append(folder)
        try:
            record.verdicts = Judge(job.assignment, kernel).grade(notebook)
        finally:
            sys.path.remove(folder)
            if pyplot := sys.modules.get("matplotlib.pyplot"):
                pyplot.close("all")
    return record, nbformat.v4.writes(notebook)


def _font_list() -> dict[str, bytes]:
    """Matplotlib's list of fonts, which would take each kernel seconds to make."""
    folder = Path(os.environ.get("MPLCONFIGDIR") or os.path.expanduser("~/.cache/matplotlib"))
    return {f".matplotlib/{file.name}": file.read_bytes() for file in folder.glob("fontlist-*.json")}


def _note_work(record: Record, notebook: NotebookNode, assignment: Assignment) -> None:
    """Note what each mark is for, so that a manual mark is queried only when that changes."""
    blanks = {key_of(cell): cell.source.strip() for cell in assignment.released.cells}
    since_last_test: list[str] = []
    for position, cell in enumerate(notebook.cells):
        if is_answer(cell) or was_added(cell):
            since_last_test.append(cell.source)
        if is_answer(cell):
            # A written answer is often put in a new cell beside the one meant for it.
            beside = [each.source for each in notebook.cells[max(position - 1, 0) : position + 2] if was_added(each)]
            if cell.source.strip() in ("", blanks[key_of(cell)]) and not beside:
                record.blank.append(key_of(cell))
            record.work[key_of(cell)] = digest([cell.source, *beside])
        elif is_graded(cell):
            record.work[key_of(cell)] = digest(since_last_test)
            since_last_test = [] if is_test(cell) else since_last_test
