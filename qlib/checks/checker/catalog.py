"""Finds the exercises that the chapter modules declare, with no list to keep."""

import importlib
from pathlib import Path

from .exercise import Exercise

_FOLDER = Path(__file__).parent.parent


def chapter_modules() -> list[str]:
    """The names of the modules beside the checker, such as "birth_death"."""
    return sorted(path.stem for path in _FOLDER.glob("[!_.]*.py"))


def declared_in(module_name: str) -> list[Exercise]:
    """The exercises that a chapter module binds to a name, alone or in a list."""
    found: dict[str, Exercise] = {}
    for value in vars(importlib.import_module(f"qlib.checks.{module_name}")).values():
        for item in value if isinstance(value, list | tuple) else [value]:
            if isinstance(item, Exercise) and found.setdefault(item.id, item) is not item:
                raise ValueError(f"qlib.checks.{module_name} declares the exercise {item.id!r} twice")
    return list(found.values())


def find_exercise(exercise_id: str) -> Exercise:
    """The exercise with this id. Only a module whose text has the id in double quotes is imported."""
    for module_name in chapter_modules():
        if f'"{exercise_id}"' in (_FOLDER / f"{module_name}.py").read_text(encoding="utf-8"):
            for exercise in declared_in(module_name):
                if exercise.id == exercise_id:
                    return exercise
    raise ValueError(
        f"There is no exercise {exercise_id!r}. If the test cell is as you received it, "
        "the notebook is newer than this copy of qlib: update the course."
    )
