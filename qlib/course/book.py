"""Builds the static site, and serves it."""

import contextlib
import functools
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import nbformat

from .book_execution import execute_pages
from .book_pages import ASSIGNMENT_FOLDERS, read_page, stage_book
from .material import material_folder

# Lists what the last build wrote, so that the next one removes that and nothing else.
_MANIFEST = ".qlib-book"
_COMPLAINT = re.compile(r"\b(WARNING|ERROR|CRITICAL)\b")


def build_book(output: Path | None = None, solutions: bool = False, chapters: Sequence[str] = ()) -> Path:
    """Build the site into ``output`` and return that folder. Any warning fails the build, and leaves it as it was.

    ``solutions`` adds the worked solutions. ``chapters``, as numbers or names, makes a preview of only those.
    """
    source = material_folder()
    if not (source / "book" / "_config.yml").is_file():
        raise RuntimeError(
            "Building the book needs the course's book/ folder, which an installed package does not have. "
            "Clone the course's repository and run `python run.py book` there."
        )
    build = source / "book" / "_build"
    site = Path(output or build / ("preview" if chapters else "html")).expanduser().resolve()
    _check_destination(site)
    with tempfile.TemporaryDirectory(prefix="qlib-book-") as folder:
        stage = Path(folder).resolve()
        pages = stage_book(source, stage, solutions, chapters)
        notebooks = [page for page in pages if page.suffix == ".ipynb"]
        execute_pages(stage, [page for page in notebooks if page.parts[0] not in ASSIGNMENT_FOLDERS], build / "cache")
        built = _run_jupyter_book(stage)
        for page in notebooks:  # a reader downloads the notebook, not the book's rendering of it
            nbformat.write(read_page(source, page), built / "_sources" / page)
        _publish(built, site)
    return site


def serve_book(site: Path, port: int = 8000) -> None:
    """Serve a built site to this machine alone, until interrupted."""
    if not (site / "index.html").is_file():
        raise ValueError(f"There is no built book in {site}. Run `qlib book` first.")
    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), functools.partial(_QuietHandler, directory=str(site)))
    except (OSError, OverflowError) as error:
        raise RuntimeError(f"Cannot serve on port {port} ({error}). Choose another port.") from None
    print(f"The book is at http://127.0.0.1:{server.server_port}/ (Ctrl+C to stop)", flush=True)
    with server, contextlib.suppress(KeyboardInterrupt):
        server.serve_forever()


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        pass


def _check_destination(site: Path) -> None:
    existing = next(folder for folder in (site, *site.parents) if folder.exists())
    if not existing.is_dir():
        raise ValueError(f"{existing} is a file, and the book needs a folder.")
    if not os.access(existing, os.W_OK):
        raise ValueError(f"You may not write in {existing}. Choose another folder for the book.")
    if existing == site and not (site / _MANIFEST).is_file():
        visible = sorted(path.name for path in site.iterdir() if not path.name.startswith("."))
        if visible:
            raise ValueError(
                f"{site} holds files that are not a build of the book, such as {visible[0]}. "
                "Choose a new or empty folder."
            )


def _run_jupyter_book(stage: Path) -> Path:
    print("Writing the pages", flush=True)
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build", str(stage)]
    result = subprocess.run(
        [*command, "--warningiserror", "--nitpick", "--keep-going", "--quiet"],
        cwd=stage,
        env={**os.environ, "NO_COLOR": "1", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if result.returncode:
        lines = re.sub(r"\x1b\[[\d;]*m", "", result.stderr).replace(f"{stage}{os.sep}", "").splitlines()
        report = "\n".join([line for line in lines if _COMPLAINT.search(line)] or lines[-30:])
        report = re.sub(r"\.ipynb:(\d+)(\d{4}):", lambda at: f".ipynb, cell {at[1]}:", report)
        raise RuntimeError(f"The book was not built:\n{report}")
    return stage / "_build" / "html"


def _publish(built: Path, site: Path) -> None:
    """Replace the last build's files, keeping whatever else is there, such as .git or CNAME."""
    (built / ".nojekyll").touch()  # or GitHub Pages would leave out _static
    manifest = site / _MANIFEST
    names = sorted(path.relative_to(built).as_posix() for path in built.rglob("*") if path.is_file())
    previous = manifest.read_text(encoding="utf-8").splitlines() if manifest.is_file() else []
    for name in set(previous) - set(names):
        path = site / name
        if path.resolve().is_relative_to(site) and path.is_file():
            path.unlink()
            with contextlib.suppress(OSError):  # the folder is not empty yet
                path.parent.rmdir()
    site.mkdir(parents=True, exist_ok=True)
    manifest.write_text("\n".join(names), encoding="utf-8")  # first, so that an interrupted copy can be replaced
    shutil.copytree(built, site, dirs_exist_ok=True)
