"""The `qlib` command. Each subcommand imports what it needs, so that the others start at once."""

from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .classroom import commands as classroom
from .errors import run_plainly

app = typer.Typer(
    help="A course in queueing theory that you can read, run, move and be marked on.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(classroom.app, name="course")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"qlib {version('queueing-course')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, Option("--version", help="Print the version.", callback=_print_version, is_eager=True)] = False,
) -> None:
    pass


@app.command()
def lab(
    folder: Annotated[
        Path | None, Argument(metavar="[DIR]", help="A workspace or a course.", show_default="~/queueing-workspace")
    ] = None,
    browser: Annotated[bool, Option(help="Open a browser, or only print the address.")] = True,
    port: Annotated[int | None, Option(min=1, max=65535, show_default="the first free one from 8888")] = None,
) -> None:
    """Prepare your workspace and open it in JupyterLab."""
    from .classroom.folder import is_course, lab_arguments
    from .lab import open_lab, student_arguments
    from .workspace import default_workspace

    folder = (folder or (Path.cwd() if is_course(Path.cwd()) else default_workspace())).expanduser().resolve()
    if is_course(folder):
        arguments = lab_arguments(folder)
    else:
        workspace(folder)
        arguments = student_arguments(folder)
    open_lab(folder, arguments, browser, port)


@app.command()
def workspace(folder: Annotated[Path, Argument(metavar="DIR")]) -> None:
    """Copy the chapters and exercises into a folder, or update them. Your edits are never overwritten."""
    from .workspace import prepare_workspace

    folder = folder.expanduser()
    changes = prepare_workspace(folder)
    print(f"Your workspace is {folder.resolve()}\n{changes}")


@app.command()
def check(
    notebook: Annotated[Path, Argument(metavar="NOTEBOOK", help="An assignment, saved with your answers.")],
    timeout: Annotated[float, Option(help="Seconds allowed for each cell.")] = 120,
) -> None:
    """Run an assignment's visible tests and print points and hints. Succeeds only if all pass."""
    from .check import check_notebook

    if not check_notebook(notebook.expanduser(), timeout):
        raise typer.Exit(1)


@app.command()
def book(
    output: Annotated[Path | None, Option(metavar="DIR", show_default="book/_build/html")] = None,
    solutions: Annotated[bool, Option("--solutions", help="Include the worked solutions.")] = False,
    chapter: Annotated[list[str] | None, Option(metavar="NN", help="Build only this chapter. Repeatable.")] = None,
    serve: Annotated[bool, Option("--serve", help="Then serve the site on this machine.")] = False,
    port: Annotated[int, Option(min=1, max=65535, help="The port for --serve.")] = 8000,
) -> None:
    """Build the course as a static web site."""
    from .book import build_book, serve_book

    site = build_book(output, solutions, chapter or ())
    print(f"The site is at {site / 'index.html'}")
    if serve:
        serve_book(site, port)


def main() -> None:
    run_plainly(lambda: app(prog_name="qlib"))
