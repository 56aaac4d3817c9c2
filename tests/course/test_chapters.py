"""What a chapter owes its readers, as far as its text can show."""

import re

from qlib.course.material import read_notebook
from tests.course.support import each_notebook

DRAWS = re.compile(r"\.plot\w*\(|\bplot_\w+\(|subplots\(|\.diagram\(|\.timeline\(")


@each_notebook("notebooks")
def test_every_figure_has_alternative_text(path):
    for cell in read_notebook(path).cells:
        if cell.cell_type == "code" and DRAWS.search(cell.source) and not cell.source.startswith("def "):
            assert cell.metadata.get("mystnb", {}).get("image", {}).get("alt"), cell.source
