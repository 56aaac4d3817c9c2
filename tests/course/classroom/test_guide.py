"""The instructor's guide, followed as written, on the course's real assignment."""

import re
import shlex
from pathlib import Path

import pytest

from qlib.course.classroom.demo import ASSIGNMENT, attempt
from qlib.course.classroom.folder import Course
from qlib.course.classroom.grading.assignment import Assignment
from qlib.course.classroom.marks import AWAITING, GRADED
from tests.course.classroom.synthetic import (
    NAME,
    Work,
    exported,
    feedback_page,
    make_course,
    run,
    source_notebook,
    submit,
    write_zip,
)

pytestmark = pytest.mark.sandbox
GUIDE = (Path(__file__).parents[3] / "book/guide/instructors.md").read_text("utf-8")
SIMULATES = "print(MM1(arrival_rate=1, service_rate=2).simulate(customers=50_000, seed=1).wait.mean() < 0.6)"


def blocks(language):
    return re.findall(f"^```{language}\n(.*?)^```", GUIDE, re.DOTALL | re.MULTILINE)


def follow(commands, folder):
    for program, *arguments in map(shlex.split, commands):
        if program == "cd":
            folder /= arguments[0]
        else:
            run(folder, *arguments[1:])
    return Course(folder)


def test_the_demonstration(tmp_path):
    course = follow(blocks("sh")[0].splitlines(), tmp_path)
    assert list(exported(course).values()) == [
        ("14", AWAITING),
        ("10.3", AWAITING),
        ("10", AWAITING),
        ("6", GRADED),
        ("8", GRADED),
        ("10", GRADED),
        ("0", GRADED),
        ("", "not graded: unreadable notebook"),
        ("", "not submitted"),
    ]
    feedback, report = ((course.root / path).read_text("utf-8") for path in re.findall(r"`(\S+\.html)`", GUIDE))
    assert "Some customers do not wait at all" in feedback and "Some customers do not wait at all" in report
    assert "Rubric" not in feedback and "28.90" not in feedback


@pytest.mark.book
def test_the_cycle_with_a_shortcut_and_a_simulation(tmp_path):
    commands = blocks("sh")[1].splitlines()
    (tmp_path / "roster.csv").write_text("id,name\nstudent_01,Synthetic One\n")
    course = follow(commands[:3], tmp_path)
    notebook = attempt(Assignment.load(course, ASSIGNMENT), written="")
    shortcut = "return MMc(arrival_rate=offered_load, service_rate=1, servers=servers).delay_probability"
    notebook = notebook.replace("return all_busy / (all_busy + some_idle)", f"{shortcut}\\n{SIMULATES}")
    write_zip(tmp_path / "submissions.zip", {"onesynthetic_101_1_work.ipynb": notebook.encode()})
    follow(commands[3:], course.root)
    assert (course.root / "canvas.csv").read_text().splitlines()[-1].endswith("student_01,,11")
    page = (course.path("feedback", ASSIGNMENT, "student_01") / f"{ASSIGNMENT}.html").read_text("utf-8")
    assert "own solution" in page and '<pre class="output">True' in page


def test_adding_an_exercise(tmp_path):
    source = source_notebook({"idle": (2, "", "")}, {"idle": ""})
    source.cells[3].source, source.cells[4].source = blocks("python")
    course = make_course(tmp_path, source=source)
    head = "def idle_share(arrival_rate, service_rate):\n    return "
    submit(course, "right", Work(course, idle=head + "(service_rate - arrival_rate) / service_rate"))
    submit(course, "copied_number", Work(course, idle=head + "0.75"))
    run(course.root, "grade", NAME, "--jobs", 1)
    run(course.root, "feedback")
    assert {student: score for student, (score, _) in exported(course).items()} == {"right": "2", "copied_number": "0"}
    assert "idle_share(arrival_rate=1." in feedback_page(course, "copied_number")
