import numpy as np
import pytest

from qlib import Chart
from qlib.drawing import palette
from qlib.widgets.chart import format_number
from qlib.widgets.frames import as_frame


def test_every_mark_passes_plotlys_validation():
    x = np.arange(3)
    chart = Chart("x", "y", title="all", log_y=True, y_range=(0.01, 10), equal=True)
    chart.line(x, x, dash=True).steps(x, x, fill=True).points(1, 2, labels=["a"]).bars(["a", "b"], 1, base=[1, 2])
    chart.band(x, 0, x).spans(x, x + 1, "row").segments(x, 0, x, 1, arrow=True).text(0, 1, "here")
    chart.heatmap(x, x[:2], np.ones((2, 3)), center=0, z_range=(-1, 1)).shade(x, x + 0.5, "off").hline(1).vline(2, "v")
    figure = chart.figure()
    assert (len(figure.data), len(figure.layout.shapes)) == (9, 5)
    assert figure.layout.yaxis.range == (-2, 1)


def test_marks_of_one_name_share_a_colour_and_a_legend_entry():
    figure = Chart().line(0, 0, "a", color="orange").line(0, 0, "b").line(1, 1, "a").line(1, 1).figure()
    assert [trace.line.color for trace in figure.data] == [palette.ORANGE, palette.BLUE, palette.ORANGE, palette.GREEN]
    assert [trace.showlegend for trace in figure.data] == [True, True, False, False]


def test_a_chart_keeps_its_own_copy_of_the_data():
    y = np.zeros(2)
    chart = Chart().line([0, 1], y)
    y += 1
    assert list(chart.figure().data[0].y) == [0, 0]


def test_readouts():
    chart = Chart().readout("a", 0.256, "%").readout("b", np.array(2.0), "min").readout("c", "yes")
    assert as_frame(chart)["readouts"] == [["a", "25.6%"], ["b", "2.00 min"], ["c", "yes"]]


@pytest.mark.parametrize(
    ("number", "text"),
    [(12, "12"), (0.5, "0.500"), (99.96, "100"), (12345.6, "12,346"), (-2.5e-7, "−2.50 × 10⁻⁷"), (np.inf, "∞")],
)
def test_numbers(number, text):
    assert format_number(number) == text


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: Chart().line([1, 2], [1, 2, 3]), "x has 2 and y has 3"),
        (lambda: Chart().line([1, 2], np.ones((2, 2))), r"y must be .* shape \(2, 2\)"),
        (lambda: Chart().heatmap([1, 2, 3], [1, 2], np.ones((3, 2))), "a row per y"),
        (lambda: Chart(log_y=True, y_range=(0, 1)), "y_range must be positive"),
        (lambda: Chart(x_range=(0, np.inf)), "x_range must be two different finite"),
        (lambda: Chart().readout("wait", np.nan), "'wait' must be a number"),
        (lambda: Chart().readout("wait", np.mean), "'wait' must be a number"),
    ],
)
def test_bad_marks(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()
