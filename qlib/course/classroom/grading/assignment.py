"""A released assignment: the notebook that students got, and the private code behind it."""

from __future__ import annotations

import ast
import hashlib
import json
import re
import symtable
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from ..folder import RECEIPTS, Course, CourseError

MAX_NOTEBOOK_BYTES = 25_000_000
MAX_SUBMISSION_BYTES = 50_000_000
MAX_SUBMISSION_FILES = 500
IGNORED = {".ipynb_checkpoints", "__pycache__", "__MACOSX", ".DS_Store", "Thumbs.db", ".git"}


def marks(cell: NotebookNode) -> dict[str, Any]:
    """A cell's nbgrader metadata."""
    return cell.metadata.get("nbgrader", {})


def is_answer(cell: NotebookNode) -> bool:
    return bool(marks(cell).get("solution"))


def is_test(cell: NotebookNode) -> bool:
    return cell.cell_type == "code" and bool(marks(cell).get("grade")) and not is_answer(cell)


def is_graded(cell: NotebookNode) -> bool:
    return bool(marks(cell).get("grade") or marks(cell).get("task"))


def key_of(cell: NotebookNode) -> str:
    return marks(cell).get("grade_id") or cell.get("id") or cell.source


def as_python(source: str) -> str:
    from IPython.core.inputtransformer2 import TransformerManager

    return TransformerManager().transform_cell(source)


@cache
def statements_of(source: str) -> list[ast.stmt]:
    """The statements of one of the instructor's cells, with magics turned into calls."""
    try:
        return ast.parse(source).body
    except SyntaxError:
        return ast.parse(as_python(source)).body


def names_assigned(source: str) -> set[str]:
    """The global names that code assigns or defines, apart from imports."""
    with warnings.catch_warnings(action="ignore"):
        symbols = symtable.symtable(source, "<cell>", "exec").get_symbols()
    return {symbol.get_name() for symbol in symbols if symbol.is_assigned()}


def files_in(folder: Path) -> list[Path]:
    """The ordinary files under a folder. Links are left out: they could lead anywhere."""
    found = (path for path in folder.rglob("*") if IGNORED.isdisjoint(path.relative_to(folder).parts))
    return sorted(path for path in found if path.is_file() and not path.is_symlink())


def support_files(folder: Path) -> dict[str, bytes]:
    """The data and modules that accompany a notebook, by relative path."""
    files = (path for path in files_in(folder) if path.suffix != ".ipynb" and path.name not in RECEIPTS)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def write_files(folder: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def digest(parts: Iterable[Any]) -> str:
    summary = hashlib.sha256()
    for part in parts:
        summary.update(hashlib.sha256(part if isinstance(part, bytes) else json.dumps(part).encode()).digest())
    return summary.hexdigest()


def only_notebook(folder: Path) -> Path:
    notebooks = sorted(folder.glob("[!.]*.ipynb"))
    if len(notebooks) != 1:
        raise CourseError(f"An assignment is one notebook, and {folder} holds {len(notebooks)}.")
    return notebooks[0]


def read_source(path: Path) -> NotebookNode:
    """One of the instructor's notebooks, whose tests are valid Python."""
    try:
        notebook = nbformat.read(path, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise CourseError(f"{path} is not a readable notebook: {error}") from None
    for cell in filter(is_test, notebook.cells):
        try:
            statements_of(cell.source)
        except SyntaxError as error:
            raise CourseError(f"The test {key_of(cell)!r} in {path} is not valid Python: {error}.") from None
    return notebook


@dataclass(frozen=True)
class Assignment:
    name: str
    notebook_name: str
    released: NotebookNode
    private: dict[str, str]  # by cell key: the code with its solution or hidden tests
    files: dict[str, bytes]

    @classmethod
    def load(cls, course: Course, name: str) -> Assignment:
        """The cells are the released ones. The tests are the source's, so that a mended test counts at once."""
        path = only_notebook(course.path("release", name))
        released, source = read_source(path), read_source(only_notebook(course.path("source", name)))
        if not _points(source).items() <= _points(released).items():
            raise CourseError(f"The exercises or points of {name} have changed. Run `qlib course release {name}`.")
        private = {key_of(cell): cell.source for cell in [*released.cells, *source.cells] if cell.cell_type == "code"}
        with course.gradebook() as gradebook:
            for cell in gradebook.find_notebook(path.stem, name).source_cells:
                # What nbgrader generates, from AUTOTEST lines or from a header, is only in the gradebook.
                if "AUTOTEST" in private.get(cell.name, "") or cell.name in _points(released).keys() - _points(source):
                    private[cell.name] = cell.source
        return cls(name, path.stem, released, private, support_files(course.path("source", name)))

    @cached_property
    def titles(self) -> dict[str, str]:
        """For each graded cell, the heading above it, with the cell's name if it shares that heading."""
        headings, heading = {}, ""
        for cell in self.released.cells:
            if cell.cell_type == "markdown" and (found := re.findall(r"^##+ +(.+)", cell.source, re.MULTILINE)):
                heading = re.sub(r" *\([^()]*points?\)$", "", found[-1])
            if is_graded(cell):
                headings[key_of(cell)] = heading
        uses = Counter(headings.values())
        return {key: text if text and uses[text] == 1 else f"{text} {key}".strip() for key, text in headings.items()}

    @property
    def max_score(self) -> float:
        return sum(_points(self.released).values())

    def names_answered(self, cell: NotebookNode) -> set[str]:
        """The names that the solution in an answer cell defines."""
        try:
            return names_assigned(as_python(self.private[key_of(cell)])) if cell.cell_type == "code" else set()
        except SyntaxError:
            return set()

    @cached_property
    def fingerprint(self) -> str:
        cells = [(cell.source, marks(cell).get("points")) for cell in self.released.cells if marks(cell)]
        return digest([cells, list(self.private.values()), list(self.files), *self.files.values()])


def _points(notebook: NotebookNode) -> dict[str, float]:
    return {key_of(cell): float(marks(cell).get("points", 0)) for cell in notebook.cells if is_graded(cell)}
