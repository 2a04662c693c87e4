"""Explicit SIMD for compiled code: a value that holds one number for each of WIDTH walkers.

LLVM vectorises no loop that looks up rows of a table or drops walkers from a list, and leaves a slow scalar tail
on the others. Lanes are its generic vectors, so they run on any processor, with the same bits.

Operators, `abs`, `min`, `max`, `np.floor`, `math.sqrt` and `math.copysign` act lane by lane, and a plain number
stands for itself in every lane. The functions of `arithmetic` take plain numbers too, so one formula serves both.
"""

from mcpde.lanes.arithmetic import bits_of, from_bits, fused_multiply_add, to_float, to_int32, where
from mcpde.lanes.kind import WIDTH, Lanes, Numbers
from mcpde.lanes.memory import ROW, append, count_of, first_lanes, gather, gather_rows, load, prefetch_row, store

__all__ = [
    "ROW",
    "WIDTH",
    "Lanes",
    "Numbers",
    "append",
    "bits_of",
    "count_of",
    "first_lanes",
    "from_bits",
    "fused_multiply_add",
    "gather",
    "gather_rows",
    "load",
    "prefetch_row",
    "store",
    "to_float",
    "to_int32",
    "where",
]
