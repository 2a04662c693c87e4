"""A grid over a solid. What is known at a cell's centre bounds a step from anywhere in it, which spares a search."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import inlined
from mcpde.geometry.solids.distances import Point

CELLS_INSIDE, MOST_CELLS = 20_000, 1_000_000


class Atlas(NamedTuple):
    origin: Point
    spacing: float
    shape: tuple[int, int, int]


def atlas_for(bounds: Floats, volume: float) -> Atlas:
    extent, spacing = bounds[1] - bounds[0], (volume / CELLS_INSIDE) ** (1 / 3)
    while np.prod(extent // spacing + 1) > MOST_CELLS:
        spacing *= 1.1
    return Atlas(tuple(bounds[0].tolist()), spacing, tuple((extent // spacing + 1).astype(int).tolist()))


@inlined
def cell_of(atlas: Atlas, at: Point) -> tuple[int, Point]:
    """And its centre."""
    (x, y, z), size, shape = atlas.origin, atlas.spacing, atlas.shape
    i = min(max(int((at[0] - x) / size), 0), shape[0] - 1)
    j = min(max(int((at[1] - y) / size), 0), shape[1] - 1)
    k = min(max(int((at[2] - z) / size), 0), shape[2] - 1)
    return (i * shape[1] + j) * shape[2] + k, (x + (i + 0.5) * size, y + (j + 0.5) * size, z + (k + 0.5) * size)
