import logging
import math
import sys
import warnings
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from qlib import Exercise, Mistake, check
from qlib.checks.checker.exercise import inputs_of
from qlib.checks.checker.marking import mark


def mean_number(load, capacity):
    weights = load ** np.arange(capacity + 1)
    return weights @ np.arange(capacity + 1) / weights.sum()


def closed_form(load, capacity):
    return load / (1 - load) - (capacity + 1) * load ** (capacity + 1) / (1 - load ** (capacity + 1))


def right(load, capacity):
    return capacity / 2 if load == 1 else closed_form(load, capacity)


ROOM = Exercise(
    "room",
    draw=lambda rng: dict(load=round(rng.uniform(0.5, 0.95), 3), capacity=rng.integers(2, 9)),
    edges=[dict(capacity=4, load=1.0)],
    reference=mean_number,
    mistakes=[
        Mistake(lambda load, capacity: load / (1 - load), "The room is finite."),
        Mistake(lambda load, capacity: mean_number(load, capacity - 1), "One place is missing."),
        Mistake(closed_form, "Load 1 needs its own formula."),
    ],
    from_scratch=True,
)


@pytest.mark.parametrize(
    ("expected", "answer"),
    [
        *((0.5, form) for form in (np.float32(0.5), np.array(0.5), np.array([0.5]), Fraction(1, 2), Decimal("0.5"))),
        (0.5, 0.5 + 1e-17j),
        (18, 18.0),
        (0.0, 1e-15),
        (math.inf, np.inf),
        (True, np.True_),
        ("one fast", " One Fast"),
        (np.eye(2), [[1, 0], [0, Fraction(1)]]),
        ((1.5, 2.5), np.array([1.5, 2.5])),
        ((3, "fifo", np.ones(2)), [3, "FIFO", (1, 1)]),
        (["a", "b"], ("a", "b")),
        ({"wait": 0.5}, {"wait": Fraction(1, 2)}),
        ({1, 2}, frozenset([2, 1])),
    ],
)
def test_an_answer_counts_in_any_natural_form(expected, answer):
    assert mark(Exercise("value", reference=expected), answer).passed


class EqualToAnything:
    def __eq__(self, other):
        return True

    def __repr__(self):
        raise RuntimeError


