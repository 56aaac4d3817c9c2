import json
import math
import re

import numpy as np
import plotly.graph_objects as go
import pytest

from qlib import Chart, Slider, explore
from qlib.numerics.errors import UnstableError
from qlib.widgets import live


@pytest.fixture
def mode(monkeypatch):
    return lambda name: monkeypatch.setenv("QLIB_WIDGETS", name)


def unpack(text):
    entries = json.loads(text)

    def expand(value):
        if not isinstance(value, list):
            return value
        entry = entries[value[0]]
        return [expand(item) for item in entry] if isinstance(entry, list) else {k: expand(v) for k, v in entry.items()}

    return [expand(frame) for frame in entries[-1]]


@pytest.fixture
def stored(mode):
    """The frames that the book would store."""
    mode("static")

    def frames(function, **controls):
        return unpack(re.search(r'json">(.*?)</script>', explore(function, **controls)._repr_html_())[1])

    return frames


def shown(widget):
    return unpack(widget.children[1].frame["packed"])[0]


def delay(load, scale=1):
    if load >= 1:
        raise UnstableError("overloaded")
    return Chart(y="delay").line([0, 1], [1, scale / (1 - load)])


def test_the_book_stores_every_setting_in_order_on_steady_axes(stored):
    frames = stored(delay, load=[0.5, 0.75, 1], scale=[1, 10])
    assert [frame["panels"][0]["data"][0]["y"][1] for frame in frames[:4]] == [2, 20, 4, 40]
    assert frames[4:] == [{"message": "overloaded"}] * 2
    ((low, high),) = {tuple(frame["panels"][0]["layout"]["yaxis"]["range"]) for frame in frames[:4]}
    assert -1 < low < 1 and 40 < high < 43


@pytest.mark.parametrize(
    ("draw", "axis", "ends"),
    [
        (lambda k: Chart().bars([0, 1], [k, 2], base=3), "yaxis", (3, 13)),
        (lambda k: Chart().bars([0, 1], [k, 2]), "xaxis", (-0.5, 1.5)),
        (lambda k: Chart().spans(2, 2 + k, "row"), "xaxis", (2, 12)),
        (lambda k: Chart(log_y=True).line([0, 1, 2, 3], [0, 0.1, k, np.inf]), "yaxis", (-1, 1)),
        (lambda k: Chart().line([0, 1], [0, 1]).hline(k).vline(np.inf), "yaxis", (0, 10)),
        (lambda k: Chart(y_range=(0, 2)).line([0, 1], [0, k]), "yaxis", (0, 2)),
        (lambda k: go.Figure(go.Scatter(y=np.array([0, k]), yaxis="y2")), "yaxis2", (0, 10)),
        (lambda k: go.Figure([go.Bar(y=[k]), go.Bar(y=[5])], {"barmode": "stack"}), "yaxis", (0, 15)),
    ],
)
def test_ranges_fit_what_is_drawn(stored, draw, axis, ends):
    for frame in stored(draw, k=[1, 10]):
        assert frame["panels"][0]["layout"][axis]["range"] == pytest.approx(ends, abs=0.05 * (ends[1] - ends[0]))


def test_a_heat_map_keeps_its_colour_scale(stored):
    for frame in stored(lambda k: Chart().heatmap([0, 1], [0], [[-1, k]], center=0), k=[1, 5]):
        trace = frame["panels"][0]["data"][0]
        assert (trace["zmin"], trace["zmax"]) == (-5, 5)


def test_stored_numbers_keep_tails_and_small_differences(stored):
    x, y = 1e6 + np.array([0.1, 0.2, 0.3]), [1.23456e-200, np.nan, 0.5]
    trace = stored(lambda: Chart().line(x, y))[0]["panels"][0]["data"][0]
    assert trace["x"] == pytest.approx(x, abs=1e-4)
    assert trace["y"] == [1.235e-200, None, 0.5]


def test_shared_data_is_stored_once(mode):
    mode("static")
    curve = np.random.default_rng(1).random(2000)
    one, many = (
        len(explore(lambda k: Chart().line(curve, curve).points(k, 0), k=range(count))._repr_html_())
        for count in (1, 50)
    )
    assert many < 2 * one


def test_text_cannot_become_markup(mode):
    mode("static")
    text = "</script><b>"
    page = explore(lambda k, c: Chart().note(text), k=Slider({text: 1}, label=text), c=[text])._repr_html_()
    assert "<b>" not in page and page.count("</script>") == 1


def test_corners_are_the_start_the_slider_ends_and_every_choice(mode):
    mode("corners")
    seen = []
    explore(lambda k, c: seen.append((k, c)) or Chart(), k=range(5), c=["a", "b", "c"])
    assert seen == [(2, "a"), *[(k, c) for k in (0, 4) for c in "abc"]]


@pytest.mark.parametrize("name", ["static", "corners"])
def test_strict_modes(mode, name):
    mode(name)
    with pytest.raises(ValueError, match=r"math domain error|nonnegative") as caught:
        explore(lambda k: Chart().readout("root", math.sqrt(k)), k=[-1, 0, 1])
    assert caught.value.__notes__ == ["The widget's controls were at k=-1."]
    with pytest.raises(ValueError, match="nothing at any setting: overloaded"):
        explore(delay, load=[1, 2])
    with pytest.raises(ValueError, match=r"30 \(load\) × 30 \(scale\) = 900 settings"):
        explore(delay, load=range(30), scale=range(30))


def test_live_widget_follows_its_controls_and_explains_errors(mode):
    mode("")
    widget = explore(lambda load: delay(load, 1 / load), load=Slider([0, 0.5, 0.75, 1]))
    slider = widget.children[0].children[0]
    assert (slider.description, shown(widget)["panels"][0]["data"][0]["y"]) == ("Load", [1, 4])
    slider.index = 3
    assert shown(widget) == {"message": "overloaded"}
    slider.index = 0
    assert shown(widget) == {"message": "ZeroDivisionError: division by zero"}
    slider.index = 2
    assert shown(widget)["panels"][0]["data"][0]["y"] == [1, 5.333]


@pytest.mark.parametrize(("limit", "continuous"), [(-1, False), (1000, True)])
def test_only_a_slow_widget_waits_for_release(mode, monkeypatch, limit, continuous):
    mode("live")
    monkeypatch.setattr(live, "_SLOW_SECONDS", limit)
    assert explore(delay, load=[0.1, 0.5]).children[0].children[0].continuous_update is continuous


def test_mistaken_calls(mode):
    mode("live")
    with pytest.raises(ValueError, match="without calling it"):
        explore(delay(0.5), load=[0.1])
    with pytest.raises(ValueError, match=r"arguments of delay.*'rho'"):
        explore(delay, load=[0.1], rho=[0.1])
    with pytest.raises(TypeError, match=r"must return a Chart.*None"):
        explore(lambda: None)
    mode("fast")
    with pytest.raises(ValueError, match="QLIB_WIDGETS must be"):
        explore(delay, load=[0.1])
