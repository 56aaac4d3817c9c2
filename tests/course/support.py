"""What the tests of the course's notebooks and commands share."""

import os
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
QLIB = [sys.executable, "-m", "qlib.course"]

SAMPLE_ASSIGNMENT = """
# %%
from qlib import Exercise, Mistake, check

DOUBLE = Exercise(
    "double",
    draw=lambda rng: dict(x=rng.uniform(1, 2)),
    reference=lambda x: 2 * x,
    mistakes=[Mistake(lambda x: x * x, "That is the <b>square</b>.")],
)
SEVEN = Exercise("seven", reference=7)

# %% [markdown]
# ## Two questions

# %% answer="double"
def double(x):
    ### BEGIN SOLUTION
    return x + x
    ### END SOLUTION

# %% test="double" points=2
check(DOUBLE, double)

# %% [markdown] worked="double"
# Add it to itself.

# %% answer="seven"
seven = ...
### BEGIN SOLUTION
seven = 7
### END SOLUTION

# %% test="seven" points=1
check(SEVEN, seven)

# %% [markdown] written="why" points=3
# **Model answer.** Because.
#
# **Rubric.** Three points.
"""


def each_notebook(*folders, slow=False):
    """Runs a test on every notebook in these folders; `-k 04` then selects a chapter."""
    paths = [path for folder in folders for path in sorted((ROOT / folder).glob("*.ipynb"))]
    cases = []
    for path in paths:
        name = f"{path.parent.name}-{path.stem}"
        marks = [pytest.mark.book, pytest.mark.xdist_group(name)] if slow else []
        cases.append(pytest.param(path, id=name, marks=marks))
    return pytest.mark.parametrize("path", cases)


def run(*command, timeout=600, **options):
    return subprocess.run([*map(str, command)], capture_output=True, text=True, timeout=timeout, **options)


def succeed(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@contextmanager
def running_lab(command, scratch, **options):
    """Starts a command that ends in JupyterLab, and yields the address it prints and its output so far."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    jupyter = {f"JUPYTER_{kind}_DIR": str(scratch / "jupyter" / kind) for kind in ("CONFIG", "DATA", "RUNTIME")}
    log = scratch / f"lab-{port}.log"
    with log.open("w") as output:
        server = subprocess.Popen(
            [*map(str, command), "--no-browser", "--port", str(port)],
            stdout=output,
            stderr=output,
            env=options.pop("env", os.environ) | jupyter,
            **options,
        )
    try:
        deadline = time.monotonic() + 600
        while not (address := re.search(rf"http://127\.0\.0\.1:{port}/\S*token=\w+(?=\s)", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield address[0], log.read_text()
    finally:
        server.terminate()
        server.wait(60)
