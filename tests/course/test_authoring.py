import nbformat
import pytest

from qlib.course import assignments
from qlib.course.assignments import from_text, generate, release_of, to_text
from tests.course.support import SAMPLE_ASSIGNMENT


def test_text_and_notebook_convert_both_ways():
    source = from_text(SAMPLE_ASSIGNMENT)
    assert from_text(to_text(source)) == source
    assert nbformat.writes(release_of(source)) == nbformat.writes(release_of(from_text(SAMPLE_ASSIGNMENT)))


@pytest.mark.parametrize("secret", ["x + x", "hidden=True", "Add it to itself", "Because", "Three points"])
def test_secrets_are_in_the_source_and_not_in_the_release(secret):
    source = from_text(SAMPLE_ASSIGNMENT)
    assert secret in nbformat.writes(source)
    assert secret not in nbformat.writes(release_of(source))


def test_a_new_cell_leaves_the_other_ids_alone():
    before, after = (from_text(text) for text in (SAMPLE_ASSIGNMENT, "# %% [markdown]\n# Title\n" + SAMPLE_ASSIGNMENT))
    assert after.cells[1:] == before.cells


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" points=2", "", "needs positive points"),
        ('answer="seven"', 'answer="double"', "Two cells"),
        ('answer="seven"', 'anwser="seven"', "anwser"),
        ('answer="seven"', 'answer="a b"', "must be a name"),
        ('[markdown] written="why"', 'written="why"', "markdown cell"),
        ('worked="double"', 'worked="triple"', "named like a test"),
        (' written="why" points=3', "", "last written question"),
        ("check(SEVEN, seven)", "assert seven == 7", "one line"),
    ],
)
def test_a_slip_in_the_text_is_named(old, new, message):
    with pytest.raises(ValueError, match=message):
        from_text(SAMPLE_ASSIGNMENT.replace(old, new))


def test_the_command_writes_both_notebooks_and_never_overwrites_a_draft(tmp_path, monkeypatch):
    monkeypatch.setattr(assignments, "material_folder", lambda: tmp_path)
    draft, release = tmp_path / "draft.py", tmp_path / "exercises" / "90_sample.ipynb"
    draft.write_text(SAMPLE_ASSIGNMENT)
    generate("90_sample", text_in=draft)
    first = release.read_bytes()
    release.unlink()
    generate("90")
    assert release.read_bytes() == first
    with pytest.raises(ValueError, match="exists already"):
        generate("90", text_out=draft)
    with pytest.raises(ValueError, match="full name"):
        generate("91", text_in=draft)
