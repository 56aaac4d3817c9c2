"""Settings for nbgrader's own commands and pages. Every course's nbgrader_config.py calls `configure`."""

from __future__ import annotations

import os
import re
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

from .folder import RESULT_FILE, Course

TEMPLATES = Path(__file__).parent / "templates"
# The formgrader's script waits for MathJax to finish before it lets the keyboard move between marks.
MATHJAX_STAND_IN = """<script>
var MathJax = {Hub: {Startup: {signal: {Interest: finished => setTimeout(finished, 0, "End")}}}};
</script>
<style>summary {display: list-item; cursor: pointer} math {font-size: 1.1em} math[display=block] {margin: 1em}</style>
"""


def configure(config: Any, root: Path) -> None:
    """Every value is plain text or a list of it, because the formgrader shows the configuration as JSON."""
    from qlib.checks.checker.exercise import SEED_VARIABLE

    # `nbgrader autograde` runs tests in the student's own kernel, so it gets a seed that `qlib course` never uses.
    os.environ[SEED_VARIABLE] = str(Course(root).seed("nbgrader"))
    config.CourseDirectory.ignore = [".ipynb_checkpoints", "*.pyc", "__pycache__", "feedback", RESULT_FILE]
    config.HTMLExporter.template_file = "nbgrader.html.j2"
    config.HTMLExporter.extra_template_paths = [str(TEMPLATES)]
    # Its feedback command replaces those paths with that of a style sheet, unless they are set for it by name.
    styles = files("nbgrader") / "server_extensions/formgrader/static/node_modules/bootstrap/dist/css"
    config.GenerateFeedback.HTMLExporter.extra_template_paths = [str(TEMPLATES), str(styles)]
    config.HTMLExporter.preprocessors = [f"{__name__}.escape_names"]
    config.HTMLExporter.filters = {
        "markdown2html": f"{__package__}.markup.render",
        "without_mathjax": f"{__name__}.without_mathjax",
    }
    config.GenerateFeedback.preprocessors = [
        "nbgrader.preprocessors.GetGrades",
        "nbgrader.preprocessors.ClearHiddenTests",
        f"{__name__}.clear_private_details",
        "nbconvert.preprocessors.CSSHTMLHeaderPreprocessor",
    ]


def without_mathjax(header: str) -> str:
    """nbgrader's pages would fetch it from the internet."""
    return re.sub(r"<!-- Load mathjax -->.*<!-- End of mathjax configuration -->", MATHJAX_STAND_IN, header, flags=re.S)


def escape_names(notebook: Any, resources: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The formgrader writes a student's name into its page as it stands."""
    for key in ("first_name", "last_name", "student"):
        if resources.get(key):
            resources[key] = escape(resources[key])
    return notebook, resources


def clear_private_details(notebook: Any, resources: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The message of a hidden test may hold the answer."""
    from .grading.record import PRIVATE

    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if output.output_type == "error":
            output.traceback = [line.partition(PRIVATE)[0] for line in output.traceback]
    return notebook, resources
