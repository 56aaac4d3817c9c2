"""Holds for every assignment in solutions/."""

import re
import shutil
import sys
from functools import cache

import numpy as np

from qlib.checks.checker.calling import call
from qlib.checks.checker.catalog import chapter_modules, declared_in, find_exercise
from qlib.checks.checker.exercise import inputs_of
from qlib.checks.checker.marking import mark
from qlib.course.assignments import release_of, role_of, split_worked_solutions
from qlib.course.material import read_notebook
from tests.course.support import ROOT, each_notebook, succeed

each_assignment = each_notebook("solutions")


def released(path):
    return ROOT / "exercises" / path.name


def cells_of(path, role):
    return [cell for cell in read_notebook(path).cells if role_of(cell) == role]


@cache
def calls_to_check(path):
    """Runs the notebook without a kernel, and gives each test cell's (exercise, answer, hidden) by its name."""
    namespace, calls = {"__name__": "__main__"}, {}
    for cell in read_notebook(path).cells:
        if role_of(cell) == "test":
            made = calls[cell.id] = []

            def record(name, answer, hidden=False, made=made):
                made.append((find_exercise(name), answer, hidden))

            exec(cell.source, namespace | {"check": record})
        elif cell.cell_type == "code":
            try:
                exec(compile(cell.source, cell.id, "exec"), namespace)
            except NotImplementedError:
                assert path.parent.name == "exercises"
    return calls


def answers_in(path):
    return [made[0][:2] for made in calls_to_check(path).values()]


def test_every_release_has_a_source():
    assert sorted(path.name for path in (ROOT / "exercises").glob("*.ipynb")) == sorted(
        path.name for path in (ROOT / "solutions").glob("*.ipynb")
    )


@each_assignment
def test_the_release_is_in_step(path):
    advice = f"run: python -m qlib.course.assignments {path.stem}"
    assert read_notebook(released(path)) == release_of(read_notebook(path)), advice


@each_assignment
def test_the_release_gives_nothing_away(path):
    assert not re.search(r"hidden=True|BEGIN |Model answer|Rubric|Worked solution", released(path).read_text("utf-8"))


@each_assignment
def test_each_exercise_has_one_visible_line_and_a_hidden_test(path):
    for made in calls_to_check(path).values():
        assert [(exercise, hidden) for exercise, _, hidden in made] == [(made[0][0], False), (made[0][0], True)]
    assert all(len(cell.source.strip().splitlines()) == 1 for cell in cells_of(released(path), "test"))


@each_assignment
def test_it_sets_the_exercises_that_its_chapter_declares(path):
    number, module = path.stem.split("_", 1)
    assert module in chapter_modules()
    ids = sorted(exercise.id for exercise, _ in answers_in(path))
    assert ids == sorted(exercise.id for exercise in declared_in(module))
    assert all(name.startswith(f"{number}_") for name in ids)


@each_assignment
def test_it_is_a_whole_assignment(path):
    exercises = [exercise for exercise, _ in answers_in(path)]
    assert len(exercises) >= 5
    assert sum(exercise.draw is not None for exercise in exercises) >= 3
    written = [split_worked_solutions(cell.source) for cell in cells_of(path, "written")]
    assert written
    assert all("Model answer" in answer and "Rubric" in answer for answer, _ in written)
    assert {f"{name}_test" for _, worked in written for name in worked} == set(calls_to_check(path))
    question = ""
    for cell in read_notebook(released(path)).cells:
        question += cell.source
        if role_of(cell) == "test":
            assert "dropdown" in question and "Hint" in question, f"{cell.id} has no folded hint"
            question = ""


@each_assignment
def test_the_solution_earns_full_marks(path, monkeypatch):
    for exercise, answer in answers_in(path):
        for seed in ["", "1"] if exercise.standard_error else ["", *"12345"]:  # simulations get more seeds below
            monkeypatch.setenv("QLIB_SEED", seed)
            result = mark(exercise, answer, hidden=bool(seed))
            assert result.passed, f"seed {seed or 'visible'}: {result}"


@each_assignment
def test_the_blank_earns_none(path):
    assert {mark(exercise, answer).status for exercise, answer in answers_in(released(path))} == {"unanswered"}


def flat(value):
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else None
    return np.ravel(value) if parts is None else np.concatenate([flat(part) for part in parts])


@each_notebook("solutions", slow=True)
def test_simulations_scatter_no_more_than_declared(path, monkeypatch):
    """Six standard errors make a false failure rare only if the standard error is honest."""
    for exercise, answer in answers_in(path):
        scores = []
        for seed in range(8 if exercise.standard_error else 0):
            monkeypatch.setenv("QLIB_SEED", f"scatter {seed}")
            for inputs in inputs_of(exercise, hidden=True):
                error = flat(call(answer, inputs)) - flat(call(exercise.reference, inputs))
                scores.extend(error / (flat(call(exercise.standard_error, inputs)) + exercise.atol))
        if scores:
            assert np.sqrt(np.mean(np.square(scores))) < 1.25, exercise.id
            assert np.abs(scores).max() < 4.5, exercise.id


@each_notebook("solutions", slow=True)
def test_plain_nbgrader_gives_the_solution_full_marks_and_the_blank_none(path, tmp_path):
    from nbgrader.api import Gradebook

    def place(notebook, *folder):
        tmp_path.joinpath(*folder, path.stem).mkdir(parents=True)
        shutil.copy(notebook, tmp_path.joinpath(*folder, path.stem))

    place(path, "source")
    place(path, "submitted", "solution")
    place(released(path), "submitted", "blank")
    for command in ("generate_assignment", "autograde"):
        succeed(sys.executable, "-m", "nbgrader", command, path.stem, cwd=tmp_path)

    generated = read_notebook(tmp_path / "release" / path.stem / path.name)
    assert generated.cells == read_notebook(released(path)).cells
    with Gradebook(f"sqlite:///{tmp_path / 'gradebook.db'}") as gradebook:
        solution, blank = (gradebook.find_submission(path.stem, student) for student in ("solution", "blank"))
        assert solution.code_score == sum(cell.metadata.nbgrader.points for cell in cells_of(path, "test"))
        assert blank.score == 0
