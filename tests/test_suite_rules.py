"""The rules of conftest.py, tried on a small suite."""

import os
import shutil
import sys

import pytest

from tests.course.support import ROOT, run

SUITE = """
import pytest
def test_quick(): pass
@pytest.mark.book
def test_site(): pass
@pytest.mark.browser
def test_page(): pass
"""


@pytest.mark.parametrize(
    ("options", "ci", "summary"),
    [([], "true", "1 passed, 2 deselected"), (["--all"], "", "2 passed, 1 skipped"), (["--all"], "true", "1 error")],
)
def test_slow_tests_need_all_and_ci_allows_no_skip(tmp_path, options, ci, summary):
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    (tmp_path / "test_small.py").write_text(SUITE)
    environment = os.environ | {"CI": ci, "PATH": "", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = run(sys.executable, "-m", "pytest", "-ra", *options, cwd=tmp_path, env=environment)
    assert summary in done.stdout
    assert ("Chromium is not installed" in done.stdout) == bool(options)
    assert done.returncode == ("error" in summary)
