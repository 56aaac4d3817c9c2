"""The Sphinx extension that gives the book's pages their widgets and quizzes."""

import shutil
from pathlib import Path

from docutils import nodes

from qlib.widgets.environment import asset, plotly_script


def write_assets(app, error):
    if error is not None:
        return
    folder = Path(app.outdir, "_static", "qlib")
    folder.mkdir(exist_ok=True)
    shutil.copyfile(plotly_script(), folder / "plotly.min.js")
    # A page opened from disk may not load modules, so a block keeps the script's names to itself.
    bundles = {"explore.js": f'"use strict";\n{{\n{asset("view.js")}\n{asset("static.js")}}}\n'}
    bundles |= {name: asset(name) for name in ("explore.css", "quiz.js", "quiz.css")}
    for name, text in bundles.items():
        (folder / name).write_text(text, encoding="utf-8")


def markup_of(doctree):
    return "".join(node.astext() for node in doctree.findall(nodes.raw)) if doctree else ""


def note_quiz_mathematics(app, doctree):
    """Sphinx loads MathJax only where it has seen a formula, and it cannot see into a quiz."""
    if 'class="math"' in markup_of(doctree):
        app.env.get_domain("math").data["has_equations"][app.env.docname] = True


def link_assets(app, page, template, context, doctree):
    markup = markup_of(doctree)
    for name in ("explore", "quiz"):
        if f'class="qlib-{name}"' in markup:
            app.add_js_file(f"qlib/{name}.js", loading_method="defer")
            app.add_css_file(f"qlib/{name}.css")


def drop_thebe(app, page, template, context, doctree):
    """jupyter-book adds Thebe's scripts twice, which is an error on every page, and the book does not use them."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename}{script.attributes.get('body')}".lower()
    ]


def setup(app):
    app.connect("doctree-read", note_quiz_mathematics, priority=900)
    app.connect("html-page-context", link_assets)
    app.connect("html-page-context", drop_thebe, priority=900)
    app.connect("build-finished", write_assets)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
