"""Walks with no clock and no drift, where only places matter.

All walkers take one step a pass. The passes are short loops whose rounds do not wait for each other, and the
rare cases are set aside for loops of their own, so the processor overlaps many walkers.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.geometry.edge_tree import STACK, edge_coordinates
from mcpde.kernels.rectangle.batch import (
    STEPS_PER_CALL,
    TOTAL,
    Batch,
    Order,
    line_up,
    new_order,
    set_probe,
    takes_probe,
)
from mcpde.kernels.rectangle.sectors import from_edge, length, sector_offset
from mcpde.kernels.rectangle.squares import (
    BLOCK,
    SET_ASIDE,
    Block,
    cross_squares,
    locate_block,
    new_block,
)
from mcpde.laws import square, wedge
from mcpde.laws.square import MEAN_EXIT_TIME
from mcpde.laws.stream import uniform
from mcpde.tiling.corners import sector_room
from mcpde.tiling.cover import SECTOR_APPEAL, Cover
from mcpde.tiling.growth import MARGIN, SLACK, Four
from mcpde.tiling.rooms import onto_edge, room_at, settle_between
from mcpde.tiling.tiles import COS, FAR, INTERIOR, SIN, gaps_in, mirrored


class Ground(NamedTuple):
    """What a steady walk needs beside the cover."""

    tiles: Floats  # from `plain_tiles`
    has_flux: Bools  # empty if no wall has any
    has_mirrors: bool
    has_short_walls: bool  # whether most tiles touch a reflecting wall that is too short to be a mirror


def walk(cover: Cover, ground: Ground, batch: Batch) -> int:
    """Returns the number of steps taken."""
    return _walk(cover, ground, batch, new_order(batch), new_block(), np.empty(STACK, np.int64))


@hot
def _walk(cover: Cover, ground: Ground, batch: Batch, order: Order, block: Block, stack: Ints) -> int:
    """Places are kept in `order`, and written back as each walk ends."""
    count, steps, place = len(batch.place), 0, batch.place
    # A half disc saves steps, but its far exits are rare, which balances badly; and its mean time is not at hand.
    with_discs = not (len(batch.reach) or batch.source.size or (len(batch.curve) and not ground.has_short_walls))
    while count and steps < (1 if len(batch.reach) else STEPS_PER_CALL):
        line_up(cover, batch, order, count)
        steps, alive = steps + count + 16, 0
        for start in range(0, count, BLOCK):
            size = min(BLOCK, count - start)
            rows, x, y, leads = order.rows[start:], order.x[start:], order.y[start:], order.leads[start:]
            for i in range(size):
                block.walker[i], block.x[i], block.y[i] = rows[i], x[i], y[i]
                block.lead[i], block.half[i] = leads[i], FAR
            for i in range(size if len(batch.reach) else 0):
                block.half[i] = batch.reach[unsigned(rows[i])]
            locate_block(cover, block, size)
            cross_squares(ground.tiles, ground.has_mirrors, with_discs, block, size)
            if batch.source.size:
                _probe_squares(cover.tiles, batch, block, size)
            _settle_outcomes(cover, ground.has_flux, batch, block, size, stack)
            for i in range(size):
                turn = unsigned(alive)
                order.rows[turn], order.x[turn], order.y[turn] = block.walker[i], block.new_x[i], block.new_y[i]
                alive += block.walker[i] >= 0
        count = alive
    for i in range(count):
        place[unsigned(order.rows[i]), 0], place[unsigned(order.rows[i]), 1] = order.x[i], order.y[i]
    return steps


@hot
def _probe_squares(tiles: Floats, batch: Batch, block: Block, count: int) -> None:
    for i in range(count):
        row, half = block.walker[i], block.half[i]
        if _takes_source(batch, row, 0.0 if block.outcome[i] == SET_ASIDE else MEAN_EXIT_TIME * half * half):
            tile, x, y = block.tile[i], block.x[i], block.y[i]
            _probe_square(batch, row, x, y, tiles[tile, COS], tiles[tile, SIN], half, gaps_in(tiles, tile, x, y))


@inlined
def _land(lines: Floats, batch: Batch, block: Block, i: int, edge: int) -> None:
    """The walker has reached the line of an absorbing edge. Its walk ends if that is on the edge."""
    reached, x, y = onto_edge(lines, unsigned(edge), block.new_x[i], block.new_y[i])
    if reached:
        row = unsigned(block.walker[i])
        batch.place[row, 0], batch.place[row, 1], batch.piece[row], block.walker[i] = x, y, edge, -1


@inlined
def _settle_outcomes(cover: Cover, has_flux: Bools, batch: Batch, block: Block, count: int, stack: Ints) -> None:
    """Ends walks, and steps for the walkers that no tile served. Those in sectors cross them together."""
    lines, corners, landed, aside, waiting = cover.tree.lines, cover.corners, 0, 0, 0
    for i in range(count):
        block.listed[unsigned(landed)] = block.aside[unsigned(aside)] = i
        landed += unsigned(block.outcome[i]) < SET_ASIDE
        aside += block.outcome[i] == SET_ASIDE
    for k in range(landed):
        j = unsigned(block.listed[k])
        _land(lines, batch, block, j, cover.walls[unsigned(block.tile[j]), unsigned(block.outcome[j])])

    for k in range(aside):
        j = unsigned(block.aside[k])
        row, corner, x, y = block.walker[j], cover.cell_corner[unsigned(block.cell[j])] + 0, block.x[j], block.y[j]
        if corner < 0 or sector_room(lines, corners, corner, x, y) < corners.radius[unsigned(corner)] / 16:
            corner = _cross_room(cover, has_flux, batch, block, j, stack)
        if corner >= 0:
            along, height = edge_coordinates(lines, corner, x, y)
            opening, radius = corners.opening[unsigned(corner)], corners.radius[unsigned(corner)]
            if len(batch.reach):
                radius = min(radius, length(along, height) + batch.reach[row])
            if len(has_flux) or batch.source.size:
                edges = (corner, corners.before[corner])
                _probe_sector(lines, has_flux, batch, row, edges, 0.0, along, height, opening, radius)
            slot = unsigned(waiting)
            block.along[slot], block.height[slot], block.sector_lead[slot] = along, height, block.lead[j]
            block.opening[slot], block.radius[slot] = opening, radius
            block.in_sector[slot], block.corner[slot] = j, corner
            waiting += 1
    if waiting:
        _cross_sectors(block, waiting)
    for k in range(waiting):
        j, corner = unsigned(block.in_sector[k]), block.corner[k]
        block.new_x[j], block.new_y[j] = from_edge(lines, unsigned(corner), block.along[k], block.height[k])


@hot
def _cross_sectors(block: Block, count: int) -> None:
    for i in range(count):
        along, height, lead = block.along[i], block.height[i], block.sector_lead[i]
        block.along[i], block.height[i] = _sector_exit(along, height, block.opening[i], block.radius[i], lead)


@inlined
def _sector_exit(along: float, height: float, opening: float, radius: float, lead: float) -> tuple[float, float]:
    share_squared, angle = (
        (along * along + height * height) / (radius * radius),
        wedge.polar_angle(along, height, opening),
    )
    return sector_offset(radius, wedge.exit_angle(share_squared, angle, opening, lead), opening)


@inlined
def _has_flux(wall: int, has_flux: Bools) -> bool:
    return wall < INTERIOR and len(has_flux) > 0 and has_flux[mirrored(wall)]


@hot
def _cross_room(cover: Cover, has_flux: Bools, batch: Batch, block: Block, i: int, stack: Ints) -> int:
    """One step by any means. If a sector is the best, the step is left to the caller, and its corner returned."""
    lines, row, x, y, lead = cover.tree.lines, block.walker[i], block.x[i], block.y[i], block.lead[i]
    cos, sin, gaps, walls, corner = room_at(cover, x, y, stack)
    reach = batch.reach[row] if len(batch.reach) else FAR
    half, disc, disc_side = reach, 0.0, 0
    for side in range(4):
        if _has_flux(walls[side], has_flux):
            # A half disc on the wall has a Green function in closed form, which a mirrored square lacks.
            radius = min(gaps[(side + 1) % 4], gaps[(side + 3) % 4], gaps[side] + min(gaps[(side + 2) % 4], reach))
            if radius - gaps[side] > max(disc, gaps[side] / 2):
                disc, disc_side = radius - gaps[side], side
        if walls[side] >= INTERIOR or _has_flux(walls[side], has_flux):
            half = min(half, gaps[side])
        elif _has_flux(walls[(side + 2) % 4], has_flux):
            half = min(half, 2 * gaps[side] + gaps[(side + 2) % 4])
    if corner >= 0 and sector_room(lines, cover.corners, corner, x, y) > SECTOR_APPEAL * max(half, disc):
        return corner

    if disc > half / 2:
        edge, radius = mirrored(walls[disc_side]), max(disc + gaps[disc_side] - MARGIN, MARGIN)
        foot, height = edge_coordinates(lines, edge, x, y)
        _probe_sector(lines, has_flux, batch, row, (edge, edge), foot, 0.0, height, math.pi, radius)
        along, height = _sector_exit(0.0, height, math.pi, radius, lead)
        block.new_x[i], block.new_y[i] = from_edge(lines, edge, foot + along, height)
        return -1

    if batch.source.size and _takes_source(batch, row, MEAN_EXIT_TIME * half * half):
        _probe_square(batch, row, x, y, cos, sin, half, gaps)
    shift_u, shift_v = square.exit_place(lead)
    u, v = settle_between(half * shift_u, gaps[2], gaps[0]), settle_between(half * shift_v, gaps[3], gaps[1])
    block.new_x[i], block.new_y[i] = x + (cos * u - sin * v), y + (sin * u + cos * v)
    side = int(4 * lead)
    if walls[side] >= 0 and gaps[side] - half <= SLACK:
        _land(lines, batch, block, i, walls[side])
    return -1


@inlined
def _takes_source(batch: Batch, row: int, mass: float) -> bool:
    if batch.place_probes:
        return takes_probe(batch.source, row, mass, batch.stream)
    batch.source[TOTAL, unsigned(row)] += mass
    return False


@hot
def _probe_square(batch: Batch, row: int, x: float, y: float, cos: float, sin: float, half: float, gaps: Four) -> None:
    u, v = square.green_point(batch.stream)
    u, v = settle_between(half * u, gaps[2], gaps[0]), settle_between(half * v, gaps[3], gaps[1])
    set_probe(batch.source, row, x + cos * u - sin * v, y + sin * u + cos * v, 0.0, 1.0, -1)


@hot
def _probe_sector(
    lines: Floats,
    has_flux: Bools,
    batch: Batch,
    row: int,
    edges: tuple[int, int],
    vertex: float,
    along: float,
    height: float,
    opening: float,
    radius: float,
) -> None:
    """The sector's vertex lies at `vertex` along the first of its `edges`, and the walker is given relative to it."""
    share = length(along, height) / radius
    in_source = batch.source.size > 0 and _takes_source(batch, row, (1 - share * share) * radius * radius / 2)
    if not (in_source or len(has_flux)):
        return
    angle = wedge.polar_angle(along, height, opening)
    if in_source:
        inner, turn = wedge.green_point(share, angle, opening, batch.stream)
        along, height = sector_offset(inner * radius, turn, opening)
        x, y = from_edge(lines, edges[0], vertex + along, height)
        set_probe(batch.source, row, x, y, 0.0, 1.0, -1)
    for side in range(2 if len(has_flux) else 0):
        edge, inner = edges[side], uniform(batch.stream)
        if has_flux[edge]:
            mass = radius * wedge.local_time_density(share, opening - angle if side else angle, opening, inner)
            if takes_probe(batch.flux, row, mass, batch.stream):
                origin = vertex if side == 0 or edge == edges[0] else lines[edge, 4]
                x, y = from_edge(lines, edge, origin + (1 - 2 * side) * inner * radius, 0.0)
                set_probe(batch.flux, row, x, y, 0.0, 1.0, edge)
