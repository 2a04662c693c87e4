"""Names for array types, and arrays for lanes to load."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]

CACHE_LINE = 64  # bytes


def aligned(values: Any) -> Any:
    """A copy that starts on a line of the cache."""
    room = np.empty(values.nbytes + CACHE_LINE, np.uint8)
    copy = room[-room.ctypes.data % CACHE_LINE :][: values.nbytes].view(values.dtype).reshape(values.shape)
    copy[...] = values
    return copy
