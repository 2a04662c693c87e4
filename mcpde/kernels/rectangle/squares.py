"""The common step of a steady walk: one square within the tile of the walker's cell.

It is taken by a block of walkers at once, in short loops without branches, so that the processor overlaps them.
"""

from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, unsigned
from mcpde.laws.square import exit_place
from mcpde.tiling.cover import DEPTH, NOTHING, Cover, descend, grid_position
from mcpde.tiling.growth import SLACK, outward
from mcpde.tiling.rooms import fold, keep_inside
from mcpde.tiling.tiles import COS, FOLD, INTERIOR, SIDES, SIN, STEP, TILE_WIDTH, USABLE

BLOCK = 256  # few enough to stay in the fastest cache
SET_ASIDE = -2  # in `edge`: the tile does not serve this walker

# One record of fixed arrays, so that the compiler sees that they do not overlap. Padding spreads them over the cache.
_NUMBERS = ("x", "y", "lead", "half", "new_x", "new_y", "along", "height", "opening", "radius", "sector_lead")
_INDICES = ("cell", "tile", "column", "row", "deeper", "edge", "landed", "aside", "sector_row", "corner")
_LAYOUT = np.dtype(
    [(name, float, BLOCK + 8) for name in _NUMBERS]
    + [(name, np.int64, BLOCK + 8) for name in _INDICES]
    + [("frame", float, (TILE_WIDTH, BLOCK + 8))],
    align=True,
)
Block = Any


def new_block() -> Block:
    return np.empty(1, _LAYOUT)[0]


def plain_tiles(cover: Cover, has_flux: Bools) -> Floats:
    """The tiles, with those on a wall with flux made unusable, after an unusable one for NOTHING."""
    tiles = np.vstack([np.zeros(TILE_WIDTH), cover.tiles])
    on_flux = (cover.walls < INTERIOR) & has_flux[np.maximum(-2 - cover.walls, 0)]
    tiles[np.r_[True, on_flux.any(axis=1)], USABLE] = -np.inf
    return tiles


@hot
def locate_block(cover: Cover, block: Block, count: int) -> None:
    """From x and y to cell and tile, going down a level at a time with those that need it."""
    entries, deeper, bit = cover.cell_tile, 0, DEPTH - 1
    for i in range(count):
        block.cell[i], block.column[i], block.row[i] = grid_position(cover, block.x[i], block.y[i])
    for i in range(count):
        block.tile[i] = entry = entries[unsigned(block.cell[i])]
        block.deeper[unsigned(deeper)] = i
        deeper += entry < NOTHING
    while deeper:
        waiting, deeper = deeper, 0
        for k in range(waiting):
            j = unsigned(block.deeper[k])
            block.cell[j] = cell = descend(block.tile[j], block.column[j], block.row[j], bit)
            block.tile[j] = entry = entries[unsigned(cell)]
            block.deeper[unsigned(deeper)] = j
            deeper += entry < NOTHING
        bit -= 1


@hot
def cross_squares(tiles: Floats, walls: Ints, has_mirrors: bool, block: Block, count: int) -> None:
    """From tile, lead and a limit in half: the square's half side, the exit as new_x and new_y, and in edge the
    absorbing edge on whose line that lies, INTERIOR or SET_ASIDE."""
    frame = block.frame
    for i in range(count):
        tile = unsigned(block.tile[i] + 1)
        for column in range(SIDES):
            frame[column, i] = tiles[tile, column]
        if has_mirrors:
            for column in range(TILE_WIDTH - SIDES):
                frame[SIDES + column, i] = tiles[tile, SIDES + column]
        block.edge[i] = walls[unsigned(max(block.tile[i], 0)), unsigned(int(4 * block.lead[i]))]

    for i in range(count):
        u, v, _, _ = outward(frame[COS, i], frame[SIN, i], block.x[i], block.y[i])
        within_u = (u <= frame[USABLE, i]) & (-u <= frame[USABLE + 2, i])
        within_v = (v <= frame[USABLE + 1, i]) & (-v <= frame[USABLE + 3, i])
        right, above = frame[STEP, i] - u, frame[STEP + 1, i] - v
        left, below = frame[STEP + 2, i] + u, frame[STEP + 3, i] + v
        half, lead = min(min(right, above), min(left, below), block.half[i]), block.lead[i]
        early, late = right if lead < 0.25 else above, left if lead < 0.75 else below
        wall = max(block.edge[i], INTERIOR)
        wall = wall if (early if lead < 0.5 else late) - half <= SLACK else INTERIOR
        block.edge[i], block.half[i] = wall if within_u & within_v else SET_ASIDE, half
        shift_u, shift_v = exit_place(lead)
        block.new_x[i], block.new_y[i] = u + half * shift_u, v + half * shift_v

    if has_mirrors:
        for i in range(count):
            block.new_x[i] = fold(block.new_x[i], -frame[SIDES + 2, i], frame[SIDES, i], frame[FOLD, i])
            block.new_y[i] = fold(block.new_y[i], -frame[SIDES + 3, i], frame[SIDES + 1, i], frame[FOLD + 1, i])
            for side in range(4):
                frame[STEP + side, i] = frame[SIDES + side, i]
    for i in range(count):
        u = keep_inside(block.new_x[i], -frame[STEP + 2, i], frame[STEP, i])
        v = keep_inside(block.new_y[i], -frame[STEP + 3, i], frame[STEP + 1, i])
        block.new_x[i], block.new_y[i] = frame[COS, i] * u - frame[SIN, i] * v, frame[SIN, i] * u + frame[COS, i] * v
