"""Make a new course folder."""

from __future__ import annotations

import json
import re
import secrets
import shutil
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import qlib

from .folder import CONFIG_FILE, FORMAT_VERSION, SECRET_FILE, SETTINGS_FILE, Course, CourseError, is_course
from .grading.sandbox import Limits
from .roster import Student, enrol

CONFIGURATION = '''\
"""nbgrader's settings for this course. Its own commands, the formgrader and `qlib course` all read them."""

from pathlib import Path

from qlib.course.classroom.formgrader import configure

c = get_config()
root = Path(__file__).resolve().parent

configure(c, root)  # hidden inputs, mathematics offline, and students' text shown as text
c.CourseDirectory.root = str(root)
c.CourseDirectory.course_id = {course_id!r}

# On a server that you share with your students, name a folder outside this course that they can write to.
c.Exchange.root = str(root / "exchange")
'''


def find_solutions(given: Path | None) -> dict[str, Path]:
    """The solution notebooks by assignment, from the given folder, checkout or file, or else from this checkout."""
    place = given or Path(qlib.__file__).parent.parent / "solutions"
    place = place / "solutions" if (place / "solutions").is_dir() else place
    notebooks = [place] if place.is_file() and place.suffix == ".ipynb" else sorted(place.glob("[!.]*.ipynb"))
    if not notebooks:
        cause = f"There are no notebooks in {given}" if given else "The installed package carries no solutions"
        raise CourseError(
            f"{cause}. They are in the folder solutions/ of the project's source repository: "
            "clone it, and pass that folder with --solutions."
        )
    return {notebook.stem: notebook for notebook in notebooks}


def create_course(directory: Path, solutions: Path | None, students: Iterable[Student] = ()) -> Course:
    """Make a course. Files already in the folder, such as its roster, may stay if the course would replace none."""
    notebooks = find_solutions(solutions)
    ours = [SETTINGS_FILE, SECRET_FILE, CONFIG_FILE, "gradebook.db", "source", "release", "submitted", "exchange"]
    if is_course(directory):
        raise CourseError(f"{directory} is already a course, and is never overwritten. Choose another folder.")
    if taken := [name for name in ours if (directory / name).exists()]:
        raise CourseError(f"{directory} already holds {', '.join(taken)}, which would be overwritten. Choose another.")

    directory.mkdir(parents=True, exist_ok=True)
    for name, notebook in notebooks.items():
        (directory / "source" / name).mkdir(parents=True)
        shutil.copyfile(notebook, directory / "source" / name / notebook.name)
    (directory / "source").chmod(0o700)
    (directory / "submitted").mkdir(mode=0o700)
    (directory / "exchange").mkdir()
    (directory / "exchange").chmod(0o777)  # as nbgrader requires
    (directory / SECRET_FILE).touch(mode=0o600)
    (directory / SECRET_FILE).write_text(secrets.token_hex(32) + "\n")
    course_id = re.sub(r"[^\w-]+", "_", directory.resolve().name)
    (directory / CONFIG_FILE).write_text(CONFIGURATION.format(course_id=course_id), encoding="utf-8")
    settings = {"format_version": FORMAT_VERSION, "limits": asdict(Limits()), "late_penalty_percent_per_day": {}}
    (directory / SETTINGS_FILE).write_text(json.dumps(settings, indent=2) + "\n")
    course = Course(directory)
    enrol(course, students)
    return course
