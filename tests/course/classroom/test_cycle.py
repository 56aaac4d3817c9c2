"""Regrading, interruptions, penalties, exports, and nbgrader's own commands on the same course."""

import os
import shutil
import subprocess
import sys
import time

import nbformat
import psutil
import pytest

from qlib.course.classroom.marks import AWAITING, GRADED
from tests.course.classroom.synthetic import (
    NAME,
    WRONG_LOAD,
    Work,
    export_rows,
    exported,
    feedback_page,
    make_course,
    mark_by_hand,
    run,
    source_notebook,
    submit,
)

ROSTER = 'id,first name,last name,email,canvas id\n007,=1+1,"@One, Synthetic",one@example.org,101\nabsent,,,,\n'


def nbgrader(folder, *arguments):
    environment = os.environ | {"JUPYTER_DATA_DIR": str(folder / ".jupyter")}
    done = subprocess.run(
        [sys.executable, "-m", "nbgrader", *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.sandbox
def test_marks_follow_resubmissions_and_manual_marks_survive(tmp_path):
    course = make_course(tmp_path, "--due", "2027-02-15T12:00Z", "--late-penalty", 10, roster=ROSTER)
    submit(course, "007", Work(course, load=WRONG_LOAD))
    assert exported(course) == {"007": ("", "not graded"), "absent": ("", "not submitted")}
    run(course.root, "grade", NAME)
    assert export_rows(course)[:2] == [
        ["assignment", "student_id", "score", "max_score", "status"],
        [NAME, "007", "6", "10", AWAITING],
    ]
    assert [export_rows(course, "--format", "moodle", *more)[1][-1] for more in ([], ["--partial"])] == ["-", "6"]

    mark_by_hand(course, "007", 2.5, "Say *why* <b>.")
    submit(course, "007", Work(course))
    assert exported(course)["007"] == ("", "not graded: changed since grading")
    run(course.root, "grade", NAME)
    assert exported(course)["007"] == ("9.5", GRADED)

    submit(course, "007", b"2027-02-16 12:00:01 UTC", "timestamp.txt")
    assert export_rows(course, "--format", "canvas") == [
        ["Student", "ID", "SIS User ID", "SIS Login ID", "Section", NAME],
        ["Points Possible", "", "", "", "", "10"],
        ["'@One, Synthetic, =1+1", "101", "007", "007", "", "7.5"],
        ["absent", "", "absent", "absent", "", ""],
    ]
    assert export_rows(course, "--format", "moodle")[1] == [
        "007",
        "one@example.org",
        "'=1+1",
        "'@One, Synthetic",
        "7.5",
    ]
    run(course.root, "feedback")
    assert "Say <em>why</em> &lt;b&gt;." in feedback_page(course, "007") and "7.5 / 10" in feedback_page(course, "007")
    with course.gradebook() as gradebook:
        gradebook.grant_extension(NAME, "007", days=2)

    submit(course, "007", b"{")  # the old marks must not stand for a notebook that cannot be read
    run(course.root, "grade", NAME)
    assert exported(course)["007"] == ("", "not graded: unreadable notebook")
    submit(course, "007", Work(course, why="A different answer."), "renamed.ipynb")
    run(course.root, "grade", NAME)
    assert exported(course)["007"] == ("9.5", AWAITING)

    source = nbformat.read(path := course.path("source", NAME) / f"{NAME}.ipynb", 4)
    source.cells[7].source = source.cells[7].source.replace("number(0.8), 4", "number(0.8), 5")
    nbformat.write(source, path)
    run(course.root, "grade", NAME)
    assert exported(course)["007"][0] == "7.5"
    del source.cells[7]
    nbformat.write(source, path)
    assert "Cannot add or remove cells" in run(course.root, "release", NAME, succeeds=False)


@pytest.mark.sandbox
def test_grading_that_is_killed_leaves_nothing_running_and_resumes(tmp_path):
    course = make_course(tmp_path)
    submit(course, "first", Work(course))
    submit(course, "second", Work(course).add("import os\nos.system('sleep 50')"))
    command = [sys.executable, "-m", "qlib.course", "course", "grade", NAME, "--jobs", "1"]
    with psutil.Popen(command, cwd=course.root, stdout=subprocess.PIPE, text=True) as grading:
        assert grading.stdout.readline().startswith("first")
        family = []
        while "sleep" not in [process.name() for process in family]:
            assert grading.poll() is None
            time.sleep(0.2)
            family = grading.children(recursive=True)
        grading.kill()
    _, alive = psutil.wait_procs(family, timeout=30)
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []
    assert exported(course) == {"first": ("7", AWAITING), "second": ("", "not graded")}
    submit(course, "second", Work(course))
    assert "Ran 1 of 2" in run(course.root, "grade", NAME)
    assert exported(course)["second"] == ("7", AWAITING)


def test_without_bubblewrap_grading_explains_and_needs_the_option(tmp_path, monkeypatch):
    course = make_course(tmp_path)
    submit(course, "student_01", Work(course, load="import os\nos._exit(0)"))
    monkeypatch.setattr(shutil, "which", lambda program: None)
    printed = run(course.root, "grade", NAME, succeeds=False)
    assert "apt install bubblewrap" in printed and "--no-sandbox" in printed
    (refusing := tmp_path / "bwrap").write_text("#!/bin/sh\necho 'bwrap: No permissions' >&2\nexit 1\n")
    refusing.chmod(0o755)
    monkeypatch.setattr(shutil, "which", lambda program: str(refusing))
    assert "cannot start: bwrap: No permissions" in run(course.root, "grade", NAME, succeeds=False)
    assert exported(course)["student_01"] == ("", "not graded")
    run(course.root, "grade", NAME, "--no-sandbox")
    assert exported(course)["student_01"] == ("6", AWAITING)


@pytest.mark.sandbox
def test_an_instructors_tests_can_use_objects_errors_callbacks_and_partial_credit(tmp_path):
    answers = {
        "Line": "class Line(list):\n    pass\nclass Desk:\n    served = 0\n    def serve(self, n): self.served += n",
        "apply": "def apply(function, values, rng):\n    values.sort(); return function(1 / values[0]), rng.random()",
        "half": "def half():\n    import matplotlib.pyplot as plt\n    return np.float64(0.5)",
    }
    apply = """\
values, rng = [4, 2], np.random.default_rng(1)
first, second = apply(lambda x: 3 * x, values, rng), apply(abs, values, rng)
assert values == [2, 4] and first[0] == 1.5 and first[1] != second[1]
try:
    apply(abs, [0], rng)
except ZeroDivisionError:
    pass
else:
    assert False"""
    tests = {
        "Line": (1, "desk = Desk(); desk.serve(2); desk.serve(3)", "assert desk.served == 5"),
        "apply": (2, "", apply),
        "half": (4, "", "half()"),
    }
    course = make_course(tmp_path, source=source_notebook(tests, answers))
    submit(course, "student_01", Work(course, **answers).add("import matplotlib.pyplot as plt\nplt.plot([1, 2]);"))
    run(course.root, "grade", NAME)
    run(course.root, "feedback")
    assert exported(course)["student_01"][0] == "3.5"
    assert "data:image/png;base64,iVBOR" in feedback_page(course, "student_01")


@pytest.mark.book
@pytest.mark.sandbox
def test_nbgraders_own_commands_work_on_the_same_course(tmp_path):
    course = make_course(tmp_path)
    (home := tmp_path / "home").mkdir()
    exchange = ["--course", "course", f"--Exchange.root={course.root / 'exchange'}"]
    nbgrader(home, "fetch_assignment", NAME, *exchange)
    (home / NAME / f"{NAME}.ipynb").write_bytes(bytes(Work(course, number="def number(rho):\n    return 2 * rho")))
    nbgrader(home, "submit", NAME, "--student", "student_01", *exchange)
    for step in (["collect", NAME], ["grade", NAME], ["feedback"]):
        run(course.root, *step)
    mark_by_hand(course, "student_01", 3)
    nbgrader(course.root, "release_feedback", NAME)
    (released,) = (course.root / "exchange" / "course" / "feedback").iterdir()
    assert released.read_text() == feedback_page(course, "student_01")

    nbgrader(course.root, "export", "--to", "stock.csv")
    assert (course.root / "stock.csv").read_text().splitlines()[1].endswith(",8.0,10.0")
    nbgrader(course.root, "generate_feedback", NAME, "--force")
    page = feedback_page(course, "student_01")
    assert "<mfrac>" in page and "HIDDEN" not in page and "cdnjs.cloudflare.com/ajax/libs/mathjax" not in page
    nbgrader(course.root, "autograde", NAME, "--force")
    assert exported(course)["student_01"][0] == "8"
    assert "Ran 1 of 1" in run(course.root, "grade", NAME)
