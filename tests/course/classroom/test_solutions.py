"""Every assignment of the course can be marked across the sandbox's wall."""

import pytest

from qlib.course.classroom.creation import create_course, find_solutions
from qlib.course.classroom.grading.record import Record
from tests.course.classroom.synthetic import run

SOLUTIONS = find_solutions(None)


@pytest.mark.book
@pytest.mark.sandbox
@pytest.mark.parametrize("name", SOLUTIONS)
def test_the_solution_earns_every_automatic_mark(tmp_path, name):
    course = create_course(tmp_path, SOLUTIONS[name])
    run(tmp_path, "release", name)
    (tmp_path / "student_01.ipynb").write_bytes(SOLUTIONS[name].read_bytes())
    (tmp_path / "roster.csv").write_text("id\nstudent_01\n")
    for step in (["roster", "roster.csv"], ["collect", name, "student_01.ipynb"], ["grade", name], ["feedback"]):
        run(tmp_path, *step)
    verdicts = Record.read(course.path("autograded", name, "student_01")).verdicts
    assert len(verdicts) == SOLUTIONS[name].read_text("utf-8").count("BEGIN HIDDEN TESTS")
    assert [verdict for verdict in verdicts.values() if verdict.summary != "Correct."] == []
