"""Marks an answer, and works out which known mistake a wrong one is."""

import linecache
import sys
import sysconfig
import time
import traceback
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .calling import Attempt, OutOfTime, accepts, attempt, call, module_of, quietly
from .catalog import find_exercise
from .comparing import WrongForm, agree, defect
from .exercise import Exercise, Inputs, inputs_of
from .result import Result

# A normal estimate strays further twice in 10^9 tries, which leaves room for skew and for several inputs.
_STANDARD_ERRORS = 6
_SHOWN_LIMIT = 600
_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


@dataclass
class _Trial:
    """The answer's attempt at one set of inputs."""

    exercise: Exercise
    inputs: Inputs
    outcome: Attempt

    def __post_init__(self) -> None:
        self.expected = call(_as_function(self.exercise.reference), self.inputs)
        if defect(self.expected):
            raise ValueError(f"Exercise {self.exercise.id!r}: the reference gives no usable answer for {self.inputs}")
        self.atol = self.exercise.atol
        if self.exercise.standard_error is not None:
            self.atol = _allowance(call(self.exercise.standard_error, self.inputs), self.atol)
        self.is_right = self.outcome.error is None and not defect(self.outcome.value) and self._is_accepted()

    def _is_accepted(self) -> bool:
        if self.exercise.judge is None:
            return self.gave(self.expected)
        try:
            return bool(call(partial(self.exercise.judge, self.outcome.value), self.inputs))
        except Exception:  # a judge is written for answers of the right form
            return False

    def gave(self, value: Any, rtol: float | None = None, atol: Any = None) -> bool:
        rtol = self.exercise.rtol if rtol is None else rtol
        try:
            return self.outcome.error is None and agree(
                self.outcome.value, value, rtol, self.atol if atol is None else atol
            )
        except WrongForm:
            return False

    def behaved_like(self, wrong_answer: Any) -> bool:
        other = attempt(_as_function(wrong_answer), self.inputs, self.exercise.seconds)
        if other.error is not None:
            return type(other.error) is type(self.outcome.error)
        try:
            return self.gave(other.value)
        except (TypeError, ValueError):  # the mistake has a form that the tolerance does not fit
            return False


def _allowance(standard_error: Any, atol: float) -> Any:
    if isinstance(standard_error, dict):
        return {key: _allowance(part, atol) for key, part in standard_error.items()}
    if isinstance(standard_error, tuple):
        return tuple(_allowance(part, atol) for part in standard_error)
    return atol + _STANDARD_ERRORS * np.asarray(standard_error, dtype=float)


def _as_function(answer: Any) -> Any:
    return answer if callable(answer) else lambda: answer


def mark(exercise: Exercise | str, answer: Any, hidden: bool = False) -> Result:
    """Try the answer on the exercise's inputs. Prints nothing, and raises only if the exercise is at fault."""
    if not isinstance(exercise, Exercise | str):
        raise ValueError(f"exercise must be an exercise's id or an Exercise, but it is {exercise!r}")
    with quietly():
        return _mark(find_exercise(exercise) if isinstance(exercise, str) else exercise, answer, bool(hidden))


def _mark(exercise: Exercise, answer: Any, hidden: bool) -> Result:
    result = partial(Result, exercise.id, hidden=hidden)
    unanswered = result("unanswered", "not answered yet.")
    if answer is ...:
        return unanswered
    cases = inputs_of(exercise, hidden)
    if advice := _misfit(exercise, answer, cases[0]):
        return result("wrong", "not right yet.", returned="" if callable(answer) else _show(answer), advice=advice)

    trials: list[_Trial] = []
    seconds = exercise.seconds
    for inputs in cases:
        # Watching slows Python down, so a simulation is watched on its first input only.
        is_watched = exercise.from_scratch and not (exercise.standard_error and trials)
        started = time.thread_time()
        outcome = attempt(_as_function(answer), inputs, seconds, exercise.reference if is_watched else None)
        seconds -= time.thread_time() - started
        if not trials and _is_blank(outcome):
            return unanswered
        if outcome.took_shortcut:
            advice = "This exercise asks for your own working: use qlib's models to test your answer, not inside it."
            return result("refused", "the answer calls qlib's own solution.", advice=advice)
        if isinstance(outcome.error, OutOfTime):
            advice = "Look for a loop that never ends, or for work that is repeated."
            summary = f"stopped after {exercise.seconds:g} seconds of computing."
            return result("timeout", summary, input=_show_call(answer, inputs), advice=advice)
        trials.append(_Trial(exercise, inputs, outcome))

    if not all(trial.is_right for trial in trials):
        return _failure(exercise, answer, trials, hidden)
    if exercise.standard_error and exercise.draw and all(t.gave(t.expected, 1e-9, 0.0) for t in trials):
        advice = "This exercise asks for a simulation, and a simulation has sampling error. Return your estimate."
        return result("refused", "these are the exact values.", advice=advice)
    return result("passed", f"correct on all {len(trials)} inputs." if len(trials) > 1 else "correct.")


