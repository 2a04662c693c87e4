"""What a walk with no clock and no drift needs beside the cover."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.compiled import by_reference
from mcpde.kernels.rectangle.block import edge_table, plain_tiles
from mcpde.kernels.rectangle.sectors import sector_table
from mcpde.problem.process import Process
from mcpde.tiling.cover import Cover
from mcpde.tiling.tiles import INTERIOR, KINDS, PUSHES, TOUCHES


@by_reference
class SteadyTables(NamedTuple):
    tiles: Floats  # from `plain_tiles`, where a wall with a flux pushes
    edges: Floats
    sectors: Floats
    has_flux: Bools  # empty if no wall has any
    any_flux: bool
    has_mirrors: bool
    has_short_walls: np.bool  # whether most tiles touch a reflecting wall that is too short to be a mirror


def steady_tables(process: Process, cover: Cover) -> SteadyTables:
    tiles = plain_tiles(cover)
    on_flux = (cover.walls < INTERIOR) & process.has_flux[np.maximum(-2 - cover.walls, 0)]
    short_walls = np.mean(tiles[:, KINDS] >= 1 << TOUCHES) > 0.5
    tiles[1:, KINDS] += on_flux @ (1 << (PUSHES + np.arange(4)))
    has_flux = process.has_flux if "flux" in process.features else np.empty(0, bool)
    return SteadyTables(
        tiles,
        edge_table(cover),
        sector_table(cover),
        has_flux,
        "flux" in process.features,
        "reflecting" in process.features,
        short_walls,
    )
