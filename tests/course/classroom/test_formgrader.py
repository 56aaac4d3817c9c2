"""nbgrader's formgrader in Chromium, started through `qlib lab`, with outside requests blocked."""

import pytest
from playwright.sync_api import expect, sync_playwright

from qlib.course.classroom.marks import GRADED
from tests.browser.lab import running_lab
from tests.browser.pages import Visit, chromium_path
from tests.course.classroom.synthetic import ANSWERS, NAME, WRONG_LOAD, Work, exported, make_course, run, submit

pytestmark = [pytest.mark.browser, pytest.mark.sandbox]
MARKUP = "<img src=x onerror=window.ran=1>"


def assert_safe_and_typeset(visit):
    fraction = visit.page.locator("math[display=block] mfrac").first
    numerator, denominator = (part.bounding_box() for part in fraction.locator("> *").all())
    assert numerator["y"] < denominator["y"]
    assert visit.page.evaluate("window.ran") is None
    assert visit.page.locator("body").text_content().count(MARKUP) == 5  # name, answer, code, output and error
    assert visit.outside == visit.errors == []


def test_a_mark_entered_in_the_formgrader_survives_a_regrade_and_is_exported(tmp_path):
    course = make_course(tmp_path, roster=f"id,first name,last name\nstudent_01,Synthetic,{MARKUP}\n")
    work = Work(course, load=WRONG_LOAD, why=f"{ANSWERS['why']} {MARKUP}")
    submit(course, "student_01", work.add(f"text = '{MARKUP}'\nprint(text)\nraise ValueError(text)"))
    run(course.root, "grade", NAME)
    (tmp_path / "workspace").symlink_to(course.root)
    with running_lab(tmp_path) as lab, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path())
        with Visit(browser) as visit:
            page = visit.page
            page.goto(f"http://127.0.0.1:{lab.port}/lab?token={lab.token}")
            page.get_by_role("menuitem", name="Nbgrader").click()
            page.locator(".lm-Menu").get_by_text("Formgrader", exact=True).click()
            formgrader = page.frame_locator("iframe")
            formgrader.get_by_role("link", name="Manual Grading").click()
            formgrader.locator(f"table a[href$='gradebook/{NAME}']").click()
            formgrader.locator(f"table a[href$='{NAME}/{NAME}']").click()
            address = formgrader.locator("table a[href*='/submissions/']").first.get_attribute("href")

            visit.errors.clear()  # JupyterLab's own are not at issue here
            page.goto(f"http://127.0.0.1:{lab.port}{address}", wait_until="networkidle")
            for field, text, kind in (("#why", "2.5", "grade"), ("#why-comment", r"Why $\rho$?", "comment")):
                with page.expect_response(f"**/api/{kind}/*"):
                    page.fill(field, text)
                    page.locator(field).blur()
            assert_safe_and_typeset(visit)
            page.screenshot(path=tmp_path / "formgrader.png", full_page=True)

            run(course.root, "grade", NAME, "--force")
            assert exported(course) == {"student_01": ("8.5", GRADED)}
            page.reload()
            expect(page.locator("#why")).to_have_value("2.5")
            run(course.root, "feedback")
            page.goto((course.path("feedback", NAME, "student_01") / f"{NAME}.html").as_uri())
            expect(page.get_by_text("Why ρ?")).to_be_visible()
            assert_safe_and_typeset(visit)
