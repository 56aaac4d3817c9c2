"""A course folder: nbgrader's standard layout, with a settings file and a secret beside it."""

from __future__ import annotations

import hmac
import json
import os
import re
import sysconfig
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nbgrader.api import Gradebook
    from nbgrader.coursedir import CourseDirectory
    from traitlets.config import Config

FORMAT_VERSION = 1
SETTINGS_FILE = "qlib_course.json"
SECRET_FILE = "secret_seed.txt"
CONFIG_FILE = "nbgrader_config.py"
RESULT_FILE = "qlib_result.json"
TIMESTAMP_FILE = "timestamp.txt"
RECEIPTS = (TIMESTAMP_FILE, "submission_secret.txt")
NAME_RULE = "up to 64 letters, digits and the signs _ . @ -, starting with a letter or digit"


class CourseError(ValueError):
    """A problem that the instructor can put right; its message says how."""


def is_course(path: str | Path) -> bool:
    """Whether `path` is a folder made by `qlib course init`."""
    return (Path(path) / SETTINGS_FILE).is_file()


def lab_arguments(path: str | Path) -> list[str]:
    """JupyterLab's options for a course. Start it with `path` as working directory: the formgrader looks there."""
    return [f"--ServerApp.root_dir={Course(path).root}"]


def is_safe_name(name: str) -> bool:
    """Whether an id can name a folder, and pass through nbgrader's patterns and pages, as plain text."""
    return re.fullmatch(r"[^\W_][\w.@-]{0,63}", name) is not None and not name.endswith(".")


def write_atomically(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Replace a file in one step, so that an interruption leaves either the old text or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.partial")
    draft.write_bytes(text.encode(encoding, errors="replace"))
    if os.name == "nt" and path.exists():
        path.chmod(0o644)  # nbgrader leaves its files read-only, which stops a replacement on Windows
    draft.replace(path)


class Course:
    """An existing course: where its files are, its settings, and its gradebook."""

    def __init__(self, root: str | Path = ".") -> None:
        self.root = Path(root).resolve()
        if not is_course(self.root):
            raise CourseError(
                f"{self.root} is not a course folder: it has no {SETTINGS_FILE}. "
                "Change to your course's folder, or make one with `qlib course init DIR`."
            )
        try:
            self.settings: dict[str, Any] = json.loads((self.root / SETTINGS_FILE).read_bytes())
            version = self.settings["format_version"]
        except (ValueError, LookupError, TypeError) as error:
            raise CourseError(f"{self.root / SETTINGS_FILE} is damaged: {error!r}.") from None
        if version != FORMAT_VERSION:
            raise CourseError(f"This course has format {version}, and this qlib reads {FORMAT_VERSION}. Upgrade qlib.")

    def save_settings(self) -> None:
        write_atomically(self.root / SETTINGS_FILE, json.dumps(self.settings, indent=2) + "\n")

    @cached_property
    def config(self) -> Config:
        """nbgrader's configuration, read as its own commands read it when started in the course folder."""
        from jupyter_core.paths import jupyter_config_path
        from traitlets.config import Config, PyFileConfigLoader

        config = Config()
        for folder in [*reversed(jupyter_config_path()), str(self.root)]:
            if (file := Path(folder, CONFIG_FILE)).is_file():
                try:
                    config.merge(PyFileConfigLoader(file.name, path=folder).load_config())
                except Exception as error:
                    raise CourseError(f"{file} cannot be read: {error!r}.") from None
        config.CourseDirectory.root = str(self.root)
        return config

    def directory(self, **selection: str) -> CourseDirectory:
        from nbgrader.coursedir import CourseDirectory

        return CourseDirectory(config=self.config, **selection)

    @cached_property
    def _layout(self) -> CourseDirectory:
        return self.directory()

    def gradebook(self) -> Gradebook:
        from nbgrader.api import Gradebook

        # To make a new gradebook, nbgrader runs `alembic` from the PATH, where this environment need not be.
        if (scripts := sysconfig.get_path("scripts")) not in (path := os.get_exec_path()):
            os.environ["PATH"] = os.pathsep.join([scripts, *path])
        return Gradebook(self._layout.db_url, self._layout.course_id)

    def path(self, step: str, assignment: str, student: str = ".") -> Path:
        """The folder of one of nbgrader's steps: source, release, submitted, autograded or feedback."""
        return Path(self._layout.format_path(getattr(self._layout, f"{step}_directory"), student, assignment))

    def assignments(self, step: str = "source") -> list[str]:
        return sorted({notebook.parent.name for notebook in self.path(step, ".").glob("[!.]*/*.ipynb")})

    def submitters(self, assignment: str) -> list[str]:
        """The names of the folders in submitted/ that hold this assignment."""
        students = (folder.name for folder in self.path("submitted", ".").glob("[!.]*"))
        return sorted(student for student in students if self.path("submitted", assignment, student).is_dir())

    def copy_receipts(self, assignment: str, student: str, step: str) -> None:
        """Pass a submission's time and token on to a later step, as nbgrader does: its exchange needs them."""
        for name in RECEIPTS:
            receipt = self.path("submitted", assignment, student) / name
            if receipt.is_file() and not receipt.is_symlink():
                write_atomically(self.path(step, assignment, student) / name, receipt.read_text(errors="replace"))

    def find_assignment(self, name: str, *, released: bool = True) -> str:
        """The assignment called `name`, which may be given by its number alone: 04."""
        known = self.assignments()
        name = Path(name).name.removesuffix(".ipynb")
        matches = [name] if name in known else [each for each in known if each.startswith(f"{name.zfill(2)}_")]
        if len(matches) != 1:
            raise CourseError(f"There is no assignment {name!r}. This course has: {', '.join(matches or known)}.")
        if released and matches[0] not in self.assignments("release"):
            raise CourseError(f"{matches[0]} is not released yet. Run `qlib course release {matches[0]}` first.")
        return matches[0]

    def seed(self, *purpose: str) -> int:
        """A seed for one purpose, such as one student's assignment, from which the secret cannot be recovered."""
        file = self.root / SECRET_FILE
        if not file.is_file() or not (secret := file.read_bytes().strip()):
            raise CourseError(f"{file} is missing or empty. Restore it, or write a long random text into it.")
        return int.from_bytes(hmac.digest(secret, json.dumps(purpose).encode(), "sha256")[:16])
