"""Time R for a dense QBD against two peers: python -m tests.benchmarks.qbd

First: pip install --no-deps most-queue line-solver
"""

import importlib
import importlib.util
import sys
import time
import types
import warnings
from pathlib import Path

import numpy as np

from qlib import QBD
from qlib.numerics.qbd import drift_ratio


def solver_module(name):
    """Import one module without running its packages' start-up code, which wants dependencies that it does not."""
    parts = name.split(".")
    root = Path(importlib.util.find_spec(parts[0]).origin).parents[1]
    for depth in range(1, len(parts)):
        package = sys.modules.setdefault(".".join(parts[:depth]), types.ModuleType(parts[depth - 1]))
        package.__path__ = [str(root.joinpath(*parts[:depth]))]
        vars(package).update(verbose=False, checkInput=False, checkPrecision=1e-12)  # BuTools' settings
    return importlib.import_module(name)


def blocks(phases, load):
    up, local, down = np.random.default_rng(0).random((3, phases, phases)) / phases
    for _ in range(12):
        up *= load / drift_ratio(up, local, down)
    return up, local - np.diag((up + local + down).sum(axis=1)), down


def main():
    warnings.simplefilter("ignore", PendingDeprecationWarning)  # BuTools uses numpy's matrix class
    most_queue = solver_module("most_queue.theory.matrix.qbd")
    butools = solver_module("line_solver.lib.thirdparty.butools.mam.qbd")
    solvers = {
        "qlib": lambda up, local, down: QBD(up=up, local=local, down=down).rate_matrix,
        "most-queue": lambda u, m, d: u @ np.linalg.inv(-m - u @ most_queue.logarithmic_reduction_g(u, m, d)),
        "BuTools": lambda up, local, down: butools.QBDFundamentalMatrices(*map(np.matrix, (down, local, up)), "R"),
    }
    for phases in (50, 200):
        for load in (0.8, 0.999):
            (up, local, down), best, residuals = blocks(phases, load), dict.fromkeys(solvers, np.inf), {}
            for _ in range(15):
                for name, solve in solvers.items():
                    start = time.process_time()
                    ratio = np.asarray(solve(up, local, down))
                    best[name] = min(best[name], time.process_time() - start)
                    residuals[name] = abs(up + ratio @ local + ratio @ ratio @ down).sum(axis=1).max()
            figures = ", ".join(f"{name} {1000 * best[name]:.2f} ms ({residuals[name]:.0e})" for name in solvers)
            speed = min(best["most-queue"], best["BuTools"]) / best["qlib"]
            print(f"{phases} phases, load {load}: {figures}; {speed:.2f} times the faster peer's speed")


if __name__ == "__main__":
    main()
