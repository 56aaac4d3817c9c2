"""Each way of getting the course, from the last commit, into a new environment."""

import os
import shutil
import signal
import subprocess
import sys
import tarfile
import time
import zipfile

import pytest

from tests.course.support import ROOT, run, running_lab, succeed

pytestmark = [pytest.mark.install, pytest.mark.xdist_group("install")]
ASSIGNMENT = "04_birth_death.ipynb"


@pytest.fixture
def clone(tmp_path):
    succeed("git", "clone", ROOT, tmp_path / "the course")
    yield tmp_path / "the course"
    shutil.rmtree(tmp_path)  # each environment is about 1 GB


def install(requirement, clone):
    """The `qlib` command of a new environment that holds only this requirement."""
    environment = clone.parent / "environment"
    succeed(sys.executable, "-m", "venv", environment)
    programs = environment / ("Scripts" if os.name == "nt" else "bin")
    python = programs / "python"
    pip = ["uv", "pip", "install", "--python", python] if shutil.which("uv") else [python, "-m", "pip", "install"]
    succeed(*pip, "--constraint", "constraints.txt", requirement, cwd=clone)
    return programs / "qlib"


def work_through(qlib, scratch, workspace):
    blank = run(*qlib, "check", workspace / "exercises" / ASSIGNMENT, cwd=scratch)
    assert blank.returncode == 1
    assert "not answered yet" in blank.stdout and "\n0 of " in blank.stdout
    shutil.copy(ROOT / "solutions" / ASSIGNMENT, workspace / "exercises")
    succeed(*qlib, "check", workspace / "exercises" / ASSIGNMENT, cwd=scratch)


def use_without_the_checkout(qlib, clone):
    scratch = clone.parent
    clone.rename(scratch / "gone")
    with running_lab([qlib, "lab", "work"], scratch, cwd=scratch) as (address, _):
        assert "notebooks/00_start.ipynb" in address
    work_through([qlib], scratch, scratch / "work")


def test_the_sdist_and_its_wheel_carry_the_course_and_no_solutions(clone):
    succeed(sys.executable, "-m", "build", cwd=clone)
    (sdist,), (wheel,) = clone.glob("dist/*.tar.gz"), clone.glob("dist/*.whl")
    with tarfile.open(sdist) as source, zipfile.ZipFile(wheel) as built:
        for names in (source.getnames(), built.namelist()):
            assert any(name.endswith(f"exercises/{ASSIGNMENT}") for name in names)
            assert not [name for name in names if "solutions/" in name or "_build/" in name]
    use_without_the_checkout(install(wheel, clone), clone)


def test_a_git_url_installs_the_course(clone):
    use_without_the_checkout(install(f"queueing-course @ git+{ROOT.as_uri()}", clone), clone)


@pytest.mark.skipif(os.name == "nt", reason="kills a process group")
def test_a_fresh_clone_recovers_from_a_killed_set_up_and_then_starts_at_once(clone, tmp_path):
    start = [sys.executable, clone / "run.py"]
    first = subprocess.Popen([*start, "--version"], start_new_session=True)
    while not list(clone.glob(".venv/lib/*/site-packages/numpy")):
        assert first.poll() is None
        time.sleep(0.05)
    os.killpg(first.pid, signal.SIGKILL)
    first.wait()

    assert "set-up is complete" in succeed(*start, "--version").stderr
    (tmp_path / "home").mkdir()
    with running_lab(start, tmp_path, cwd=clone, env=os.environ | {"HOME": str(tmp_path / "home")}) as (
        address,
        output,
    ):
        assert "notebooks/00_start.ipynb" in address
        assert "Installing" not in output
    work_through(start, tmp_path, tmp_path / "home/queueing-workspace")
    assert succeed("git", "status", "--porcelain", cwd=clone).stdout == ""
