"""Array types, and the glue that lets a function of 1-D arrays take scalars and any shape."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = Callable[[Array], Array]

_BLOCK_ENTRIES = 1 << 20


def shaped_like(values: Array, points: Array) -> Any:
    """Return flat ``values`` in the shape of ``points``: a built-in number if that is a scalar."""
    return values.reshape(points.shape) if points.ndim else values.item()


def read_only(values: Array) -> Array:
    """Return ``values``, locked so that a caller cannot change a cached result."""
    values.flags.writeable = False
    return values


def in_blocks(function: Function, points: Array, width: int) -> Array:
    """Apply ``function`` to slices of ``points``, so that its points-by-``width`` scratch arrays stay small."""
    step = max(1, _BLOCK_ENTRIES // max(width, 1))
    if len(points) <= step:
        return function(points)
    return np.concatenate([function(points[start : start + step]) for start in range(0, len(points), step)])
