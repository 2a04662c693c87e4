"""The common step of a steady walk: one square within the tile of the walker's cell, or near a wall
one half disc on it."""

import math

from mcpde.compiled import hot, inlined, widened
from mcpde.kernels.rectangle.block import (
    COUNTING,
    Block,
    InTiles,
    enqueue,
    has_kind,
    in_tiles,
    out_of_tiles,
    reaches_wall,
)
from mcpde.kernels.rectangle.order import Order, join_lanes
from mcpde.kernels.rectangle.sectors import sector_rooms
from mcpde.kernels.rectangle.steady_tables import SteadyTables
from mcpde.lanes import WIDTH, Lanes, append, count_of, first_lanes, gather, load, store, to_int32, where
from mcpde.laws import half_disc
from mcpde.laws.elementary import near_sin_cos
from mcpde.laws.square import exit_place
from mcpde.tiling.cover import SECTOR_APPEAL, Cover
from mcpde.tiling.tiles import ABSORBS, PUSHES, REFLECTS, TOUCHES, largest_square, without

DISC_APPEAL = 1.6  # a half disc is taken if its radius is this many times the walker's height
FLUX_DISC_APPEAL = 1.5  # the same on a wall with a flux


@inlined
def half_disc_exit(height: Lanes, radius: Lanes, variate: Lanes) -> tuple[Lanes, Lanes]:
    """From above the centre. Joukowski's map opens the half disc to a half plane, whose exit law is Cauchy's."""
    sine, cosine = near_sin_cos(math.pi * (variate - 0.5))
    over, under = (radius - height) * (radius + height) * sine, 2 * radius * height * abs(cosine)
    root, on_arc = math.sqrt(abs((under - over) * (under + over))), abs(over) < under
    scale = radius / where(on_arc, under, over + math.copysign(root, over))
    return scale * where(on_arc, over, under), where(on_arc, scale * root, 0.0)


@inlined
def _largest_disc(walkers: InTiles) -> tuple[Lanes, Lanes, Lanes]:
    """The nearest side that is no mirror, the walker's height above it, and the radius of a half disc on it."""
    gaps, free = walkers.gaps, without(walkers.kinds >> REFLECTS, walkers.gaps)
    across_u, across_v = min(free[0], free[2]), min(free[1], free[3])
    upright = across_u < across_v
    floor = where(upright, 0, 1) + where(where(upright, free[2] < free[0], free[3] < free[1]), 2, 0)
    width = where(upright, gaps[0] + gaps[2], gaps[1] + gaps[3])
    radius = min(max(across_u, across_v), where(has_kind(walkers, REFLECTS, floor ^ 2), 2 * width, width))
    return floor, min(across_u, across_v), radius


@inlined
def _from_floor(walkers: InTiles, floor: Lanes, along: Lanes, up: Lanes) -> tuple[Lanes, Lanes]:
    """u and v after a shift along that side and away from it."""
    upright, up = floor & 1 == 0, where(floor & 2 != 0, up, -up)
    return walkers.u + where(upright, up, along), walkers.v + where(upright, along, up)


@inlined
def _by_half_discs(walkers: InTiles, variate: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Who takes one, the exit as u and v, the side that is its floor, and who is absorbed there."""
    floor, height, radius = _largest_disc(walkers)
    absorbs = has_kind(walkers, ABSORBS, floor)
    taken = (absorbs | has_kind(walkers, TOUCHES, floor)) & (radius > DISC_APPEAL * height)
    along, above = half_disc_exit(height, radius, variate)
    u, v = _from_floor(walkers, floor, along, above - height)
    return taken, u, v, floor, absorbs & (above == 0)


@inlined
def _without_flux_mirrors(walkers: InTiles) -> InTiles:
    """No square may reach across a wall with a flux, since its local time there is not known."""
    cos, sin, sides, kinds, u, v, gaps, usable = walkers
    return InTiles(cos, sin, sides, kinds ^ (kinds >> PUSHES << REFLECTS), u, v, gaps, usable)


@hot
def cross_squares(
    cover: Cover, tables: SteadyTables, with_discs: bool, order: Order, start: int, count: int, block: Block, alive: int
) -> tuple[int, int, int, int]:
    """Steps no longer than block.half. Leaves there the sizes of the squares, or 0 for walkers that take none.

    Returns the lengths of order.moved, of block.landed, of block.aside, which is tagged with cells, and of
    block.listed, which holds those that cross a half disc on a wall with a flux.
    """
    waiting, landed, aside, listed = order.waiting, widened(0), widened(0), widened(0)
    for i in range(0, count, WIDTH):
        rows, x, y = load(waiting.rows, start + i), load(waiting.x, start + i), load(waiting.y, start + i)
        variate, tile, reach = load(order.variates, start + i), load(block.tile, i), load(block.half, i)
        walkers = in_tiles(tables.tiles, tile, x, y)
        served = walkers.usable
        if tables.any_flux:
            walkers = _without_flux_mirrors(walkers)
            wall, height, radius = _largest_disc(walkers)
            radius = min(radius, height + reach)
            on_flux = has_kind(walkers, PUSHES, wall) & (radius > FLUX_DISC_APPEAL * height)
            room = where(on_flux, radius - height, min(height, reach))
            sector_room = sector_rooms(tables.sectors, gather(cover.cell_corner, load(block.cell, i)), x, y)
            served &= (walkers.kinds >> PUSHES == 0) | (sector_room <= SECTOR_APPEAL * room)
            on_flux &= served
        unserved = first_lanes(count - i) & ~served
        aside = enqueue(block.aside, aside, unserved, rows, x, y, variate, load(block.cell, i))

        half, side = min(largest_square(walkers.gaps, walkers.kinds), reach), to_int32(4 * variate)
        store(block.half, i, where(served, half, 0.0))
        shift_u, shift_v = exit_place(variate)
        u, v, reached = walkers.u + half * shift_u, walkers.v + half * shift_v, reaches_wall(walkers, half, side)
        if with_discs:
            taken, disc_u, disc_v, floor, absorbed = _by_half_discs(walkers, variate)
            u, v = where(taken, disc_u, u), where(taken, disc_v, v)
            side, reached = where(taken, floor, side), where(taken, absorbed, reached)
        if tables.any_flux and count_of(on_flux):
            along, above = half_disc.exit_place(height / radius, variate)
            disc_u, disc_v = _from_floor(walkers, wall, radius * along, radius * above - height)
            u, v, reached = where(on_flux, disc_u, u), where(on_flux, disc_v, v), reached & ~on_flux
            store(block.half, i, where(served & ~on_flux, half, 0.0))
            store(block.floor, i, wall)
            store(block.radius, i, radius)
            store(block.height, i, height)
            store(block.mass_u, i, radius * half_disc.mean_local_time(height / radius))
            append(block.listed, listed, load(COUNTING, i), on_flux)
            listed += count_of(on_flux)

        x, y = out_of_tiles(walkers, u, v, tables.has_mirrors)
        alive = join_lanes(order.moved, alive, served & ~reached, rows, x, y)
        append(block.landed.tag, landed, 4 * tile + side, served & reached)
        landed = join_lanes(block.landed, landed, served & reached, rows, x, y)
    return alive, landed, aside, listed
