import copy
import json

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook
from nbgrader.utils import determine_grade

from qlib.checks.checker.result import results_in
from qlib.course.assignments import from_text, release_of, role_of
from qlib.course.check import check_notebook
from qlib.course.material import read_notebook
from tests.course.support import QLIB, SAMPLE_ASSIGNMENT, run

RIGHT = dict(double="def double(x):\n    return 2 * x", seven="seven = 7")


def answered(**sources):
    notebook = release_of(from_text(SAMPLE_ASSIGNMENT))
    for cell in notebook.cells:
        cell.source = sources.get(cell.id, cell.source)
    return notebook


@pytest.fixture
def saved(tmp_path):
    def save(notebook):
        (tmp_path / "my answers.ipynb").write_text(json.dumps(notebook))
        return tmp_path / "my answers.ipynb"

    return save


def test_right_answers_exit_with_0_and_the_file_is_untouched(saved):
    notebook = answered(**RIGHT)
    notebook.metadata.kernelspec.name = "someone-elses-kernel"
    path = saved(notebook)
    before = path.read_bytes()
    done = run(*QLIB, "check", path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "3 of 3 points" in done.stdout
    assert "'why': not answered yet" in done.stdout
    assert path.read_bytes() == before


def test_a_mistake_gets_its_hint_and_exit_1(saved):
    done = run(*QLIB, "check", saved(answered(double="def double(x):\n    return x**2")))
    assert done.returncode == 1
    for text in ("Input: double(x=1.", "That is the <b>square</b>.", "0/1  seven: not answered yet.", "0 of 3"):
        assert text in done.stdout
    assert "NotImplementedError" not in done.stdout


def test_edited_copied_and_deleted_tests_count_as_released(saved, capsys):
    notebook = answered(double="def double x", double_test="pass", seven="seven = 7")
    notebook.cells = [cell for cell in notebook.cells if cell.id != "seven_test"]
    notebook.cells += [copy.deepcopy(cell) for cell in notebook.cells if cell.id == "double_test"]
    assert not check_notebook(saved(notebook))
    report = capsys.readouterr().out
    assert "1 of 3 points" in report
    assert "Cell 3 (def double x) failed: SyntaxError" in report


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("while True:\n    try: time.sleep(1)\n    except BaseException: pass", "Stopped after 5 seconds"),
        ("os._exit(1)", "Python itself stopped"),
        ("input()", "StdinNotImplementedError"),
    ],
    ids=["loop", "exit", "input"],
)
def test_a_cell_that_never_returns_costs_only_its_own_exercise(saved, capsys, code, reason):
    assert not check_notebook(saved(answered(double=f"import os, time\n{code}", seven="seven = 7")), timeout=5)
    report = capsys.readouterr().out
    assert reason in report
    assert "1 of 3 points" in report


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "not a notebook"),
        (b'{"cells": [', "line 1 column 12"),
        (b"PK\x03\x04\xff\xfe\x99", "not a notebook"),
        (b"[1, 2]", "not a valid notebook"),
        (b'{"nbformat": 4, "nbformat_minor": 5, "metadata": {}, "cells": [{}]}', "not a valid notebook"),
        (nbformat.writes(new_notebook(cells=[new_code_cell("1")])).encode(), "not an assignment"),
        (nbformat.writes(new_notebook(metadata={"qlib": {"tests": [1]}})).encode(), "damaged"),
    ],
    ids=["empty", "cut", "zip", "json", "cell", "foreign", "tests"],
)
def test_a_file_that_is_no_assignment_is_refused_with_the_cause(tmp_path, content, reason):
    (tmp_path / "file.ipynb").write_bytes(content)
    with pytest.raises(ValueError, match=reason):
        check_notebook(tmp_path / "file.ipynb")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_notebook_is_read_as_editors_save_it(tmp_path, encoding):
    notebook = answered(seven="λ = 7")
    (tmp_path / "file.ipynb").write_text(json.dumps(notebook, ensure_ascii=False), encoding=encoding)
    assert read_notebook(tmp_path / "file.ipynb") == notebook


def test_in_a_kernel_nbgrader_scores_a_noisy_right_answer_and_a_wrong_one_correctly():
    noisy = "import sys, warnings\ndef double(x):\n    warnings.warn('!'); print(x, file=sys.stderr); return 2 * x"
    notebook = answered(double=noisy, seven="seven = '<script>'")
    NotebookClient(notebook, allow_errors=True).execute()
    right, wrong = (cell for cell in notebook.cells if role_of(cell) == "test")
    assert (determine_grade(right), determine_grade(wrong)) == ((2, 2), (0, 1))
    assert [(result.status, result.returned) for result in results_in(wrong)] == [("wrong", "'<script>'")]
    card, error = wrong.outputs
    assert "&lt;script&gt;" in card.data["text/html"]
    assert len(error.traceback) == 1
