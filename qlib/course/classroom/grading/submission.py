"""Read a submission, and rebuild it as the released notebook with the student's own text put in.

Nothing else of the student's file is used: not its tests, tags, outputs, points or kernel name.
"""

from __future__ import annotations

import copy
import json
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nbformat import NotebookNode, v4

from .assignment import (
    MAX_NOTEBOOK_BYTES,
    MAX_SUBMISSION_BYTES,
    MAX_SUBMISSION_FILES,
    Assignment,
    files_in,
    is_answer,
    is_test,
    key_of,
    marks,
)

MAX_CELLS = 2_000
MAX_CELL_CHARACTERS = 200_000
ADDED = "qlib_added"  # the tag of a cell that the student added


class Refused(Exception):
    """A submission that cannot be graded: a short reason for the marks table, and a sentence for its author."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


@dataclass(frozen=True)
class Cell:
    kind: str
    source: str
    id: str
    grade_id: str
    graded: bool


def read_cells(content: bytes, name: str) -> list[Cell]:
    try:
        cells = [_read_cell(cell) for cell in json.loads(content)["cells"]]
    except (ValueError, RecursionError) as error:
        raise Refused("unreadable notebook", f"{name} is not valid JSON: {error}.") from None
    except (LookupError, TypeError, AttributeError):
        raise Refused("unreadable notebook", f"{name} is not a Jupyter notebook of format 4.") from None
    if len(cells) > MAX_CELLS:
        raise Refused("too large", f"{name} has {len(cells):,} cells, and the limit is {MAX_CELLS:,}.")
    return cells


def _read_cell(cell: dict[str, Any]) -> Cell:
    source = "".join(cell.get("source") or "").encode(errors="replace").decode().replace("\r\n", "\n")
    if cell.get("cell_type") != "code":
        source = source[:MAX_CELL_CHARACTERS]
        for name, images in (cell.get("attachments") or {}).items():  # a photograph of a derivation, say
            for kind in images.keys() & {"image/png", "image/jpeg", "image/gif"}:
                data = re.sub(r"[^\w+/=]", "", "".join(images[kind]))
                source = source.replace(f"(attachment:{name})", f"(data:{kind};base64,{data})", 1)
    metadata = (cell.get("metadata") or {}).get("nbgrader")
    metadata = metadata if isinstance(metadata, dict) else {}
    identity = str(cell.get("id", "")), str(metadata.get("grade_id", ""))
    return Cell(str(cell.get("cell_type")), source, *identity, graded=bool(metadata.get("grade")))


def belongs(cells: list[Cell], assignment: Assignment) -> bool:
    """Whether a notebook is an attempt at this assignment. Cell names alone prove nothing: assignments share them."""
    released = assignment.released.cells
    tests = {cell.source.strip() for cell in released if is_test(cell)} - {""}
    if 2 * len(tests & {cell.source.strip() for cell in cells}) > len(tests):
        return True
    ours, theirs = {key_of(cell) for cell in released}, {cell.grade_id for cell in cells if cell.graded}
    if 2 * len(theirs - ours) > len(theirs):
        return False
    names = set().union(*(assignment.names_answered(cell) for cell in released if is_answer(cell)))
    code = "\n".join(cell.source for cell in cells)
    if not names:
        return bool(theirs)
    return not names.isdisjoint(re.findall(r"^(?:def |class )?(\w+) ?[(=:]", code, re.MULTILINE))


def read_submission(folder: Path, assignment: Assignment) -> list[Cell]:
    """The cells of the student's notebook: the one with the released name, or else one that belongs."""
    files = files_in(folder)
    if len(files) > MAX_SUBMISSION_FILES or sum(file.stat().st_size for file in files) > MAX_SUBMISSION_BYTES:
        limit = f"{MAX_SUBMISSION_BYTES / 1e6:g} MB and {MAX_SUBMISSION_FILES} files"
        raise Refused("too large", f"The submission is past the limit of {limit}. Clear its outputs.")
    notebooks = [file for file in files if ".ipynb" in file.name.lower()]
    notebooks.sort(key=lambda file: (file != folder / f"{assignment.notebook_name}.ipynb", -file.stat().st_mtime))
    refusals, blanks = [], []
    for file in notebooks:
        try:
            cells = _read_attempt(file, assignment)
        except Refused as refusal:
            refusals.append(refusal)
            continue
        if not {cell.source for cell in cells} <= {cell.source for cell in assignment.released.cells} | {""}:
            return cells
        blanks.append(cells)  # the work may be in a copy beside the untouched original
    if blanks:
        return blanks[0]
    raise refusals[0] if refusals else Refused("no notebook", "The submission holds no .ipynb file.")


