"""The common step of a steady walk: one square within the tile of the walker's cell, or near a wall
one half disc on it.

It is taken by a block of walkers at once, in short loops without branches, so that the processor overlaps them.
"""

import math
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.compiled import hot, inlined, unsigned
from mcpde.laws.elementary import sin_cos
from mcpde.laws.square import exit_place
from mcpde.tiling.cover import DEPTH, NOTHING, Cover, descend, grid_position
from mcpde.tiling.growth import SLACK, Four, outward
from mcpde.tiling.rooms import fold, keep_inside
from mcpde.tiling.tiles import (
    ABSORBS,
    CLEARANCE,
    COS,
    INTERIOR,
    KINDS,
    REFLECTS,
    SIDES,
    SIN,
    TILE_WIDTH,
    TOUCHES,
    is_usable,
    largest_square,
    without,
)

BLOCK = 256  # few enough to stay in the fastest cache
DISC_APPEAL = 1.6  # a half disc is taken if its radius is this many times the walker's height

# The outcome of a step: the side whose absorbing line it reached, or one of these.
WALKING, SET_ASIDE = -1, 4

# One record of fixed arrays, so that the compiler sees that they do not overlap. Padding spreads them over the cache.
_NUMBERS = ("x", "y", "lead", "half", "new_x", "new_y", "along", "height", "opening", "radius", "sector_lead")
_INDICES = ("walker", "cell", "tile", "column", "row", "listed", "outcome", "aside", "in_sector", "corner")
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
    """An unusable tile for NOTHING, then the cover's, with those on a wall with flux made unusable."""
    store = np.zeros((len(cover.tiles) + 2) * TILE_WIDTH)
    tiles = store[-store.ctypes.data // 8 % TILE_WIDTH :][: len(store) - TILE_WIDTH].reshape(-1, TILE_WIDTH)  # aligned
    tiles[1:] = cover.tiles
    on_flux = (cover.walls < INTERIOR) & has_flux[np.maximum(-2 - cover.walls, 0)]
    tiles[np.r_[True, on_flux.any(axis=1)], CLEARANCE] = np.inf
    return tiles


@hot
def locate_block(cover: Cover, block: Block, count: int) -> None:
    """From x and y to cell and tile, going down a level at a time with those that need it."""
    entries, deeper, bit = cover.cell_tile, 0, DEPTH - 1
    for i in range(count):
        block.cell[i], block.column[i], block.row[i] = grid_position(cover, block.x[i], block.y[i])
    for i in range(count):
        block.tile[i] = entry = entries[unsigned(block.cell[i])]
        block.listed[unsigned(deeper)] = i
        deeper += entry < NOTHING
    while deeper:
        waiting, deeper = deeper, 0
        for k in range(waiting):
            j = unsigned(block.listed[k])
            block.cell[j] = cell = descend(block.tile[j], block.column[j], block.row[j], bit)
            block.tile[j] = entry = entries[unsigned(cell)]
            block.listed[unsigned(deeper)] = j
            deeper += entry < NOTHING
        bit -= 1


@inlined
def _in_tile(block: Block, i: int) -> tuple[float, float, Four, int]:
    frame = block.frame
    u, v, _, _ = outward(frame[COS, i], frame[SIN, i], block.x[i], block.y[i])
    gaps = (frame[SIDES, i] - u, frame[SIDES + 1, i] - v, frame[SIDES + 2, i] + u, frame[SIDES + 3, i] + v)
    return u, v, gaps, int(frame[KINDS, i])


@inlined
def _pick(gaps: Four, side: int) -> float:
    even, odd = gaps[2] if side & 2 else gaps[0], gaps[3] if side & 2 else gaps[1]
    return odd if side & 1 else even


@inlined
def _half_disc_exit(height: float, radius: float, lead: float) -> tuple[float, float]:
    """From above the centre. Joukowski's map opens the half disc to a half plane, whose exit law is Cauchy's."""
    sine, cosine = sin_cos(math.pi * (lead - 0.5))
    cauchy = (radius - height) * (radius + height) * sine / (2 * radius * height * cosine)
    root, on_arc = math.sqrt(abs(1 - cauchy * cauchy)), abs(cauchy) < 1
    on_floor = radius / (cauchy + math.copysign(root, cauchy))
    return radius * cauchy if on_arc else on_floor, radius * root if on_arc else 0.0


@hot
def cross_squares(tiles: Floats, has_mirrors: bool, with_discs: bool, block: Block, count: int) -> None:
    """From tile, lead and a limit in half: the square's half side, the exit as new_x and new_y, and the outcome."""
    frame = block.frame
    for i in range(count):
        tile = unsigned(block.tile[i] + 1)
        for column in range(TILE_WIDTH):
            frame[column, i] = tiles[tile, column]

    for i in range(count):
        u, v, gaps, kinds = _in_tile(block, i)
        half, side = min(largest_square(gaps, kinds), block.half[i]), int(4 * block.lead[i])
        reached = (kinds >> (ABSORBS + side) & 1 > 0) & (_pick(gaps, side) - half <= SLACK)
        outcome = side if reached else WALKING
        block.outcome[i], block.half[i] = outcome if is_usable(gaps, kinds, frame[CLEARANCE, i]) else SET_ASIDE, half
        shift_u, shift_v = exit_place(block.lead[i])
        block.new_x[i], block.new_y[i] = u + half * shift_u, v + half * shift_v

    for i in range(count if with_discs else 0):
        u, v, gaps, kinds = _in_tile(block, i)
        free, height = without(kinds >> REFLECTS, gaps), block.half[i]
        across_u, across_v = min(free[0], free[2]), min(free[1], free[3])
        floor = (2 * (free[2] < free[0])) if across_u < across_v else (1 + 2 * (free[3] < free[1]))
        width = (gaps[0] + gaps[2]) if across_u < across_v else (gaps[1] + gaps[3])
        radius = min(max(across_u, across_v), width * (1 + (kinds >> (REFLECTS + (floor ^ 2)) & 1)))
        absorbs, touches = kinds >> (ABSORBS + floor) & 1 > 0, kinds >> (TOUCHES + floor) & 1 > 0
        taken = (absorbs | touches) & (radius > DISC_APPEAL * height) & (block.outcome[i] != SET_ASIDE)
        along, above = _half_disc_exit(height, radius, block.lead[i])
        down = above - height if floor & 2 else height - above
        disc_u, disc_v = u + (along if floor & 1 else down), v + (down if floor & 1 else along)
        outcome = floor if absorbs & (above == 0) else WALKING
        old_u, old_v, old_outcome = block.new_x[i], block.new_y[i], block.outcome[i]
        block.new_x[i], block.new_y[i] = disc_u if taken else old_u, disc_v if taken else old_v
        block.outcome[i] = outcome if taken else old_outcome

    for i in range(count if has_mirrors else 0):
        right, above, left, below = frame[SIDES, i], frame[SIDES + 1, i], -frame[SIDES + 2, i], -frame[SIDES + 3, i]
        block.new_x[i] = fold(block.new_x[i], left, right, 0.5 / (right - left))
        block.new_y[i] = fold(block.new_y[i], below, above, 0.5 / (above - below))
    for i in range(count):
        u = keep_inside(block.new_x[i], -frame[SIDES + 2, i], frame[SIDES, i])
        v = keep_inside(block.new_y[i], -frame[SIDES + 3, i], frame[SIDES + 1, i])
        block.new_x[i], block.new_y[i] = frame[COS, i] * u - frame[SIN, i] * v, frame[SIN, i] * u + frame[COS, i] * v
