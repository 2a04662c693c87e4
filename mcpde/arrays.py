"""Names for array types, and arrays for lanes to load."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]

CACHE_LINE = 64  # bytes


def aligned_zeros(*shape: int, dtype: Any = float) -> Any:
    """They start on a line of the cache."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)


def aligned(values: Any) -> Any:
    """A copy that starts on a line of the cache."""
    copy = aligned_zeros(*values.shape, dtype=values.dtype)
    copy[...] = values
    return copy
