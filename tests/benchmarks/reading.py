"""Time read_log against pandas.read_csv with dates: python -m tests.benchmarks.reading [ROWS ...]"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from qlib import read_log


def seconds(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def main():
    rng = np.random.default_rng(0)
    for rows in map(int, sys.argv[1:] or ["1000000", "10000000"]):
        stamps = np.datetime64("2025-01-01", "ms") + np.cumsum(rng.integers(0, 400, rows))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "log.csv")
            pd.DataFrame({"arrival": stamps.astype(str), "seconds": rng.integers(1, 9000, rows) / 100}).to_csv(
                path, index=False
            )
            peer, ours = seconds(pd.read_csv, path, parse_dates=["arrival"]), seconds(read_log, path, service="seconds")
        print(
            f"{rows:,} rows: read_csv {peer:.2f} s, read_log {ours:.2f} s, ratio {ours / peer:.2f} (target: at most 3)"
        )


if __name__ == "__main__":
    main()
