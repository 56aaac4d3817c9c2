"""Runs the book's notebooks, and keeps their outputs until their code or the library changes."""

import hashlib
import json
import os
import re
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

from qlib.widgets.environment import MODE_VARIABLE

from .material import read_notebook

_LIBRARY = Path(__file__).resolve().parent.parent
_CELL_SECONDS = 600
_MAX_KERNELS = 4


def execute_pages(stage: Path, pages: list[Path], cache: Path) -> None:
    """Fill in the outputs of the staged notebooks."""
    cache.mkdir(parents=True, exist_ok=True)
    library = _library_digest()
    pool = ThreadPoolExecutor(min(_MAX_KERNELS, os.cpu_count() or 1))
    try:
        list(pool.map(lambda page: _fill(stage, page, cache, library), pages))
    finally:
        pool.shutdown(cancel_futures=True)


def _library_digest() -> str:
    digest = hashlib.sha256(repr([version(name) for name in ("numpy", "scipy", "matplotlib", "plotly")]).encode())
    for path in sorted(_LIBRARY.rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.relative_to(_LIBRARY).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def _fill(stage: Path, page: Path, cache: Path, library: str) -> None:
    notebook = read_notebook(stage / page)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    key = hashlib.sha256(repr([library, [(cell.source, cell.metadata.get("tags")) for cell in cells]]).encode())
    entry = cache / f"{'-'.join(page.with_suffix('').parts)}.json"
    try:
        outputs = json.loads(entry.read_bytes())[key.hexdigest()]
    except (OSError, ValueError, KeyError):
        started = time.perf_counter()
        if cells:
            _execute(notebook, page)
        print(f"Ran {page.as_posix()} in {time.perf_counter() - started:.0f} s", flush=True)
        outputs = [cell.outputs for cell in cells]
        # Written aside and then moved, since another build may be reading the entry.
        with tempfile.NamedTemporaryFile("w", dir=cache, delete=False) as aside:
            json.dump({key.hexdigest(): outputs}, aside)
        os.replace(aside.name, entry)
    for cell, shown in zip(cells, outputs, strict=True):
        cell.outputs = nbformat.from_dict(shown)
    nbformat.write(notebook, stage / page)


def _execute(notebook: NotebookNode, page: Path) -> None:
    # With no folders to search, the kernel is this Python, whatever else is installed under the name python3.
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, km=manager, timeout=_CELL_SECONDS, record_timing=False, startup_timeout=180)
    environment = {**os.environ, MODE_VARIABLE: "static"}
    environment.pop("MPLBACKEND", None)  # any backend but the kernel's own would leave the figures out
    with tempfile.TemporaryDirectory() as folder:
        try:
            client.execute(cwd=folder, env=environment, stderr=subprocess.DEVNULL, cleanup_kc=True)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            report = re.sub(r"\x1b\[[\d;]*m", "", str(error))
            raise RuntimeError(f"{page.as_posix()} did not run.\n{report}") from None
    # A warning would be published, with a path of the machine that built the page.
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr" and "font cache" not in output.text:
                raise RuntimeError(f"{page.as_posix()} gave a warning.\n{output.text}")
