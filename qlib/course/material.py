"""Where the course's notebooks are, and how one is read."""

import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nbformat import NotebookNode

_PACKAGE = Path(__file__).resolve().parent.parent
_MEGABYTE = 2**20
_SIZE_LIMIT = 100 * _MEGABYTE


def material_folder() -> Path:
    """The folder that holds notebooks/ and exercises/: inside an installed package, or else the checkout."""
    packaged = _PACKAGE / "_course"
    return packaged if packaged.is_dir() else _PACKAGE.parent


def read_notebook(path: Path) -> "NotebookNode":
    """Read a notebook, however an editor encoded it, or say why that cannot be done."""
    import nbformat  # slow to load, and `qlib lab` does without it

    if not path.is_file():
        raise ValueError(f"{path} is a folder, not a notebook." if path.is_dir() else f"There is no file {path}.")
    if path.stat().st_size > _SIZE_LIMIT:
        raise ValueError(f"{path} is over {_SIZE_LIMIT // _MEGABYTE} MB. Clear its outputs in JupyterLab and save it.")
    try:
        content = json.loads(path.read_bytes())  # json recognises byte-order marks and UTF-16
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is not a notebook, or was not saved as UTF-8 ({error}).") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a notebook, or is damaged ({error}).") from None
    try:
        with warnings.catch_warnings(action="ignore"):  # missing and repeated cell ids are mended
            notebook = nbformat.convert(nbformat.reader.reads(json.dumps(content)), 4)
            nbformat.validate(notebook, relax_add_props=True)
    except Exception as error:  # nbformat raises whatever the first missing piece happens to cause
        reason = str(getattr(error, "message", error))[:200] or "nbformat cannot read it"
        raise ValueError(f"{path} is JSON, but not a valid notebook ({reason}).") from None
    return notebook
