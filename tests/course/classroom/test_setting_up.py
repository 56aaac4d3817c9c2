"""Rosters, `init` and `release`."""

import json
import subprocess
import sys
from datetime import datetime

import nbformat
import pytest

import qlib
from qlib.course.classroom.folder import Course, CourseError, is_course
from qlib.course.classroom.release import due_date
from qlib.course.classroom.roster import Student, enrolled, read_roster
from tests.course.classroom.synthetic import NAME, contents, make_course, run, source_notebook

CANVAS = """\
Student,ID,SIS User ID,SIS Login ID,Section,Homework (77)
    Points Possible,,,,,10
"One, Synthetic",4711,007,s1,A,
"Student, Test",4712,,0a1b,A,
"""


def roster(tmp_path, text):
    (tmp_path / "roster.csv").write_text(text, encoding="utf-8")
    return read_roster(tmp_path / "roster.csv")


@pytest.mark.parametrize(
    ("text", "student"),
    [
        ("Autumn\nSTUDENT ID;Surname;First Name\n007;One;Synthetic\n", Student("007", "Synthetic", "One")),
        ('id,name\n"=""007""",Synthetic One\n', Student("007", "Synthetic", "One")),
        ("student_id\n007\n", Student("007")),
        (CANVAS, Student("007", "Synthetic", "One", lms_user_id="4711")),
        (
            "First name,Last name,ID number,Email address\nSynthetic,One,,one@example.org\n",
            Student("one@example.org", "Synthetic", "One", "one@example.org"),
        ),
    ],
)
def test_rosters_are_read_as_people_save_them(tmp_path, text, student):
    assert roster(tmp_path, text) == [student]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,room\nOne,1\n", "no column holds ids.*room"),
        ("id,name\n", "no students"),
        ("id,name\na,One\n\nA,Two\n", "lines 2 and 4 have the same id"),
        ("id,name\na,One\n,Two\n", "line 3.*missing"),
        ("id\n1.23457E+11\n", "turned the id into the number"),
        *((f"id,name\n{id},One\n", "line 2.*cannot be an id") for id in ("../up", "/etc", "..", "a*", "=1+1", "<b>")),
    ],
)
def test_a_faulty_roster_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(CourseError, match=cause):
        roster(tmp_path, text)


def test_init_never_overwrites_and_leaves_nothing_when_it_fails(tmp_path):
    course = make_course(tmp_path)
    before = contents(course.root)
    assert "already a course" in run(tmp_path, "init", "course", "--solutions", "solutions", succeeds=False)
    (course.root / "qlib_course.json").rename(tmp_path / "aside")  # now it is somebody's plain nbgrader course
    assert "would be overwritten" in run(tmp_path, "init", "course", "--solutions", "solutions", succeeds=False)
    (tmp_path / "aside").rename(course.root / "qlib_course.json")
    assert contents(course.root) == before
    assert "missing.csv" in run(tmp_path, "init", "other", "--roster", "missing.csv", succeeds=False)
    assert not (tmp_path / "other").exists()


def test_each_course_has_its_own_secret_and_each_student_a_seed(tmp_path):
    course = make_course(tmp_path)
    run(tmp_path, "init", "second", "--solutions", "solutions")
    seeds = [course.seed(NAME, "a"), course.seed(NAME, "b"), Course(tmp_path / "second").seed(NAME, "a")]
    assert len(set(seeds)) == 3 and seeds[0] == Course(course.root).seed(NAME, "a")
    assert is_course(course.root) and not is_course(tmp_path)


def test_without_solutions_init_says_where_to_get_them(tmp_path, monkeypatch):
    monkeypatch.setattr(qlib, "__file__", str(tmp_path / "site-packages" / "qlib" / "__init__.py"))
    assert "source repository" in run(tmp_path, "init", "course", succeeds=False)


def test_release_hides_solutions_and_keeps_its_terms(tmp_path):
    course = make_course(tmp_path, "--due", "2027-02-15T17:00+01:00", "--late-penalty", 10)
    assert "10% lost per day" in run(course.root, "release", "01")
    assert due_date(course, NAME) == datetime(2027, 2, 15, 16)
    for folder in (course.path("release", NAME), course.root / "exchange" / "course" / "outbound" / NAME):
        text = (folder / f"{NAME}.ipynb").read_text()
        assert "check(LOAD, load)" in text and "MODEL-SOLUTION" not in text and "HIDDEN" not in text


def test_mistaken_commands_say_what_is_wrong(tmp_path):
    course = make_course(tmp_path)
    for arguments, cause in [
        (["release", "99"], f"This course has: {NAME}"),
        (["release", NAME, "--due", "02/03/2027"], "Write it as 2027-02-15"),
        (["release", NAME, "--late-penalty", "10"], "needs a due date"),
        (["release", NAME, "--due", "2027-01-01", "--late-penalty", "150"], "from 0 to 100"),
        (["grade", NAME, "--student", "../x"], "no submission"),
        (["export", "--output", "gradebook.db"], "must end in .csv"),
    ]:
        assert cause in run(course.root, *arguments, succeeds=False)
    assert "not a course folder" in run(tmp_path, "feedback", succeeds=False)

    source = source_notebook()
    source.cells[3].source = "### BEGIN SOLUTION\nnever = 'closed'"
    nbformat.write(source, course.path("source", NAME) / f"{NAME}.ipynb")
    assert "no end solution statement" in run(course.root, "release", NAME, succeeds=False).lower()
    assert (course.path("release", NAME) / f"{NAME}.ipynb").exists()

    (course.root / "qlib_course.json").write_text(json.dumps({"format_version": 2}))
    assert "Upgrade qlib" in run(course.root, "feedback", succeeds=False)


def test_a_later_roster_adds_and_updates(tmp_path):
    course = make_course(tmp_path, roster="id,name\na,Synthetic One\nb,Synthetic Two\n")
    (tmp_path / "late.csv").write_text("id,email\nb,b@example.org\nc,\n")
    run(course.root, "roster", tmp_path / "late.csv")
    expected = [Student("a", "Synthetic", "One"), Student("b", "Synthetic", "Two", "b@example.org"), Student("c")]
    assert enrolled(course) == expected


def test_the_commands_load_nothing_heavy():
    code = "import sys, qlib.course.classroom.commands; print({'numpy', 'nbgrader', 'nbformat'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
