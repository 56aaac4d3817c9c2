"""For authors: turns text into solutions/NN_name.ipynb, and that into exercises/NN_name.ipynb.

Run as `python -m qlib.course.assignments`; book/guide/exercises.md describes the text.
"""

import copy
import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import nbformat
import typer
from nbformat import NotebookNode

from .errors import run_plainly
from .material import material_folder, read_notebook

KERNEL = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}

# For each role: the type of its cell, what its grade_id ends in, and whether it is graded and is the student's.
_ROLES = {
    "test": ("code", "_test", True, False),
    "answer": ("code", "", False, True),
    "written": ("markdown", "", True, True),
}
_WORKED_HEADING = "\n\n### Worked solution: `{}`\n\n"
_HIDDEN = "{0})\n### BEGIN HIDDEN TESTS\n{0}, hidden=True)\n### END HIDDEN TESTS"


def role_of(cell: NotebookNode) -> str | None:
    """Whether a cell is a "test", an "answer" or a "written" answer."""
    marks = cell.metadata.get("nbgrader")
    if not isinstance(marks, dict):
        return None
    shape = (cell.cell_type, bool(marks.get("grade")), bool(marks.get("solution")))
    return next((role for role, (kind, _, *flags) in _ROLES.items() if (kind, *flags) == shape), None)


def tests_of(notebook: NotebookNode) -> list[dict[str, Any]]:
    """The name, points and code of each test cell."""
    tests = [(cell.metadata.nbgrader, cell.source) for cell in notebook.cells if role_of(cell) == "test"]
    return [dict(name=marks.get("grade_id"), points=marks.get("points"), code=code) for marks, code in tests]


def from_text(text: str) -> NotebookNode:
    """The nbgrader source notebook that this jupytext text describes."""
    import jupytext

    cells = [cell for cell in jupytext.reads(text.lstrip(), "py:percent").cells if cell.source.strip() or cell.metadata]
    worked = [cell for cell in cells if "worked" in cell.metadata]
    cells = [cell for cell in cells if "worked" not in cell.metadata]
    following, distance = "end", 0
    for cell in reversed(cells):
        role = next((role for role in _ROLES if role in cell.metadata), None)
        options, cell.metadata = cell.metadata, {key: cell.metadata[key] for key in ["tags"] if key in cell.metadata}
        if unknown := set(options) - {role, "points", "tags", "lines_to_next_cell", "cell_marker"}:
            raise ValueError(f"A cell has {sorted(map(str, unknown))}, but may have only one of {[*_ROLES, 'worked']}.")
        if role:
            _give_role(cell, role, options[role], options.get("points"))
            following, distance = cell.id, 0
        else:  # named after the next named cell, so that an edit elsewhere leaves its id alone
            distance += 1
            cell.id = f"before_{following}_{distance}"
            if cell.cell_type == "code":
                cell.metadata["nbgrader"] = _marks(cell.id, grade=False, solution=False)
    if repeated := [name for name, count in Counter(cell.id for cell in cells).items() if count > 1]:
        raise ValueError(f"Two cells are named {repeated[0]!r}.")
    _append_worked_solutions(cells, worked)
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def _append_worked_solutions(cells: list[NotebookNode], worked: list[NotebookNode]) -> None:
    """They follow the last model answer: the only prose that plain nbgrader keeps from both release and feedback."""
    written = [cell for cell in cells if role_of(cell) == "written"]
    for solution in worked:
        name = solution.metadata["worked"]
        if solution.cell_type != "markdown" or f"{name}_test" not in [cell.id for cell in cells]:
            raise ValueError(f"worked={name!r} must be a markdown cell, named like a test.")
        if not written or "BEGIN SOLUTION" in written[-1].source:
            raise ValueError("Worked solutions are kept in the last written question: add one, without markers.")
        written[-1].source = written[-1].source.rstrip() + _WORKED_HEADING.format(name) + solution.source.strip()


def split_worked_solutions(written: str) -> tuple[str, dict[str, str]]:
    """A written question's model answer, and the worked solutions that follow it, by name."""
    answer, *parts = re.split(_WORKED_HEADING.format(r"(\w+)"), written)
    return answer, dict(zip(parts[::2], parts[1::2], strict=True))


def _marks(grade_id: str, grade: bool, solution: bool) -> dict[str, Any]:
    return dict(grade=grade, grade_id=grade_id, locked=not solution, schema_version=3, solution=solution, task=False)


