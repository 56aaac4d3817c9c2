import json
import socket
from pathlib import Path

import pytest
from nbformat.v4 import new_markdown_cell

from qlib.course import book, book_execution
from qlib.course.book_pages import stage_book
from qlib.course.material import read_notebook
from tests.browser.sample_course import SECRET, write_course, write_notebook


@pytest.fixture
def course(tmp_path, monkeypatch):
    root = write_course(tmp_path / "course")
    monkeypatch.setattr(book, "material_folder", lambda: root)
    return root


def files_with(text, folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix() for path in files if text.encode() in path.read_bytes()}


def test_contents_follow_the_files(course, tmp_path):
    stage_book(course, tmp_path / "stage", solutions=False, chapters=())
    parts = json.loads((tmp_path / "stage/_toc.yml").read_text())["parts"]
    assignment = {"file": "exercises/04_sample", "title": "Assignment"}
    assert {part["caption"]: part["chapters"] for part in parts} == {
        "Markovian queues": [{"file": "notebooks/04_sample", "title": "4. Sample", "sections": [assignment]}],
        "Processor sharing": [{"file": "notebooks/24_later", "title": "24. Later"}],
        "Guide": [{"file": "guide/advice"}],
    }


@pytest.mark.parametrize("name", ["4", "04", "sample", "04_sample", "notebooks/04_sample.ipynb"])
def test_a_preview_unlinks_absent_pages_and_tucks_code_away(course, tmp_path, name):
    pages = stage_book(course, tmp_path / "stage", solutions=False, chapters=[name])
    assert pages == [Path("notebooks/04_sample.ipynb"), Path("exercises/04_sample.ipynb")]
    cells = read_notebook(tmp_path / "stage" / pages[0]).cells
    assert "See later and [the work](../exercises/04_sample.ipynb)." in cells[0].source
    assert [cell.metadata.get("tags") for cell in cells[1:4]] == [None, ["hide-input"], ["remove-input"]]


def test_a_link_to_an_unwritten_chapter_is_text_but_a_misspelt_one_is_kept_to_fail(course, tmp_path, capsys):
    write_notebook(course / "notebooks/24_later.ipynb", new_markdown_cell("# L\n[a](05_loss.ipynb) [b](04_typo.ipynb)"))
    stage_book(course, tmp_path / "stage", solutions=False, chapters=())
    assert read_notebook(tmp_path / "stage/notebooks/24_later.ipynb").cells[0].source == "# L\na [b](04_typo.ipynb)"
    assert "05_loss" in capsys.readouterr().out


def test_refusals_name_their_cause(course, tmp_path):
    with pytest.raises(ValueError, match=r"no chapter '7'. There are: 04_sample, 24_later"):
        book.build_book(chapters=["7"])
    (course / "book/guide/advice.md").write_text("# Advice", encoding="utf-16")
    with pytest.raises(ValueError, match=r"advice.md must be saved as UTF-8"):
        book.build_book()
    write_notebook(course / "notebooks/05_untitled.ipynb", "1")
    with pytest.raises(ValueError, match=r"05_untitled.ipynb needs a title"):
        book.build_book()
    (course / "book/_config.yml").unlink()
    with pytest.raises(RuntimeError, match="Clone the course"):
        book.build_book()


def test_a_folder_of_other_files_is_left_alone(course, tmp_path):
    thesis = tmp_path / "mine/thesis.tex"
    thesis.parent.mkdir()
    thesis.write_text("years of work")
    with pytest.raises(ValueError, match=r"not a build of the book, such as thesis.tex"):
        book.build_book(thesis.parent)
    with pytest.raises(ValueError, match="is a file"):
        book.build_book(thesis / "site")
    assert thesis.read_text() == "years of work"


def test_serving_needs_a_book_and_a_free_port(tmp_path):
    with pytest.raises(ValueError, match="no built book"):
        book.serve_book(tmp_path)
    (tmp_path / "index.html").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(RuntimeError, match="Choose another port"):
        book.serve_book(tmp_path, taken.getsockname()[1])


def test_outputs_are_kept_until_the_code_or_the_library_changes(tmp_path, monkeypatch):
    runs = []
    monkeypatch.setattr(book_execution, "_execute", lambda notebook, page: runs.append(page))
    monkeypatch.setattr(book_execution, "_LIBRARY", tmp_path / "library")
    (tmp_path / "library").mkdir()

    def runs_after(prose, code, library):
        (tmp_path / "library/model.py").write_text(library)
        write_notebook(tmp_path / "page.ipynb", new_markdown_cell(prose), code)
        book_execution.execute_pages(tmp_path, [Path("page.ipynb")], tmp_path / "cache")
        return len(runs)

    assert runs_after("a", "1", "x") == runs_after("b", "1", "x") == 1
    assert runs_after("b", "2", "x") == 2
    assert runs_after("b", "2", "y") == 3


@pytest.mark.book
def test_only_the_self_study_edition_has_solutions(course, tmp_path):
    site = book.build_book(tmp_path / "site", solutions=True)
    assert {"solutions/04_sample.html", "_sources/solutions/04_sample.ipynb"} <= files_with(SECRET, site)
    assert not files_with("HIDDEN TESTS", site) | files_with("BEGIN SOLUTION", site)

    (site / "CNAME").write_text("mine")
    book.build_book(site)
    assert not files_with(SECRET, site)
    assert (site / "CNAME").read_text() == "mine"
    chapter = (site / "notebooks/04_sample.html").read_text("utf-8")
    for expected in ('alt="A rising line"', 'href="24_later.html"', 'href="../exercises/04_sample.html"'):
        assert expected in chapter
    assert "mistakes" not in chapter
    for page in ("notebooks/04_sample.ipynb", "exercises/04_sample.ipynb"):
        assert read_notebook(site / "_sources" / page) == read_notebook(course / page)


@pytest.mark.book
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("1 / 0", r"(?s)24_later.ipynb did not run.*ZeroDivisionError"),
        ("import warnings; warnings.warn('careful')", r"(?s)24_later.ipynb gave a warning.*careful"),
        (new_markdown_cell("[gone](99_gone.ipynb)"), r"24_later.ipynb, cell 2: .*99_gone"),
    ],
)
def test_a_fault_fails_the_build(course, tmp_path, cell, message):
    write_notebook(course / "notebooks/04_sample.ipynb", new_markdown_cell("# Sample"))
    write_notebook(course / "notebooks/24_later.ipynb", new_markdown_cell("# Later"), cell)
    with pytest.raises(RuntimeError, match=message):
        book.build_book(tmp_path / "site")
    assert not (tmp_path / "site").exists()
