"""How long `from qlib import MM1` takes, as a ratio to importing scipy.linalg and scipy.special."""

import statistics
import subprocess
import sys

OURS = "from qlib import MM1"
PEER = "import scipy.linalg, scipy.special"
TARGET = 1.5
ROUNDS = 15


def processor_time(statement):
    """In a new interpreter, leaving out its own start."""
    code = f"import time; start = time.thread_time(); {statement}; print(time.thread_time() - start)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def main():
    rounds = [(processor_time(OURS), processor_time(PEER)) for _ in range(ROUNDS + 1)][1:]  # the first warms caches
    ours, peer = map(statistics.median, zip(*rounds, strict=True))
    print(f"{OURS}: {ours:.3f} s\n{PEER}: {peer:.3f} s\nratio {ours / peer:.2f} (target: at most {TARGET})")
    return ours / peer <= TARGET


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
