"""Steps across the sector at a corner between reflecting edges."""

import math

from mcpde.arrays import Floats
from mcpde.compiled import inlined
from mcpde.laws import elementary
from mcpde.tiling.growth import MARGIN


@inlined
def sector_offset(radius: float, angle: float, opening: float) -> tuple[float, float]:
    """Along the sector's first edge and to its left, clear of both edges."""
    clear = min(MARGIN / radius, opening / 2)
    sine, cosine = elementary.sin_cos(min(max(angle, clear), opening - clear))
    return radius * cosine, radius * sine


@inlined
def from_edge(lines: Floats, edge: int, along: float, height: float) -> tuple[float, float]:
    cos, sin = lines[edge, 2], lines[edge, 3]
    return lines[edge, 0] + (along * cos - height * sin), lines[edge, 1] + (along * sin + height * cos)


@inlined
def length(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)
