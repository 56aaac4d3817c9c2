"""The decisions of run.py, with the installers replaced. test_install.py runs the real ones."""

import ast
import importlib.util
import os
import re
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.course.support import ROOT


@pytest.fixture
def script(tmp_path):
    for name in ("run.py", "pyproject.toml", "constraints.txt"):
        (tmp_path / name).write_bytes((ROOT / name).read_bytes())
    spec = importlib.util.spec_from_file_location("run", tmp_path / "run.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def set_up(script):
    """Runs the set-up, and returns the steps that it took."""
    steps = []

    def succeeds(command, **_):
        if "venv" in command:
            steps.append("create")
            Path(script.VENV, "pyvenv.cfg").touch()
        elif "--editable" in command:
            steps.append(f"{command[2]} {command[-1]}")
        return "-c" not in command or Path(script.VENV, "pyvenv.cfg").exists()

    def run(with_tests=False):
        steps.clear()
        script.set_up(with_tests)
        return steps

    script.succeeds = succeeds
    return run


def test_a_second_start_skips_and_only_a_change_reinstalls(set_up, tmp_path):
    assert set_up() == ["create", "uv ."]
    assert set_up() == []
    assert set_up(with_tests=True) == ["uv .[test]"]
    assert set_up() == []
    (tmp_path / "constraints.txt").write_text("numpy==3")
    assert set_up() == ["uv .[test]"]


def test_an_interrupted_set_up_starts_afresh(script, set_up, monkeypatch):
    def interrupt(with_tests):
        Path(script.VENV, "half-installed").touch()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(script, "install", interrupt)
        assert script.main([]) == 130
    assert set_up() == ["create", "uv ."]
    assert not Path(script.VENV, "half-installed").exists()


def test_a_moved_checkout_gets_a_new_environment(script, set_up):
    set_up()
    script.write_state(script.read_state() | {"root": "elsewhere"})
    assert set_up() == ["create", "uv ."]


def test_pip_takes_over_from_uv_and_a_failure_is_not_recorded_as_success(script, set_up):
    working = script.succeeds
    script.succeeds = lambda command, **_: working(command) and "--editable" not in command
    with pytest.raises(SystemExit, match="set-up failed"):
        set_up()
    script.succeeds = lambda command, **_: working(command) and "uv" not in command
    assert set_up() == ["create", "uv .", "pip ."]


def test_a_venv_folder_that_is_something_else_is_not_emptied(set_up, tmp_path):
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv/notes.txt").touch()
    with pytest.raises(SystemExit, match="not a Python environment"):
        set_up()
    assert (tmp_path / ".venv/notes.txt").exists()


def test_windows_has_its_own_layout(script, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert script.program("python") == os.path.join(script.VENV, "Scripts", "python.exe")


def test_all_adds_the_linters_and_any_failure_fails(script):
    ran = []
    script.succeeds = lambda command, **_: ran.append(Path(command[0]).stem) or ran[-1] != "mypy"
    assert script.run_tests([]) == 0
    assert script.run_tests(["--all"]) == 1
    assert ran == ["pytest", "ruff", "ruff", "mypy", "lint-imports", "pytest"]


def test_an_old_python_gets_a_plain_message(script, monkeypatch):
    tree = ast.parse((ROOT / "run.py").read_text(), feature_version=(3, 6))
    too_new_for_python_2 = (ast.JoinedStr, ast.AnnAssign, ast.Starred, ast.Nonlocal)
    for node in ast.walk(tree):
        assert not isinstance(node, too_new_for_python_2)
        assert not any(getattr(node, field, None) for field in ("annotation", "returns", "cause", "kwonlyargs"))
    monkeypatch.setattr(sys, "version_info", (3, 10, 0))
    with pytest.raises(SystemExit, match=r"needs Python 3\.11 or later, and this is Python 3\.10"):
        script.main([])


def test_the_constraints_pin_every_requirement_and_name_no_host():
    text = (ROOT / "constraints.txt").read_text()
    assert "://" not in text
    pins = dict(re.findall(r"^([\w.-]+)==(\S+)", text, re.MULTILINE))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for wanted in map(Requirement, project["dependencies"] + project["optional-dependencies"]["test"]):
        pin = pins.get(canonicalize_name(wanted.name))
        assert pin and pin in wanted.specifier, f"{wanted}: run the command at the top of constraints.txt"
