"""Holds for every notebook of the course."""

import json
import re
from urllib.parse import unquote

import nbformat
from nbclient import NotebookClient

from qlib.course.material import read_notebook
from tests.course.support import ROOT, each_notebook

every_notebook = each_notebook("notebooks", "solutions", "exercises")


@every_notebook
def test_it_is_stored_clean(path):
    stored = json.loads(path.read_bytes())  # nbformat would mend the ids
    ids = [cell["id"] for cell in stored["cells"]]
    assert len(set(ids)) == len(ids)
    nbformat.validate(stored)
    assert stored["metadata"]["kernelspec"]["name"] == "python3"
    assert "widgets" not in stored["metadata"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in stored["cells"])


@every_notebook
def test_its_links_lead_somewhere_in_a_workspace(path):
    prose = "\n".join(cell.source for cell in read_notebook(path).cells if cell.cell_type == "markdown")
    prose = re.sub(r"\$\$.*?\$\$|\$[^$]*\$|```\{math\}.*?```|`[^`\n]+`", "", prose, flags=re.DOTALL)
    for link in re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", prose):
        target = (path.parent / unquote(link)).resolve()
        assert target.is_file(), link
        assert any(target.is_relative_to(ROOT.resolve() / folder) for folder in ("notebooks", "exercises")), link


@each_notebook("notebooks", slow=True)
def test_it_runs_silently_with_its_widgets_at_their_corners(path, tmp_path, monkeypatch):
    monkeypatch.setenv("QLIB_WIDGETS", "corners")
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = read_notebook(path)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert outputs
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