@pytest.mark.parametrize(
    ("expected", "answer", "advice"),
    [
        (0.5, math.nan, "NaN"),
        (0.5, None, "return"),
        (0.5, [], "empty"),
        (np.ones(2), np.array([]), "empty"),
        (0.5, "0.5", "single number"),
        (0.5, [0.5, 0.5], "single number"),
        (0.5, EqualToAnything(), "single number"),
        (0.5, 10**400, "single number"),
        (0.5, 0.5 + 0.1j, ""),
        (0.5, math.inf, ""),
        (0.123456, 0.1235, "Do not round"),
        (10**7, 10**7 + 1, ""),
        (math.inf, 1e300, ""),
        (np.ones(2), 1.0, "shape (2,)"),
        (np.ones(2), np.ones((2, 1)), "not (2, 1)"),
        (np.ones((2, 2)), [[1, 1], [1]], "shape"),
        ((1.0, 2.0), (1.0,), "2 parts"),
        ((1.0, "a"), (math.nan, "a"), "NaN"),
        ("fifo", 1, "labels"),
        (True, "yes", "True or False"),
        ({"wait": 0.5}, {"stay": 0.5}, ""),
        (0.5, right, "a value"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_wrong_answer_fails_and_its_form_is_explained(expected, answer, advice):
    result = mark(Exercise("value", reference=expected), answer)
    assert result.status == "wrong"
    assert advice in result.advice


def test_arguments_may_be_renamed_or_reordered():
    assert mark(ROOM, lambda rho, k: right(rho, k)).passed
    assert mark(ROOM, lambda capacity, load: right(load, capacity)).passed
    assert "function of (load, capacity)" in mark(ROOM, lambda load: load).advice
    assert "function of (load, capacity)" in mark(ROOM, 1.23).advice


@pytest.mark.parametrize("hidden", [False, True])
def test_a_mistake_is_recognised_however_it_is_written(hidden):
    assert mark(ROOM, lambda a, k: 1 / (1 - a) - 1, hidden).mistake == "The room is finite."
    assert mark(ROOM, lambda a, k: right(a, k - 1), hidden).mistake == "One place is missing."
    at_the_edge = mark(ROOM, lambda a, k: closed_form(a, k), hidden)
    assert (at_the_edge.mistake, at_the_edge.input) == ("Load 1 needs its own formula.", "load=1.0, capacity=4")


def test_a_chance_match_on_one_input_names_no_mistake():
    load = inputs_of(ROOM)[0]["load"]
    result = mark(ROOM, lambda a, k: load / (1 - load))
    assert not result.passed
    assert not result.mistake


def test_a_failure_shows_the_input_and_the_answer_but_not_the_expected_one():
    def guess(load, capacity):
        return np.float64(77)

    first = inputs_of(ROOM)[0]
    with pytest.raises(AssertionError) as failure:
        check(ROOM, guess)
    assert f"guess(load={first['load']}, capacity={first['capacity']})\n  Your answer: 77.0" in str(failure.value)
    assert str(mean_number(**first))[:4] not in str(failure.value)


def test_an_exception_points_at_the_students_line_not_the_librarys():
    def singular(load, capacity):
        return np.linalg.inv(np.zeros((2, 2)))

    result = mark(ROOM, singular)
    assert result.status == "error"
    assert "LinAlgError: Singular matrix\nin singular, line" in result.error
    assert result.error.endswith("return np.linalg.inv(np.zeros((2, 2)))")
    assert mark(ROOM, lambda a, k: sys.exit()).status == "error"


def test_an_unanswered_exercise_says_only_that():
    def blank(load, capacity):
        raise NotImplementedError()

    assert str(mark(ROOM, blank)) == str(mark(ROOM, ...)) == "room: not answered yet."


def test_copied_numbers_fail_the_hidden_test(monkeypatch):
    monkeypatch.setenv("QLIB_SEED", "a-secret")
    table = {tuple(inputs.values()): right(**inputs) for inputs in inputs_of(ROOM)}
    assert mark(ROOM, lambda *key: table.get(key, 0)).passed
    result = mark(ROOM, lambda *key: table.get(key, 0), hidden=True)
    assert not result.passed
    assert "a-secret" not in repr(result)


def test_only_hidden_inputs_follow_the_seed(monkeypatch):
    def inputs(seed, hidden):
        monkeypatch.setenv("QLIB_SEED", seed)
        return inputs_of(ROOM, hidden)

    assert inputs("1", True) == inputs("1", True) != inputs("2", True)
    assert inputs("1", False) == inputs("2", False)
    assert inputs("", True) != inputs("", True)


def test_changing_the_inputs_spoils_nothing():
    def zeroed(values):
        values[:] = 0
        return 0.0

    edge = dict(values=np.ones(3))
    total = Exercise(
        "total", draw=lambda rng: dict(values=rng.random(3)), edges=[edge], reference=lambda values: sum(values)
    )
    assert "0 of 13" in mark(total, zeroed).summary
    assert mark(total, lambda values: values.sum() + zeroed(values)).passed


def test_printing_and_warnings_cost_nothing_and_return_nothing(capsys):
    log = logging.Logger("student")
    log.addHandler(logging.StreamHandler(sys.stderr))

    def noisy(load, capacity):
        print("x" * 10_000, file=sys.stderr)
        log.error("logged")
        warnings.warn("careful", stacklevel=1)
        np.log(np.zeros(1))
        return right(load, capacity)

    assert check(ROOM, noisy) is None
    assert capsys.readouterr() == ("room: correct on all 13 inputs.\n", "")
    assert len(mark(ROOM, lambda a, k: noisy(a, k) + 1).printed) < 1100


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no timer signal")
def test_an_endless_loop_is_stopped_even_if_it_catches_exceptions():
    def endless(load, capacity):
        while True:
            try:
                sum(range(1000))
            except Exception:
                continue

    assert mark(replace(ROOM, seconds=0.1), endless).status == "timeout"


def in_module(name, source, **names):
    namespace = {"__name__": name, **names}
    exec(source, namespace)
    return namespace["function"]


def test_from_scratch_refuses_the_reference_and_the_models():
    model = in_module("qlib.models.example", "def function(a, k): return right(a, k)", right=right)
    for shortcut in (mean_number, lambda a, k: mean_number(a, k), lambda a, k: model(a, k)):
        assert mark(ROOM, shortcut).status == "refused"
        assert mark(replace(ROOM, from_scratch=False), shortcut).passed
    assert mark(ROOM, lambda a, k: model(a, k) if a == 1 else right(a, k)).status == "refused"


def test_from_scratch_allows_an_input_that_uses_a_model():
    model = in_module("qlib.models.example", "def function(s): return 1 / (1 + s)")
    transform = in_module("qlib.checks.example", "def function(s): return model(s)", model=model)
    exercise = Exercise("at_one", draw=lambda rng: dict(lst=transform), reference=lambda lst: 0.5, from_scratch=True)
    assert mark(exercise, lambda lst: lst(1)).passed


def test_a_judge_accepts_any_right_answer():
    exercise = Exercise(
        "stable_rate",
        draw=lambda rng: dict(arrival_rate=rng.uniform(1, 2)),
        reference=lambda arrival_rate: 2 * arrival_rate,
        judge=lambda answer, arrival_rate: not answer <= arrival_rate,
        mistakes=[Mistake(lambda arrival_rate: arrival_rate, "Load 1 is not stable.")],
    )
    assert mark(exercise, lambda rate: rate + 5).passed
    assert mark(exercise, lambda rate: rate).mistake == "Load 1 is not stable."
    assert not mark(exercise, lambda rate: "fast").passed
    assert not mark(exercise, lambda rate: math.nan).passed


def test_a_simulation_passes_within_its_sampling_error_and_a_formula_does_not(monkeypatch):
    exercise = Exercise(
        "moments",
        draw=lambda rng: dict(rate=rng.uniform(1, 2), seed=rng.integers(10**6)),
        reference=lambda rate, seed: (1 / rate, math.exp(-rate)),
        standard_error=lambda rate, seed: (0.01 / rate, 0.005),
        mistakes=[Mistake(lambda rate, seed: (rate, math.exp(-1 / rate)), "numpy takes the mean, not the rate.")],
    )

    def simulate(mean, seed):
        times = np.random.default_rng(seed).exponential(mean, 10_000)
        return times.mean(), (times > 1).mean()

    for seed in range(50):
        monkeypatch.setenv("QLIB_SEED", str(seed))
        assert mark(exercise, lambda rate, seed: simulate(1 / rate, seed), hidden=True).passed
    assert mark(exercise, lambda rate, seed: simulate(rate, seed)).mistake == "numpy takes the mean, not the rate."
    assert "sampling error" in mark(exercise, lambda rate, seed: simulate(1.12 / rate, seed)).advice
    assert mark(exercise, lambda rate, seed: (1 / rate, math.exp(-rate))).status == "refused"


@pytest.mark.parametrize(
    "change",
    [
        dict(id="two words"),
        dict(rtol=-1),
        dict(atol=math.nan),
        dict(seconds=0),
        dict(cases=0),
        dict(draw=3),
        dict(reference=3),
        dict(edges=dict(load=1)),
        dict(mistakes=[(right, "why")]),
        dict(mistakes=[Mistake(3, "why")]),
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_bad_declaration_names_the_argument(change):
    with pytest.raises(ValueError, match=f"{next(iter(change))} must be"):
        replace(ROOM, **change)


def test_a_faulty_exercise_is_not_blamed_on_the_student():
    with pytest.raises(ValueError, match="same keys"):
        mark(replace(ROOM, edges=[dict(load=1)]), right)
    with pytest.raises(ValueError, match="reference"):
        mark(Exercise("broken", reference=math.nan), math.nan)
    with pytest.raises(ValueError, match="no exercise '99_nothing'"):
        check("99_nothing", right)


def test_from_scratch_refuses_a_real_model_and_allows_a_distribution():
    from qlib import MM1, Exponential

    def by_model(load, capacity):
        return MM1(arrival_rate=load, service_rate=1, capacity=capacity).number.mean()

    assert mark(ROOM, by_model).status == "refused"
    assert mark(ROOM, lambda load, capacity: right(load, capacity) * Exponential(1).mean()).passed
