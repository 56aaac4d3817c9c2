"""Holds for every exercise that a chapter declares."""

import subprocess
import sys
from dataclasses import replace

import pytest

from qlib.checks.checker.catalog import chapter_modules, declared_in, find_exercise
from qlib.checks.checker.marking import mark

EXERCISES = [exercise for module in chapter_modules() for exercise in declared_in(module)]
each_exercise = pytest.mark.parametrize("exercise", EXERCISES, ids=lambda exercise: exercise.id)


@each_exercise
def test_it_is_found_by_its_id(exercise):
    assert find_exercise(exercise.id) is exercise


@each_exercise
def test_each_mistake_is_rejected_with_its_own_sentence(exercise, monkeypatch):
    assert len({mistake.sentence for mistake in exercise.mistakes}) == len(exercise.mistakes) >= 2
    lenient = replace(exercise, from_scratch=False)  # a mistake is free to call the models
    for seed in ("", "1", "2", "3"):
        monkeypatch.setenv("QLIB_SEED", seed)
        for mistake in exercise.mistakes:
            result = mark(lenient, mistake.answer, hidden=bool(seed))
            assert result.mistake == mistake.sentence, f"seed {seed or 'visible'}: {result}"
            assert not result.passed


@pytest.mark.parametrize("exercise", [e for e in EXERCISES if e.from_scratch], ids=lambda exercise: exercise.id)
def test_a_wrapped_reference_is_refused(exercise):
    assert mark(exercise, lambda **inputs: exercise.reference(**inputs)).status == "refused"


def test_finding_an_exercise_imports_its_chapter_only():
    code = (
        "import sys; from qlib.checks.checker.catalog import chapter_modules, find_exercise;"
        f"find_exercise({EXERCISES[-1].id!r});"
        "assert sum(f'qlib.checks.{name}' in sys.modules for name in chapter_modules()) == 1"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
