import json

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output

from qlib.course.workspace import RECORD, default_workspace, prepare_workspace
from tests.course.support import QLIB, ROOT, run, succeed

NAME = "exercises/01_a.ipynb"


def write(path, code):
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(new_notebook(cells=[new_code_cell(code)]), path)


def code_in(path):
    return nbformat.read(path, 4).cells[0].source


@pytest.fixture
def work(tmp_path):
    return tmp_path / "my work"


@pytest.fixture
def publish(tmp_path, work):
    """Publishes a version of the one notebook and updates the workspace, which starts at "v1"."""

    def update(code):
        write(tmp_path / "course" / NAME, code)
        return prepare_workspace(work, tmp_path / "course")

    write(tmp_path / "course/exercises/.ipynb_checkpoints/01_a-checkpoint.ipynb", "stale")
    assert update("v1").added == [NAME]
    return update


def test_an_untouched_file_is_updated_and_a_deleted_one_returns(work, publish):
    assert str(publish("v1")) == "Everything is up to date."
    assert publish("v2").updated == [NAME]
    assert code_in(work / NAME) == "v2"
    (work / NAME).unlink()
    assert publish("v2").added == [NAME]


def test_running_and_saving_is_not_an_edit(work, publish):
    notebook = nbformat.read(work / NAME, 4)
    notebook.metadata.language_info = {"name": "python"}
    notebook.cells[0].update(execution_count=1, outputs=[new_output("stream", text="1")], metadata={"trusted": True})
    notebook.cells.append(new_code_cell())  # Shift+Enter on the last cell adds one
    saved = json.dumps(notebook, indent=4).replace("\n", "\r\n").encode()
    (work / NAME).write_bytes(saved)
    publish("v1")
    assert (work / NAME).read_bytes() == saved
    assert publish("v2").updated == [NAME]


def test_an_edited_file_is_kept_and_each_new_version_goes_beside_it_once(work, publish):
    write(work / NAME, "mine")
    assert not publish("v1").beside
    assert publish("v2").beside == {NAME: "exercises/01_a.new.ipynb"}
    assert not publish("v2").beside
    write(work / "exercises/01_a.new.ipynb", "mine too")
    publish("v3")
    assert {path.name: code_in(path) for path in (work / "exercises").iterdir()} == {
        "01_a.ipynb": "mine",
        "01_a.new.ipynb": "mine too",
        "01_a.new-2.ipynb": "v3",
    }


@pytest.mark.parametrize("record", ["", "[]", '{"format": "x"}', '{"format": 1, "files": 3}'])
def test_nothing_is_lost_when_the_record_and_the_notebook_are_damaged(work, publish, record):
    (work / RECORD).write_text(record)
    (work / NAME).write_text('{"cells": [my half-saved work')
    assert publish("v2").beside
    assert (work / NAME).read_text() == '{"cells": [my half-saved work'


def test_a_newer_format_is_left_alone(work, publish):
    assert json.loads((work / RECORD).read_text())["format"] == 1
    (work / RECORD).write_text('{"format": 2}')
    with pytest.raises(ValueError, match="newer qlib"):
        publish("v2")
    assert code_in(work / NAME) == "v1"


@pytest.mark.parametrize("folder", ["course", "course/exercises"])
def test_the_courses_own_copies_are_no_workspace(tmp_path, publish, folder):
    with pytest.raises(ValueError, match="own copies"):
        prepare_workspace(tmp_path / folder, tmp_path / "course")


def test_the_default_is_outside_the_checkout_unless_one_stands_in_a_workspace(work, publish, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert default_workspace().name == "queueing-workspace"
    monkeypatch.chdir(work)
    assert default_workspace() == work


def test_the_command_delivers_chapters_and_exercises_only(work):
    succeed(*QLIB, "workspace", work)
    assert {path.name for path in work.iterdir()} == {"notebooks", "exercises", RECORD}
    refused = run(*QLIB, "workspace", work / RECORD)
    assert (refused.returncode, refused.stderr) == (1, f"Error: {work / RECORD} is a file. A workspace is a folder.\n")
