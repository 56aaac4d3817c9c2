"""A line that says why the user is waiting, and vanishes afterwards. It is silent unless somebody is watching."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

QUIET_SECONDS = 2.0
_REDRAW_SECONDS = 0.25
_BAR = 30
COMPILING = "Compiling the simulator. This takes some seconds, and only the first time."


class Notice:
    """One line in a notebook or a terminal, which can be rewritten and removed."""

    def __init__(self) -> None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        self._in_notebook = hasattr(shell, "kernel")
        watched = self._in_notebook or (sys.stderr is not None and sys.stderr.isatty())
        in_book = os.environ.get("QLIB_WIDGETS", "live") not in ("", "live")
        self._silent = in_book or not watched or threading.current_thread() is not threading.main_thread()
        self._handle: Any = None
        self._text = ""
        self._next_redraw = time.monotonic() + QUIET_SECONDS

    def show(self, text: str) -> None:
        if self._silent or text == self._text:
            return
        shown, self._text = self._text, text
        if not self._in_notebook:
            print(f"\r{text.ljust(len(shown))}\r", end="", file=sys.stderr, flush=True)
        elif self._handle is None:
            from IPython.display import display

            self._handle = display({"text/plain": text}, raw=True, display_id=True)
        else:
            self._handle.update({"text/plain": text}, raw=True)

    def postpone(self) -> None:
        """Start the quiet time afresh."""
        self._next_redraw = time.monotonic() + QUIET_SECONDS

    def progress(self, share: float) -> None:
        """Show a bar, once the work has proved long."""
        if time.monotonic() >= self._next_redraw:
            self._next_redraw = time.monotonic() + _REDRAW_SECONDS
            filled = int(_BAR * min(share, 1))
            self.show(f"Simulating {'#' * filled}{'.' * (_BAR - filled)} {min(share, 1):4.0%}")


@contextmanager
def waiting() -> Iterator[Notice]:
    """Give a notice that also speaks up if numba has to compile, and is removed however the block ends."""
    from numba.core import event

    notice = Notice()

    class Compiling(event.Listener):
        def on_start(self, _: Any) -> None:
            notice.show(COMPILING)

        def on_end(self, _: Any) -> None:
            notice.postpone()

    try:
        with event.install_listener("numba:compile", Compiling()):
            yield notice
    finally:
        notice.show("")
