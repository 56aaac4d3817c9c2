"""How the library speaks of doubtful data."""

import numpy as np

from ..numerics.arrays import Array


class DataWarning(UserWarning):
    """Rows were left out, or the data are too few or too coarse for what was asked."""


def resolution(values: Array) -> float:
    """Return the unit to which the values seem to have been rounded, or 0."""
    for unit in (86_400, 3600, 900, 300, 60, 10, 5, 1, 0.1, 0.01, 0.001):
        if all(abs(part / unit - np.round(part / unit)).max() < 1e-5 for part in (values[:50], values)):
            return float(unit) if values.max() > unit / 2 else 0.0
    return 0.0
