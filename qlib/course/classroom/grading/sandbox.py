"""The bubblewrap command that confines a student's kernel, and the limits that the kernel works under."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import qlib

from ..folder import SETTINGS_FILE, CourseError

PACKAGE = Path(qlib.__file__).resolve().parent
PACKAGE_FOLDERS = ("site-packages", "dist-packages")
SYSTEM = ("/usr", "/bin", "/lib", "/lib64", "/etc/alternatives", "/etc/fonts", "/etc/ld.so.cache", "/etc/localtime")
SINGLE_THREADED = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
WITHOUT_SANDBOX = "To grade without it, giving students' code your own rights, files and network, add --no-sandbox."


@dataclass(frozen=True)
class Limits:
    """What one submission may use. Seconds count time spent computing or asleep, not waiting for a busy processor."""

    seconds_per_cell: float = 60
    seconds_per_submission: float = 900
    memory_megabytes: float = 2048
    processes: float = 64
    disk_megabytes: float = 100
    output_characters_per_cell: float = 20_000

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Limits:
        known = [field.name for field in fields(cls)]
        for name, value in settings.get("limits", {}).items():
            if name not in known or not isinstance(value, int | float) or not 0 < value < 1e9:
                raise CourseError(
                    f"{SETTINGS_FILE} has the limit {name} = {value!r}. A limit is a positive number, "
                    f"and is called one of {', '.join(known)}."
                )
        return cls(**settings.get("limits", {}))


@dataclass(frozen=True)
class Sandbox:
    """How to start a confined Python. With `changes_user`, it starts as root and must give that up by itself."""

    arguments: tuple[str, ...]
    changes_user: bool

    @classmethod
    def prepare(cls, limits: Limits, private: Iterable[Path]) -> Sandbox:
        """A sandbox that is seen to work here and hides the `private` folders, or an error that says why not."""
        if sys.platform != "linux":
            raise CourseError(f"The sandbox, bubblewrap, exists only on Linux. {WITHOUT_SANDBOX}")
        if (program := shutil.which("bwrap")) is None:
            raise CourseError(
                "The sandbox needs bubblewrap, and `bwrap` is not on the PATH. "
                f"On Debian or Ubuntu: sudo apt install bubblewrap. {WITHOUT_SANDBOX}"
            )
        common = (program, "--die-with-parent", "--new-session", "--cap-drop", "ALL", *_mounts(limits, private))
        candidates = [cls((*common, "--unshare-all", "--unshare-user", "--disable-userns"), changes_user=False)]
        if os.geteuid() == 0:  # Linux exempts root from the limit on processes, even in a user namespace
            namespaces = ("--unshare-ipc", "--unshare-pid", "--unshare-net", "--unshare-uts", "--unshare-cgroup-try")
            rights = ("--cap-add", "CAP_SETUID", "--cap-add", "CAP_SETGID")
            candidates.insert(0, cls((*common, *namespaces, *rights), changes_user=True))
        for sandbox in candidates:
            command, environment = kernel_command(sandbox, limits, "/tmp")
            trial = subprocess.run(command, env=environment, input="", capture_output=True, text=True, check=False)
            if trial.returncode == 0:
                return sandbox
        raise CourseError(
            f"The sandbox cannot start: {(trial.stderr.strip() or 'bwrap failed').splitlines()[-1]}\nIt needs "
            "bubblewrap 0.8 or later and the right to make namespaces, which containers and AppArmor often withhold. "
            + WITHOUT_SANDBOX
        )


def kernel_command(sandbox: Sandbox | None, limits: Limits, home: str) -> tuple[list[str], dict[str, str]]:
    """The command and the environment of a kernel that keeps its files in `home`."""
    environment = {
        **SINGLE_THREADED,
        **dict.fromkeys(("HOME", "USERPROFILE", "TMPDIR", "TEMP"), home),
        **{name: os.environ[name] for name in ("SYSTEMROOT", "LD_LIBRARY_PATH") if name in os.environ},
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.defpath]),
        "PYTHONPATH": os.pathsep.join(map(str, [*_package_folders(), *_package_parent()])),
        "PYTHONHASHSEED": "0",
        "PYTHONUTF8": "1",
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "PLOTLY_RENDERER": "plotly_mimetype",  # the default would wait for a browser
        "MPLCONFIGDIR": os.path.join(home, ".matplotlib"),
        "NUMBA_CACHE_DIR": os.path.join(home, ".numba"),  # the package itself is read-only
        "NBGRADER_EXECUTION": "autograde",
    }
    # Linux counts processes by user, so kernels that run side by side get different users, from an unassigned range.
    user = 60_000 + os.getpid() % 4_000 if sandbox and sandbox.changes_user else 0
    processes = limits.processes if sandbox else 0  # unconfined, the count would include all the instructor's own
    numbers = (user, limits.memory_megabytes, processes, limits.disk_megabytes, limits.output_characters_per_cell)
    python = [sys.executable, "-P", "-m", f"{__package__}.inside", *(str(int(number)) for number in numbers)]
    return [*(sandbox.arguments if sandbox else ()), *python], environment


def _package_folders() -> list[Path]:
    """Where packages are installed, which need not all be under the environment: `pip install --user`."""
    return [Path(folder) for folder in sys.path if Path(folder).name in PACKAGE_FOLDERS]


def _package_parent() -> list[Path]:
    """Where to find qlib when it is not installed among the other packages. The sandbox sees only qlib there."""
    return [] if PACKAGE.parent.name in PACKAGE_FOLDERS else [PACKAGE.parent]


def _mounts(limits: Limits, private: Iterable[Path]) -> list[str]:
    python = {Path(sys.prefix), Path(sys.base_prefix), Path(sys.executable).resolve().parent, *_package_folders()}
    if (link := Path(sys.executable)).is_symlink():  # it may lead through an alias of the base installation
        python.add((link.parent / link.readlink()).parent.parent)
    python = {Path(os.path.normpath(folder)) for folder in python} - {Path("/"), *map(Path, SYSTEM)}
    visible = [*map(Path, SYSTEM), *sorted(python), PACKAGE]
    # A course or a checkout may lie inside a visible folder (/usr/src, say), and the environment inside either.
    mounts: list[tuple[Path, Path | None]] = [(folder, folder) for folder in visible if folder.exists()]
    for secret in [*private, *_package_parent()]:
        for folder in visible:
            if secret.resolve() == folder.resolve():
                raise CourseError(f"The sandbox needs {folder} and must also hide it. Keep Python in another folder.")
            if secret.resolve().is_relative_to(folder.resolve()):
                mounts.append((folder / secret.resolve().relative_to(folder.resolve()), None))

    size = str(int(limits.disk_megabytes * 2**20))
    arguments = ["--proc", "/proc", "--dev", "/dev"]
    for scratch in ("/tmp", "/dev/shm"):
        arguments += ["--perms", "1777", "--size", size, "--tmpfs", scratch]
    for target, source in sorted(mounts, key=lambda mount: mount[0]):
        for parent in reversed(target.parents[:-1]):  # bwrap would make them closed to other users
            arguments += ["--dir", str(parent)]
        arguments += ["--ro-bind", str(source), str(target)] if source else ["--tmpfs", str(target)]
    for target in [*(target for target, source in mounts if source is None), Path("/dev"), Path("/")]:
        arguments += ["--remount-ro", str(target)]
    return [*arguments, "--chdir", "/tmp"]