def _is_blank(outcome: Attempt) -> bool:
    """Only nbgrader's bare `raise NotImplementedError()` is a blank: one with a message comes from a library."""
    return outcome.value is ... or (isinstance(outcome.error, NotImplementedError) and not outcome.error.args)


def _misfit(exercise: Exercise, answer: Any, inputs: Inputs) -> str:
    """Why the answer cannot even be called, or ""."""
    if exercise.draw is None:
        return "This exercise asks for a value, not a function." if callable(answer) and not accepts(answer) else ""
    if callable(answer) and (accepts(answer, **inputs) or accepts(answer, *inputs.values())):
        return ""
    return f"The answer should be a function of ({', '.join(inputs)})."


def _failure(exercise: Exercise, answer: Any, trials: list[_Trial], hidden: bool) -> Result:
    failed = [trial for trial in trials if not trial.is_right]
    shown, error = failed[0], failed[0].outcome.error
    mistake = _recognise(exercise, trials, shown)
    summary = f"not right yet ({len(trials) - len(failed)} of {len(trials)} inputs pass)."
    return Result(
        exercise.id,
        "wrong" if error is None else "error",
        summary if len(trials) > 1 else "not right yet.",
        hidden=hidden,
        input=_show_call(answer, shown.inputs),
        returned=_show(shown.outcome.value) if error is None else "",
        error="" if error is None else _show_error(error),
        printed=shown.outcome.printed.strip(),
        mistake=mistake,
        advice="" if mistake or error else _advice(exercise, trials, failed),
    )


def _recognise(exercise: Exercise, trials: list[_Trial], shown: _Trial) -> str:
    """The mistake that best fits. One match may be chance, so it must fit three quarters of the drawn inputs too."""
    drawn = len(trials) - len(exercise.edges)
    sentence, best = "", (0, 0)
    for mistake in exercise.mistakes:
        if shown.behaved_like(mistake.answer):
            fits = [trial is shown or trial.behaved_like(mistake.answer) for trial in trials]
            # Within a simulation's wide tolerance several mistakes can fit: an exact match breaks the tie.
            other = attempt(_as_function(mistake.answer), shown.inputs, exercise.seconds)
            score = (sum(fits), int(other.error is None and shown.gave(other.value, 1e-9, 0.0)))
            if sum(fits[:drawn]) >= 0.75 * drawn and score > best:
                sentence, best = mistake.sentence, score
    return sentence


def _advice(exercise: Exercise, trials: list[_Trial], failed: list[_Trial]) -> str:
    shown = failed[0]
    if advice := defect(shown.outcome.value):
        return advice
    if exercise.judge is None:
        try:
            agree(shown.outcome.value, shown.expected, exercise.rtol, shown.atol)
        except WrongForm as form:
            return str(form)
        if exercise.standard_error:
            return "The estimate is further from the true value than sampling error can explain."
        if all(trial.gave(trial.expected, rtol=0.005) for trial in failed):
            return "Close, but not close enough. Do not round, and do not cut a sum or an iteration short."
    if all(trial.is_right for trial in trials[: len(trials) - len(exercise.edges)]):
        return "The ordinary inputs pass. What is special about this one?"
    return ""


def _show(value: Any) -> str:
    try:
        with np.printoptions(threshold=60, legacy="1.25"):  # 0.5, not np.float64(0.5)
            text = (
                getattr(value, "__name__", "function") if callable(value) and " at 0x" in repr(value) else repr(value)
            )
    except Exception:
        text = f"a {type(value).__name__} that cannot be shown"
    return _shorten(text)


def _shorten(text: str) -> str:
    return text if len(text) <= _SHOWN_LIMIT else text[:_SHOWN_LIMIT] + "..."


def _show_call(function: Any, inputs: Inputs) -> str:
    arguments = ", ".join(f"{name}={_show(value)}" for name, value in inputs.items())
    name = str(getattr(function, "__name__", ""))
    return f"{name}({arguments})" if inputs and name.isidentifier() else arguments


def _show_error(error: BaseException) -> str:
    """The exception, and the innermost line that is the student's own."""
    text = _shorten(traceback.format_exception_only(error)[-1].strip())
    for frame, number in reversed(list(traceback.walk_tb(error.__traceback__))):
        code, package = frame.f_code, module_of(frame).partition(".")[0]
        is_library = package in {"qlib", *sys.stdlib_module_names} or code.co_filename.startswith(_LIBRARY_FOLDERS)
        if not is_library:
            line = _shorten(linecache.getline(code.co_filename, number).strip())
            return f"{text}\nin {code.co_name}, line {number}" + (f": {line}" if line else "")
    return text
