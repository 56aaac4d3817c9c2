"""A real JupyterLab, started through `qlib lab`, and the steps that a student takes in it."""

import contextlib
import os
import secrets
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Lab:
    workspace: Path
    port: int
    token: str

    def open(self, page, notebook):
        """Open a notebook of the workspace, alone in its window, and wait for its kernel."""
        window = secrets.token_hex(4)
        page.goto(f"http://127.0.0.1:{self.port}/lab/workspaces/{window}/tree/{notebook}?token={self.token}")
        page.locator("#jp-main-statusbar").get_by_text("| Idle").wait_for()


@contextlib.contextmanager
def running_lab(folder):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        lab = Lab(folder / "workspace", probe.getsockname()[1], secrets.token_hex(16))
    own = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = {**os.environ, "JUPYTER_TOKEN": lab.token, **{name: str(folder / name.lower()) for name in own}}
    for name in ("QLIB_WIDGETS", "MPLBACKEND"):
        environment.pop(name, None)
    command = [sys.executable, "-c", "from qlib.course.cli import main; main()", "lab", str(lab.workspace)]
    log = folder / "lab.log"
    with log.open("w") as output:
        server = subprocess.Popen(
            [*command, "--no-browser", "--port", str(lab.port)],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        deadline = time.monotonic() + 120
        while not _listening(lab.port):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        yield lab
    finally:
        server.terminate()
        server.wait(60)


def _listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def run_all(page):
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu [data-command='runmenu:run-all']").click()
    page.wait_for_function(
        """() => {
            const prompts = [...document.querySelectorAll('.jp-CodeCell .jp-InputPrompt')].map(e => e.textContent);
            return prompts.some(text => /\\d/.test(text)) && !prompts.some(text => text.includes('*'));
        }""",
        timeout=120_000,
    )


def run_cell(cell, code=None):
    """Run a cell, after typing new code into it if given, and return its output area."""
    editor = cell.locator(".cm-content")
    cell.scroll_into_view_if_needed()
    editor.click()
    if code is not None:
        editor.press("ControlOrMeta+a")
        cell.page.keyboard.insert_text(code)
    prompt = cell.locator(".jp-InputPrompt")
    before = prompt.text_content()
    editor.press("ControlOrMeta+Enter")
    finished = "([prompt, before]) => prompt.textContent !== before && /\\d/.test(prompt.textContent)"
    cell.page.wait_for_function(finished, arg=[prompt.element_handle(), before])
    return cell.locator(".jp-OutputArea")
