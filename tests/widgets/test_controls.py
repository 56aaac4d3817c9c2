import numpy as np
import pytest

from qlib import Choice, Slider
from qlib.widgets.controls import as_control


@pytest.mark.parametrize(
    ("given", "kind", "values"),
    [
        ((0.7, 1.1, 0.1), Slider, [0.7, 0.8, 0.9, 1.0, 1.1]),
        ((1, 6, 2), Slider, [1, 3, 5]),
        ((1, 4), Slider, [1, 2, 3, 4]),
        ((0, 1), Slider, [step / 10 for step in range(11)]),
        (range(2, 5), Slider, [2, 3, 4]),
        (np.array([1, 10]), Slider, [1, 10]),
        ((1, 2, 5, 10), Slider, [1, 2, 5, 10]),
        (("fifo", "lifo"), Choice, ["fifo", "lifo"]),
        ({"none": None, "some": 3}, Choice, [None, 3]),
        (True, Choice, [False, True]),
    ],
)
def test_shorthand(given, kind, values):
    control = as_control("x", given)
    assert type(control) is kind
    assert [(value, type(value)) for value in control.values] == [(value, type(value)) for value in values]


def test_starting_position():
    assert Slider(0, 1, 0.1, value=0.1 + 0.2).start == 3
    assert Slider([1, 2, 3]).start == 1
    assert Choice({"five": 5, "no limit": None}, value=None).start == 1
    assert Choice({"a": [1], "b": [2]}, value="b").start == 1
    assert as_control("x", True).start == 1


def test_values_are_shown_short_but_distinct():
    assert Slider([1 / 3, 20000.0, np.inf]).texts == ["0.3333", "20000", "∞"]
    assert Slider([0.99991, 0.99992]).texts == ["0.99991", "0.99992"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Slider(1, 0), "below its high"),
        (lambda: Slider(0, np.nan), "high must be a finite number"),
        (lambda: Slider(3), "high must be a finite number"),
        (lambda: Slider(0, 1, 0), "step must be positive"),
        (lambda: Slider(0, 1, 1e-12), "at most 10000 positions"),
        (lambda: Slider([1, 2], step=1), "not both"),
        (lambda: Slider([]), "at least one"),
        (lambda: Slider(0, 1, 0.5, value=0.3), "value=0.3 is not among .* 0, 0.5, 1"),
        (lambda: Choice("abc"), "list or a dict"),
        (lambda: Choice(["a", "a"]), "read differently"),
        (lambda: as_control("load", 0.5), "load=0.5 is not a control"),
        (lambda: as_control("load", (2, 1)), r"load=\(2, 1\)"),
    ],
)
def test_bad_controls(make, message):
    with pytest.raises(ValueError, match=message):
        make()