def _give_role(cell: NotebookNode, role: str, name: Any, points: Any) -> None:
    cell_type, suffix, grade, solution = _ROLES[role]
    if not isinstance(name, str) or not re.fullmatch(r"\w{1,45}", name, re.ASCII):
        raise ValueError(f"{role}={name!r} must be a name in quotes, of up to 45 letters, digits and underscores.")
    if cell.cell_type != cell_type:
        raise ValueError(f"{role}={name!r} must be a {cell_type} cell.")
    if grade and not (isinstance(points, int | float) and points > 0):
        raise ValueError(f"{role}={name!r} needs positive points, such as points=2.")
    cell.id = name + suffix
    cell.metadata["nbgrader"] = _marks(cell.id, grade, solution) | ({"points": points} if grade else {})
    if role == "test" and "BEGIN HIDDEN TESTS" not in cell.source:
        if not re.fullmatch(r"check\(.*\)", cell.source.strip()):
            raise ValueError(f"test={name!r} must be the one line check(...), or have its own hidden tests.")
        cell.source = _HIDDEN.format(cell.source.strip()[:-1])


def to_text(source: NotebookNode) -> str:
    """The text from which `from_text` makes this source notebook."""
    import jupytext

    cells = copy.deepcopy(source.cells)
    worked: dict[str, str] = {}
    for cell in cells:
        role, marks = role_of(cell), cell.metadata.get("nbgrader", {})
        cell.metadata = {key: cell.metadata[key] for key in ["tags"] if key in cell.metadata}
        if role:
            cell.metadata[role] = marks["grade_id"].removesuffix(_ROLES[role][1])
        if role and marks["grade"]:
            cell.metadata["points"] = marks["points"]
        if role == "written":
            cell.source, solutions = split_worked_solutions(cell.source)
            worked |= solutions
    for name, solution in worked.items():
        place = next((i + 1 for i, cell in enumerate(cells) if cell.metadata.get("test") == name), len(cells))
        cells.insert(place, nbformat.v4.new_markdown_cell(solution, metadata={"worked": name}))
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"jupytext": {"notebook_metadata_filter": "-all"}})
    return str(jupytext.writes(notebook, "py:percent"))


def release_of(source: NotebookNode) -> NotebookNode:
    """The students' version, made by the steps of `nbgrader generate_assignment` that need no course folder."""
    from nbgrader import preprocessors as steps

    notebook = copy.deepcopy(source)
    resources: dict[str, Any] = {}
    for step in (
        steps.LockCells,
        steps.ClearSolutions,
        steps.ClearOutput,
        steps.ClearHiddenTests,
        steps.ClearMarkScheme,
        steps.ComputeChecksums,
        steps.CheckCellMetadata,
    ):
        try:
            notebook, resources = step().preprocess(notebook, resources)
        except nbformat.ValidationError as error:
            raise ValueError(f"nbgrader refuses the notebook: {error.__context__ or error}") from None
    # From this copy, `qlib check` restores a test that was edited or deleted, as grading would.
    notebook.metadata["qlib"] = {"tests": tests_of(notebook)}
    return notebook


def _write(notebook: NotebookNode, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")
    print(f"Wrote {path}")


def generate(
    name: Annotated[str, typer.Argument(help="An assignment's name or number. By default, all of them.")] = "",
    text_in: Annotated[Path | None, typer.Option("--from-text", help="First write the source from this text.")] = None,
    text_out: Annotated[Path | None, typer.Option("--to-text", help="Only write the source, as text, here.")] = None,
) -> None:
    """Generate exercises/NAME.ipynb from solutions/NAME.ipynb."""
    solutions = material_folder() / "solutions"
    paths = sorted(path for path in solutions.glob("*.ipynb") if path.stem.startswith(name))
    if text_in and re.fullmatch(r"\d\d_\w+", name):
        paths = [solutions / f"{name}.ipynb"]
    if not paths:
        raise ValueError(f"Nothing in {solutions} starts with {name!r}. A new assignment needs its full name.")
    if (text_in or text_out) and len(paths) > 1:
        raise ValueError(f"Name one assignment: {name!r} matches {len(paths)}.")
    if text_out:
        if text_out.exists():
            raise ValueError(f"{text_out} exists already. Delete it, or choose another name.")
        text_out.write_text(to_text(read_notebook(paths[0])), encoding="utf-8")
        return
    for path in paths:
        source = from_text(text_in.read_text(encoding="utf-8-sig")) if text_in else read_notebook(path)
        release = release_of(source)
        if text_in:
            _write(source, path)
        _write(release, material_folder() / "exercises" / path.name)


if __name__ == "__main__":
    run_plainly(lambda: typer.run(generate))