def _read_attempt(file: Path, assignment: Assignment) -> list[Cell]:
    if file.stat().st_size > MAX_NOTEBOOK_BYTES:
        limit = f"{MAX_NOTEBOOK_BYTES / 1e6:g} MB"
        raise Refused("too large", f"{file.name} is past the limit of {limit}. Clear its outputs.")
    cells = read_cells(file.read_bytes(), file.name)
    if not belongs(cells, assignment):
        raise Refused("wrong assignment", f"{file.name} has none of the exercises of {assignment.name}.")
    return cells


def rebuild(cells: list[Cell], assignment: Assignment) -> NotebookNode:
    """The released cells in their order, with the student's answers in them and the student's own cells between."""
    notebook = copy.deepcopy(assignment.released)
    released = notebook.cells
    places = _places(cells, released)
    answers = _choose_answers(cells, places, released)

    added = defaultdict(list)  # by the position of the released cell that they precede
    previous = -1
    for number, (cell, place) in enumerate(zip(cells, places, strict=True)):
        if _is_own_work(cell, None if place is None else released[place]) and answers.get(place) != number:
            # It stays after the cell that it followed, and before the answers that followed it.
            later_answers = [position for position, chosen in answers.items() if chosen > number]
            edited = place is not None and not is_answer(released[place])
            added[place + 1 if edited else min([previous + 1, *later_answers])].append(_added_cell(cell, number))
        if place is not None and (not is_answer(released[place]) or answers[place] == number):
            previous = place

    for position, cell in enumerate(released):
        if position in answers:
            cell.source = cells[answers[position]].source
        elif is_answer(cell):
            cell.source = ""  # the blank would undo an answer that was typed again in a new cell
    notebook.cells = [cell for position in range(len(released)) for cell in [*added[position], released[position]]]
    notebook.cells += added[len(released)]
    notebook.nbformat_minor = max(notebook.nbformat_minor, 5)
    for number, cell in enumerate(notebook.cells):
        cell.setdefault("id", f"released-{number}")
    return notebook


def _places(cells: list[Cell], released: list[NotebookNode]) -> list[Any]:
    """Which released cell each cell is, if any: by nbgrader's name, else by Jupyter's id, else by its text."""
    by_name = {marks(cell).get("grade_id"): position for position, cell in enumerate(released)}
    by_id = {cell.get("id"): position for position, cell in enumerate(released)}
    texts = [cell.source.strip() for cell in released]
    by_text = {text: position for position, text in enumerate(texts) if texts.count(text) == 1}
    return [by_name.get(cell.grade_id, by_id.get(cell.id, by_text.get(cell.source.strip()))) for cell in cells]


def _choose_answers(cells: list[Cell], places: list[Any], released: list[NotebookNode]) -> dict[int, int]:
    """For each answer's position, the student's cell that fills it: of several copies, one that was worked on."""
    copies = defaultdict(list)
    for number, (cell, place) in enumerate(zip(cells, places, strict=True)):
        if place is not None and is_answer(blank := released[place]):
            copies[place].append((not _is_own_work(cell, blank), cell.id != blank.get("id"), number))
    return {place: min(ranks)[-1] for place, ranks in copies.items()}


def _is_own_work(cell: Cell, original: NotebookNode | None) -> bool:
    if original is None:
        return bool(cell.source.strip())
    return cell.source.strip() not in ("", original.source.strip()) and not is_test(original)


def _added_cell(cell: Cell, number: int) -> NotebookNode:
    make = v4.new_code_cell if cell.kind == "code" else v4.new_markdown_cell
    return make(cell.source, id=f"added-by-student-{number}", metadata={"tags": [ADDED]})


def was_added(cell: NotebookNode) -> bool:
    return ADDED in cell.metadata.get("tags", ())
