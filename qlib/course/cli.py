"""The `qlib` command. Each subcommand imports what it needs, so that the others start at once."""

import sys
from importlib.util import find_spec

import typer

app = typer.Typer(
    help="A course in queueing theory that you can read, run, move and be marked on.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.callback()
def _options() -> None:
    pass


if find_spec("qlib.course.classroom") and find_spec("qlib.course.classroom.commands"):
    from importlib import import_module

    app.add_typer(import_module("qlib.course.classroom.commands").app, name="course")


def main() -> None:
    """Run the command. A problem that the user can mend is a plain message, not a traceback."""
    try:
        app(prog_name="qlib")
    except (ValueError, RuntimeError, OSError) as error:
        sys.exit(f"Error: {error}")
