#!/usr/bin/env python3
"""Sets the course up in .venv, once, and runs it.

    python run.py                 open the course in JupyterLab
    python run.py book            any other arguments go to the `qlib` command
    python run.py test [--all]    run the tests; further arguments go to pytest

This file uses the standard library only, and syntax that Python 2.7 can parse, so that an old Python gets a message.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys

OLDEST_PYTHON = (3, 11)
ROOT = os.path.dirname(os.path.realpath(__file__))
VENV = os.path.join(ROOT, ".venv")
STATE = "qlib-setup.json"
LOCK = "qlib-setup.lock"
LINTERS = (
    ["ruff", "check", "."],
    ["ruff", "format", "--check", "."],
    ["mypy"],
    ["lint-imports"],
)


def program(name):
    """The path of a program in the environment."""
    if sys.platform == "win32":
        return os.path.join(VENV, "Scripts", name + ".exe")
    return os.path.join(VENV, "bin", name)


def say(message):
    sys.stderr.write(message + "\n")
    sys.stderr.flush()


def succeeds(command, **options):
    try:
        return subprocess.call(command, cwd=ROOT, **options) == 0
    except OSError:
        return False


def python_runs(code):
    return succeeds([program("python"), "-I", "-c", code], stderr=subprocess.DEVNULL)


def requirements_digest():
    digest = hashlib.sha256()
    for name in ("pyproject.toml", "constraints.txt"):
        with open(os.path.join(ROOT, name), "rb") as file:
            digest.update(file.read())
    return digest.hexdigest()


def read_state():
    """What the last set-up finished: empty if it was interrupted, None if there has been none."""
    try:
        with open(os.path.join(VENV, STATE)) as file:
            return dict(json.load(file))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError):
        return {}


def write_state(state):
    with open(os.path.join(VENV, STATE), "w") as file:
        json.dump(state, file)


def lock(file):
    """Make a second start wait for the first. The system frees the lock however this process ends."""
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except OSError:
            sys.exit("The course is being set up in another window. Try again when that has finished.")
    else:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("Waiting for the set-up that is running in another window...")
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:
            pass  # some network disks have no locks


def create_environment():
    say("Creating a private Python environment in " + VENV)
    for name in set(os.listdir(VENV)) - {STATE, LOCK}:
        path = os.path.join(VENV, name)
        if os.path.isdir(path) and not os.path.islink(path):
            shutil.rmtree(path)
        else:
            os.remove(path)
    # If .venv was active, sys.executable has just been deleted.
    if not succeeds([getattr(sys, "_base_executable", sys.executable), "-m", "venv", VENV]):
        sys.exit("Could not create the environment. On Debian or Ubuntu, first run: sudo apt install python3-venv")


def install(with_tests):
    say("Installing the course and its libraries (about 1 GB). This is done once, and can take a few minutes.")
    python = program("python")
    pip = [python, "-m", "pip", "install", "--disable-pip-version-check"]
    uv = [python, "-m", "uv", "pip", "install", "--python", python, "--compile-bytecode"]
    # Relative paths, because both installers split some paths at spaces.
    course = ["--constraint", "constraints.txt", "--editable", ".[test]" if with_tests else "."]
    if (python_runs("import uv") or succeeds(pip + ["--quiet", "uv"])) and succeeds(uv + course):
        return
    say("The fast installer, uv, did not succeed. Trying pip, which is slower.")
    if not succeeds(pip + course):
        sys.exit("The set-up failed: see above. Check the network connection and the free disk space, and try again.")


def set_up(with_tests):
    """Bring .venv up to date, unless it is."""
    os.makedirs(VENV, exist_ok=True)
    with open(os.path.join(VENV, LOCK), "a") as lock_file:
        lock(lock_file)
        state = read_state()
        if state is None:  # new, or made by someone else
            if set(os.listdir(VENV)) - {LOCK} and not os.path.exists(os.path.join(VENV, "pyvenv.cfg")):
                sys.exit(VENV + " is not a Python environment. Move it away, and try again.")
            state, is_sound = {}, python_runs("import sys, pip; assert sys.version_info >= " + repr(OLDEST_PYTHON))
        else:  # an environment does not survive an interrupted installation, a move or the loss of its Python
            is_installed = "import importlib.metadata as m; m.version('queueing-course')"
            is_sound = state.get("root") == ROOT and python_runs(is_installed)
        wanted = {"root": ROOT, "requirements": requirements_digest(), "tests": with_tests or bool(state.get("tests"))}
        if is_sound and state == wanted:
            return
        write_state({})
        if not is_sound:
            create_environment()
        install(wanted["tests"])
        write_state(wanted)
        say("The set-up is complete.")


def run_tests(arguments):
    """Run every step even if one fails, and return the exit status."""
    environment = dict(os.environ, OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    environment["PATH"] = os.path.dirname(program("python")) + os.pathsep + os.environ.get("PATH", os.defpath)
    steps = list(LINTERS) if "--all" in arguments else []
    steps.append(["pytest", "--numprocesses=logical", "--maxprocesses=4", "--dist=loadgroup"] + arguments)
    failed = []
    for step in steps:
        say("$ " + " ".join(step))
        if not succeeds([program(step[0])] + step[1:], env=environment):
            failed.append(" ".join(step))
    if failed:
        say("Failed: " + "; ".join(failed))
    return 1 if failed else 0


def run_qlib(arguments):
    if not arguments or (arguments[0].startswith("-") and arguments[0] != "--version"):
        arguments = ["lab"] + arguments
    command = [program("python"), "-P", "-m", "qlib.course"] + arguments
    if sys.platform == "win32":  # there, exec would hand the console back at once
        return subprocess.call(command)
    os.execv(command[0], command)


def main(arguments):
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(
            "This course needs Python %d.%d or later, and this is Python %d.%d.\n"
            "Try `python3 run.py`, or install a newer Python from https://www.python.org/downloads/"
            % (OLDEST_PYTHON + tuple(sys.version_info[:2]))
        )
    if arguments[:1] in (["-h"], ["--help"]):
        say(__doc__.rsplit("\n\n", 1)[0] + "\n\n`python run.py lab --help` lists the options for JupyterLab.")
        return 0
    is_test = arguments[:1] == ["test"]
    try:
        set_up(is_test)
        return run_tests(arguments[1:]) if is_test else run_qlib(arguments)
    except KeyboardInterrupt:
        say("\nInterrupted. It is safe to run the same command again.")
        return 130
    except OSError as error:
        sys.exit("Error: " + str(error))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
