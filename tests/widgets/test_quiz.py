"""What a quiz declares. The marking itself happens in the browser, and is tested there."""

import re
from fractions import Fraction

import numpy as np
import pytest

from qlib import quiz


@pytest.fixture(autouse=True)
def static(monkeypatch):
    monkeypatch.setenv("QLIB_WIDGETS", "static")


@pytest.mark.parametrize(
    ("options", "value", "margin"),
    [
        ({"answer": -2.0}, -2, 0.02),
        ({"answer": np.array(0.5), "tolerance": 0.1}, 0.5, 0.05),
        ({"answer": Fraction(1, 4)}, 0.25, 0.0025),
        ({"answer": np.int64(200)}, 200, 0),
        ({"answer": 0.0}, 0, 0.01),
        ({"answer": np.inf, "mistakes": {5: "Finite."}}, np.inf, 0),
        ({"answer": "b", "choices": ["a", "b"]}, 1, 0),
    ],
)
def test_what_counts_as_right(options, value, margin):
    found = re.search(r'qlib-right" data-value="(.*?)" data-margin="(.*?)"', quiz("Well?", **options)._repr_html_())
    assert [float(number) for number in found.groups()] == pytest.approx([value, margin], abs=1e-9)


def test_only_mathematics_and_code_are_markup():
    page = quiz(r"<i>2*3*4</i> costs $5 or $6 if $a<b_1$, says `f(x)`", answer=1)._repr_html_()
    assert "&lt;i&gt;2*3*4&lt;/i&gt; costs <span>$</span>5 or <span>$</span>6" in page
    assert r'<span class="math">\(a&lt;b_1\)</span>, says <code>f(x)</code>' in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"answer": 1.0, "mistakes": {1.005: "Why."}}, "1.005 is within tolerance of the answer 1"),
        ({"answer": 1.0, "mistakes": {2.0: "Why.", 2.01: "Why."}}, "within tolerance of the mistake 2"),
        ({"answer": np.nan}, "must be a number"),
        ({"answer": "yes"}, "without choices"),
        ({"answer": 1.0, "tolerance": -1}, "tolerance must be"),
        ({"answer": 1, "mistakes": [2]}, "must be a dict"),
        ({"answer": 1, "mistakes": {2: ""}}, "must be sentences"),
        ({"answer": "c", "choices": ["a", "b"]}, "'c' is not one of the choices"),
        ({"answer": "a", "choices": ["a", "a"]}, "different options"),
        ({"answer": "a", "choices": ["a", "b"], "mistakes": {"a": "Why."}}, "also listed as a mistake"),
    ],
)
def test_authoring_errors(options, message):
    with pytest.raises(ValueError, match=message):
        quiz("Well?", **options)
