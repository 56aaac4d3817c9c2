"""Hold a kernel and everything it starts to the limits, from outside."""

from __future__ import annotations

import threading
import time
from contextlib import suppress

import psutil

from .sandbox import Limits

POLL_SECONDS = 0.2
LEAST_RATE = 0.02  # share of the clock that is always charged, so that every wait ends


class Watchdog(threading.Thread):
    """Charges for processor time and for sleep, but not for waiting to be scheduled: a busy machine costs no marks."""

    def __init__(self, process_id: int, limits: Limits) -> None:
        super().__init__(daemon=True)
        self.root = psutil.Process(process_id)
        self.limits = limits
        self.charged = 0.0
        self.deadline = float("inf")
        self.awaited = False  # whether the judge is waiting for a reply
        self.cause = ""  # why the kernel was killed
        self._used = 0.0
        self._finished = threading.Event()

    def run(self) -> None:
        before = time.monotonic()
        while not self._finished.wait(POLL_SECONDS):
            elapsed, before = time.monotonic() - before, time.monotonic()
            self._inspect(min(elapsed, 1.0))  # a longer gap means that the machine itself was suspended

    def _family(self) -> list[psutil.Process]:
        try:
            return [self.root, *self.root.children(recursive=True)]
        except psutil.Error:
            return []

    def _inspect(self, elapsed: float) -> None:
        family = self._family()
        used, memory, runnable = 0.0, 0, False
        for process in family:
            with suppress(psutil.Error), process.oneshot():
                used += sum(process.cpu_times()[:4])  # its own time, and that of its finished children
                memory += process.memory_info().rss
                runnable |= process.status() in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)
        waited = elapsed * (LEAST_RATE if runnable else 1) if self.awaited else 0
        self.charged += max(used - self._used, waited)
        self._used = used

        if memory > self.limits.memory_megabytes * 2**20:
            self.kill(f"The code used more than {self.limits.memory_megabytes:g} MB of memory.")
        elif len(family) > self.limits.processes + 2:  # two are bubblewrap's own
            self.kill(f"The code started more than {self.limits.processes:g} processes.")
        elif self.awaited and self.charged > self.deadline:
            self.kill("The code ran out of time. Look for a loop that never ends.")

    def kill(self, cause: str = "") -> None:
        self.cause = self.cause or cause
        self._finished.set()
        for process in self._family():
            with suppress(psutil.Error):
                process.kill()
