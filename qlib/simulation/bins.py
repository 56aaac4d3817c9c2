"""The bins in which times are counted: 128 to each doubling, read off the leading bits of the number."""

import numpy as np

SHIFT = 52 - 7
BINS = 72 * 128
# Bin 0 holds exact zeros. The others run from 2**-32 to 2**40 of the run's unit, a typical service time.
FIRST_BIN = (1023 - 32) * 128


def edges(first: int, count: int) -> np.ndarray:
    """The ``count + 1`` edges of consecutive bins."""
    indices = np.arange(first, first + count + 1, dtype=np.int64)
    return np.where(indices > 1, ((indices + FIRST_BIN) << SHIFT).view(np.float64), 0.0)
