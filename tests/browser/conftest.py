import pytest
from playwright.sync_api import sync_playwright

from qlib.course.book import build_book
from tests.browser.lab import running_lab
from tests.browser.pages import Visit, chromium_path


# Playwright keeps an event loop running, which must be gone before other tests run notebooks.
@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium_path())


@pytest.fixture
def visit(browser):
    with Visit(browser) as visit:
        yield visit


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    return build_book(tmp_path_factory.mktemp("site") / "course")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with running_lab(tmp_path_factory.mktemp("lab")) as lab:
        yield lab
