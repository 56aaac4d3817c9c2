"""How widgets and quizzes behave, on a sample chapter: in the book and in JupyterLab alike."""

import shutil

import pytest
from playwright.sync_api import expect

from qlib.course import book
from tests.browser.lab import run_all, run_cell
from tests.browser.pages import Visit, exercise_quiz, exercise_widget, move, respond, wait_until_drawn
from tests.browser.sample_course import HOSTILE, write_course, write_notebook

pytestmark = pytest.mark.browser

SLIDER = "input[type=range], [role=slider]"


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    return write_course(tmp_path_factory.mktemp("sample"))


@pytest.fixture(scope="module")
def chapter(course):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(book, "material_folder", lambda: course)
        return book.build_book(chapters=["04"]) / "notebooks/04_sample.html"


@pytest.fixture(scope="module", params=["book", "lab"])
def page(request, browser, course):
    with Visit(browser) as visit:
        if request.param == "book":
            visit.open(request.getfixturevalue("chapter").as_uri())
            assert visit.faults() == []
        else:
            lab = request.getfixturevalue("lab")
            shutil.copy(course / "notebooks/04_sample.ipynb", lab.workspace)
            lab.open(visit.page, "04_sample.ipynb")
            run_all(visit.page)
        yield visit.page
        assert (visit.errors, visit.outside) == ([], [])


def test_every_control_redraws(page):
    expect(page.locator(".qlib-explore")).to_have_count(3)
    for widget in page.locator(".qlib-explore").all():
        exercise_widget(widget)


def test_the_frame_is_that_of_the_setting_and_the_axes_hold_still(page):
    widget = page.locator(".qlib-explore").first
    wait_until_drawn(widget.locator(".qlib-view"))
    load, speed = widget.locator(SLIDER).all()
    plot = widget.locator(".qlib-plot").last
    ranges = "plot => [plot.layout.xaxis.range, plot.layout.yaxis.range]"
    before = plot.evaluate(ranges)
    move(widget, load, "Home")
    move(widget, speed, "End")
    move(widget, widget.locator("select"), "End")
    expect(widget.locator(".qlib-readout strong")).to_have_text(["0.5 1 2", "50.0%", "1.00 min"])
    assert plot.evaluate("plot => plot.data[0].y[4]") == pytest.approx(0.5 / 2.71828, rel=1e-3)
    assert plot.evaluate(ranges) == before

    move(widget, load, "End")
    expect(widget.locator(".qlib-message")).to_have_text("A load of 1.0 has no equilibrium")
    expect(widget.locator(".qlib-readouts")).to_be_hidden()
    move(widget, load, "ArrowLeft")
    expect(widget.locator(".qlib-message")).to_be_hidden()
    expect(widget.locator(".qlib-readout strong").first).to_have_text("0.9 1 2")


def test_every_quiz_marks(page):
    expect(page.locator(".qlib-quiz")).to_have_count(2)
    for quiz in page.locator(".qlib-quiz").all():
        exercise_quiz(quiz)


@pytest.mark.parametrize(
    ("typed", "reply"),
    [
        (
            ["0.25", " .25 ", "0,25", "0,250", "1/4", "1 / 4", "25%", "25 %", "2.5E-1", "0.252", "0.25 erlangs"],
            "Right.",
        ),
        (["4", "4.01"], "Not quite. That is"),
        (["0.26"], "Close."),
        (["0.3", "−0.25", "inf", "1,250.5"], "Not quite. Try again."),
        (["", "a quarter", "0x10", "1/4/1", "0.2 5", "<b>1</b>"], "Type a number"),
        (["1,250"], "That could mean 1250 or 1.250."),
        (["1/0"], "That divides by zero."),
    ],
)
def test_typed_numbers(page, typed, reply):
    for text in typed:
        assert respond(page.locator(".qlib-quiz").first, text).inner_text().strip().startswith(reply), text


def test_mathematics_is_set_and_the_answer_can_be_revealed(page):
    quiz = page.locator(".qlib-quiz").first
    expect(quiz.locator(".qlib-question mjx-container")).to_be_visible()
    expect(respond(quiz, "4").locator("mjx-container")).to_be_visible()
    quiz.get_by_role("button", name="Show the answer").click()
    expect(quiz.locator(".qlib-replies > :visible")).to_contain_text("Answer: 0.250 erlangs.")


def test_text_stays_text(page):
    quiz = page.locator(".qlib-quiz").last
    expect(quiz.locator(".qlib-question")).to_have_text(HOSTILE)
    expect(respond(quiz, 1)).to_have_text(f"Not quite. {HOSTILE}")
    widget = page.locator(".qlib-explore").nth(1)
    wait_until_drawn(widget.locator(".qlib-view"))
    expect(widget.locator(".qlib-notes")).to_have_text(HOSTILE)
    expect(widget.locator(".legendtext").last).to_have_text("<b>$5 & $6</b>")


def test_charts_follow_the_books_theme(chapter, visit):
    visit.open(chapter.as_uri())
    tick = visit.page.locator(".xtick text").first
    light = tick.evaluate("tick => tick.style.fill")
    visit.page.emulate_media(color_scheme="dark")
    expect(tick).not_to_have_css("fill", light)


def test_faults_are_found(chapter, visit):
    faulty = chapter.with_name("faulty.html")
    faults = r"""<span class="math">\(\frac{1\)</span> <span class="math">\(\nosuch\)</span> :::{note}
        <img src="absent.png"> <p style="width: 3000px">wide</p> <script>throw new Error("broken")</script>"""
    faulty.write_text(chapter.read_text("utf-8").replace("</article>", f"{faults}</article>"), "utf-8")
    visit.open(faulty.as_uri())
    assert [fault.split(":")[0] for fault in visit.faults()] == [
        "script error",
        "missing file",
        "mathematics error",
        "mathematics error",
        "raw markup",
        "figure without alternative text",
        "sideways scroll",
    ]


def test_a_slow_live_widget_says_that_it_is_working_and_survives_a_reload(lab, visit):
    code = """import time
from qlib import Chart, explore
explore(lambda n: time.sleep(0.6) or Chart().points(n, n).readout("n", n), n=[1, 2, 3])"""
    write_notebook(lab.workspace / "slow.ipynb", code)
    page = visit.page
    lab.open(page, "slow.ipynb")
    run_cell(page.locator(".jp-CodeCell"))
    view = page.locator(".qlib-view")
    wait_until_drawn(view)
    page.locator("[role=slider]").press("End")
    page.locator(".qlib-view[aria-busy=true]").wait_for()
    expect(view.locator("strong")).to_have_text("3")
    expect(view).to_have_attribute("aria-busy", "false")

    with page.expect_response(lambda response: response.request.method == "PUT" and "slow.ipynb?" in response.url):
        page.keyboard.press("ControlOrMeta+s")
    assert (lab.workspace / "slow.ipynb").stat().st_size < 10_000  # plotly.js is not saved with it
    lab.open(page, "slow.ipynb")
    exercise_widget(page.locator(".qlib-explore"))
