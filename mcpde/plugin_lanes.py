"""What the fast code of the plugins that ship with mcpde needs. These names are not public, and may change."""

from mcpde.arrays import aligned_zeros
from mcpde.compiled import by_reference, unsigned
from mcpde.lanes import (
    WIDTH,
    Lanes,
    Numbers,
    flags_of,
    fused_multiply_add,
    lane_of,
    load,
    lowest_flag,
    prefetch_row,
    store,
    where,
)
from mcpde.laws.elementary import exp
from mcpde.laws.variates import exponentials, new_streams, normal_pairs, uniforms
from mcpde.runtime.chunks import check_cancelled

__all__ = [
    "WIDTH",
    "Lanes",
    "Numbers",
    "aligned_zeros",
    "by_reference",
    "check_cancelled",
    "exp",
    "exponentials",
    "flags_of",
    "fused_multiply_add",
    "lane_of",
    "load",
    "lowest_flag",
    "new_streams",
    "normal_pairs",
    "prefetch_row",
    "store",
    "uniforms",
    "unsigned",
    "where",
]
