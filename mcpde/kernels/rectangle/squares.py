"""The common step of a steady walk: one square within the tile of the walker's cell, or near a wall
one half disc on it."""

import math

from mcpde.arrays import Floats
from mcpde.compiled import hot, inlined
from mcpde.kernels.rectangle.block import Block, InTiles, enqueue, has_kind, in_tiles, out_of_tiles, reaches_wall
from mcpde.kernels.rectangle.order import Order, join_lanes
from mcpde.lanes import WIDTH, Lanes, append, first_lanes, load, store, to_int32, where
from mcpde.laws.elementary import near_sin_cos
from mcpde.laws.square import exit_place
from mcpde.tiling.tiles import ABSORBS, REFLECTS, TOUCHES, largest_square, without

DISC_APPEAL = 1.6  # a half disc is taken if its radius is this many times the walker's height


@inlined
def half_disc_exit(height: Lanes, radius: Lanes, variate: Lanes) -> tuple[Lanes, Lanes]:
    """From above the centre. Joukowski's map opens the half disc to a half plane, whose exit law is Cauchy's."""
    sine, cosine = near_sin_cos(math.pi * (variate - 0.5))
    over, under = (radius - height) * (radius + height) * sine, 2 * radius * height * abs(cosine)
    root, on_arc = math.sqrt(abs((under - over) * (under + over))), abs(over) < under
    scale = radius / where(on_arc, under, over + math.copysign(root, over))
    return scale * where(on_arc, over, under), where(on_arc, scale * root, 0.0)


@inlined
def _by_half_discs(walkers: InTiles, height: Lanes, variate: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Who takes one, the exit as u and v, the side that is its floor, and who is absorbed there."""
    gaps, free = walkers.gaps, without(walkers.kinds >> REFLECTS, walkers.gaps)
    across_u, across_v = min(free[0], free[2]), min(free[1], free[3])
    upright = across_u < across_v
    behind = where(upright, free[2] < free[0], free[3] < free[1])
    floor = where(upright, 0, 1) + where(behind, 2, 0)
    width = where(upright, gaps[0] + gaps[2], gaps[1] + gaps[3])
    radius = min(max(across_u, across_v), where(has_kind(walkers, REFLECTS, floor ^ 2), 2 * width, width))
    absorbs = has_kind(walkers, ABSORBS, floor)
    taken = (absorbs | has_kind(walkers, TOUCHES, floor)) & (radius > DISC_APPEAL * height)
    along, above = half_disc_exit(height, radius, variate)
    down = where(behind, above - height, height - above)
    u, v = walkers.u + where(upright, down, along), walkers.v + where(upright, along, down)
    return taken, u, v, floor, absorbs & (above == 0)


@hot
def cross_squares(
    tiles: Floats, has_mirrors: bool, with_discs: bool, order: Order, start: int, count: int, block: Block, alive: int
) -> tuple[int, int, int]:
    """Steps with squares no larger than block.half, and leaves their sizes there, or 0 for walkers set aside.

    Returns the lengths of order.moved, of block.landed, and of block.aside, which is tagged with cells.
    """
    waiting, landed, aside = order.waiting, 0, 0
    for i in range(0, count, WIDTH):
        rows, x, y = load(waiting.rows, start + i), load(waiting.x, start + i), load(waiting.y, start + i)
        variate, tile = load(order.variates, start + i), load(block.tile, i)
        walkers = in_tiles(tiles, tile, x, y)
        unserved = first_lanes(count - i) & ~walkers.usable
        aside = enqueue(block.aside, aside, unserved, rows, x, y, variate, load(block.cell, i))

        half, side = min(largest_square(walkers.gaps, walkers.kinds), load(block.half, i)), to_int32(4 * variate)
        store(block.half, i, where(walkers.usable, half, 0.0))
        shift_u, shift_v = exit_place(variate)
        u, v, reached = walkers.u + half * shift_u, walkers.v + half * shift_v, reaches_wall(walkers, half, side)
        if with_discs:
            taken, disc_u, disc_v, floor, absorbed = _by_half_discs(walkers, half, variate)
            u, v = where(taken, disc_u, u), where(taken, disc_v, v)
            side, reached = where(taken, floor, side), where(taken, absorbed, reached)

        x, y = out_of_tiles(walkers, u, v, has_mirrors)
        alive = join_lanes(order.moved, alive, walkers.usable & ~reached, rows, x, y)
        append(block.landed.tag, landed, 4 * tile + side, walkers.usable & reached)
        landed = join_lanes(block.landed, landed, walkers.usable & reached, rows, x, y)
    return alive, landed, aside
