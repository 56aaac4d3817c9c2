"""How the loops are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# The loops allocate nothing, so reference counting is switched off: it would cost more than the events themselves.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_STEP_OPTIONS: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}


def _sources_digest() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]


# numba's cache watches only the file of the function called, but it is also keyed on the argument types. A record
# with this field therefore makes an edit to any file of this folder recompile the loop that receives it.
VERSION_FIELD = (f"sources_{_sources_digest()}", "i8")


def loop(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, keeping the result on disk if there is anywhere to keep it."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache folder can be written
        return numba.njit(nogil=True, **_OPTIONS)(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only loops call. Inlining saves passing a dozen arrays at each call."""
    return numba.njit(**_STEP_OPTIONS)(function)
