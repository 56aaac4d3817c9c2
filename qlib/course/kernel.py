"""Runs code cells in a Jupyter kernel, and carries on after one that hangs or kills it."""

import queue
import subprocess
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

from ..checks.checker.result import Result, results_in


@dataclass
class CellOutcome:
    """The checks that a cell reported, and why it failed if it did."""

    results: list[Result] = field(default_factory=list)
    error: str = ""


class _KernelLost(Exception):
    pass


class Kernel:
    """A kernel of this Python, whatever kernels are installed. Close it after use."""

    def __init__(self, folder: Path, timeout: float) -> None:
        self._folder, self._timeout = folder, timeout
        self._history: list[str] = []
        self._manager: Any = None
        self._client: Any = None

    def run(self, code: str, remember: bool = True) -> CellOutcome:
        """Run a cell. If a later cell loses the kernel, the remembered ones are run again in a new one."""
        try:
            if self._manager is None:
                self._start()
            outcome = self._execute(code)
        except _KernelLost as reason:
            self.close()
            return CellOutcome(error=str(reason))
        if remember:
            self._history.append(code)
        return outcome

    def close(self) -> None:
        if self._client is not None:
            self._client.stop_channels()
        if self._manager is not None and self._manager.has_kernel:
            self._manager.shutdown_kernel(now=True)
        self._manager = self._client = None

    def _start(self) -> None:
        self._manager = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        self._manager.start_kernel(
            cwd=str(self._folder),
            extra_arguments=["--HistoryManager.enabled=False"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self._client = self._manager.client()
        self._client.start_channels()
        self._client.wait_for_ready(timeout=120)
        for code in self._history:
            self._execute(code)

    def _execute(self, code: str) -> CellOutcome:
        request = self._client.execute(code, allow_stdin=False, stop_on_error=False)
        deadline = time.monotonic() + self._timeout
        outcome = CellOutcome()
        while time.monotonic() < deadline:
            try:
                message = self._client.get_iopub_msg(timeout=0.2)
            except queue.Empty:
                if not self._manager.is_alive():
                    raise _KernelLost("Python itself stopped. Did the code exit, or run out of memory?") from None
                continue
            content = message["content"]
            if message["parent_header"].get("msg_id") != request:
                continue
            if content.get("execution_state") == "idle":
                return outcome
            if message["msg_type"] == "error":
                outcome.error = f"{content['ename']}: {content['evalue']}"[:500].removesuffix(": ")
            outcome.results += results_in({"outputs": [content]})
        raise _KernelLost(f"Stopped after {self._timeout:g} seconds. Look for a loop that never ends.")
