import math

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

from qlib import MM1, Deterministic, Gamma, MMc, MMInf, Pareto, plot_ladder, subplots
from qlib.drawing.diagrams import StationDiagram


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def texts(ax):
    return " ".join(text.get_text() for text in ax.texts)


@pytest.mark.parametrize("law", [Gamma(0.5, 1), Pareto(0.8, 1), Deterministic(0), Deterministic(2)], ids=repr)
@pytest.mark.parametrize("kind", ["sf", "cdf", "pdf"])
def test_a_time_draws_its_own_values_on_the_given_axes(law, kind):
    ax = subplots()
    assert law.plot(ax, kind=kind, label="mine", lw=1) is ax
    t, values = ax.lines[0].get_data()
    assert_allclose(values, getattr(law, kind)(t))
    assert ax.get_legend().texts[0].get_text() == "mine"


def test_a_large_count_is_drawn_where_its_mass_is():
    n, _ = MMInf(arrival_rate=1e6, service_rate=1).plot().lines[0].get_data()
    assert 990_000 < n[0] < 1_000_000 < n[-1] < 1_010_000


def test_an_unknown_kind_is_refused():
    with pytest.raises(ValueError, match="kind must be one of 'pmf', 'cdf', 'sf'"):
        MM1(arrival_rate=1, service_rate=2).number.plot(kind="pdf")


def test_a_diagram_tells_waiting_places_from_capacity():
    words = texts(MMc(arrival_rate=3, service_rate=1, servers=2, capacity=5).diagram())
    assert all(part in words for part in ("3 places", "2 servers", "lost when full"))


def test_dollar_signs_in_a_label_stay_text():
    ax = StationDiagram(arrivals=r"$\nonsense$", service="", servers=math.inf, feedback="again").draw()
    ax.figure.canvas.draw()
    assert r"$\nonsense$" in texts(ax)


def test_a_ladder_needs_a_rate_for_each_rung():
    with pytest.raises(ValueError, match="must each have 2 rates"):
        plot_ladder(["0", "1", "2"], up=["1"], down=["1", "1"])


def test_global_settings_are_left_alone():
    before = dict(plt.rcParams)
    subplots(1, 2)
    assert dict(plt.rcParams) == before
