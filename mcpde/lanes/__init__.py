"""Explicit SIMD for compiled code: a value that holds one number for each of WIDTH walkers.

LLVM vectorises no loop that looks up rows of a table or drops walkers from a list, and leaves a slow scalar tail
on the others. Lanes are its generic vectors, so they run on any processor, with the same bits.

Operators, `abs`, `min`, `max`, `np.floor`, `math.sqrt` and `math.copysign` act lane by lane, and a plain number
stands for itself in every lane. The functions of `arithmetic` take plain numbers too, so one formula serves both.
"""

import importlib
from typing import Any

from mcpde.lanes.sizes import ROW, WIDTH, Lanes, Numbers


class _Operation:
    """Stands for a function of `arithmetic` or `memory` until code is compiled, since those modules import Numba."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self.__name__ = f"{__name__}.{module}", name

    @property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        operation = getattr(importlib.import_module(self._module), self.__name__)
        return cpu_target.typing_context.resolve_value_type(operation)

    def __call__(self, *_: Any) -> Any:
        raise NotImplementedError(f"{self.__name__} runs only in compiled code")


bits_of = _Operation("arithmetic", "bits_of")
from_bits = _Operation("arithmetic", "from_bits")
fused_multiply_add = _Operation("arithmetic", "fused_multiply_add")
to_float = _Operation("arithmetic", "to_float")
to_int32 = _Operation("arithmetic", "to_int32")
where = _Operation("arithmetic", "where")
append = _Operation("memory", "append")
count_of = _Operation("memory", "count_of")
first_lanes = _Operation("memory", "first_lanes")
flags_of = _Operation("memory", "flags_of")
gather = _Operation("memory", "gather")
gather_rows = _Operation("memory", "gather_rows")
lane_of = _Operation("memory", "lane_of")
least_of = _Operation("memory", "least_of")
lowest_flag = _Operation("memory", "lowest_flag")
load = _Operation("memory", "load")
prefetch_row = _Operation("memory", "prefetch_row")
store = _Operation("memory", "store")

__all__ = [
    "ROW",
    "WIDTH",
    "Lanes",
    "Numbers",
    "append",
    "bits_of",
    "count_of",
    "first_lanes",
    "flags_of",
    "from_bits",
    "fused_multiply_add",
    "gather",
    "gather_rows",
    "lane_of",
    "least_of",
    "load",
    "lowest_flag",
    "prefetch_row",
    "store",
    "to_float",
    "to_int32",
    "where",
]
